import ipaddr from 'ipaddr.js';
import { octalWarning, quote } from '../../common/text.js';
import { formatIpv4, formatIpv6, ones, parseIpv4, parseIpv6 } from '../addresses.js';
import { ALL_TABLES, Port, portName, widePort } from '../constants.js';
import type { Span } from './span.js';

// Numbers, ports and addresses as `ovs-ofctl` spells them.

/** Longer than any field. The limit keeps a huge number from costing time. */
const MAX_DIGITS = 1024;
const PLAIN_NUMBER = /^(?:0x[\da-f]{1,32}|0|[1-9]\d{0,19})$/;

/** Parses as C does: 0x means hexadecimal and a leading 0 octal. A 64-bit number wraps, so -1 is all ones. */
export function integer(span: Span, bits: number): bigint {
  const { text } = span;
  const plain = PLAIN_NUMBER.test(text) ? BigInt(text) : undefined;
  if (plain !== undefined && plain <= ones(bits)) return plain;
  const [, sign, digits = ''] = /^([+-]?)(0x[\da-f]+|0[0-7]*|[1-9]\d*)$/i.exec(text) ?? [];
  if (digits && digits.length <= MAX_DIGITS && (sign !== '-' || bits === 64)) {
    const value = BigInt(/^0\d/.test(digits) ? `0o${digits}` : digits);
    const warning = octalWarning(digits);
    if (warning) span.context?.warn(warning);
    if (value <= ones(bits)) return sign === '-' ? BigInt.asUintN(64, -value) : value;
  }
  return span.expected(bits <= 32 ? `a number from 0 to ${ones(bits)}` : `a number of up to ${bits} bits`);
}

export const uint8 = (span: Span): number => Number(integer(span, 8));
export const uint16 = (span: Span): number => Number(integer(span, 16));
export const uint32 = (span: Span): number => Number(integer(span, 32));
export const uint64 = (span: Span): bigint => integer(span, 64);

export function inRange(span: Span, least: number, most: number): number {
  const value = uint32(span);
  return value >= least && value <= most ? value : span.expected(`a number from ${least} to ${most}`);
}

/** Accepts only decimal, for the places where `ovs-ofctl` would read 0x10 as 0. */
export function decimal(span: Span, most: number, least: number = 0): number {
  const value = /^\d+$/.test(span.text) ? Number(span.text) : -1;
  return value >= least && value <= most ? value : span.expected(`a decimal number from ${least} to ${most}`);
}

export function tableId(span: Span): number {
  if (/^["a-z]/i.test(span.text)) span.expected("a table's number (ovs-ofctl prints it with --no-names)");
  return decimal(span, ALL_TABLES - 1);
}

/** The value of `actset_output` while the action set has no output. */
const UNSET = 0xfffffff7;
const { MAX: _, ...RESERVED } = Port;
const PORTS: ReadonlyMap<string, number> = new Map(Object.entries({ ...RESERVED, NONE: Port.ANY, UNSET }));

export function portIfAny({ text }: Span): number | undefined {
  if (!/^\d+$/.test(text)) return PORTS.get(text.toUpperCase());
  return Number(text) <= Port.ANY ? widePort(Number(text)) : undefined;
}

/** Reads a port name as `ovs-ofctl --names` prints it: in JSON quotes, unless it is a plain word. */
export function portNameIn({ text }: Span): string | undefined {
  if (!/^"(?:[^"\\\p{Cc}]|\\["\\/bfnrt]|\\u[\da-fA-F]{4})+"$/u.test(text))
    return /^[a-z_][\w.:@-]*$/i.test(text) ? text : undefined;
  return JSON.parse(text);
}

function namedPort(span: Span): number {
  const { text, context } = span;
  // Taken as port names, these would wait forever for such a port.
  if (/^controller:/i.test(text)) span.fail(`${quote(text)} is not a port; as an action it stands without "output:"`);
  if (/^openflow:/i.test(text)) span.fail(`${quote(text)} is a connector's id; give the port's number or name alone`);
  const name = portNameIn(span);
  if (context && name !== undefined) return context.portNamed(name);
  const needsQuotes = context && /\p{L}/u.test(text) && !/^0x|"/i.test(text);
  return span.expected(
    `a port's number or name${needsQuotes ? ' (in double quotes, unless it is a plain word)' : ''}, or a reserved port such as LOCAL`,
  );
}

export function port(span: Span): number {
  const number = portIfAny(span);
  if (number !== undefined) span.context?.notePort(number);
  return number ?? namedPort(span);
}

export const LAST_SHORT_PORT = 0xfeff;

/** The placeholder of an absent port where only 16 bits fit. A rule with a placeholder is never sent. */
export const shortPlaceholder = (placeholder: number): number => LAST_SHORT_PORT - (placeholder % 0x4000);

export function shortPort(span: Span): number {
  const number = port(span);
  if (number <= LAST_SHORT_PORT || number >= Port.MAX) return number % 0x10000;
  const name = portNameIn(span);
  return name && !span.context?.hasPort(name) ? shortPlaceholder(number) : span.expected('a port below 65280');
}

export function printPort(number: number): string {
  if (number === UNSET) return 'UNSET';
  return number >= Port.MAX && number < UNSET ? String(number % 0x10000) : portName(number);
}

export const printShortPort = (number: number): string => printPort(widePort(number));

export function macAddress(span: Span): bigint {
  if (!/^[\da-f]{1,2}(?::[\da-f]{1,2}){5}$/i.test(span.text)) span.expected('an address such as 00:11:22:33:44:55');
  return span.text.split(':').reduce((value, octet) => (value << 8n) | BigInt(`0x${octet}`), 0n);
}

export function ipv4Address(span: Span): bigint {
  const { text } = span;
  const isValid = /^\d{1,3}(?:\.\d{1,3}){3}$/.test(text) && text.split('.').every((octet) => Number(octet) < 256);
  return isValid ? parseIpv4(text) : span.expected('an address such as 192.0.2.1');
}

export function ipv6Address(span: Span): bigint {
  const { text } = span;
  const isValid = /^[\da-f:]{2,39}(?:(?<=:)\d{1,3}(?:\.\d{1,3}){3})?$/i.test(text) && ipaddr.IPv6.isValid(text);
  return isValid ? parseIpv6(text) : span.expected('an address such as 2001:db8::1');
}

/** Formats as the C library does, with an embedded IPv4 address in dotted form. */
export function printIpv6(value: bigint): string {
  const low = value & ones(32);
  if (value >> 32n === 0xffffn) return `::ffff:${formatIpv4(low)}`;
  return value === low && low > 0xffffn ? `::${formatIpv4(low)}` : formatIpv6(value);
}

/** Parses pairs of hexadecimal digits, with or without dots between them. */
export function hexBytes(span: Span): Buffer {
  const groups = span.text.split(/[.\s]+/);
  const isValid = groups.every((digits) => digits.length % 2 === 0 && !/[^\da-f]/i.test(digits));
  return isValid ? Buffer.from(groups.join(''), 'hex') : span.expected('pairs of hexadecimal digits');
}

export const printDotted = (data: Buffer): string => data.toString('hex').replace(/..(?!$)/g, '$&.');
