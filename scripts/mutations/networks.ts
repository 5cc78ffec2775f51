import { systemClock } from '../../src/common/clock.js';
import type { NetworkRehearsalOutput } from '../../src/model/restconf.js';
import type { TraceEngine } from '../../src/trace/engine/engine.js';
import type { EndToEndTrace } from '../../src/trace/network/fates.js';
import { traceAll } from '../../src/trace/network/loaded.js';
import type { NetworkPipelines } from '../../src/trace/network/ports.js';
import { NETWORK_SEARCH_MS, rehearseAcross } from '../../src/trace/network/requests.js';
import { formatPacket } from '../../src/trace/packet.js';
import type { Pipeline } from '../../src/trace/pipeline.js';
import { SearchBudget } from '../../src/trace/search/budget.js';
import type { EnteringPacket } from '../../src/trace/search/search.js';
import { rulesOn } from '../../src/trace/tracer.js';
import { type FlowsByName, upTo } from '../../test/support/fabric.js';
import { HARMLESS_CHANGES } from '../networks/changes.js';
import { type Design, randomDesign, type Shape } from '../networks/design.js';
import { flowsOf } from '../networks/flows.js';
import { randomPacket } from '../networks/packets.js';
import { pipelinesOf } from '../networks/pipelines.js';
import { NETWORK_MISTAKES } from './edits.js';
import type { Chance } from './random.js';

// Seeds single mistakes into a generated network. Every second one is hidden in a harmless change of the whole network.

const WITNESS_TRIES = 800;
const MAX_DRAWS = 50;

export interface MutationCounts {
  seeded: number;
  found: number;
  harmless: number;
  falseAlarms: number;
}

interface Witness extends EnteringPacket {
  readonly fate: string;
}

interface Mutant {
  readonly text: string;
  readonly flows: FlowsByName;
}

/** Random packets, one for each way through the network. */
async function witnessesOf(
  engine: TraceEngine,
  design: Design,
  state: NetworkPipelines,
  chance: Chance,
): Promise<Witness[]> {
  const packets = upTo(WITNESS_TRIES).map(() => randomPacket(design, chance));
  const { traces } = await traceAll(engine, state, packets);
  const wayOf = ({ hops }: EndToEndTrace): string =>
    hops.map(({ nodeId, traces: [own] }) => nodeId + rulesOn(own?.paths ?? []).map(({ key }) => key)).join();
  const byWay = new Map(
    traces.map((trace, index) => [wayOf(trace), { ...(packets[index] as EnteringPacket), fate: trace.text }]),
  );
  return [...byWay.values()];
}

/** One edit to the intended flows, or one part of the change that is forgotten. */
function mutantOf(old: FlowsByName, intended: FlowsByName, { pipelines }: NetworkPipelines, chance: Chance): Mutant {
  const names = Object.keys(intended);
  const name = chance.of(names);
  const [was = [], lines = []] = [old[name], intended[name]];
  const edited = (text: string, own: readonly string[]): Mutant => ({
    text: `on ${name}, ${text}`,
    flows: { ...intended, [name]: own },
  });
  const index = chance.below(lines.length);
  const line = lines[index] ?? '';
  if (old !== intended && chance.below(4) === 0) {
    if (was.length !== lines.length || chance.below(4) === 0) return edited('forgotten', was);
    return edited(`left as it was: ${was[index]}`, lines.with(index, was[index] ?? ''));
  }
  const { ports } = [...pipelines.values()][names.indexOf(name)] as Pipeline;
  const [kind, edit] = chance.of(Object.entries(NETWORK_MISTAKES));
  const others = edit(
    line,
    chance,
    ports.slice(0, -1).map(({ port }) => port),
  );
  return edited(`${kind}: ${line}\n    -> ${others.join() || 'nothing'}`, lines.toSpliced(index, 1, ...others));
}

function validPipelines({ topology }: Design, flows: FlowsByName): NetworkPipelines | undefined {
  try {
    return pipelinesOf(topology, flows);
  } catch {
    return undefined;
  }
}

/** Returns a proof only if Open vSwitch accepts every rule and some witness has a different fate. */
async function proofOf(
  engine: TraceEngine,
  after: NetworkPipelines,
  witnesses: readonly Witness[],
): Promise<string | undefined> {
  const { network, traces } = await traceAll(engine, after, witnesses);
  if ([...network.tracers.values()].some(({ loaded }) => loaded.refused.length > 0)) return undefined;
  const index = witnesses.findIndex(({ fate }, at) => fate !== traces[at]?.text);
  const witness = witnesses[index];
  return (
    witness &&
    `${formatPacket(witness.packet, [])} at ${witness.nodeId}: ${witness.fate} becomes ${traces[index]?.text}`
  );
}

export function rehearsed(
  engine: TraceEngine,
  before: NetworkPipelines,
  after: NetworkPipelines,
): Promise<NetworkRehearsalOutput> {
  const budget = new SearchBudget(systemClock, NETWORK_SEARCH_MS);
  return rehearseAcross(engine, [before, after], [], budget, { describe: () => () => ({}) });
}

/** Generates one network, and rehearses its harmless changes and so many mistakes. `report` gets each miss and false alarm. */
export async function mutateNetwork(
  engine: TraceEngine,
  shape: Shape,
  chance: Chance,
  mistakes: number,
  report: (text: string) => void,
): Promise<MutationCounts> {
  const design = randomDesign(shape, chance);
  const title = `${shape}, ${design.carrier}, ${design.forwarding}`;
  const flows = flowsOf(design);
  const before = pipelinesOf(design.topology, flows);
  const witnesses = await witnessesOf(engine, design, before, chance);
  const changes = Object.entries(HARMLESS_CHANGES)
    .map(([kind, change]) => ({ kind, flows: flowsOf(change(design, chance)) }))
    .filter((each) => JSON.stringify(each.flows) !== JSON.stringify(flows));
  const counts = { seeded: 0, found: 0, harmless: 0, falseAlarms: 0 };
  for (const { kind, flows: changed } of changes) {
    const { difference } = await rehearsed(engine, before, pipelinesOf(design.topology, changed));
    counts.harmless++;
    if (!difference) continue;
    counts.falseAlarms++;
    report(`false alarm (${title}), ${kind}: ${JSON.stringify(difference[0]?.example?.[0])}`);
  }
  const drawn = new Set<string>();
  for (let draw = 0; counts.seeded < mistakes && draw < MAX_DRAWS * mistakes; draw++) {
    const cover = counts.seeded % 2 === 0 ? chance.of(changes) : { kind: 'no other change', flows };
    const mutant = mutantOf(flows, cover.flows, before, chance);
    const isNew = !drawn.has(mutant.text) && JSON.stringify(mutant.flows) !== JSON.stringify(cover.flows);
    drawn.add(mutant.text);
    const after = isNew ? validPipelines(design, mutant.flows) : undefined;
    const proof = after && (await proofOf(engine, after, witnesses));
    if (!after || !proof) continue;
    counts.seeded++;
    if ((await rehearsed(engine, before, after)).difference) counts.found++;
    else report(`missed (${title}; ${cover.kind}) ${mutant.text}\n    ${proof}`);
  }
  return counts;
}
