import { groupBy } from '../../common/collections.js';
import type { TraceEngine } from '../engine/engine.js';
import type { Pipeline } from '../pipeline.js';
import { inBatches, MAX_PORT_ROUNDS, withPortsAskedFor } from '../requests.js';
import type { EnteringPacket } from '../search/search.js';
import type { Tracer } from '../tracer.js';
import { NetworkCaveats } from './caveats.js';
import type { EndToEndTrace } from './fates.js';
import { withFates } from './fates.js';
import { TraceWording } from './output.js';
import type { NetworkPipelines } from './ports.js';
import { traceAcross, tracedBy } from './tracer.js';
import { Wiring } from './wiring.js';

/** The time limit for one request on a network, including its search. */
export const NETWORK_JOB_MS = 20 * 60_000;

/** One state of a network, loaded on private switches. It is valid until the engine loads other pipelines. */
export class LoadedNetwork {
  readonly wiring: Wiring;
  readonly wording: TraceWording;

  private constructor(
    readonly given: NetworkPipelines,
    readonly tracers: ReadonlyMap<string, Tracer>,
  ) {
    this.wiring = new Wiring(given);
    this.wording = new TraceWording(this.wiring, (nodeId) => given.pipelines.get(nodeId) as Pipeline);
  }

  /** Must be called inside a job of the engine. A pipeline that several states share is loaded once. */
  static async each<const States extends readonly NetworkPipelines[]>(
    engine: TraceEngine,
    states: States,
  ): Promise<{ readonly [Index in keyof States]: LoadedNetwork }> {
    const pipelines = [...new Set(states.flatMap((state) => [...state.pipelines.values()]))];
    const tracers = new Map((await engine.tracersFor(pipelines)).map((each) => [each.pipeline, each]));
    const load = (state: NetworkPipelines): LoadedNetwork =>
      new LoadedNetwork(state, new Map(Array.from(state.pipelines, ([id, each]) => [id, tracers.get(each) as Tracer])));
    return states.map(load) as { readonly [Index in keyof States]: LoadedNetwork };
  }

  async trace({ nodeId, packet }: EnteringPacket, states: readonly bigint[] = []): Promise<EndToEndTrace> {
    return withFates(this.wiring, await traceAcross(this.wiring, tracedBy(this.tracers, states), nodeId, packet));
  }
}

/** As for a single switch, assumed ports are added when packets are sent to them. */
export function traceAll(
  engine: TraceEngine,
  given: NetworkPipelines,
  packets: readonly EnteringPacket[],
  states: readonly bigint[] = [],
): Promise<{ network: LoadedNetwork; traces: EndToEndTrace[]; caveats: string[] }> {
  return engine.supervise(NETWORK_JOB_MS, async () => {
    for (let [current, round] = [given, 1]; ; round++) {
      const [network] = await LoadedNetwork.each(engine, [current]);
      const traces = await inBatches(packets, (each) => network.trace(each, states));
      const hops = groupBy(
        traces.flatMap((trace) => trace.hops),
        ({ nodeId }) => nodeId,
      );
      const wider = [...current.pipelines].flatMap(([nodeId, pipeline]) => {
        const next = withPortsAskedFor(pipeline, hops.get(nodeId)?.flatMap((hop) => hop.traces) ?? []);
        return next === pipeline ? [] : [[nodeId, next] as const];
      });
      if (wider.length === 0 || round === MAX_PORT_ROUNDS) {
        const caveats = new NetworkCaveats(network.wiring, [network.tracers]);
        for (const trace of traces) caveats.add(trace);
        return { network, traces, caveats: caveats.texts };
      }
      current = { ...current, pipelines: new Map([...current.pipelines, ...wider]) };
    }
  });
}
