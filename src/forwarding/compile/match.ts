import { parseIpv4, parseIpv6, parseMac, prefixMask } from '../../openflow/addresses.js';
import { EtherType, VLAN_PRESENT } from '../../openflow/constants.js';
import { FIELDS, type FieldName, type Prerequisite } from '../../openflow/fields.js';
import { findField, type KnownField, type Match, satisfies } from '../../openflow/match.js';
import { booleanIn, type Data, type DataObject, numberIn, objectIn, stringIn } from '../../yang/data.js';
import { canonicalMatch } from '../canonical.js';
import { InvalidRule } from './invalid.js';
import { parsePort } from './port.js';

type Parse = (text: string) => bigint;

/** Where a field's value and mask stand in a `match` or a `set-field`. */
interface Binding {
  readonly field: FieldName;
  readonly value: readonly string[];
  readonly mask: readonly string[] | undefined;
  readonly parse: Parse;
}

const port: Parse = (text) => BigInt(parsePort(text));

/** `mask` names a sibling of the value's leaf. */
function bind(field: FieldName, path: string, parse: Parse = BigInt, mask?: string): Binding {
  const value = path.split('/');
  return { field, value, mask: mask === undefined ? undefined : [...value.slice(0, -1), mask], parse };
}

const BINDINGS: readonly Binding[] = [
  bind('in_port', 'in-port', port),
  bind('in_phy_port', 'in-phy-port', port),
  bind('metadata', 'metadata/metadata', BigInt, 'metadata-mask'),
  bind('tunnel_id', 'tunnel/tunnel-id', BigInt, 'tunnel-mask'),
  bind('eth_src', 'ethernet-match/ethernet-source/address', parseMac, 'mask'),
  bind('eth_dst', 'ethernet-match/ethernet-destination/address', parseMac, 'mask'),
  bind('eth_type', 'ethernet-match/ethernet-type/type'),
  bind('vlan_pcp', 'vlan-match/vlan-pcp'),
  bind('ip_proto', 'ip-match/ip-protocol'),
  bind('ip_dscp', 'ip-match/ip-dscp'),
  bind('ip_ecn', 'ip-match/ip-ecn'),
  bind('ipv4_src', 'ipv4-source', parseIpv4),
  bind('ipv4_dst', 'ipv4-destination', parseIpv4),
  bind('ipv4_src', 'ipv4-source-address-no-mask', parseIpv4, 'ipv4-source-arbitrary-bitmask'),
  bind('ipv4_dst', 'ipv4-destination-address-no-mask', parseIpv4, 'ipv4-destination-arbitrary-bitmask'),
  bind('ipv6_src', 'ipv6-source', parseIpv6),
  bind('ipv6_dst', 'ipv6-destination', parseIpv6),
  bind('ipv6_src', 'ipv6-source-address-no-mask', parseIpv6, 'ipv6-source-arbitrary-bitmask'),
  bind('ipv6_dst', 'ipv6-destination-address-no-mask', parseIpv6, 'ipv6-destination-arbitrary-bitmask'),
  bind('ipv6_nd_target', 'ipv6-nd-target', parseIpv6),
  bind('ipv6_nd_sll', 'ipv6-nd-sll', parseMac),
  bind('ipv6_nd_tll', 'ipv6-nd-tll', parseMac),
  bind('ipv6_flabel', 'ipv6-label/ipv6-flabel', BigInt, 'flabel-mask'),
  bind('ipv6_exthdr', 'ipv6-ext-header/ipv6-exthdr', BigInt, 'ipv6-exthdr-mask'),
  bind('arp_op', 'arp-op'),
  bind('arp_spa', 'arp-source-transport-address', parseIpv4),
  bind('arp_tpa', 'arp-target-transport-address', parseIpv4),
  bind('arp_sha', 'arp-source-hardware-address/address', parseMac, 'mask'),
  bind('arp_tha', 'arp-target-hardware-address/address', parseMac, 'mask'),
  bind('tun_src', 'tunnel-ipv4-source', parseIpv4),
  bind('tun_dst', 'tunnel-ipv4-destination', parseIpv4),
  bind('udp_src', 'udp-source-port', BigInt, 'udp-source-port-mask'),
  bind('udp_dst', 'udp-destination-port', BigInt, 'udp-destination-port-mask'),
  bind('tcp_src', 'tcp-source-port', BigInt, 'tcp-source-port-mask'),
  bind('tcp_dst', 'tcp-destination-port', BigInt, 'tcp-destination-port-mask'),
  bind('sctp_src', 'sctp-source-port'),
  bind('sctp_dst', 'sctp-destination-port'),
  bind('icmpv4_type', 'icmpv4-match/icmpv4-type'),
  bind('icmpv4_code', 'icmpv4-match/icmpv4-code'),
  bind('icmpv6_type', 'icmpv6-match/icmpv6-type'),
  bind('icmpv6_code', 'icmpv6-match/icmpv6-code'),
  bind('mpls_label', 'protocol-match-fields/mpls-label'),
  bind('mpls_tc', 'protocol-match-fields/mpls-tc'),
  bind('mpls_bos', 'protocol-match-fields/mpls-bos'),
  bind('pbb_isid', 'protocol-match-fields/pbb/pbb-isid', BigInt, 'pbb-mask'),
  bind('tcp_flags', 'tcp-flags-match/tcp-flags', BigInt, 'tcp-flags-mask'),
];

