import { EtherType, IpProtocol, PacketType, VLAN_PRESENT } from './constants.js';

/** What a match says, or what is known about a packet. If a field occurs twice, the first entry counts. */
type Known = readonly { readonly field: string; readonly value?: bigint; readonly mask?: bigint }[];

/** A field that must be matched first: with one of `values` or, without them, with any value that has `bit` set. */
export interface Prerequisite {
  readonly field: string;
  readonly values?: readonly number[];
  readonly bit?: bigint;
  /** Open vSwitch's additional condition. */
  readonly also?: (known: Known) => boolean;
  /** What the user should add to the match. */
  readonly fix: string;
}

/**
 * The fields on which the meaning of a flow's other words can depend. The direct compiler tracks no other fields, so
 * every field that an `also` reads must be listed. For `vlan_vid` it tracks only whether there is a tag.
 */
export const DECIDING_FIELDS: readonly string[] = [
  'eth_type',
  'vlan_vid',
  'ip_proto',
  'ip_frag',
  'icmpv6_type',
  'icmpv6_code',
  'ct_state',
];

function find(known: Known, name: string): { readonly value: bigint; readonly mask?: bigint } | undefined {
  const found = known.find(({ field }) => field === name);
  if (found?.value !== undefined) return found as { value: bigint };
  // A packet without an Ethernet header has its Ethertype in its packet type.
  const type = name === 'eth_type' ? Number(find(known, 'packet_type')?.value) - PacketType.BY_ETHERTYPE : -1;
  return type >= 0 && type <= 0xffff ? { value: BigInt(type) } : undefined;
}

/** Whether every matching packet meets OpenFlow's prerequisite. */
export function satisfies(known: Known, needs: Prerequisite): boolean {
  const field = find(known, needs.field);
  if (!field) return false;
  if (needs.values) return field.mask === undefined && needs.values.includes(Number(field.value));
  return needs.bit === undefined || (field.value & needs.bit) !== 0n;
}

/** Whether every matching packet meets Open vSwitch's stricter prerequisite. */
export function satisfiesOvs(known: Known, needs: Prerequisite): boolean {
  return satisfies(known, needs) && (needs.also?.(known) ?? true);
}

/** Whether no matching packet can meet the prerequisite. */
export function rulesOut(known: Known, needs: Prerequisite): boolean {
  const type = find(known, 'eth_type');
  if (needs.field === 'ip_proto' && type && !satisfies(known, NEEDS_IP)) return true;
  return needs.values !== undefined && find(known, needs.field) !== undefined && !satisfies(known, needs);
}

const ethType = (fix: string, ...values: number[]): Prerequisite => ({ field: 'eth_type', values, fix });

export const NEEDS_IP = ethType('"ip" or "ipv6"', EtherType.IPV4, EtherType.IPV6);
export const NEEDS_IPV4 = ethType('"ip"', EtherType.IPV4);
export const NEEDS_IPV6 = ethType('"ipv6"', EtherType.IPV6);
export const NEEDS_ARP = ethType('"arp" or "rarp"', EtherType.ARP, EtherType.RARP);
export const NEEDS_MPLS = ethType('"mpls" or "mplsm"', EtherType.MPLS, EtherType.MPLS_MULTICAST);
export const NEEDS_PBB = ethType('"dl_type=0x88e7"', EtherType.PBB);
export const NEEDS_NSH = ethType('"dl_type=0x894f"', EtherType.NSH);
export const NEEDS_IN_PORT: Prerequisite = { field: 'in_port', fix: '"in_port"' };
export const NEEDS_VLAN: Prerequisite = {
  field: 'vlan_vid',
  bit: VLAN_PRESENT,
  fix: '"vlan_tci=0x1000/0x1000" or "dl_vlan"',
};

const LATER_FRAGMENT = 2n;

function transport(name: string, ...values: number[]): Prerequisite {
  const also = (known: Known): boolean =>
    satisfies(known, NEEDS_IP) && ((find(known, 'ip_frag')?.value ?? 0n) & LATER_FRAGMENT) === 0n;
  return { field: 'ip_proto', values, also, fix: name };
}

function icmp(fix: string, protocol: number, network: Prerequisite): Prerequisite {
  return { field: 'ip_proto', values: [protocol], also: (known) => satisfies(known, network), fix };
}

export const NEEDS_TCP = transport('"tcp" or "tcp6"', IpProtocol.TCP);
export const NEEDS_UDP = transport('"udp" or "udp6"', IpProtocol.UDP);
export const NEEDS_SCTP = transport('"sctp" or "sctp6"', IpProtocol.SCTP);
export const NEEDS_PORTS = transport('"tcp", "udp" or "sctp"', IpProtocol.TCP, IpProtocol.UDP, IpProtocol.SCTP);
export const NEEDS_ICMPV4 = icmp('"icmp"', IpProtocol.ICMP, NEEDS_IPV4);
export const NEEDS_ICMPV6 = icmp('"icmp6"', IpProtocol.ICMPV6, NEEDS_IPV6);

function discovery(...values: number[]): Prerequisite {
  const also = (known: Known): boolean => (find(known, 'icmpv6_code')?.value ?? 0n) === 0n;
  return { field: 'icmpv6_type', values, also, fix: `"icmp6,icmp_type=${values.join('" or "')}" with code 0` };
}

export const NEEDS_DISCOVERY = discovery(135, 136);
export const NEEDS_SOLICITATION = discovery(135);
export const NEEDS_ADVERTISEMENT = discovery(136);

const CtState = { INVALID: 0x10n, TRACKED: 0x20n } as const;

function isValidConnection(known: Known): boolean {
  const { value = 0n, mask = CtState.INVALID } = find(known, 'ct_state') ?? {};
  // Any state bit other than these two implies a valid connection.
  if (value & ~(CtState.INVALID | CtState.TRACKED)) return true;
  return value === CtState.TRACKED && (mask & CtState.INVALID) !== 0n;
}

export const NEEDS_CONNECTION: Prerequisite = {
  field: 'ct_state',
  also: isValidConnection,
  fix: 'a valid connection, such as "ct_state=+trk+est" or "ct_state=+trk-inv",',
};
