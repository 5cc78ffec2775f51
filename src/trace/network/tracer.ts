import type { Delivery } from '../fate.js';
import type { PacketHeaders } from '../headers.js';
import { arrivingAs, changedHeaders, headersOf, packetOf, withoutTunnelFields } from '../headers.js';
import type { Packet } from '../packet.js';
import { engineText } from '../packet.js';
import type { Pipeline } from '../pipeline.js';
import type { PacketTrace, Tracer } from '../tracer.js';
import type { Tunnel } from './tunnels.js';
import { withOptionsRebound } from './tunnels.js';
import type { Wiring } from './wiring.js';

// Follows a packet from switch to switch. Open vSwitch decides what each switch does, and this code only carries the
// copies.

/**
 * A copy that passes one port more often, with different headers each time, is assumed to be in a loop that adds a
 * header.
 */
const MAX_VISITS = 8;
const MAX_HOPS = 10_000;
const MAX_RECENT_HOPS = 2048;

/** One packet at one port of a switch. Copies that arrive with the same headers share a hop. */
export interface Hop {
  readonly nodeId: string;
  /** The packet as the first lookup sees it. */
  readonly packet: Packet;
  readonly headers: PacketHeaders;
  /** The first hop that led here. */
  readonly parent: Hop | undefined;
  /** One trace for each state that the switch may be in. */
  traces: readonly PacketTrace[];
  /** The exit of every delivery in `traces`. */
  readonly exits: Map<Delivery, Exit>;
}

/**
 * What happens to a copy that a switch sends. `headers` are those with which it leaves the network. In a loop, `hop` is
 * an earlier hop.
 */
export type Exit =
  | { readonly kind: 'edge'; readonly headers: PacketHeaders }
  | { readonly kind: 'hop'; readonly hop: Hop }
  | { readonly kind: 'lost'; readonly reason: string };

export interface NetworkTrace {
  /** The first hop is where the packet entered. Every hop comes after its parent. */
  readonly hops: readonly [Hop, ...Hop[]];
  readonly caveats: readonly string[];
}

/** The switches that a packet is traced through. */
export interface TracedSwitches {
  pipelineOf(nodeId: string): Pipeline;
  tracesOf(hop: Hop): Promise<readonly PacketTrace[]>;
}

export const isTimeToLive = (header: string): boolean => /^(?:nw|mpls)_ttl\d*=/.test(header);

export const isSameArrival = (a: Hop, b: Pick<Hop, 'nodeId' | 'packet' | 'headers'>): boolean =>
  isSamePort(a, b) && differences(a.headers, b.headers).length === 0;

const isSamePort = (a: Hop, b: Pick<Hop, 'nodeId' | 'packet'>): boolean =>
  a.nodeId === b.nodeId && a.packet.get('in_port') === b.packet.get('in_port');

/** Compare both ways, because `changedHeaders` omits a field that only its first argument has. */
const differences = (a: PacketHeaders, b: PacketHeaders): string[] => [
  ...changedHeaders(a, b),
  ...changedHeaders(b, a),
];

/** Two hops at one switch have the same key exactly when their packets are equal in every layer. */
export function arrivalKey({ packet, headers }: Hop): string {
  const { tags, labels, others, fields } = headers;
  const isSimple = tags.length < 2 && labels.length === 0 && Object.keys(others).length === 0;
  const text = `${engineText(packet)} ${packet.get('ct_state')} ${tags[0]?.vlan_tpid}`;
  return isSimple ? text : `${text} ${JSON.stringify([tags, labels, others])} ${[...fields]}`;
}

export function traceHop(tracer: Tracer, hop: Hop, states: readonly bigint[] = []): Promise<PacketTrace> {
  return tracer.trace(hop.packet, states, hop.headers);
}

/** Traces through switches that each have one state. `states` are the connection states for `Tracer.trace`. */
export function tracedBy(tracers: ReadonlyMap<string, Tracer>, states: readonly bigint[] = []): TracedSwitches {
  const tracerOf = (nodeId: string): Tracer => tracers.get(nodeId) as Tracer;
  const traced = async (hop: Hop): Promise<PacketTrace[]> => [await traceHop(tracerOf(hop.nodeId), hop, states)];
  const recent = new Map<string, Promise<PacketTrace[]>>();
  return {
    pipelineOf: (nodeId) => tracerOf(nodeId).pipeline,
    tracesOf(hop: Hop): Promise<PacketTrace[]> {
      // Cache only later hops, where packets from different entrances can have become identical.
      if (!hop.parent?.parent) return traced(hop);
      const key = `${hop.nodeId} ${arrivalKey(hop)}`;
      const traces = recent.get(key) ?? traced(hop);
      if (recent.size === MAX_RECENT_HOPS) recent.clear();
      recent.set(key, traces);
      return traces;
    },
  };
}

function withTunnelFields(headers: PacketHeaders, fields: Packet): PacketHeaders {
  return { ...headers, fields: new Map([...withoutTunnelFields(headers).fields, ...fields]) };
}

