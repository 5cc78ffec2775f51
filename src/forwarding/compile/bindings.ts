import { formatIpv4, formatIpv6, formatMac, parseIpv4, parseIpv6, parseMac } from '../../openflow/addresses.js';
import { portName } from '../../openflow/constants.js';
import type { FieldName } from '../../openflow/fields.js';
import type { LeafValue } from '../../yang/data.js';
import { parsePort } from './port.js';

/** How a field's value is written in a leaf. */
interface Syntax {
  parse(text: string): bigint;
  format(value: bigint): LeafValue;
  /** The leaf holds the mask too, as a prefix length. */
  readonly isPrefix?: boolean;
}

/** Where a field's value and mask stand in the model. One row serves both directions. */
export interface Binding {
  readonly field: FieldName;
  readonly value: readonly string[];
  readonly mask: readonly string[] | undefined;
  readonly syntax: Syntax;
}

const integer: Syntax = { parse: BigInt, format: Number };
const wide: Syntax = { parse: BigInt, format: BigInt };
const port: Syntax = { parse: (text) => BigInt(parsePort(text)), format: (value) => portName(Number(value)) };
const mac: Syntax = { parse: parseMac, format: formatMac };
const ipv4: Syntax = { parse: parseIpv4, format: formatIpv4 };
const ipv6: Syntax = { parse: parseIpv6, format: formatIpv6 };
const ipv4Prefix: Syntax = { ...ipv4, isPrefix: true };
const ipv6Prefix: Syntax = { ...ipv6, isPrefix: true };
/** OpenFlow 1.0's 16-bit ports, whose reserved numbers start at 0xff00. */
const shortPort: Syntax = {
  parse: (text) => BigInt(text) + (Number(text) >= 0xff00 ? 0xffff0000n : 0n),
  format: Number,
};

/** `mask` names a sibling of the value's leaf. */
function bind(field: FieldName, path: string, syntax: Syntax = integer, mask?: string): Binding {
  const value = path.split('/');
  return { field, value, mask: mask === undefined ? undefined : [...value.slice(0, -1), mask], syntax };
}

/** Paths start at a `match` or a `set-field`. */
export const BINDINGS: readonly Binding[] = [
  bind('in_port', 'in-port', port),
  bind('in_phy_port', 'in-phy-port', port),
  bind('metadata', 'metadata/metadata', wide, 'metadata-mask'),
  bind('tunnel_id', 'tunnel/tunnel-id', wide, 'tunnel-mask'),
  bind('eth_src', 'ethernet-match/ethernet-source/address', mac, 'mask'),
  bind('eth_dst', 'ethernet-match/ethernet-destination/address', mac, 'mask'),
  bind('eth_type', 'ethernet-match/ethernet-type/type'),
  bind('vlan_pcp', 'vlan-match/vlan-pcp'),
  bind('ip_proto', 'ip-match/ip-protocol'),
  bind('ip_dscp', 'ip-match/ip-dscp'),
  bind('ip_ecn', 'ip-match/ip-ecn'),
  bind('ipv4_src', 'ipv4-source', ipv4Prefix),
  bind('ipv4_dst', 'ipv4-destination', ipv4Prefix),
  bind('ipv4_src', 'ipv4-source-address-no-mask', ipv4, 'ipv4-source-arbitrary-bitmask'),
  bind('ipv4_dst', 'ipv4-destination-address-no-mask', ipv4, 'ipv4-destination-arbitrary-bitmask'),
  bind('ipv6_src', 'ipv6-source', ipv6Prefix),
  bind('ipv6_dst', 'ipv6-destination', ipv6Prefix),
  bind('ipv6_src', 'ipv6-source-address-no-mask', ipv6, 'ipv6-source-arbitrary-bitmask'),
  bind('ipv6_dst', 'ipv6-destination-address-no-mask', ipv6, 'ipv6-destination-arbitrary-bitmask'),
  bind('ipv6_nd_target', 'ipv6-nd-target', ipv6),
  bind('ipv6_nd_sll', 'ipv6-nd-sll', mac),
  bind('ipv6_nd_tll', 'ipv6-nd-tll', mac),
  bind('ipv6_flabel', 'ipv6-label/ipv6-flabel', integer, 'flabel-mask'),
  bind('ipv6_exthdr', 'ipv6-ext-header/ipv6-exthdr', integer, 'ipv6-exthdr-mask'),
  bind('arp_op', 'arp-op'),
  bind('arp_spa', 'arp-source-transport-address', ipv4Prefix),
  bind('arp_tpa', 'arp-target-transport-address', ipv4Prefix),
  bind('arp_sha', 'arp-source-hardware-address/address', mac, 'mask'),
  bind('arp_tha', 'arp-target-hardware-address/address', mac, 'mask'),
  bind('tun_src', 'tunnel-ipv4-source', ipv4Prefix),
  bind('tun_dst', 'tunnel-ipv4-destination', ipv4Prefix),
  bind('udp_src', 'udp-source-port', integer, 'udp-source-port-mask'),
  bind('udp_dst', 'udp-destination-port', integer, 'udp-destination-port-mask'),
  bind('tcp_src', 'tcp-source-port', integer, 'tcp-source-port-mask'),
  bind('tcp_dst', 'tcp-destination-port', integer, 'tcp-destination-port-mask'),
  bind('sctp_src', 'sctp-source-port'),
  bind('sctp_dst', 'sctp-destination-port'),
  bind('icmpv4_type', 'icmpv4-match/icmpv4-type'),
  bind('icmpv4_code', 'icmpv4-match/icmpv4-code'),
  bind('icmpv6_type', 'icmpv6-match/icmpv6-type'),
  bind('icmpv6_code', 'icmpv6-match/icmpv6-code'),
  bind('mpls_label', 'protocol-match-fields/mpls-label'),
  bind('mpls_tc', 'protocol-match-fields/mpls-tc'),
  bind('mpls_bos', 'protocol-match-fields/mpls-bos'),
  bind('pbb_isid', 'protocol-match-fields/pbb/pbb-isid', integer, 'pbb-mask'),
  bind('tcp_flags', 'tcp-flags-match/tcp-flags', integer, 'tcp-flags-mask'),
];

