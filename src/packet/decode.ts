import { Reader } from '../openflow/codec/bytes.js';
import { EtherType, IpProtocol } from '../openflow/constants.js';
import type { DecodedFrame, FrameFault, Ipv4Header, Ipv6Extension, Ipv6Header, VlanTag } from './headers.js';
import { ARP_FORMAT, Extension, extensionUnit, type HeaderLayout, LAYOUTS, TAG_TYPES } from './layouts.js';

const EXTENSION_TYPES: readonly number[] = Object.values(Extension);

type FaultyHeader = FrameFault['header'];

export type FragmentPosition = Pick<Ipv4Header, 'moreFragments' | 'fragmentOffset'>;

export function fragmentOf({ extensions }: Ipv6Header): FragmentPosition {
  const bits = extensions.findLast(({ type }) => type === Extension.FRAGMENT)?.data.readUInt16BE() ?? 0;
  return { moreFragments: (bits & 1) === 1, fragmentOffset: bits >> 3 };
}

/** Takes one header after another off `frame.payload`. A header is added to the frame only if it is valid. */
class FrameDecoder {
  readonly frame: { -readonly [Member in keyof DecodedFrame]: DecodedFrame[Member] };

  constructor(data: Buffer) {
    this.frame = { vlans: [], payload: data };
  }

  ethernet(): void {
    const { frame } = this;
    const data = frame.payload;
    const vlans: VlanTag[] = [];
    let at = LAYOUTS.addresses.bytes;
    while (at + 2 <= data.length && TAG_TYPES.includes(data.readUInt16BE(at))) at += LAYOUTS.vlan.bytes;
    if (!this.has('ethernet', at + 2)) return;
    const reader = new Reader(data);
    const addresses = LAYOUTS.addresses.read(reader);
    while (data.length - reader.remaining < at) vlans.push(LAYOUTS.vlan.read(reader));
    const type = reader.uint(2);
    Object.assign(frame, { ethernet: { ...addresses, type }, vlans, payload: data.subarray(at + 2) });
    if (type === EtherType.ARP || type === EtherType.RARP) this.arp();
    else if (type === EtherType.IPV4) this.ipv4();
    else if (type === EtherType.IPV6) this.ipv6();
  }

  transport(protocol: number): void {
    if (protocol === IpProtocol.TCP) this.tcp();
    else if (protocol === IpProtocol.UDP) this.udp();
    else if (protocol === IpProtocol.ICMP && !this.frame.ipv6) this.icmp('icmp');
    else if (protocol === IpProtocol.ICMPV6 && !this.frame.ipv4) this.icmp('icmpv6');
  }

  /** Records only the first fault, because it is the cause of any later one. */
  private fail(kind: FrameFault['kind'], header: FaultyHeader, reason: string): void {
    this.frame.fault ??= { kind, header, reason };
  }

  private has(header: FaultyHeader, bytes: number): boolean {
    const { length } = this.frame.payload;
    if (length < bytes)
      this.fail('truncated', header, `it needs ${bytes} bytes, and the frame has only ${length} left`);
    return length >= bytes;
  }

  private peek<T>(header: FaultyHeader, layout: HeaderLayout<T>, at: number = 0): T | undefined {
    return this.has(header, at + layout.bytes) ? layout.read(new Reader(this.frame.payload, at)) : undefined;
  }

  /** Narrows the payload to the bytes between a header's end and the end of its packet. */
  private enter(header: FaultyHeader, headerBytes: number, packetBytes: number = this.frame.payload.length): void {
    this.has(header, Math.max(headerBytes, packetBytes));
    this.frame.payload = this.frame.payload.subarray(headerBytes, packetBytes);
  }

  private arp(): void {
    const format = this.peek('arp', LAYOUTS.arpFormat);
    if (!format) return;
    if (Object.entries(ARP_FORMAT).some(([name, value]) => format[name as keyof typeof format] !== value)) {
      this.fail('malformed', 'arp', 'it is not for IPv4 over Ethernet');
      return;
    }
    const arp = this.peek('arp', LAYOUTS.arp, LAYOUTS.arpFormat.bytes);
    if (arp) Object.assign(this.frame, { arp, payload: this.frame.payload.subarray(0, 0) });
  }

