import { formatHex, formatIpv4, formatIpv6, prefixLength } from './addresses.js';
import { EtherType, IpProtocol, VLAN_PRESENT } from './constants.js';
import { FIELDS, REGISTERS } from './fields.js';
import type { KnownField, Match, MatchField } from './match.js';
import { findField } from './match.js';

// Matches and fields in the notation of `ovs-ofctl`. A field that Open vSwitch lacks keeps the specification's name.

const SHORTHANDS: ReadonlyMap<string, string> = new Map(
  Object.entries({
    [EtherType.IPV4]: 'ip',
    [EtherType.IPV6]: 'ipv6',
    [EtherType.ARP]: 'arp',
    [EtherType.RARP]: 'rarp',
    [EtherType.MPLS]: 'mpls',
    [EtherType.MPLS_MULTICAST]: 'mplsm',
    [`${EtherType.IPV4}/${IpProtocol.ICMP}`]: 'icmp',
    [`${EtherType.IPV4}/${IpProtocol.TCP}`]: 'tcp',
    [`${EtherType.IPV4}/${IpProtocol.UDP}`]: 'udp',
    [`${EtherType.IPV4}/${IpProtocol.SCTP}`]: 'sctp',
    [`${EtherType.IPV6}/${IpProtocol.ICMPV6}`]: 'icmp6',
    [`${EtherType.IPV6}/${IpProtocol.TCP}`]: 'tcp6',
    [`${EtherType.IPV6}/${IpProtocol.UDP}`]: 'udp6',
    [`${EtherType.IPV6}/${IpProtocol.SCTP}`]: 'sctp6',
  }),
);

/** The order of a match's parts. Any other comes last. */
const RANKS: ReadonlyMap<string, number> = new Map(
  `pkt_mark ct_state ct_zone ct_mark ${[...SHORTHANDS.values()].join(' ')} ${REGISTERS.map((index) => `reg${index}`).join(' ')}
  tun_id tun_src tun_dst metadata in_port vlan_tci dl_vlan dl_vlan_pcp dl_src dl_dst dl_type ipv6_src ipv6_dst ipv6_label
  arp_spa arp_tpa nw_src nw_dst arp_op nw_proto arp_sha arp_tha nw_tos nw_ecn mpls_label mpls_tc mpls_bos
  icmp_type icmp_code nd_target nd_sll nd_tll tp_src tp_dst tcp_flags`
    .split(/\s+/)
    .map((name, rank) => [name, rank]),
);

const VLAN_ID_BITS = FIELDS.vlan_vid.allOnes;
const PCP_SHIFT = 13n;

type Part = readonly [name: string, value?: string];

export function formatFieldName(field: MatchField): string {
  return field.field === 'unknown' ? `oxm(${field.oxmClass}:${field.code})` : (FIELDS[field.field].ovs ?? field.field);
}

function formatFlags(names: readonly string[], { value, mask }: KnownField): string {
  const among = (bits: bigint): { name: string; isSet: boolean }[] =>
    names.flatMap((name, bit) =>
      (bits >> BigInt(bit)) & 1n ? { name, isSet: ((value >> BigInt(bit)) & 1n) === 1n } : [],
    );
  if (mask === undefined)
    return (
      among(value)
        .map(({ name }) => name)
        .join('|') || '0'
    );
  return among(mask)
    .map(({ name, isSet }) => (isSet ? '+' : '-') + name)
    .join('');
}

export function formatFieldValue(field: MatchField): string {
  if (field.field === 'unknown') return `0x${field.data.toString('hex')}`;
  const { print, bits, flags } = FIELDS[field.field];
  if (flags) return formatFlags(flags, field);
  if (field.mask === undefined) return (print ?? String)(field.value);
  const isAddress = print === formatIpv4 || print === formatIpv6;
  const masked = print ?? formatHex;
  return `${masked(field.value)}/${(isAddress ? prefixLength(field.mask, bits) : undefined) ?? masked(field.mask)}`;
}

function vlanParts(id: KnownField, priority: KnownField | undefined): Part[] {
  const { value, mask = VLAN_ID_BITS } = id;
  const pcp: Part[] = priority ? [['dl_vlan_pcp', String(priority.value)]] : [];
  if (value & VLAN_PRESENT && mask === VLAN_ID_BITS) return [['dl_vlan', String(value ^ VLAN_PRESENT)], ...pcp];
  if (priority && mask === VLAN_PRESENT) return pcp;
  const tci = [
    value | ((priority?.value ?? 0n) << PCP_SHIFT),
    mask | (priority ? FIELDS.vlan_pcp.allOnes << PCP_SHIFT : 0n),
  ];
  return [['vlan_tci', tci.map((each) => formatHex(each, 4)).join('/')]];
}

export function formatMatch(match: Match): string {
  const [type, protocol, vlan] = ['eth_type', 'ip_proto', 'vlan_vid'].map((name) => findField(match, name));
  const transport = protocol && SHORTHANDS.get(`${type?.value}/${protocol.value}`);
  const partsOf = (field: MatchField): Part[] => {
    if (field.field === 'unknown') return [[formatFieldName(field), formatFieldValue(field)]];
    const { field: name, value } = field;
    if (field === type) {
      const shorthand = transport ?? SHORTHANDS.get(String(value));
      return [shorthand ? [shorthand] : ['dl_type', formatHex(value, 4)]];
    }
    if ((field === protocol && transport) || (name === 'vlan_pcp' && vlan)) return [];
    if (field === vlan) return vlanParts(field, findField(match, 'vlan_pcp'));
    if (name === 'ip_dscp') return [['nw_tos', String(value << 2n)]];
    if (name === 'ipv6_flabel')
      return [
        ['ipv6_label', [value, field.mask].flatMap((each) => (each === undefined ? [] : formatHex(each, 5))).join('/')],
      ];
    return [[FIELDS[name].ovsInMatch ?? formatFieldName(field), formatFieldValue(field)]];
  };
  const rank = ([name]: Part): number => RANKS.get(name) ?? RANKS.size;
  return match
    .flatMap(partsOf)
    .sort((a, b) => rank(a) - rank(b))
    .map((part) => part.join('='))
    .join(',');
}
