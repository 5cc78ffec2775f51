import { nodeIdOf, unknownSwitchReason } from '../../fleet/network.js';
import type { NetworkRehearsalOutput, NetworkTraceOutput } from '../../model/restconf.js';
import { Port } from '../../openflow/constants.js';
import { DataError } from '../../yang/errors.js';
import { runBounded } from '../../yang/heap.js';
import type { TraceEngine } from '../engine/engine.js';
import { PacketContext } from '../packet-context.js';
import type { Pipeline } from '../pipeline.js';
import { withPorts } from '../pipeline.js';
import type { TraceRequest } from '../requests.js';
import { fromEachPort, MAX_GIVEN, readPacket, readStates } from '../requests.js';
import type { SearchBudget } from '../search/budget.js';
import type { EnteringPacket } from '../search/search.js';
import { PacketSearch } from '../search/search.js';
import type { EndToEndTrace } from './fates.js';
import type { NetworkFault } from './faults.js';
import { FaultFinder } from './faults.js';
import { LoadedNetwork, NETWORK_JOB_MS, traceAll } from './loaded.js';
import type { NetworkDescriber } from './output.js';
import type { NetworkPipelines } from './ports.js';
import { NetworkRehearsal } from './rehearsal.js';
import { NetworkScope } from './scope.js';
import { Wiring } from './wiring.js';

// Network requests of the RPCs and of the offline commands. The pipelines must already have their declared ports.

export const NETWORK_SEARCH_MS = 10 * 60_000;

export async function tracePacketAcross(
  engine: TraceEngine,
  given: NetworkPipelines,
  nodeId: string,
  request: TraceRequest,
  describe: NetworkDescriber,
): Promise<NetworkTraceOutput> {
  const pipeline = given.pipelines.get(nodeId) as Pipeline;
  const context = new PacketContext(pipeline);
  const packet = readPacket(request.packet, context);
  const pipelines = new Map(given.pipelines).set(nodeId, withPorts(pipeline, [context.notes]));
  const { network, traces, caveats } = await traceAll(
    engine,
    { ...given, pipelines },
    [{ nodeId, packet }],
    readStates(request.ct),
  );
  return network.wording.traceOutput(traces[0] as EndToEndTrace, describe, caveats);
}

/** Sends a capture's packets in at the switch that `word` names, or else at every edge port. */
export function capturedAtEdge(
  given: NetworkPipelines,
  texts: readonly string[],
  word: string | undefined,
): EnteringPacket[] {
  if (texts.length === 0) return [];
  const chosen = [...given.pipelines].filter(([id]) => word === undefined || id === nodeIdOf(given.network, word));
  const [first] = chosen;
  if (!first) throw new DataError('invalid-value', unknownSwitchReason(given.network, word ?? ''));
  const context = new PacketContext(first[1]);
  const packets = texts.map((text) => readPacket(text, context));
  if (word === undefined && packets.some((packet) => packet.has('in_port')))
    throw new DataError('invalid-value', 'a packet that has an in_port needs the switch that it comes in at');
  const wiring = new Wiring(given);
  return chosen.flatMap(([nodeId, { ports }]) => {
    const entrances = ports.filter((port) => port.port !== Port.LOCAL && wiring.isEntrance({ nodeId, port }));
    return fromEachPort(packets, entrances, MAX_GIVEN / chosen.length).map((packet) => ({ nodeId, packet }));
  });
}

/** Must be called inside a job of the engine. */
export async function scopeOf(
  engine: TraceEngine,
  states: readonly [NetworkPipelines, NetworkPipelines],
  budget: SearchBudget,
): Promise<NetworkScope> {
  budget.report({ stage: 'loading the private switches' });
  const [before, after] = await LoadedNetwork.each(engine, states);
  budget.report({ stage: 'reading the rules' });
  return runBounded(NetworkScope.of(before, after));
}

/** Traces the given packets, and generated ones, through a network before and after a change. */
export function rehearseAcross(
  engine: TraceEngine,
  states: readonly [before: NetworkPipelines, after: NetworkPipelines],
  given: readonly EnteringPacket[],
  budget: SearchBudget,
  { describe, limit }: { readonly describe: NetworkDescriber; readonly limit?: number },
): Promise<NetworkRehearsalOutput> {
  return engine.supervise(NETWORK_JOB_MS, async () => {
    const scope = await scopeOf(engine, states, budget);
    const rehearsal = new NetworkRehearsal(scope);
    const search = new PacketSearch(scope, budget, (comparison) => rehearsal.add(comparison));
    const isWhole = rehearsal.changes === 0 || (await search.searchNetwork(given));
    await rehearsal.noteOpenConnections();
    return { ...rehearsal.output(describe, limit), 'cut-short': !isWhole || undefined };
  });
}

/** Files need not name the port where packets enter, so a switch without an edge port is assumed to have one. */
function withEdgePorts(given: NetworkPipelines): NetworkPipelines {
  const wiring = new Wiring(given);
  const pipelines = Array.from(given.pipelines, ([nodeId, pipeline]): [string, Pipeline] => {
    const { ports } = pipeline;
    if (ports.some((port) => port.port !== Port.LOCAL && wiring.isEntrance({ nodeId, port })))
      return [nodeId, pipeline];
    let spare = 1;
    while (ports.some(({ port }) => port === spare)) spare++;
    return [nodeId, withPorts(pipeline, [{ ports: [spare], namedPorts: [] }])];
  });
  return { ...given, pipelines: new Map(pipelines) };
}

/** Sends packets in at the edge until they have reached every reachable flow. */
export function findFaults(
  engine: TraceEngine,
  given: NetworkPipelines,
  budget: SearchBudget,
): Promise<{ faults: NetworkFault[]; isCutShort: boolean }> {
  return engine.supervise(NETWORK_JOB_MS, async () => {
    const state = withEdgePorts(given);
    const scope = await scopeOf(engine, [state, state], budget);
    const finder = new FaultFinder(scope.after.wording);
    const isWhole = await new PacketSearch(scope, budget, ({ after }) => finder.add(after)).searchNetwork([]);
    return { faults: finder.faults, isCutShort: !isWhole };
  });
}