  private ipv4(): void {
    const fixed = this.peek('ipv4', LAYOUTS.ipv4);
    if (!fixed) return;
    const { version, words, length, reserved: _, checksum: __, ...members } = fixed;
    const data = this.frame.payload;
    const headerBytes = 4 * words;
    // A capture has length 0 if segmentation was offloaded to the network card.
    const packetBytes = length === 0 ? Math.max(data.length, headerBytes) : length;
    if (version !== 4) this.fail('malformed', 'ipv4', `its version is ${version}`);
    else if (headerBytes < LAYOUTS.ipv4.bytes || packetBytes < headerBytes)
      this.fail('malformed', 'ipv4', `it gives its own length as ${headerBytes}, and the packet's as ${length}`);
    else {
      this.frame.ipv4 = { ...members, options: data.subarray(LAYOUTS.ipv4.bytes, headerBytes) };
      this.enter('ipv4', headerBytes, packetBytes);
      if (!members.moreFragments && members.fragmentOffset === 0) this.transport(members.protocol);
    }
  }

  private ipv6(): void {
    const fixed = this.peek('ipv6', LAYOUTS.ipv6);
    if (!fixed) return;
    const { version, length, ...members } = fixed;
    if (version !== 6) {
      this.fail('malformed', 'ipv6', `its version is ${version}`);
      return;
    }
    const ipv6 = { ...members, extensions: [] as Ipv6Extension[] };
    this.frame.ipv6 = ipv6;
    this.enter('ipv6', LAYOUTS.ipv6.bytes, LAYOUTS.ipv6.bytes + length);
    while (EXTENSION_TYPES.includes(ipv6.protocol)) {
      const type = ipv6.protocol;
      const next = this.peek('ipv6', LAYOUTS.extension);
      const bytes = 8 + (type === Extension.FRAGMENT ? 0 : extensionUnit(type) * (next?.length ?? 0));
      if (!next || !this.has('ipv6', bytes)) return;
      const data = this.frame.payload.subarray(LAYOUTS.extension.bytes, bytes);
      ipv6.extensions.push({ type, data });
      ipv6.protocol = next.protocol;
      this.enter('ipv6', bytes);
      if (type === Extension.FRAGMENT && fragmentOf(ipv6).fragmentOffset > 0) return;
    }
    if (!fragmentOf(ipv6).moreFragments) this.transport(ipv6.protocol);
  }

  private icmp(name: 'icmp' | 'icmpv6'): void {
    const fixed = this.peek(name, LAYOUTS.icmp);
    if (!fixed) return;
    const { checksum: _, ...members } = fixed;
    this.frame[name] = members;
    this.enter(name, LAYOUTS.icmp.bytes);
  }

  private tcp(): void {
    const fixed = this.peek('tcp', LAYOUTS.tcp);
    if (!fixed) return;
    const { words, checksum: _, ...members } = fixed;
    if (4 * words < LAYOUTS.tcp.bytes) this.fail('malformed', 'tcp', `it gives its own length as ${4 * words}`);
    else {
      this.frame.tcp = { ...members, options: this.frame.payload.subarray(LAYOUTS.tcp.bytes, 4 * words) };
      this.enter('tcp', 4 * words);
    }
  }

  private udp(): void {
    const fixed = this.peek('udp', LAYOUTS.udp);
    if (!fixed) return;
    const { length, checksum: _, ...members } = fixed;
    if (length < LAYOUTS.udp.bytes) this.fail('malformed', 'udp', `it gives the datagram's length as ${length}`);
    else {
      this.frame.udp = members;
      this.enter('udp', LAYOUTS.udp.bytes, length);
    }
  }
}

/**
 * Decodes the headers of an Ethernet frame, such as a packet-in's `data`. It never throws: a truncated or malformed
 * frame gives the headers that could be read, and a `fault`. Checksums are not verified.
 * @example
 * const { ethernet, arp } = decodeFrame(packet.data);
 * if (arp) hosts.set(arp.senderIp, arp.senderMac);
 */
export function decodeFrame(data: Buffer): DecodedFrame {
  const decoder = new FrameDecoder(data);
  decoder.ethernet();
  return decoder.frame;
}

/** Decodes the transport header in a first fragment's payload, which a switch does match on. */
export function decodeTransport(protocol: number, data: Buffer): DecodedFrame {
  const decoder = new FrameDecoder(data);
  decoder.transport(protocol);
  return decoder.frame;
}
