import { GroupType, Port } from '../openflow/constants.js';
import type { Departure } from './datapath-actions.js';
import { ANY_LENGTH } from './datapath-actions.js';
import type { Delivery, PacketFate } from './fate.js';
import { EITHER, fateOf } from './fate.js';
import type { PacketHeaders } from './headers.js';
import { changedHeaders, headersOf, withoutTunnelFields } from './headers.js';
import type { Packet } from './packet.js';
import { CtBit } from './packet.js';
import type { Passes } from './passes.js';
import { PassFollower } from './passes.js';
import type { Pipeline, PipelinePort } from './pipeline.js';
import type { Steering } from './select-groups.js';
import { BucketSearch, FIRST_STEERING } from './select-groups.js';
import type { LoadedRules, TraceStep } from './trace-text.js';

export { rulesOn } from './trace-text.js';

const PacketInReason = { NO_MATCH: [0, 6, 7], INVALID_TTL: 2 };
const TUNNEL_DESTINATIONS = ['tun_dst', 'tun_ipv6_dst'] as const;

/** The path of a packet for one choice of buckets. */
export interface TracePath extends Readonly<Pick<Passes, 'failure' | 'doubts'>> {
  readonly steps: readonly TraceStep[];
  /** There are several fates if the packet's length matters, starting with that of the shortest packet. */
  readonly fates: readonly PacketFate[];
}

export interface PacketTrace {
  readonly packet: Packet;
  /** One path for each choice of buckets. */
  readonly paths: readonly [TracePath, ...TracePath[]];
  /** Set if there are more choices of buckets than were followed. */
  readonly lacksPaths?: boolean;
  /** The distinct fates, starting with those of the first path. */
  readonly fates: readonly PacketFate[];
  /** All fates as text, in a fixed order. */
  readonly text: string;
}

/** Follows packets through one pipeline. Open vSwitch makes every decision, and this class only collects them. */
export class Tracer {
  private readonly ports: ReadonlyMap<number, PipelinePort>;
  private readonly hasSelectGroups: boolean;

  constructor(
    readonly pipeline: Pipeline,
    readonly loaded: LoadedRules,
  ) {
    this.ports = new Map(pipeline.ports.map((each) => [each.port, each]));
    this.hasSelectGroups = [...loaded.groups.values()].some(({ groupType }) => groupType === GroupType.SELECT);
  }

  /**
   * `states` are the connection's states after each ct action; the last one repeats. The default is the packet's own
   * state, or new. If a frame has more layers than fields can express, pass them in `headers`, and `packetOf(headers)`
   * as `packet`.
   */
  async trace(
    packet: Packet,
    states: readonly bigint[] = [],
    headers: PacketHeaders = headersOf(packet),
  ): Promise<PacketTrace> {
    const follower = new PassFollower(this.loaded, {
      packet,
      headers,
      states: states.length > 0 ? states : [packet.get('ct_state') ?? CtBit.TRK | CtBit.NEW],
    });
    const follow = async (steering: Steering): Promise<TracePath> => {
      const { steps, departures, failure, doubts } = await follower.follow(steering);
      return { steps, fates: this.fatesOf(headers, departures), failure, doubts };
    };
    const first = await follow(FIRST_STEERING);
    const search = this.hasSelectGroups ? new BucketSearch(first, follow) : undefined;
    if (search && !search.isDone) await search.run();
    const { paths, lacksPaths } = search ?? { paths: [first] as const, lacksPaths: false };
    const byText = new Map(paths.flatMap(({ fates }) => fates.map((fate) => [fate.text, fate])));
    const text = [...byText.keys()].sort().join(EITHER);
    return { packet, paths, lacksPaths, fates: [...byText.values()], text };
  }

  private fatesOf(original: PacketHeaders, departures: readonly Departure[]): PacketFate[] {
    if (departures.every(({ lengths }) => lengths === ANY_LENGTH)) return [this.fateOf(original, departures)];
    const bounds = [...new Set([0, ...departures.flatMap(({ lengths }) => lengths)])].filter(Number.isFinite);
    return bounds
      .sort((a, b) => a - b)
      .map((bound) => departures.filter(({ lengths: [least, most] }) => least <= bound && bound < most))
      .map((some) => this.fateOf(original, some));
  }

  private fateOf(original: PacketHeaders, departures: readonly Departure[]): PacketFate {
    return fateOf(departures.flatMap((each) => this.deliveryOf(original, each) ?? []));
  }

  /** An expired time to live is not a delivery, since only a controller that asks for it is told. */
  private deliveryOf(original: PacketHeaders, { to, number, headers }: Departure): Delivery | undefined {
    if (to === 'port') {
      const port = this.ports.get(this.loaded.portOfDatapath.get(number) ?? 0);
      return port && this.outputTo(port, original, headers);
    }
    if (number === PacketInReason.INVALID_TTL) return undefined;
    const reason = PacketInReason.NO_MATCH.includes(number) ? 'no-match' : 'action';
    return { ...this.outputTo({ port: Port.CONTROLLER }, original, headers), reason };
  }

  private outputTo(port: PipelinePort, original: PacketHeaders, headers: PacketHeaders): Delivery {
    const plain = withoutTunnelFields(headers);
    if (plain === headers || !(port.isTunnel ?? port.port < Port.MAX))
      return { port, headers: plain, changed: changedHeaders(original, plain) };
    const changed = changedHeaders(original, headers);
    // A tunnel destination is only ever set for a tunnel port.
    const hasDestination = TUNNEL_DESTINATIONS.some(
      (field) => headers.fields.get(field) !== original.fields.get(field),
    );
    if (port.isTunnel || hasDestination || !this.loaded.readout?.plainPorts.has(port.port))
      return { port, headers, changed };
    const inFrame = changedHeaders(original, plain);
    return { port, headers, changed: inFrame, hidesTunnelFields: inFrame.length < changed.length };
  }
}
