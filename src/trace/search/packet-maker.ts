import { parseIpv4, parseIpv6 } from '../../openflow/addresses.js';
import { EtherType, IpProtocol, Port, VLAN_PRESENT } from '../../openflow/constants.js';
import type { FieldName } from '../../openflow/fields.js';
import { FIELDS } from '../../openflow/fields.js';
import type { Packet } from '../packet.js';
import { CtBit, completed, USUAL_FIELDS } from '../packet.js';
import type { Demands } from './demands.js';
import { joinDemands, meets } from './demands.js';
import type { Outcome, TableView } from './table-view.js';

const { NEW, EST, REL, RPL, INV, TRK, SNAT, DNAT } = CtBit;
const VALID_STATES = [NEW, EST, EST | RPL, REL | NEW, INV, REL, REL | RPL, REL | EST, REL | EST | RPL];
/** The valid connection states, with the translated ones last. */
const STATES = [0n, DNAT, SNAT].flatMap((nat) =>
  VALID_STATES.flatMap((state) => (nat && state === INV ? [] : state | nat | TRK)),
);
const USUAL_STATES = 5;

/** Documentation addresses that all differ from each other, so that a swap or a write of 0 is visible. */
const DEFAULT_FIELDS: Packet = new Map<FieldName, bigint>([
  ...USUAL_FIELDS,
  ['eth_src', 0x02000000fe01n],
  ['eth_dst', 0x02000000fe02n],
  ['eth_type', BigInt(EtherType.IPV4)],
  ['ip_proto', BigInt(IpProtocol.TCP)],
  ['ipv4_src', parseIpv4('192.0.2.201')],
  ['ipv4_dst', parseIpv4('198.51.100.202')],
  ['ipv6_src', parseIpv6('2001:db8:fe::1')],
  ['ipv6_dst', parseIpv6('2001:db8:fe::2')],
  ['arp_op', 1n],
  ['arp_spa', parseIpv4('192.0.2.201')],
  ['arp_tpa', parseIpv4('198.51.100.202')],
  ['mpls_label', 1000n],
  ...(['tcp', 'udp', 'sctp'] as const).flatMap((layer): [FieldName, bigint][] => [
    [`${layer}_src`, 49_152n],
    [`${layer}_dst`, 9n],
  ]),
]);

const MAX_DETOURS = 12;
const TRIED_OF_A_FIELD = 4;

function bitsIn(mask: bigint): bigint[] {
  const bits: bigint[] = [];
  for (let rest = mask; rest !== 0n; rest &= rest - 1n) bits.push(rest & -rest);
  return bits;
}

/** Builds packets that could arrive at a switch, each derived from a packet that has been traced. */
export class PacketMaker {
  /** The candidate values of the fields that have only a few. */
  private readonly choices: ReadonlyMap<FieldName, readonly bigint[]>;
  private readonly defaults: Packet;

  /** `admits` rejects packets that cannot arrive, even though each of their fields could. */
  constructor(
    readonly nodeId: string,
    ports: readonly number[],
    hasConnections: boolean,
    private readonly admits: (packet: Packet) => boolean = () => true,
  ) {
    const { IPV4, ARP, IPV6, MPLS } = EtherType;
    const { TCP, UDP, ICMP, SCTP, ICMPV6 } = IpProtocol;
    this.choices = new Map<FieldName, readonly bigint[]>([
      ['in_port', ports.map(BigInt)],
      ['ct_state', hasConnections ? STATES : []],
      ['eth_type', [IPV4, ARP, IPV6, 0x88b5, MPLS].map(BigInt)],
      ['ip_proto', [TCP, UDP, ICMP, 253, SCTP, ICMPV6].map(BigInt)],
      ['ip_frag', [0n, 1n, 3n]],
    ]);
    this.defaults = new Map(hasConnections ? [...DEFAULT_FIELDS, ['ct_state', NEW | TRK]] : DEFAULT_FIELDS);
  }

  /** Returns one packet for each of the first few ports. */
  firstPackets(): Packet[] {
    const ports = this.choices.get('in_port')?.filter((port) => port !== BigInt(Port.CONTROLLER)) ?? [];
    return ports.slice(0, TRIED_OF_A_FIELD).map((port) => completed(new Map([['in_port', port]]), this.defaults));
  }

