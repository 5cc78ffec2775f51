import { formatHex } from './addresses.js';
import { FIELDS, type FieldName, OxmClass } from './fields.js';

// Nicira actions name a field by its 32-bit header. Open vSwitch takes the OXM or the older NXM one, and reads back the NXM.

const NXM_CLASS_0 =
  'eth_dst:1 eth_src:2 eth_type:3 ip_proto:6 ipv4_src:7 ipv4_dst:8 tcp_src:9 tcp_dst:10 udp_src:11 udp_dst:12 icmpv4_type:13 icmpv4_code:14 arp_op:15 arp_spa:16 arp_tpa:17';
const NXM_CLASS_1 =
  'tunnel_id:16 arp_sha:17 arp_tha:18 ipv6_src:19 ipv6_dst:20 icmpv6_type:21 icmpv6_code:22 ipv6_nd_target:23 ipv6_nd_sll:24 ipv6_nd_tll:25 ipv6_flabel:27 ip_ecn:28 tcp_flags:34';

/** The 16-bit input port, which is a field of its own beside OpenFlow 1.3's. */
export const NXM_IN_PORT = 0x00000002;

function header(oxmClass: number, code: number, name: FieldName): number {
  return oxmClass * 0x10000 + code * 0x200 + FIELDS[name].bytes;
}

function headersIn(oxmClass: number, table: string): [FieldName, number][] {
  return table.split(' ').map((item) => {
    const [name, code] = item.split(':') as [FieldName, string];
    return [name, header(oxmClass, Number(code), name)];
  });
}

const OXM_HEADERS = Object.values(FIELDS).map(({ name, oxmClass, code }): [FieldName, number] => [
  name,
  header(oxmClass, code, name),
]);
const ALL_HEADERS = [
  ...OXM_HEADERS,
  ...headersIn(OxmClass.NICIRA_0, NXM_CLASS_0),
  ...headersIn(OxmClass.NICIRA_1, NXM_CLASS_1),
];
const PREFERRED: ReadonlyMap<FieldName, number> = new Map(ALL_HEADERS);
const NAMES: ReadonlyMap<number, FieldName> = new Map(ALL_HEADERS.map(([name, value]) => [value, name]));

export function headerOf(name: FieldName): number {
  return PREFERRED.get(name) as number;
}

export function fieldOfHeader(value: number): FieldName | undefined {
  return NAMES.get(value);
}

/** The header that Open vSwitch will read this one back as. */
export function preferredHeader(value: number): number {
  const name = NAMES.get(value);
  return name ? headerOf(name) : value;
}

export function widthOfHeader(value: number): number {
  const name = NAMES.get(value);
  return name ? FIELDS[name].bits : (value & 0xff) * 8;
}

/** Some bits of a field, counted from its least significant one. */
export interface Subfield {
  readonly header: number;
  readonly offset: number;
  readonly bits: number;
}

/** The 16-bit form that several actions have: ten bits of offset, and six of the width less one. */
export const packRange = ({ offset, bits }: Subfield): number => offset * 64 + bits - 1;
export const unpackRange = (header: number, range: number): Subfield => ({
  header,
  offset: range >> 6,
  bits: (range & 63) + 1,
});

function nameOfHeader(value: number): string {
  const field = NAMES.get(value);
  if (!field) return value === NXM_IN_PORT ? 'NXM_OF_IN_PORT' : `nxm(${formatHex(value)})`;
  const prefix = ['NXM_OF', 'NXM_NX'][headerOf(field) >>> 16];
  const name = (FIELDS[field].ovs ?? field).replace(/^nw_/, 'ip_').replace(/^tun_(src|dst)$/, 'tun_ipv4_$1');
  return (prefix ? `${prefix}_${name}` : `OXM_OF_${field}`).toUpperCase();
}

export const isWhole = ({ header: value, offset, bits }: Subfield): boolean =>
  offset === 0 && bits === widthOfHeader(value);

export function formatSubfield(subfield: Subfield): string {
  const { offset, bits } = subfield;
  const range = bits === 1 ? offset : `${offset}..${offset + bits - 1}`;
  return `${nameOfHeader(subfield.header)}[${isWhole(subfield) ? '' : range}]`;
}