class NetworkWalk {
  readonly hops: [Hop, ...Hop[]];
  readonly caveats: Set<string> = new Set();
  private readonly byPort: Map<string, Hop[]> = new Map();

  constructor(
    private readonly wiring: Wiring,
    private readonly switches: TracedSwitches,
    nodeId: string,
    packet: Packet,
  ) {
    this.hops = [{ nodeId, packet, headers: headersOf(packet), parent: undefined, traces: [], exits: new Map() }];
  }

  /** Proceeds in rounds, so that the hops have the same order on every run. */
  async run(): Promise<void> {
    for (let done = 0; done < this.hops.length; ) {
      const round = this.hops.slice(done);
      done = this.hops.length;
      const traces = await Promise.all(round.map((hop) => this.switches.tracesOf(hop)));
      for (const [index, hop] of round.entries()) {
        hop.traces = traces[index] as readonly PacketTrace[];
        for (const { fates } of hop.traces.flatMap(({ paths }) => paths))
          for (const { deliveries } of fates)
            for (const each of deliveries) hop.exits.set(each, this.exitOf(hop, each));
      }
    }
  }

  private exitOf(from: Hop, { port, headers, changed }: Delivery): Exit {
    const attachment = this.wiring.at(from.nodeId, port.port);
    if (attachment?.kind === 'link')
      return this.arrive(from, attachment.peer.nodeId, attachment.peer.port.port, headers);
    if (attachment?.kind === 'broken-link') return { kind: 'lost', reason: attachment.reason };
    if (attachment) return this.throughTunnel(from, attachment.tunnel, headers);
    // The port may be an undeclared tunnel.
    const setsTunnel = changed.some((header) => header.startsWith('tun'));
    if (setsTunnel)
      this.caveats.add(
        `${this.wiring.labelOf({ nodeId: from.nodeId, port })} is sent tunnel fields, but is not declared as a tunnel, so packets leave the network there`,
      );
    return { kind: 'edge', headers: setsTunnel ? headers : withoutTunnelFields(headers) };
  }

  private throughTunnel(from: Hop, tunnel: Tunnel, headers: PacketHeaders): Exit {
    const outcome = this.wiring.tunnels.send(tunnel, headers.fields);
    if (outcome.kind === 'lost') return outcome;
    if (outcome.kind === 'leaves') return { kind: 'edge', headers: withTunnelFields(headers, outcome.fields) };
    const { at, fields, isGuessed } = outcome;
    if (isGuessed)
      this.caveats.add(
        `several tunnel ports of ${this.wiring.nameOf(at.nodeId)} could take one packet, and their types are not known; it was given to ${at.name}`,
      );
    const [sender, receiver] = [this.switches.pipelineOf(from.nodeId), this.switches.pipelineOf(at.nodeId)];
    return this.arrive(from, at.nodeId, at.port, headers, withOptionsRebound(fields, sender, receiver));
  }

  private arrive(from: Hop, nodeId: string, port: number, sent: PacketHeaders, tunnelFields: Packet = new Map()): Exit {
    const metadata = new Map(tunnelFields).set('in_port', BigInt(port));
    // Every switch sees the connection in the same state, and a hash that the user gave applies to all switches.
    for (const field of ['ct_state', 'dp_hash'] as const) {
      const value = this.hops[0].packet.get(field);
      if (value !== undefined) metadata.set(field, value);
    }
    const { queue, ...others } = sent.others;
    const headers = arrivingAs(metadata, { ...sent, others });
    const arrival = { nodeId, packet: packetOf(headers), headers };
    let [visits, previous]: [number, Hop | undefined] = [0, undefined];
    for (let earlier: Hop | undefined = from; earlier; earlier = earlier.parent) {
      if (!isSamePort(earlier, arrival)) continue;
      previous ??= earlier;
      if (differences(earlier.headers, headers).every(isTimeToLive)) return { kind: 'hop', hop: earlier };
      if (++visits === MAX_VISITS) return { kind: 'hop', hop: previous };
    }
    const key = `${nodeId} ${port}`;
    const atPort = this.byPort.get(key) ?? [];
    const known = atPort.find((each) => isSameArrival(each, arrival));
    if (known) return { kind: 'hop', hop: known };
    if (this.hops.length >= MAX_HOPS) {
      this.caveats.add(`a packet was not followed beyond ${MAX_HOPS} hops of its copies`);
      return { kind: 'lost', reason: 'it was not followed further' };
    }
    const hop: Hop = { ...arrival, parent: from, traces: [], exits: new Map() };
    this.hops.push(hop);
    this.byPort.set(key, [...atPort, hop]);
    return { kind: 'hop', hop };
  }
}

/** Follows every copy of a packet that enters at a switch. */
export async function traceAcross(
  wiring: Wiring,
  switches: TracedSwitches,
  nodeId: string,
  packet: Packet,
): Promise<NetworkTrace> {
  const walk = new NetworkWalk(wiring, switches, nodeId, packet);
  await walk.run();
  return { hops: walk.hops, caveats: [...walk.caveats] };
}
