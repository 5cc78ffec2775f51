import type { TraceEngine } from '../engine/engine.js';
import type { EndToEndTrace } from '../network/fates.js';
import { withFates } from '../network/fates.js';
import type { Hop, NetworkTrace, TracedSwitches } from '../network/tracer.js';
import { arrivalKey, traceAcross, traceHop } from '../network/tracer.js';
import type { Wiring } from '../network/wiring.js';
import type { Pipeline } from '../pipeline.js';
import type { EnteringPacket } from '../search/search.js';
import type { PacketTrace, Tracer } from '../tracer.js';
import type { SwitchChange, SwitchState } from './switch-change.js';

/** The state of every switch, by node id. */
export type NetworkState = ReadonlyMap<string, SwitchState>;

/**
 * Traces packets through a network in which each switch may be in one of two states. Both states are followed at every
 * hop, because switches commit while a packet is in flight. Each packet is traced through each state only once.
 */
export class MixtureTracer {
  private tracers: ReadonlyMap<Pipeline, Tracer> = new Map();
  private readonly known: Map<SwitchState, Map<string, PacketTrace | Promise<PacketTrace>>> = new Map();

  constructor(
    private readonly engine: TraceEngine,
    private readonly wiring: Wiring,
  ) {}

  /** Caches the traces of a packet through one state of the network. */
  remember({ hops }: NetworkTrace, stateOf: (nodeId: string) => SwitchState): void {
    for (const hop of hops) this.tracesIn(stateOf(hop.nodeId)).set(arrivalKey(hop), hop.traces[0] as PacketTrace);
  }

  /** Frees the traces through all other states. */
  forgetAllBut(states: ReadonlySet<SwitchState>): void {
    for (const state of this.known.keys()) if (!states.has(state)) this.known.delete(state);
  }

  /** Loads states onto private switches. Some earlier ones stay loaded, because a search often returns to them. */
  async load(states: readonly NetworkState[]): Promise<void> {
    const needed = new Set(states.flatMap((state) => Array.from(state.values(), ({ pipeline }) => pipeline)));
    if ([...needed].every((pipeline) => this.tracers.has(pipeline))) return;
    const spare = [...this.tracers.keys()].filter((pipeline) => !needed.has(pipeline)).slice(-needed.size);
    const tracers = await this.engine.tracersFor([...spare, ...needed]);
    this.tracers = new Map(tracers.map((tracer) => [tracer.pipeline, tracer]));
  }

  tracerOf({ pipeline }: SwitchState): Tracer {
    return this.tracers.get(pipeline) as Tracer;
  }

  /**
   * Each hop gets its trace in `from`, followed by its trace in `to` if that differs. `onBoth` receives both traces of
   * every switch that changes, even if the packet's fate is the same.
   */
  trace(
    { nodeId, packet }: EnteringPacket,
    from: NetworkState,
    to: NetworkState,
    onBoth?: (nodeId: string, traces: readonly PacketTrace[]) => void,
  ): Promise<NetworkTrace> {
    const switches: TracedSwitches = {
      pipelineOf: (id) => (to.get(id) as SwitchState).pipeline,
      tracesOf: async (hop) => {
        const [old, next] = [from.get(hop.nodeId) as SwitchState, to.get(hop.nodeId) as SwitchState];
        if (old === next) return [await this.traceIn(old, hop)];
        const both = await Promise.all([this.traceIn(old, hop), this.traceIn(next, hop)]);
        onBoth?.(hop.nodeId, both);
        return both[0].text === both[1].text ? [both[0]] : both;
      },
    };
    return traceAcross(this.wiring, switches, nodeId, packet);
  }

  /** Traces a packet through the old network and through the new one. */
  async traceOldAndNew(
    packet: EnteringPacket,
    switches: ReadonlyMap<string, SwitchChange>,
  ): Promise<[EndToEndTrace, EndToEndTrace]> {
    const states = (['old', 'next'] as const).map(
      (side) => new Map(Array.from(switches, ([id, each]) => [id, each[side]])),
    );
    await this.load(states);
    const traces = states.map(async (state) => withFates(this.wiring, await this.trace(packet, state, state)));
    return (await Promise.all(traces)) as [EndToEndTrace, EndToEndTrace];
  }

  private tracesIn(state: SwitchState): Map<string, PacketTrace | Promise<PacketTrace>> {
    const traces = this.known.get(state) ?? new Map();
    this.known.set(state, traces);
    return traces;
  }

  private traceIn(state: SwitchState, hop: Hop): PacketTrace | Promise<PacketTrace> {
    const [traces, key] = [this.tracesIn(state), arrivalKey(hop)];
    const trace = traces.get(key) ?? traceHop(this.tracerOf(state), hop);
    traces.set(key, trace);
    return trace;
  }
}
