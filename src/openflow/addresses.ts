import ipaddr from 'ipaddr.js';

// The parsers expect text whose syntax the schema has already checked.

const DOT = '.'.charCodeAt(0);
const COLON = ':'.charCodeAt(0);

function macNumber(text: string): number {
  let value = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    // In either case, the low four bits of the letters a to f are 1 to 6.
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

const HEX_OCTETS: readonly string[] = Array.from({ length: 256 }, (_, octet) => octet.toString(16).padStart(2, '0'));

const threeHexOctets = (bits: number): string =>
  `${HEX_OCTETS[bits >>> 16]}:${HEX_OCTETS[(bits >>> 8) & 0xff]}:${HEX_OCTETS[bits & 0xff]}`;

export function formatMac(value: bigint): string {
  const bits = Number(BigInt.asUintN(48, value));
  return `${threeHexOctets(Math.floor(bits / 2 ** 24))}:${threeHexOctets(bits % 2 ** 24)}`;
}

export function formatIpv4(value: bigint): string {
  const bits = Number(BigInt.asUintN(32, value));
  return `${bits >>> 24}.${(bits >>> 16) & 0xff}.${(bits >>> 8) & 0xff}.${bits & 0xff}`;
}

/** As in RFC 5952, the first of the longest runs of two or more zero groups becomes `::`. */
export function formatIpv6(value: bigint): string {
  const digits = BigInt.asUintN(128, value).toString(16).padStart(32, '0');
  const groups: string[] = [];
  let [gapStart, gapLength, zeros] = [0, 1, 0];
  for (let index = 0; index < 8; index++) {
    const group = Number.parseInt(digits.slice(4 * index, 4 * index + 4), 16);
    groups.push(group.toString(16));
    zeros = group === 0 ? zeros + 1 : 0;
    if (zeros > gapLength) [gapStart, gapLength] = [index + 1 - zeros, zeros];
  }
  if (gapLength === 1) return groups.join(':');
  return `${groups.slice(0, gapStart).join(':')}::${groups.slice(gapStart + gapLength).join(':')}`;
}

/** As in `ovs-ofctl`, zero has no 0x unless a number of digits is given. */
export function formatHex(value: bigint | number, digits: number = 0): string {
  return digits === 0 && Number(value) === 0 ? '0' : `0x${value.toString(16).padStart(digits, '0')}`;
}

const allOnes = (bits: number): bigint => (1n << BigInt(bits)) - 1n;
const USUAL_ONES: readonly bigint[] = Array.from({ length: 129 }, (_, bits) => allOnes(bits));

export const ones = (bits: number): bigint => USUAL_ONES[bits] ?? allOnes(bits);

export function prefixMask(length: number, bits: number): bigint {
  return ones(length) << BigInt(bits - length);
}

/** Returns the prefix length of a mask, if its ones are contiguous. */
export function prefixLength(mask: bigint, bits: number): number | undefined {
  const length = mask.toString(2).lastIndexOf('1') + 1;
  return prefixMask(length, bits) === mask ? length : undefined;
}