  /**
   * Changes a packet as little as possible to meet the demands. Returns undefined if that is impossible, as for a port
   * that the switch lacks.
   */
  meeting(packet: Packet, demands: Demands): Packet | undefined {
    const fields = new Map(packet);
    for (const [field, { value, mask }] of demands) {
      const own = ((packet.get(field) ?? this.defaults.get(field) ?? 0n) & ~mask) | value;
      const choices =
        field === 'in_port' || field === 'ct_state' || field === 'ip_frag' ? this.choices.get(field) : undefined;
      const chosen = !choices || choices.includes(own) ? own : choices.find((each) => (each & mask) === value);
      if (chosen === undefined) return undefined;
      fields.set(field, field === 'vlan_vid' && chosen !== 0n ? chosen | VLAN_PRESENT : chosen);
    }
    const made = completed(fields, this.defaults);
    return this.admits(made) ? made : undefined;
  }

  /** Builds a packet that meets one outcome of a lookup and `pinned`, and misses the flows of higher priority. */
  reaching(
    packet: Packet,
    { view, earlier }: { view: TableView; earlier: Demands },
    outcome: Outcome,
    pinned: Demands,
  ): Packet | undefined {
    const needed = joinDemands(pinned, outcome.demands);
    let next = this.meeting(packet, needed);
    for (let detour = 0; next && detour < MAX_DETOURS; detour++) {
      const above = shadowing(next, view, outcome);
      if (!above) return next;
      next =
        this.missing(next, above.demands, joinDemands(earlier, needed), detour) ??
        this.missing(next, above.demands, needed, detour);
    }
    return undefined;
  }

  /**
   * Builds packets at and just beyond both ends of each range of a flow, and with other ports, protocols and states.
   */
  around(packet: Packet, demands: Demands): Packet[] {
    const edges = [...demands].flatMap(([field, { value, mask }]) => {
      const { allOnes } = FIELDS[field];
      // No tunnel uses all bits of these fields.
      const last = field.startsWith('tun_metadata') || field === 'tunnel_id' ? value : value | (allOnes & ~mask);
      const values = this.choices.has(field) ? [] : [value, last, value - 1n, last + 1n];
      return values.filter((each) => each >= 0n && each <= allOnes).map((each) => [field, each] as const);
    });
    const others = [...this.choices].flatMap(([field, values]) =>
      values
        .slice(
          0,
          field === 'ct_state' ? USUAL_STATES : field === 'ip_frag' && !demands.has(field) ? 0 : TRIED_OF_A_FIELD,
        )
        .map((each) => [field, each] as const),
    );
    return [...edges, ...others].flatMap(([field, value]) => this.withValue(packet, field, value) ?? []);
  }

  private withValue(packet: Packet, field: FieldName, value: bigint): Packet | undefined {
    return this.meeting(packet, new Map([[field, { value, mask: FIELDS[field].allOnes }]]));
  }

  /**
   * Changes the deepest possible field so that the packet misses `avoided`. `turn` varies the change, so that two flows
   * cannot bounce it back and forth forever.
   */
  private missing(packet: Packet, avoided: Demands, kept: Demands, turn: number): Packet | undefined {
    for (const [field, bits] of [...avoided].sort(([a], [b]) => FIELDS[b].keyRank - FIELDS[a].keyRank)) {
      const pinned = kept.get(field) ?? { value: 0n, mask: 0n };
      const free = bits.mask & ~pinned.mask;
      if (free === 0n) continue;
      const flipped = (): bigint[] => bitsIn(free).map((bit) => (packet.get(field) ?? 0n) ^ bit);
      const values = this.choices.get(field) ?? [this.defaults.get(field) ?? 0n, ...flipped()];
      for (const index of values.keys()) {
        const value = values[(index + turn) % values.length] as bigint;
        if ((value & bits.mask) === bits.value || (value & pinned.mask) !== pinned.value) continue;
        const next = this.withValue(packet, field, value);
        if (next && !meets(next, avoided) && meets(next, kept)) return next;
      }
    }
    return undefined;
  }
}

/** Finds a flow of higher priority that matches the packet, if every pipeline with the outcome has one. */
function shadowing(packet: Packet, { outcomes }: TableView, outcome: Outcome): Outcome | undefined {
  let open = outcome.sides;
  for (const other of outcomes) {
    if (other.priority <= outcome.priority) break;
    if ((other.sides & open) === 0 || !other.isCertain || other.flow === outcome.flow || !meets(packet, other.demands))
      continue;
    open &= ~other.sides;
    if (open === 0) return other;
  }
  return undefined;
}
