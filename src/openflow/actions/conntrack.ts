import { formatIpv4 } from '../addresses.js';
import type { Reader, Writer } from '../codec/bytes.js';
import { empty, type Layout, pad, rest, struct, u8, u16, u32, type ValueOf } from '../codec/layout.js';
import { NEEDS_IP, NEEDS_IPV4, NEEDS_IPV6, NEEDS_TCP, NEEDS_UDP } from '../prerequisites.js';
import { checkPackable, formatSubfield, packRange, parseSubfield, unpackRange } from '../subfield.js';
import { flag, flagBits, flagNames, joined, type Pair, readArguments, type Span } from '../text/span.js';
import { decimal, ipv4Address, ipv6Address, printIpv6, tableId, uint16 } from '../text/values.js';
import { NO_TABLE } from './control.js';
import { bare, nicira, type ParseContext, row } from './row.js';

/** The optional bounds of a NAT range with their sizes, in the order of the bits that announce them. */
export const NAT_BOUNDS = [
  ['ipv4Min', 4],
  ['ipv4Max', 4],
  ['ipv6Min', 16],
  ['ipv6Max', 16],
  ['portMin', 2],
  ['portMax', 2],
] as const;
export type NatRange = Partial<Record<(typeof NAT_BOUNDS)[number][0], bigint>>;

export function natRangeBits(range: NatRange): number {
  return NAT_BOUNDS.reduce((bits, [name], index) => bits | (Number(range[name] !== undefined) << index), 0);
}

const natRange: Layout<NatRange> = {
  read(reader: Reader): NatRange {
    const present = reader.uint(2);
    return Object.fromEntries(
      NAT_BOUNDS.filter((_, index) => (present >> index) & 1).map(([name, size]) => [name, reader.bigUint(size)]),
    );
  },
  write(writer: Writer, range: NatRange): void {
    writer.uint(2, natRangeBits(range));
    for (const [name, size] of NAT_BOUNDS) if (range[name] !== undefined) writer.bigUint(size, range[name]);
  },
};

const nat = struct({ _pad: pad(2), flags: u16, range: natRange });
/** The flag names, from the lowest bit. */
const NAT_FLAGS = ['src', 'dst', 'persistent', 'hash', 'random'] as const;

/** Drops the upper bounds that only repeat the lower ones. */
export function shortestRange(range: NatRange): NatRange {
  const upper = (least?: bigint, most?: bigint): bigint | undefined => (least === most ? undefined : most);
  const { ipv4Min, ipv4Max, ipv6Min, ipv6Max, portMin, portMax } = range;
  return {
    ...range,
    ipv4Max: upper(ipv4Min, ipv4Max),
    ipv6Max: upper(ipv6Min, ipv6Max),
    portMax: upper(portMin, portMax),
  };
}

/** Parses `LEAST` or `LEAST-MOST`. A bound of 0 means no bound. */
function parseBounds(span: Span | undefined, parse: (bound: Span) => bigint): (bigint | undefined)[] {
  const [least, most] = span?.cut('-').map((bound) => bound && parse(bound)) ?? [];
  if (most !== undefined && (least ?? 0n) > most) span?.expected('the lower bound first');
  return [least || undefined, most || undefined];
}

function parseNatRange(span: Span): NatRange {
  if (span.isEmpty) return {};
  const isIpv4 = /^\d+\./.test(span.text);
  // An IPv6 address can have a port only after a closing bracket.
  const portsAt = isIpv4 ? span.text.indexOf(':') : span.text.indexOf(']:') + 1;
  const [addresses, ports] = portsAt > 0 ? [span.slice(0, portsAt), span.slice(portsAt + 1)] : [span];
  const unbracketed = (part: Span): Span => (/^\[.*\]$/.test(part.text) ? part.slice(1, part.text.length - 1) : part);
  const [least, most] = parseBounds(addresses, (bound) =>
    isIpv4 ? ipv4Address(bound) : ipv6Address(unbracketed(bound)),
  );
  const [portMin, portMax] = parseBounds(ports, (bound) => BigInt(decimal(bound, 0xffff)));
  return { ...(isIpv4 ? { ipv4Min: least, ipv4Max: most } : { ipv6Min: least, ipv6Max: most }), portMin, portMax };
}

export function parseNat(span: Span): ValueOf<typeof nat> {
  const given = readArguments(span, {
    src: parseNatRange,
    dst: parseNatRange,
    persistent: flag,
    hash: flag,
    random: flag,
  });
  const flags = flagBits(NAT_FLAGS, given);
  if (given.src && given.dst) span.expected('src or dst, not both');
  if (given.hash && given.random) span.expected('hash or random, not both');
  if (flags !== 0 && !given.src && !given.dst) span.expected('src or dst beside the flags');
  return { flags, range: given.src ?? given.dst ?? {} };
}

