import { formatHex, formatIpv4, formatMac, ones, prefixLength, prefixMask } from '../addresses.js';
import type { Span } from '../text/span.js';
import * as values from '../text/values.js';

export interface Masked {
  readonly value: bigint;
  readonly mask?: bigint;
}

export interface Size {
  readonly bits: number;
  /** The size on the wire, which can be larger than the bits need. */
  readonly bytes: number;
}

/** How a field's values are written in text. */
export interface Syntax {
  readonly kind: 'number' | 'port' | 'mac' | 'ipv4' | 'ipv6';
  /** Set if a value is just a number or an address, with an optional mask, and `parse` gives it no other meaning. */
  readonly isPlain?: true;
  parse(span: Span, size: Size): Masked;
  print(masked: Masked, size: Size): string;
  /** Given if a match prints the value differently from `set_field`. */
  inMatch?(masked: Masked, size: Size): string;
}

function parseMasked(span: Span, parseValue: (part: Span) => bigint, parseMask = parseValue): Masked {
  const [value, mask] = span.cut('/');
  return mask ? { value: parseValue(value), mask: parseMask(mask) } : { value: parseValue(value) };
}

function printMasked({ value, mask }: Masked, printValue: (part: bigint) => string, printMask = printValue): string {
  return mask === undefined ? printValue(value) : `${printValue(value)}/${printMask(mask)}`;
}

function parseNumber(span: Span, { bits, bytes }: Size): Masked {
  return parseMasked(
    span,
    (value) => values.integer(value, bits),
    (mask) => values.integer(mask, 8 * bytes),
  );
}

const inDigits = (masked: Masked, digits: number): string => printMasked(masked, (part) => formatHex(part, digits));

export const hexadecimal: Syntax = {
  kind: 'number',
  isPlain: true,
  parse: parseNumber,
  print: (masked) => inDigits(masked, 0),
};

/** A match prints at least this many digits. */
export const paddedHexadecimal = (digits: number): Syntax => ({
  ...hexadecimal,
  inMatch: (masked) => inDigits(masked, digits),
});

export const decimal: Syntax = {
  kind: 'number',
  isPlain: true,
  parse: parseNumber,
  print: (masked) => printMasked(masked, String, formatHex),
  inMatch: (masked, { bytes }) =>
    masked.mask === undefined ? String(masked.value) : inDigits(masked, bytes > 1 ? 1 : 2),
};

export const port: Syntax = {
  kind: 'port',
  parse(span: Span, size: Size): Masked {
    if (/^\d.*\//.test(span.text)) return parseNumber(span, size);
    return { value: BigInt(size.bits === 16 ? values.shortPort(span) : values.port(span)) };
  },
  print(masked: Masked, size: Size): string {
    if (masked.mask !== undefined) return decimal.print(masked, size);
    return (size.bits === 16 ? values.printShortPort : values.printPort)(Number(masked.value));
  },
};

export const mac: Syntax = {
  kind: 'mac',
  isPlain: true,
  parse: (span) => parseMasked(span, values.macAddress),
  print: (masked) => printMasked(masked, formatMac),
};

function address(kind: 'ipv4' | 'ipv6', parse: (span: Span) => bigint, print: (value: bigint) => string): Syntax {
  return {
    kind,
    isPlain: true,
    parse: (span, { bits }) =>
      parseMasked(span, parse, (mask) =>
        /[.:]/.test(mask.text) ? parse(mask) : prefixMask(values.decimal(mask, bits), bits),
      ),
    print: (masked, { bits }) => printMasked(masked, print, (mask) => String(prefixLength(mask, bits) ?? print(mask))),
  };
}

export const ipv4: Syntax = address('ipv4', values.ipv4Address, formatIpv4);
export const ipv6: Syntax = address('ipv6', values.ipv6Address, values.printIpv6);

/** Flags are written as `+a-b` for some bits, `a|b` for all, or as numbers. The names start at the lowest bit. */
export function flags(spaced: string): Syntax {
  const names = spaced.split(' ');
  const bitOf = (name: Span): bigint => 1n << BigInt(name.oneOf(names));
  const among = (bits: bigint): string[] => names.filter((_, bit) => (bits >> BigInt(bit)) & 1n);
  function parseSigned(span: Span): Masked {
    let [value, mask] = [0n, 0n];
    for (const word of span.words(/[+-][^+-]*/g)) {
      const bit = bitOf(word.slice(1));
      if (mask & bit) word.expected('each flag only once');
      mask |= bit;
      if (word.text.startsWith('+')) value |= bit;
    }
    return { value, mask };
  }
  return {
    kind: 'number',
    parse(span: Span, size: Size): Masked {
      if (span.text.includes('/')) return parseNumber(span, size);
      if (/^[+-]/.test(span.text)) return parseSigned(span);
      const bitsOf = (word: Span): bigint => (/^\d/.test(word.text) ? values.integer(word, size.bits) : bitOf(word));
      const words = span.words(/[^|]+/g);
      return { value: (words.length > 0 ? words : [span]).reduce((value, word) => value | bitsOf(word), 0n) };
    },
    print({ value, mask }: Masked): string {
      const set = among(value);
      if (mask === undefined) return set.join('|') || '0';
      return among(mask)
        .map((name) => (set.includes(name) ? '+' : '-') + name)
        .join('');
    },
  };
}

/** Bit 0 is set in any fragment, and bit 1 in any but the first. */
const FRAGMENTS: Readonly<Record<string, Masked>> = {
  no: { value: 0n },
  first: { value: 1n },
  later: { value: 3n },
  yes: { value: 1n, mask: 1n },
  not_later: { value: 0n, mask: 2n },
};

export const fragment: Syntax = {
  kind: 'number',
  parse: (span) => span.lookUp(FRAGMENTS),
  print({ value, mask = 3n }: Masked): string {
    if (value & 2n) return 'later';
    if (mask === 2n) return 'not_later';
    return value === 0n ? 'no' : mask === 1n ? 'yes' : 'first';
  },
};

export const packetType: Syntax = {
  kind: 'number',
  parse(span: Span): Masked {
    const [namespace, type] = /^\(.*\)$/.test(span.text) ? span.slice(1, span.text.length - 1).cut(',') : [];
    if (!namespace || !type) return span.expected('a namespace and a type, such as (1,0x800)');
    return { value: (values.integer(namespace.trim(), 16) << 16n) | values.integer(type.trim(), 16) };
  },
  print: ({ value }) => `(${value >> 16n},${formatHex(value & ones(16))})`,
};
