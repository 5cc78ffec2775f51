import { formatHex, formatIpv4, formatIpv6, formatMac } from './addresses.js';
import { EtherType, IpProtocol, ONF_EXPERIMENTER, portName, VLAN_PRESENT } from './constants.js';

export const OxmClass = { NICIRA_0: 0x0000, NICIRA_1: 0x0001, BASIC: 0x8000, EXPERIMENTER: 0xffff } as const;

/** Another field that must be matched first: on one of `values`, or without them on anything that has `bit` set. */
export interface Prerequisite {
  readonly field: string;
  readonly values?: readonly number[];
  readonly bit?: bigint;
}

export interface FieldRow {
  readonly code: number;
  /** Basic unless stated. */
  readonly oxmClass?: number;
  readonly experimenter?: number;
  /** Size on the wire, where it is more than `bits` needs. */
  readonly bytes?: number;
  readonly bits: number;
  readonly needs?: Prerequisite;
  /** Decimal unless stated. */
  readonly print?: (value: bigint) => string;
  /** The names of its bits, from the lowest. */
  readonly flags?: readonly string[];
  /** What Open vSwitch calls it, and what it calls it in a match, where those differ. */
  readonly ovs?: string;
  readonly ovsInMatch?: string;
}

const ethType = (...values: number[]): Prerequisite => ({ field: 'eth_type', values });
const protocol = (value: number): Prerequisite => ({ field: 'ip_proto', values: [value] });
const icmpv6Type = (...values: number[]): Prerequisite => ({ field: 'icmpv6_type', values });
const port = (value: bigint): string => portName(Number(value));

export const NEEDS_IP: Prerequisite = ethType(EtherType.IPV4, EtherType.IPV6);
export const NEEDS_MPLS: Prerequisite = ethType(EtherType.MPLS, EtherType.MPLS_MULTICAST);
export const NEEDS_VLAN: Prerequisite = { field: 'vlan_vid', bit: VLAN_PRESENT };
export const NEEDS_PBB: Prerequisite = ethType(EtherType.PBB);
const IPV4 = ethType(EtherType.IPV4);
const IPV6 = ethType(EtherType.IPV6);
const ARP = ethType(EtherType.ARP);

const nicira = (code: number, bits: number, more?: Partial<FieldRow>): FieldRow => ({
  oxmClass: OxmClass.NICIRA_1,
  code,
  bits,
  print: formatHex,
  ...more,
});

export const REGISTERS = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15] as const;
const REGISTER_ROWS = Object.fromEntries(REGISTERS.map((index) => [`reg${index}`, nicira(index, 32)])) as Record<
  `reg${(typeof REGISTERS)[number]}`,
  FieldRow
>;

/**
 * Every prerequisite comes before the fields that need it, which is the order a switch wants them in.
 * Stored rule keys follow this order, so new rows go at the end.
 */
