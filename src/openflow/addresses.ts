import ipaddr from 'ipaddr.js';

// Parsers take text whose syntax the schema has already checked.

const DOT = '.'.charCodeAt(0);
const COLON = ':'.charCodeAt(0);

function macNumber(text: string): number {
  let value = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    // The low four bits of a letter of either case count from 1.
    if (code !== COLON) value = value * 16 + (code & 15) + (code > COLON ? 9 : 0);
  }
  return value;
}

export const parseMac = (text: string): bigint => BigInt(macNumber(text));

export function parseIpv4(text: string): bigint {
  let [value, octet] = [0, 0];
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === DOT) value = (value + octet) * 256;
    octet = code === DOT ? 0 : octet * 10 + (code & 15);
  }
  return BigInt(value + octet);
}

export function parseIpv6(text: string): bigint {
  // The library reads `::1.2.3.4` as the mapped address `::ffff:1.2.3.4`, so the dotted tail is converted here.
  const hexadecimal = text.replace(/\d+\.\d+\.\d+\.\d+$/, (dotted) => {
    const low = parseIpv4(dotted);
    return `${(low >> 16n).toString(16)}:${(low & 0xffffn).toString(16)}`;
  });
  return ipaddr.IPv6.parse(hexadecimal).parts.reduce((value, part) => (value << 16n) | BigInt(part), 0n);
}

function octets(value: bigint, count: number): number[] {
  return Array.from({ length: count }, (_, index) => Number((value >> BigInt(8 * (count - 1 - index))) & 0xffn));
}

export function formatMac(value: bigint): string {
  return octets(value, 6)
    .map((octet) => octet.toString(16).padStart(2, '0'))
    .join(':');
}

export function formatIpv4(value: bigint): string {
  return octets(value, 4).join('.');
}

/** As in RFC 5952. The library also shortens a single group of zeros, which that forbids. */
export function formatIpv6(value: bigint): string {
  const short = new ipaddr.IPv6(octets(value, 16)).toRFC5952String();
  const groups = short.split(':').filter(Boolean);
  return groups.length === 7 ? short.replace('::', ':0:').replace(/^:|:$/g, '') : short;
}

/** Zero has no prefix unless digits are asked for, as in `ovs-ofctl`. */
export function formatHex(value: bigint | number, digits: number = 0): string {
  return digits === 0 && Number(value) === 0 ? '0' : `0x${value.toString(16).padStart(digits, '0')}`;
}

const allOnes = (bits: number): bigint => (1n << BigInt(bits)) - 1n;
const USUAL_ONES: readonly bigint[] = Array.from({ length: 129 }, (_, bits) => allOnes(bits));

export const ones = (bits: number): bigint => USUAL_ONES[bits] ?? allOnes(bits);

export function prefixMask(length: number, bits: number): bigint {
  return ones(length) << BigInt(bits - length);
}

/** The prefix length that a mask stands for, if its ones are contiguous. */
export function prefixLength(mask: bigint, bits: number): number | undefined {
  const length = mask.toString(2).replaceAll('0', '').length;
  return prefixMask(length, bits) === mask ? length : undefined;
}