/** By the top member that they read, so that a match costs only the members it has. */
const BINDINGS_BY_MEMBER: Map<string | undefined, Binding[]> = new Map();
for (const binding of BINDINGS) {
  for (const member of new Set([binding.value[0], binding.mask?.[0]])) {
    BINDINGS_BY_MEMBER.set(member, [...(BINDINGS_BY_MEMBER.get(member) ?? []), binding]);
  }
}

function leafAt(object: DataObject, path: readonly string[]): string | undefined {
  let value: Data | undefined = object;
  for (const member of path) value = (value as DataObject | undefined)?.[member];
  return value === undefined ? undefined : String(value);
}

function readField(object: DataObject, binding: Binding): KnownField | undefined {
  const { field, parse } = binding;
  const text = leafAt(object, binding.value);
  const maskText = binding.mask && leafAt(object, binding.mask);
  if (text === undefined) {
    if (maskText === undefined) return undefined;
    throw new InvalidRule(`"${binding.mask?.join('/')}" is given without "${binding.value.join('/')}"`);
  }
  const { bits, allOnes } = FIELDS[field];
  const slash = parse === port ? -1 : text.indexOf('/');
  const value = parse(slash < 0 ? text : text.slice(0, slash));
  if (value > allOnes) throw new InvalidRule(`"${binding.value.join('/')}" is ${value}, and can be at most ${allOnes}`);
  if (slash >= 0) return { field, value, mask: prefixMask(Number(text.slice(slash + 1)), bits) };
  return maskText === undefined ? { field, value } : { field, value, mask: parse(maskText) };
}

function readVlan(vlan: DataObject): KnownField {
  const id = BigInt(numberIn(vlan, 'vlan-id') ?? 0);
  if (!booleanIn(vlan, 'vlan-id-present')) return { field: 'vlan_vid', value: id };
  return id === 0n
    ? { field: 'vlan_vid', value: VLAN_PRESENT, mask: VLAN_PRESENT }
    : { field: 'vlan_vid', value: VLAN_PRESENT | id };
}

/** The fields of a `match` or a `set-field`, as written. */
export function readFields(object: DataObject): KnownField[] {
  const fields: KnownField[] = [];
  for (const member in object) {
    for (const binding of BINDINGS_BY_MEMBER.get(member) ?? []) {
      const field = readField(object, binding);
      if (field && !findField(fields, field.field)) fields.push(field);
    }
  }
  const vlan = objectIn(objectIn(object, 'vlan-match'), 'vlan-id');
  if (vlan) fields.push(readVlan(vlan));
  if (objectIn(object, 'packet-type-match')?.['packet-type'] !== undefined) {
    throw new InvalidRule('"packet-type-match" has no meaning in OpenFlow 1.3; remove it');
  }
  return fields;
}

/** The leaf that a client writes for a field. */
export function leafOf(field: string): string {
  return BINDINGS.find((binding) => binding.field === field)?.value.join('/') ?? 'vlan-match/vlan-id';
}

export function describePrerequisite({ field, values, bit }: Prerequisite): string {
  const wanted = bit === undefined ? (values?.join(' or ') ?? '') : 'with vlan-id-present true';
  return `"${leafOf(field)}" ${wanted}`.trim();
}

const IP_VERSIONS: ReadonlyMap<string | undefined, number> = new Map([
  ['ipv4', EtherType.IPV4],
  ['ipv6', EtherType.IPV6],
]);

export function compileMatch(object: DataObject = {}): Match {
  const fields = readFields(object);
  const match = canonicalMatch(fields);
  const check = (leaf: () => string, needs: Prerequisite | undefined): void => {
    if (needs && !satisfies(match, needs))
      throw new InvalidRule(`match "${leaf()}" needs ${describePrerequisite(needs)} in the same match`);
  };
  for (const { field } of fields) check(() => leafOf(field), FIELDS[field].needs);
  const ethertype = IP_VERSIONS.get(stringIn(objectIn(object, 'ip-match'), 'ip-proto'));
  if (ethertype !== undefined) check(() => 'ip-match/ip-proto', { field: 'eth_type', values: [ethertype] });
  return match;
}
