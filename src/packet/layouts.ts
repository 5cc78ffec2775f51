// The fixed part of each header on the wire, for decoding and encoding alike.

import { isIPv4, isIPv6 } from 'node:net';
import { formatIpv4, formatIpv6, formatMac, parseIpv4, parseIpv6, parseMac } from '../openflow/addresses.js';
import { CodecError, type Reader, type Writer } from '../openflow/codec/bytes.js';
import { bigUint, type Layout, mapped } from '../openflow/codec/layout.js';
import { atMember } from '../openflow/codec/members.js';
import { EtherType } from '../openflow/constants.js';

export const TAG_TYPES: readonly number[] = [EtherType.VLAN, EtherType.SERVICE_VLAN];
/** Ethernet and IPv4, and the lengths of their addresses. */
export const ARP_FORMAT = { hardware: 1, protocol: EtherType.IPV4, hardwareBytes: 6, protocolBytes: 4 } as const;
export const Extension = { HOP_BY_HOP: 0, ROUTING: 43, FRAGMENT: 44, AUTHENTICATION: 51, DESTINATION: 60 } as const;

/** An extension's length field counts these units beyond the first eight bytes. */
export const extensionUnit = (type: number): number => (type === Extension.AUTHENTICATION ? 4 : 8);

interface AddressLayout extends Layout<string> {
  readonly bytes: number;
}

function address(
  what: string,
  bytes: number,
  isValid: (text: string) => boolean,
  parse: (text: string) => bigint,
  format: (value: bigint) => string,
): AddressLayout {
  const checked = (text: string): bigint => {
    if (typeof text === 'string' && isValid(text)) return parse(text);
    throw new CodecError(`"${text}" is not ${what} address`);
  };
  return { ...mapped(bigUint(bytes), format, checked), bytes };
}

const mac = address('a MAC', 6, (text) => /^[\da-f]{2}(?::[\da-f]{2}){5}$/i.test(text), parseMac, formatMac);
const ipv4 = address('an IPv4', 4, isIPv4, parseIpv4, formatIpv4);
const ipv6 = address('an IPv6', 16, (text) => isIPv6(text) && !text.includes('%'), parseIpv6, formatIpv6);

/** A number of bits, one bit as a boolean, or an address. */
type WireField = number | 'flag' | AddressLayout;
type WireValues<Fields> = {
  [Name in keyof Fields]: Fields[Name] extends number ? number : Fields[Name] extends 'flag' ? boolean : string;
};

export interface HeaderLayout<T> extends Layout<T> {
  readonly bytes: number;
}

const bitsOf = (field: WireField): number =>
  field === 'flag' ? 1 : typeof field === 'number' ? field : 8 * field.bytes;

function checkedBits(value: unknown, field: number | 'flag'): number {
  if (field === 'flag' && typeof value !== 'boolean') throw new CodecError(`${value} is not true or false`);
  if (field === 'flag') return Number(value);
  if (Number.isInteger(value) && (value as number) >= 0 && (value as number) < 2 ** field) return value as number;
  throw new CodecError(`${value} does not fit in an unsigned ${field}-bit field`);
}

/**
 * Builds a layout from fields in wire order. Unlike OpenFlow's, a field need not end on a byte, but an address must
 * start on one.
 */
function header<const Fields extends Record<string, WireField>>(fields: Fields): HeaderLayout<WireValues<Fields>> {
  const members = Object.entries(fields);
  return {
    bytes: members.reduce((sum, [, field]) => sum + bitsOf(field), 0) / 8,
    read(reader: Reader): WireValues<Fields> {
      const values: Record<string, unknown> = {};
      let [held, heldBits] = [0, 0];
      for (const [name, field] of members) {
        if (typeof field === 'object') {
          values[name] = field.read(reader);
          continue;
        }
        for (heldBits -= bitsOf(field); heldBits < 0; heldBits += 8) held = held * 256 + reader.uint(1);
        const value = Math.floor(held / 2 ** heldBits);
        held %= 2 ** heldBits;
        values[name] = field === 'flag' ? value === 1 : value;
      }
      return values as WireValues<Fields>;
    },
    write(writer: Writer, values: WireValues<Fields>): void {
      let [held, heldBits] = [0, 0];
      for (const [name, field] of members) {
        try {
          if (typeof field === 'object') field.write(writer, values[name] as string);
          else
            [held, heldBits] = [held * 2 ** bitsOf(field) + checkedBits(values[name], field), heldBits + bitsOf(field)];
        } catch (error) {
          throw atMember(error, name, values[name]);
        }
        if (heldBits === 0 || heldBits % 8 > 0) continue;
        writer.uint(heldBits / 8, held);
        [held, heldBits] = [0, 0];
      }
    },
  };
}

const ports = { sourcePort: 16, destinationPort: 16 } as const;

/** Lengths that are named `words` count four bytes each. */
export const LAYOUTS = {
  addresses: header({ destination: mac, source: mac }),
  vlan: header({ tpid: 16, priority: 3, dropEligible: 'flag', id: 12 }),
  etherType: header({ type: 16 }),
  arpFormat: header({ hardware: 16, protocol: 16, hardwareBytes: 8, protocolBytes: 8 }),
  arp: header({ operation: 16, senderMac: mac, senderIp: ipv4, targetMac: mac, targetIp: ipv4 }),
  ipv4: header({
    version: 4,
    words: 4,
    dscp: 6,
    ecn: 2,
    length: 16,
    id: 16,
    reserved: 1,
    dontFragment: 'flag',
    moreFragments: 'flag',
    fragmentOffset: 13,
    ttl: 8,
    protocol: 8,
    checksum: 16,
    source: ipv4,
    destination: ipv4,
  }),
  ipv6: header({
    version: 4,
    dscp: 6,
    ecn: 2,
    flowLabel: 20,
    length: 16,
    protocol: 8,
    hopLimit: 8,
    source: ipv6,
    destination: ipv6,
  }),
  extension: header({ protocol: 8, length: 8 }),
  icmp: header({ type: 8, code: 8, checksum: 16, identifier: 16, sequence: 16 }),
  tcp: header({
    ...ports,
    sequence: 32,
    acknowledgment: 32,
    words: 4,
    flags: 12,
    window: 16,
    checksum: 16,
    urgentPointer: 16,
  }),
  udp: header({ ...ports, length: 16, checksum: 16 }),
  /** The pseudo-header that a transport checksum also covers. The sum does not depend on the fields' order or width. */
  ipv4Pseudo: header({ source: ipv4, destination: ipv4, protocol: 16 }),
  ipv6Pseudo: header({ source: ipv6, destination: ipv6, protocol: 16 }),
};
