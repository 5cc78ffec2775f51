import { CodecError } from '../openflow/codec/bytes.js';
import { encoded, list, mapped, rest, u8, u16 } from '../openflow/codec/layout.js';
import { atMember, inMember, namingMembers } from '../openflow/codec/members.js';
import { EtherType, IpProtocol } from '../openflow/constants.js';
import type { FrameInit, Ipv6Extension, VlanTag } from './headers.js';
import { ARP_FORMAT, extensionUnit, type HeaderLayout, LAYOUTS } from './layouts.js';

const NO_DATA: Buffer = Buffer.alloc(0);
const USUAL_TTL = 64;
const MAX_OPTION_BYTES = 40;
const MAX_PACKET_BYTES = 0xffff;

const NETWORK_TYPES = { arp: EtherType.ARP, ipv4: EtherType.IPV4, ipv6: EtherType.IPV6 } as const;
const TRANSPORTS = {
  icmp: { protocol: IpProtocol.ICMP, checksumAt: 2, carriers: ['ipv4'] },
  icmpv6: { protocol: IpProtocol.ICMPV6, checksumAt: 2, carriers: ['ipv6'] },
  tcp: { protocol: IpProtocol.TCP, checksumAt: 16, carriers: ['ipv4', 'ipv6'] },
  udp: { protocol: IpProtocol.UDP, checksumAt: 6, carriers: ['ipv4', 'ipv6'] },
} as const;
const IPV4_CHECKSUM_AT = 10;

type NetworkName = keyof typeof NETWORK_TYPES;
type TransportName = keyof typeof TRANSPORTS;

const DEFAULTS = {
  vlan: { tpid: EtherType.VLAN, priority: 0, dropEligible: false },
  arp: { targetMac: '00:00:00:00:00:00' },
  ipv4: { ttl: USUAL_TTL, dscp: 0, ecn: 0, id: 0, dontFragment: false, moreFragments: false, fragmentOffset: 0 },
  ipv6: { hopLimit: USUAL_TTL, dscp: 0, ecn: 0, flowLabel: 0 },
  icmp: { code: 0, identifier: 0, sequence: 0 },
  tcp: { sequence: 0, acknowledgment: 0, flags: 0, window: 0, urgentPointer: 0 },
} as const;

/** Later parts override earlier ones, and a member that is undefined counts as left out. */
function merged<T>(...parts: (Partial<T> | undefined)[]): T {
  const members = parts.flatMap((part) => Object.entries(part ?? {}));
  return Object.fromEntries(members.filter(([, value]) => value !== undefined)) as T;
}

function headerOf<T>(layout: HeaderLayout<T>, ...parts: (Partial<NoInfer<T>> | undefined)[]): Buffer {
  return encoded(layout, merged<T>(...parts));
}

/** RFC 1071. Only the last part may have an odd length. */
function internetChecksum(...parts: Buffer[]): number {
  let sum = 0;
  for (const part of parts)
    for (let at = 0; at < part.length; at += 2) sum += 256 * (part[at] as number) + (part[at + 1] ?? 0);
  return sum === 0 ? 0xffff : 0xffff - (sum % 0xffff || 0xffff);
}

function checkedOptions(given: Buffer = NO_DATA): Buffer {
  return inMember('options', given, (options) => {
    if (options.length % 4 === 0 && options.length <= MAX_OPTION_BYTES) return encoded(rest, options);
    throw new CodecError(`${options.length} bytes are not a multiple of 4 up to ${MAX_OPTION_BYTES}`);
  });
}

function checkedLength(bytes: number): number {
  if (bytes > MAX_PACKET_BYTES) throw new CodecError(`${bytes} bytes are more than its length field can count`);
  return bytes;
}

function theOnly<Name extends keyof FrameInit>(frame: FrameInit, names: Record<Name, unknown>): Name | undefined {
  const given = (Object.keys(names) as Name[]).filter((name) => frame[name] !== undefined);
  if (given.length > 1) throw new CodecError(`a frame cannot have both ${given[0]} and ${given[1]}`);
  return given[0];
}

/** Encodes the transport header, with a checksum of 0. */
function transportHeader({ icmp, icmpv6, tcp, udp }: FrameInit, payload: Buffer): Buffer {
  if (udp)
    return headerOf(LAYOUTS.udp, udp, { length: checkedLength(LAYOUTS.udp.bytes + payload.length), checksum: 0 });
  if (!tcp) return headerOf(LAYOUTS.icmp, DEFAULTS.icmp, icmp ?? icmpv6, { checksum: 0 });
  const options = checkedOptions(tcp.options);
  const words = (LAYOUTS.tcp.bytes + options.length) / 4;
  return Buffer.concat([headerOf(LAYOUTS.tcp, DEFAULTS.tcp, tcp, { words, checksum: 0 }), options]);
}

function segmentOf(frame: FrameInit, name: TransportName, payload: Buffer): Buffer {
  const { protocol, checksumAt } = TRANSPORTS[name];
  const segment = Buffer.concat([inMember(name, frame[name], () => transportHeader(frame, payload)), payload]);
  const carrier = frame.ipv4 ? 'ipv4' : 'ipv6';
  const pseudoHeader = inMember(carrier, frame[carrier], (ip) => {
    const length = encoded(u16, checkedLength(segment.length));
    return [headerOf(LAYOUTS[`${carrier}Pseudo`], ip, { protocol }), length];
  });
  const checksum = internetChecksum(...(name === 'icmp' ? [] : pseudoHeader), segment);
  // In UDP, 0 means that there is no checksum.
  segment.writeUInt16BE(name === 'udp' && checksum === 0 ? 0xffff : checksum, checksumAt);
  return segment;
}

