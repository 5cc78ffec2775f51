import { macNumber } from '../addresses.js';
import { Span, TextError } from './span.js';
import { ipv6Address } from './values.js';

// The numbers and addresses in a rule, by which rules that are otherwise alike differ.

export interface Literal {
  /** How it is written. An address in a leaf has its prefix length here. */
  readonly kind: string;
  readonly value: number | bigint;
}

const MAC = '(?:[\\da-f]{2}:){5}[\\da-f]{2}';
const IPV6 = '[\\da-f]*:[\\da-f]*:[\\da-f:]*';
/** What follows `]=` may be only a part of a field's value. */
const LITERALS = new RegExp(
  `(?<=[=:(,/ ])(?<!\\]=)(0x[\\da-f]+|\\d+(?:\\.\\d+\\.\\d+\\.\\d+)?|${MAC}|${IPV6})(?![^,)/ -])`,
);

/** The literals are at the odd places, and the text between them at the even ones. */
export const splitAtLiterals = (text: string): string[] => text.split(LITERALS);

const DECIMAL = /^(?:0|[1-9]\d{0,14})$/;
const HEXADECIMAL = /^0x[\da-fA-F]{1,32}$/;
const WHOLE_MAC = new RegExp(`^${MAC}$`, 'i');
const OCTET = '(25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)';
const WHOLE_IPV4 = new RegExp(`^${OCTET}\\.${OCTET}\\.${OCTET}\\.${OCTET}(/\\d+)?$`);
const WHOLE_IPV6 = new RegExp(`^(${IPV6})(/\\d+)?$`, 'i');
/** More digits than this may not fit in a number. */
const SHORT_HEXADECIMAL = 14;

/** Undefined for anything that is not plainly one, such as an octal number. */
export function literalOf(text: string | number | bigint | boolean): Literal | undefined {
  if (typeof text !== 'string')
    return typeof text === 'boolean' || text < 0 ? undefined : { kind: 'number', value: text };
  if (text[1] === 'x')
    return HEXADECIMAL.test(text)
      ? { kind: 'hex', value: text.length <= SHORT_HEXADECIMAL ? Number(text) : BigInt(text) }
      : undefined;
  if (text.length === 17 && WHOLE_MAC.test(text)) return { kind: 'mac', value: macNumber(text) };
  const ipv4 = WHOLE_IPV4.exec(text);
  if (ipv4) {
    const value = ((Number(ipv4[1]) * 256 + Number(ipv4[2])) * 256 + Number(ipv4[3])) * 256 + Number(ipv4[4]);
    return { kind: ipv4[5] ?? 'ipv4', value };
  }
  if (DECIMAL.test(text)) return { kind: 'decimal', value: Number(text) };
  const [, address, prefix = ''] = WHOLE_IPV6.exec(text) ?? [];
  try {
    return address === undefined ? undefined : { kind: `ipv6${prefix}`, value: ipv6Address(Span.of(address)) };
  } catch (error) {
    if (error instanceof TextError) return undefined;
    throw error;
  }
}