/** Paths start at the `extension` of an entry of `extension-list`. Registers name their field in a leaf, and have no row. */
export const EXTENSION_BINDINGS: readonly Binding[] = [
  bind('tun_src', 'nxm-nx-tun-ipv4-src/ipv4-address', ipv4),
  bind('tun_dst', 'nxm-nx-tun-ipv4-dst/ipv4-address', ipv4),
  bind('pkt_mark', 'nxm-nx-pkt-mark/pkt-mark', integer, 'mask'),
  bind('ct_state', 'nxm-nx-ct-state/ct-state', integer, 'mask'),
  bind('ct_zone', 'nxm-nx-ct-zone/ct-zone'),
  bind('ct_mark', 'nxm-nx-ct-mark/ct-mark', integer, 'mask'),
  bind('tunnel_id', 'nxm-nx-tun-id/value', wide),
  bind('in_port', 'of-in-port/value', shortPort),
  bind('eth_src', 'nxm-of-eth-src/mac-address', mac),
  bind('eth_dst', 'nxm-of-eth-dst/mac-address', mac),
  bind('eth_type', 'nxm-of-eth-type/value'),
  bind('arp_op', 'nxm-of-arp-op/value'),
  bind('arp_spa', 'nxm-of-arp-spa/ipv4-address', ipv4),
  bind('arp_tpa', 'nxm-of-arp-tpa/ipv4-address', ipv4),
  bind('arp_sha', 'nxm-nx-arp-sha/mac-address', mac),
  bind('arp_tha', 'nxm-nx-arp-tha/mac-address', mac),
  bind('ipv4_src', 'nxm-of-ip-src/ipv4-address', ipv4),
  bind('ipv4_dst', 'nxm-of-ip-dst/ipv4-address', ipv4),
  bind('icmpv4_type', 'nxm-of-icmp-type/value'),
  bind('tcp_src', 'nxm-of-tcp-src/port', integer, 'mask'),
  bind('tcp_dst', 'nxm-of-tcp-dst/port', integer, 'mask'),
  bind('udp_src', 'nxm-of-udp-src/port', integer, 'mask'),
  bind('udp_dst', 'nxm-of-udp-dst/port', integer, 'mask'),
];

const REGISTER_IDENTITY = 'nicira-match:nxm-nx-';

export const registerOf = (identity: string): FieldName => identity.slice(REGISTER_IDENTITY.length) as FieldName;
export const identityOf = (register: FieldName): string => REGISTER_IDENTITY + register;

export function registerBinding(register: FieldName): Binding {
  return bind(register, 'nxm-nx-reg/value', integer, 'mask');
}