function ipv4Header(ip: NonNullable<FrameInit['ipv4']>, protocol: number | undefined, payload: Buffer): Buffer {
  const options = checkedOptions(ip.options);
  const bytes = LAYOUTS.ipv4.bytes + options.length;
  const derived = { version: 4, words: bytes / 4, length: checkedLength(bytes + payload.length), reserved: 0 };
  const fixed = headerOf(LAYOUTS.ipv4, DEFAULTS.ipv4, ip, derived, { protocol, checksum: 0 });
  fixed.writeUInt16BE(internetChecksum(fixed, options), IPV4_CHECKSUM_AT);
  return Buffer.concat([fixed, options]);
}

function extensionHeader({ type, data }: Ipv6Extension, protocol: number): Buffer {
  const unit = extensionUnit(type);
  return inMember('data', data, () => {
    const length = (LAYOUTS.extension.bytes + data.length - 8) / unit;
    if (!Number.isInteger(length) || length < 0 || length > 0xff)
      throw new CodecError(`${data.length} bytes are not 6, plus up to 255 times ${unit}`);
    return Buffer.concat([Buffer.of(protocol, length), encoded(rest, data)]);
  });
}

function ipv6Header(ip: NonNullable<FrameInit['ipv6']>, implied: number | undefined, payload: Buffer): Buffer {
  const { extensions = [] } = ip;
  const checked = (member: string, protocol: number | undefined): number =>
    inMember(member, protocol, () => encoded(u8, protocol as number).readUInt8());
  let next = checked('protocol', implied ?? ip.protocol);
  let chain = NO_DATA;
  for (const [index, extension] of [...extensions.entries()].reverse()) {
    try {
      chain = Buffer.concat([extensionHeader(extension, next), chain]);
      next = checked('type', extension.type);
    } catch (error) {
      throw atMember(atMember(error, index, extension), 'extensions', extensions);
    }
  }
  const derived = { version: 6, protocol: next, length: checkedLength(chain.length + payload.length) };
  return Buffer.concat([headerOf(LAYOUTS.ipv6, DEFAULTS.ipv6, ip, derived), chain]);
}

function networkHeader({ arp, ipv4, ipv6 }: FrameInit, protocol: number | undefined, payload: Buffer): Buffer {
  if (ipv4) return ipv4Header(ipv4, protocol, payload);
  if (ipv6) return ipv6Header(ipv6, protocol, payload);
  return Buffer.concat([headerOf(LAYOUTS.arpFormat, ARP_FORMAT), headerOf(LAYOUTS.arp, DEFAULTS.arp, arp)]);
}

function linkHeader({ ethernet, vlans = [] }: FrameInit, network: NetworkName | undefined): Buffer {
  const isReverse = network === 'arp' && ethernet?.type === EtherType.RARP;
  const type = network && !isReverse ? NETWORK_TYPES[network] : undefined;
  const tags = list(
    mapped(
      LAYOUTS.vlan,
      (tag): Partial<VlanTag> => tag,
      (tag) => merged<VlanTag>(DEFAULTS.vlan, tag),
    ),
  );
  return Buffer.concat([
    inMember('ethernet', ethernet, () => headerOf(LAYOUTS.addresses, ethernet)),
    inMember('vlans', vlans, () => encoded(tags, vlans)),
    inMember('ethernet', ethernet, () => headerOf(LAYOUTS.etherType, ethernet, { type })),
  ]);
}

/**
 * Builds an Ethernet frame with its lengths and checksums, such as a packet-out's `data`. It adds no padding.
 * @throws {CodecError} If the headers cannot be combined, or a member is missing or out of range. The error names it.
 * @example
 * const data = encodeFrame({
 *   ethernet: { source: '02:00:00:00:00:01', destination: '02:00:00:00:00:02' },
 *   ipv4: { source: '10.0.0.1', destination: '10.0.0.2' },
 *   udp: { sourcePort: 4000, destinationPort: 53 },
 *   payload: Buffer.from('hello'),
 * });
 */
export function encodeFrame(frame: FrameInit): Buffer {
  const [network, transport] = [theOnly(frame, NETWORK_TYPES), theOnly(frame, TRANSPORTS)];
  const carriers: readonly string[] | undefined = transport && TRANSPORTS[transport].carriers;
  if (carriers && !carriers.includes(network ?? ''))
    throw new CodecError(`a frame with ${transport} needs ${carriers.join(' or ')}`);
  return namingMembers('frame', () => {
    const payload = inMember('payload', frame.payload ?? NO_DATA, (data) => encoded(rest, data));
    const segment = transport ? segmentOf(frame, transport, payload) : payload;
    const protocol = transport && TRANSPORTS[transport].protocol;
    const header = network ? inMember(network, frame[network], () => networkHeader(frame, protocol, segment)) : NO_DATA;
    return Buffer.concat([linkHeader(frame, network), header, segment]);
  });
}