const FIELD_ROWS = {
  in_port: { code: 0, bits: 32, print: port },
  in_phy_port: { code: 1, bits: 32, print: port, needs: { field: 'in_port' } },
  metadata: { code: 2, bits: 64, print: formatHex },
  eth_dst: { code: 3, bits: 48, print: formatMac, ovsInMatch: 'dl_dst' },
  eth_src: { code: 4, bits: 48, print: formatMac, ovsInMatch: 'dl_src' },
  eth_type: { code: 5, bits: 16, print: formatHex },
  vlan_vid: { code: 6, bits: 13 },
  vlan_pcp: { code: 7, bits: 3, needs: NEEDS_VLAN },
  ip_dscp: { code: 8, bits: 6, needs: NEEDS_IP },
  ip_ecn: { code: 9, bits: 2, needs: NEEDS_IP, ovs: 'nw_ecn' },
  ip_proto: { code: 10, bits: 8, needs: NEEDS_IP, ovs: 'nw_proto' },
  ipv4_src: { code: 11, bits: 32, print: formatIpv4, needs: IPV4, ovs: 'ip_src', ovsInMatch: 'nw_src' },
  ipv4_dst: { code: 12, bits: 32, print: formatIpv4, needs: IPV4, ovs: 'ip_dst', ovsInMatch: 'nw_dst' },
  tcp_src: { code: 13, bits: 16, needs: protocol(IpProtocol.TCP), ovsInMatch: 'tp_src' },
  tcp_dst: { code: 14, bits: 16, needs: protocol(IpProtocol.TCP), ovsInMatch: 'tp_dst' },
  udp_src: { code: 15, bits: 16, needs: protocol(IpProtocol.UDP), ovsInMatch: 'tp_src' },
  udp_dst: { code: 16, bits: 16, needs: protocol(IpProtocol.UDP), ovsInMatch: 'tp_dst' },
  sctp_src: { code: 17, bits: 16, needs: protocol(IpProtocol.SCTP), ovsInMatch: 'tp_src' },
  sctp_dst: { code: 18, bits: 16, needs: protocol(IpProtocol.SCTP), ovsInMatch: 'tp_dst' },
  icmpv4_type: { code: 19, bits: 8, needs: protocol(IpProtocol.ICMP), ovs: 'icmp_type' },
  icmpv4_code: { code: 20, bits: 8, needs: protocol(IpProtocol.ICMP), ovs: 'icmp_code' },
  arp_op: { code: 21, bits: 16, needs: ARP },
  arp_spa: { code: 22, bits: 32, print: formatIpv4, needs: ARP },
  arp_tpa: { code: 23, bits: 32, print: formatIpv4, needs: ARP },
  arp_sha: { code: 24, bits: 48, print: formatMac, needs: ARP },
  arp_tha: { code: 25, bits: 48, print: formatMac, needs: ARP },
  ipv6_src: { code: 26, bits: 128, print: formatIpv6, needs: IPV6 },
  ipv6_dst: { code: 27, bits: 128, print: formatIpv6, needs: IPV6 },
  ipv6_flabel: { code: 28, bits: 20, bytes: 4, print: formatHex, needs: IPV6, ovs: 'ipv6_label' },
  icmpv6_type: { code: 29, bits: 8, needs: protocol(IpProtocol.ICMPV6), ovsInMatch: 'icmp_type' },
  icmpv6_code: { code: 30, bits: 8, needs: protocol(IpProtocol.ICMPV6), ovsInMatch: 'icmp_code' },
  ipv6_nd_target: { code: 31, bits: 128, print: formatIpv6, needs: icmpv6Type(135, 136), ovs: 'nd_target' },
  ipv6_nd_sll: { code: 32, bits: 48, print: formatMac, needs: icmpv6Type(135), ovs: 'nd_sll' },
  ipv6_nd_tll: { code: 33, bits: 48, print: formatMac, needs: icmpv6Type(136), ovs: 'nd_tll' },
  mpls_label: { code: 34, bits: 20, bytes: 4, needs: NEEDS_MPLS },
  mpls_tc: { code: 35, bits: 3, needs: NEEDS_MPLS },
  mpls_bos: { code: 36, bits: 1, needs: NEEDS_MPLS },
  pbb_isid: { code: 37, bits: 24, needs: NEEDS_PBB },
  tunnel_id: { code: 38, bits: 64, print: formatHex, ovs: 'tun_id' },
  ipv6_exthdr: { code: 39, bits: 9, print: formatHex, needs: IPV6 },
  tcp_flags: {
    oxmClass: OxmClass.EXPERIMENTER,
    experimenter: ONF_EXPERIMENTER,
    code: 42,
    bits: 12,
    flags: 'fin syn rst psh ack urg ece cwr ns [200] [400] [800]'.split(' '),
    needs: protocol(IpProtocol.TCP),
  },
  tun_src: nicira(31, 32, { print: formatIpv4 }),
  tun_dst: nicira(32, 32, { print: formatIpv4 }),
  ...REGISTER_ROWS,
  pkt_mark: nicira(33, 32),
  ct_state: nicira(105, 8, { bytes: 4, flags: 'new est rel rpl inv trk snat dnat'.split(' ') }),
  ct_zone: nicira(106, 16, { print: String }),
  ct_mark: nicira(107, 32),
} satisfies Record<string, FieldRow>;

export type FieldName = keyof typeof FIELD_ROWS;

export interface FieldInfo extends FieldRow {
  readonly name: FieldName;
  readonly oxmClass: number;
  readonly bytes: number;
  readonly allOnes: bigint;
  /** Position in a well-ordered match. */
  readonly rank: number;
}

export const FIELDS = Object.fromEntries(
  Object.entries<FieldRow>(FIELD_ROWS).map(([name, row], rank) => [
    name,
    {
      oxmClass: OxmClass.BASIC,
      bytes: Math.ceil(row.bits / 8),
      ...row,
      name,
      rank,
      allOnes: (1n << BigInt(row.bits)) - 1n,
    },
  ]),
) as Readonly<Record<FieldName, FieldInfo>>;