function printNat(action: ValueOf<typeof nat>): string {
  const range = shortestRange(action.range);
  const span = (print: (value: bigint) => string, ...bounds: (bigint | undefined)[]): string =>
    bounds.flatMap((bound) => (bound === undefined ? [] : print(bound))).join('-');
  const ports = span(String, range.portMin, range.portMax);
  const ipv6 = (value: bigint): string => (ports ? `[${printIpv6(value)}]` : printIpv6(value));
  const target = joined(
    [span(formatIpv4, range.ipv4Min, range.ipv4Max) || span(ipv6, range.ipv6Min, range.ipv6Max), ports],
    ':',
  );
  const [first, ...others] = flagNames(NAT_FLAGS, action.flags);
  return first ? `nat(${[joined([first, target], '='), ...others]})` : 'nat';
}

/** If `zoneHeader` is set, `zone` is a packed bit range of that field. `nested` holds encoded actions. */
const conntrack = struct({ flags: u16, zoneHeader: u32, zone: u16, tableId: u8, _pad: pad(3), alg: u16, nested: rest });
type Conntrack = ValueOf<typeof conntrack>;

export const CtFlag = { COMMIT: 1, FORCE: 2 } as const;
/** A helper is identified by the port of its protocol. */
const HELPERS = { ftp: 21, tftp: 69 } as const;
const ZONE_BITS = 16;

function parseZone(span: Span): Pick<Conntrack, 'zoneHeader' | 'zone'> {
  if (/^\d/.test(span.text)) return { zoneHeader: 0, zone: uint16(span) };
  const source = checkPackable(span, parseSubfield(span));
  return source.bits === ZONE_BITS
    ? { zoneHeader: source.header, zone: packRange(source) }
    : span.expected(`${ZONE_BITS} bits`);
}

function parseHelper(span: Span): number {
  return /^\d/.test(span.text) ? uint16(span) : span.lookUp(HELPERS);
}

function parseConntrack(span: Span, context: ParseContext): Conntrack {
  const inner: Pair[] = [];
  const given = readArguments(span, {
    commit: flag,
    force: (value, key) => flag(value) && key,
    table: tableId,
    zone: parseZone,
    alg: parseHelper,
    nat: (value, key) => inner.push({ key, value }),
    exec(value: Span): void {
      for (const pair of value.pairs()) inner.push(pair);
    },
  });
  const nested = context.nested(inner, 'ct');
  const changing = given.force ?? inner.find(({ key, value }) => key.text !== 'nat' || !value.isEmpty)?.key;
  if (!given.commit) changing?.fail(`"${changing.text}" changes the connection, so ct needs "commit"`);
  const flags = (given.commit ? CtFlag.COMMIT : 0) | (given.force ? CtFlag.FORCE : 0);
  return {
    flags,
    zoneHeader: 0,
    zone: 0,
    ...given.zone,
    tableId: given.table ?? NO_TABLE,
    alg: given.alg ?? 0,
    nested,
  };
}

function printConntrack(action: Conntrack, printNested: (nested: Buffer) => string[]): string {
  const { flags, zoneHeader, zone, alg } = action;
  const inner = printNested(action.nested);
  const translation = inner[0]?.startsWith('nat') && inner.shift();
  return `ct(${joined([
    flags & CtFlag.COMMIT && 'commit',
    flags & CtFlag.FORCE && 'force',
    action.tableId !== NO_TABLE && `table=${action.tableId}`,
    zoneHeader ? `zone=${formatSubfield(unpackRange(zoneHeader, zone))}` : zone && `zone=${zone}`,
    translation,
    inner.length && `exec(${inner})`,
    alg && `alg=${Object.entries(HELPERS).find(([, port]) => port === alg)?.[0] ?? alg}`,
  ])})`;
}

export const CONNTRACK_ROWS = {
  nx_conntrack: row({
    forms: [nicira(35, conntrack)],
    keywords: ['ct'],
    parse: parseConntrack,
    print: printConntrack,
    requires: ({ alg }) => [NEEDS_IP, alg === HELPERS.ftp && NEEDS_TCP, alg === HELPERS.tftp && NEEDS_UDP],
    inSet: true,
    yang: 'nx-conntrack',
    example:
      'tcp actions=ct(commit,force,table=5,zone=NXM_NX_REG13[0..15],exec(set_field:0x1/0x1->ct_mark,load:0x10000000000000002->NXM_NX_CT_LABEL[]),alg=ftp)',
  }),
  nx_nat: row({
    forms: [nicira(36, nat)],
    keywords: ['nat'],
    parse: parseNat,
    print: printNat,
    requires: ({ range }) => [range.ipv4Min !== undefined && NEEDS_IPV4, range.ipv6Min !== undefined && NEEDS_IPV6],
    example: 'ipv6 actions=ct(table=1,nat),ct(commit,nat(src=[2001:db8::1]-[2001:db8::9]:1024-2047,persistent,random))',
  }),
  nx_ct_clear: row({
    forms: [nicira(43, empty)],
    ...bare('ct_clear'),
    inSet: true,
    yang: { container: 'nx-ct-clear', leaves: {} },
    example: 'actions=ct_clear',
  }),
};
