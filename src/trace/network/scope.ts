import type { Pausable } from '../../common/pausable.js';
import { Port } from '../../openflow/constants.js';
import type { Packet } from '../packet.js';
import { Numbering } from '../search/numbering.js';
import { PacketMaker } from '../search/packet-maker.js';
import type { SearchScope } from '../search/scope.js';
import { SearchedSwitch } from '../search/scope.js';
import type { CopyRoute } from '../search/walk.js';
import { Entrances } from './entrances.js';
import type { EndToEndTrace } from './fates.js';
import { withFates } from './fates.js';
import type { LoadedNetwork } from './loaded.js';
import type { Hop, TracedSwitches } from './tracer.js';
import { isSameArrival, traceAcross, tracedBy } from './tracer.js';
import type { Wiring } from './wiring.js';

/** Yields one route for each leaf of the tree of hops. */
function* routesFrom(hop: Hop, before: CopyRoute['hops'], isDelivered: boolean, seen: Set<Hop>): Generator<CopyRoute> {
  for (const path of hop.traces.flatMap(({ paths }) => paths)) {
    const hops = [...before, { nodeId: hop.nodeId, packet: hop.packet, path }];
    let [goesOn, isDeliveredHere] = [false, false];
    for (const delivery of path.fates.flatMap(({ deliveries }) => deliveries)) {
      const exit = hop.exits.get(delivery);
      if (exit?.kind === 'edge') isDeliveredHere ||= delivery.port.port !== Port.CONTROLLER;
      else if (exit?.kind === 'hop' && seen.has(exit.hop)) isDeliveredHere ||= isDelivered;
      else if (exit?.kind === 'hop') {
        goesOn = true;
        yield* routesFrom(exit.hop, hops, isDelivered, seen.add(exit.hop));
      }
    }
    if (!goesOn || isDeliveredHere) yield { hops, isDelivered: isDeliveredHere };
  }
}

/** A network before and after a change, for a search that sends packets in at its edge. */
export class NetworkScope implements SearchScope<EndToEndTrace> {
  readonly extent: 'network' = 'network';
  readonly numbers: Numbering = new Numbering();
  readonly switches: Map<string, SearchedSwitch> = new Map();
  readonly makers: Map<string, PacketMaker> = new Map();
  readonly wiring: Wiring;
  readonly entrances: Entrances;
  private readonly old: TracedSwitches;
  private readonly next: TracedSwitches;

  private constructor(
    readonly before: LoadedNetwork,
    readonly after: LoadedNetwork,
  ) {
    this.wiring = after.wiring;
    this.entrances = new Entrances(this.wiring);
    [this.old, this.next] = [tracedBy(before.tracers), tracedBy(after.tracers)];
  }

  /** Both states must have the same switches and ports. */
  static *of(before: LoadedNetwork, after: LoadedNetwork): Pausable<NetworkScope> {
    const scope = new NetworkScope(before, after);
    const { entrances } = scope;
    const hasConnections = [...before.tracers.values(), ...after.tracers.values()].some(
      ({ loaded }) => loaded.guards.size > 0,
    );
    for (const [nodeId, pipeline] of after.given.pipelines) {
      const old = scope.old.pipelineOf(nodeId);
      const searched = yield* SearchedSwitch.of(old, pipeline, scope.numbers, 'network');
      scope.switches.set(nodeId, searched);
      yield* entrances.add(nodeId, searched.index, [old, pipeline]);
      const admits = (packet: Packet): boolean => entrances.admits(nodeId, pipeline, packet);
      scope.makers.set(nodeId, new PacketMaker(nodeId, entrances.portsOf(nodeId, pipeline), hasConnections, admits));
    }
    return scope;
  }

  async traceBoth(nodeId: string, packet: Packet): Promise<[EndToEndTrace, EndToEndTrace]> {
    const before = await this.trace(this.old, nodeId, packet);
    const unaffected = before.hops.filter(
      (hop) => !hop.traces.some((trace) => this.switches.get(hop.nodeId)?.meetsChange(trace)),
    );
    if (unaffected.length === before.hops.length) return [before, before];
    const tracesOf: TracedSwitches['tracesOf'] = async (hop) =>
      unaffected.find((each) => isSameArrival(each, hop))?.traces ?? this.next.tracesOf(hop);
    return [before, await this.trace({ ...this.next, tracesOf }, nodeId, packet)];
  }

  routesOf({ hops: [first], fates }: EndToEndTrace): CopyRoute[] {
    this.entrances.noteDeliveries(fates);
    const isDelivered = fates.all.some(({ deliveries }) => deliveries.some(({ reason }) => !reason));
    return [...routesFrom(first, [], isDelivered, new Set([first]))];
  }

  private async trace(switches: TracedSwitches, nodeId: string, packet: Packet): Promise<EndToEndTrace> {
    return withFates(this.wiring, await traceAcross(this.wiring, switches, nodeId, packet));
  }
}
