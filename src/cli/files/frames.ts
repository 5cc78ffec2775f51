import { EtherType, IpProtocol, VLAN_PRESENT } from '../../openflow/constants.js';
import type { FieldName } from '../../openflow/fields.js';
import { FIELDS } from '../../openflow/fields.js';
import type { Packet } from '../../trace/packet.js';
import { completed } from '../../trace/packet.js';

// The fields that Open vSwitch would take from an Ethernet frame. A frame that is cut short gives those that it has.

type FieldOffsets = readonly (readonly [field: FieldName, offset: number, bytes: number])[];

const ARP_FIELDS: FieldOffsets = [
  ['arp_op', 6, 2],
  ['arp_sha', 8, 6],
  ['arp_spa', 14, 4],
  ['arp_tha', 18, 6],
  ['arp_tpa', 24, 4],
];
const TRANSPORT_FIELDS: Readonly<Record<number, FieldOffsets>> = {
  [IpProtocol.TCP]: [
    ['tcp_src', 0, 2],
    ['tcp_dst', 2, 2],
    ['tcp_flags', 12, 2],
  ],
  [IpProtocol.UDP]: [
    ['udp_src', 0, 2],
    ['udp_dst', 2, 2],
  ],
  [IpProtocol.SCTP]: [
    ['sctp_src', 0, 2],
    ['sctp_dst', 2, 2],
  ],
  [IpProtocol.ICMP]: [
    ['icmpv4_type', 0, 1],
    ['icmpv4_code', 1, 1],
  ],
  [IpProtocol.ICMPV6]: [
    ['icmpv6_type', 0, 1],
    ['icmpv6_code', 1, 1],
    ['ipv6_nd_target', 8, 16],
  ],
};
const TAG_TYPES = [EtherType.VLAN, 0x88a8];
/** Below it, the field is a length. */
const FIRST_ETHERTYPE = 0x600;
const NO_ETHERTYPE = 0x5ff;
const Ipv6Header = { SKIPPED: [0, 43, 60], FRAGMENT: 44, AUTHENTICATION: 51 };
const Fragment = { FIRST: 1, LATER: 3 };

class FrameFields {
  readonly fields: Map<FieldName, bigint> = new Map();

  constructor(private readonly frame: Buffer) {
    this.take(0, [
      ['eth_dst', 0, 6],
      ['eth_src', 6, 6],
    ]);
    let [type, at] = [this.uint(12, 2), 14];
    // By default Open vSwitch looks behind one tag.
    if (TAG_TYPES.includes(type)) {
      this.set('vlan_vid', this.uint(at, 2) | Number(VLAN_PRESENT));
      this.set('vlan_pcp', this.uint(at, 2) >> 13);
      [type, at] = [this.uint(at + 2, 2), at + 4];
    }
    this.set('eth_type', type < FIRST_ETHERTYPE ? NO_ETHERTYPE : type);
    if (type === EtherType.IPV4) this.ipv4(at);
    else if (type === EtherType.IPV6) this.ipv6(at);
    else if (type === EtherType.ARP || type === EtherType.RARP) this.take(at, ARP_FIELDS);
    else if (type === EtherType.MPLS || type === EtherType.MPLS_MULTICAST) {
      for (const [field, shift] of [
        ['mpls_label', 12],
        ['mpls_tc', 9],
        ['mpls_bos', 8],
        ['mpls_ttl', 0],
      ] as const)
        this.set(field, this.uint(at, 4) >>> shift);
    }
  }

  private uint(at: number, bytes: number): number {
    return at + bytes <= this.frame.length ? this.frame.readUIntBE(at, bytes) : 0;
  }

  private set(field: FieldName, value: number | bigint): void {
    this.fields.set(field, BigInt(value) & FIELDS[field].allOnes);
  }

  private take(start: number, layout: FieldOffsets): void {
    for (const [field, offset, bytes] of layout) {
      const at = start + offset;
      if (at + bytes <= this.frame.length) this.set(field, BigInt(`0x${this.frame.toString('hex', at, at + bytes)}`));
    }
  }

  private ipv4(at: number): void {
    this.take(at, [
      ['nw_ttl', 8, 1],
      ['ipv4_src', 12, 4],
      ['ipv4_dst', 16, 4],
    ]);
    const fragment = this.uint(at + 6, 2);
    if (fragment & 0x3fff) this.set('ip_frag', fragment & 0x1fff ? Fragment.LATER : Fragment.FIRST);
    this.transport(this.uint(at + 1, 1), this.uint(at + 9, 1), at + 4 * (this.uint(at, 1) & 0xf));
  }

  private ipv6(start: number): void {
    this.take(start, [
      ['ipv6_flabel', 1, 3],
      ['nw_ttl', 7, 1],
      ['ipv6_src', 8, 16],
      ['ipv6_dst', 24, 16],
    ]);
    let [next, at] = [this.uint(start + 6, 1), start + 40];
    while (at < this.frame.length) {
      const length = this.uint(at + 1, 1);
      if (next === Ipv6Header.FRAGMENT) {
        const fragment = this.uint(at + 2, 2);
        if (fragment !== 0) this.set('ip_frag', fragment & 0xfff8 ? Fragment.LATER : Fragment.FIRST);
        if (fragment & 0xfff8) break;
      } else if (next !== Ipv6Header.AUTHENTICATION && !Ipv6Header.SKIPPED.includes(next)) break;
      [next, at] = [this.uint(at, 1), at + (next === Ipv6Header.AUTHENTICATION ? 4 * length + 8 : 8 * length + 8)];
    }
    this.transport(this.uint(start, 2) >> 4, next, at);
  }

  private transport(trafficClass: number, protocol: number, at: number): void {
    this.set('ip_dscp', trafficClass >> 2);
    this.set('ip_ecn', trafficClass);
    this.set('ip_proto', protocol);
    this.take(at, TRANSPORT_FIELDS[protocol] ?? []);
    // The first option of a neighbour solicitation or advertisement is its link address.
    const option = protocol === IpProtocol.ICMPV6 ? this.uint(at + 24, 2) : 0;
    if (option === 0x101 || option === 0x201)
      this.take(at, [[option === 0x101 ? 'ipv6_nd_sll' : 'ipv6_nd_tll', 26, 6]]);
  }
}

export function packetOfFrame(frame: Buffer): Packet {
  return completed(new FrameFields(frame).fields);
}
