// The headers of a frame. Addresses are text, as in config: `02:00:00:00:00:01`, `10.0.0.1` and `fe80::1`.

/** An Ethernet header. */
export interface EthernetHeader {
  readonly destination: string;
  readonly source: string;
  /** The EtherType after any VLAN tags. A value below 0x600 is a length. */
  readonly type: number;
}

/** An 802.1Q or 802.1ad tag. */
export interface VlanTag {
  /** The tag protocol id. The default is 0x8100. */
  readonly tpid: number;
  readonly priority: number;
  readonly dropEligible: boolean;
  readonly id: number;
}

/** An ARP or RARP packet for IPv4 over Ethernet. */
export interface ArpHeader {
  /** 1 for a request, and 2 for a reply. */
  readonly operation: number;
  readonly senderMac: string;
  readonly senderIp: string;
  readonly targetMac: string;
  readonly targetIp: string;
}

/** An IPv4 header, without its lengths and its checksum. */
export interface Ipv4Header {
  readonly source: string;
  readonly destination: string;
  readonly protocol: number;
  /** The default is 64. */
  readonly ttl: number;
  readonly dscp: number;
  readonly ecn: number;
  readonly id: number;
  readonly dontFragment: boolean;
  readonly moreFragments: boolean;
  /** The offset in units of 8 bytes. */
  readonly fragmentOffset: number;
  /** At most 40 bytes, and a multiple of 4. */
  readonly options: Buffer;
}

/** An IPv6 extension header: hop-by-hop, routing, fragment, authentication or destination options. */
export interface Ipv6Extension {
  /** The header's protocol number, such as 44 for a fragment header. */
  readonly type: number;
  /** The header without its first two bytes, which are the next header and the length. */
  readonly data: Buffer;
}

/** An IPv6 header and its extensions, without their lengths. */
export interface Ipv6Header {
  readonly source: string;
  readonly destination: string;
  /** The protocol after any extension headers. */
  readonly protocol: number;
  /** The default is 64. */
  readonly hopLimit: number;
  readonly dscp: number;
  readonly ecn: number;
  readonly flowLabel: number;
  readonly extensions: readonly Ipv6Extension[];
}

/** The first eight bytes of an ICMP or ICMPv6 message, without the checksum. */
export interface IcmpHeader {
  readonly type: number;
  readonly code: number;
  /** Bytes 4 and 5, which are the identifier of an echo. Other types use them for something else, such as flags. */
  readonly identifier: number;
  /** Bytes 6 and 7, which are the sequence number of an echo. */
  readonly sequence: number;
}

/** A TCP header, without its length and its checksum. */
export interface TcpHeader {
  readonly sourcePort: number;
  readonly destinationPort: number;
  readonly sequence: number;
  readonly acknowledgment: number;
  /** A combination of the bits in {@link TcpFlag}. */
  readonly flags: number;
  readonly window: number;
  readonly urgentPointer: number;
  /** At most 40 bytes, and a multiple of 4. */
  readonly options: Buffer;
}

/** A UDP header, without its length and its checksum. */
export interface UdpHeader {
  readonly sourcePort: number;
  readonly destinationPort: number;
}

/** Why a frame could not be read to its end. */
export interface FrameFault {
  /** A frame is `truncated` when it is shorter than its headers say, as a packet-in with a small `maxLength` is. */
  readonly kind: 'truncated' | 'malformed';
  readonly header: 'ethernet' | 'arp' | 'ipv4' | 'ipv6' | 'icmp' | 'icmpv6' | 'tcp' | 'udp';
  readonly reason: string;
}

/** The decoded headers of a frame. An IP fragment has no transport header here, not even the first fragment. */
export interface DecodedFrame {
  /** Undefined only if the frame ends within this header or its VLAN tags. */
  readonly ethernet?: EthernetHeader;
  /** The VLAN tags, outermost first. */
  readonly vlans: readonly VlanTag[];
  readonly arp?: ArpHeader;
  readonly ipv4?: Ipv4Header;
  readonly ipv6?: Ipv6Header;
  readonly icmp?: IcmpHeader;
  readonly icmpv6?: IcmpHeader;
  readonly tcp?: TcpHeader;
  readonly udp?: UdpHeader;
  /** The bytes after the last decoded header, without any Ethernet padding. They share the frame's memory. */
  readonly payload: Buffer;
  /** Undefined if the frame is complete and valid. The headers before a fault are still given. */
  readonly fault?: FrameFault;
}

type HeaderInit<Header, Needed extends keyof Header> = Pick<Header, Needed> & Partial<Header>;

/**
 * A frame to encode. `ethernet.type` and an IP header's `protocol` are derived from the next header. Any other omitted
 * member is 0, false or empty, unless its comment gives a default.
 */
export interface FrameInit {
  readonly ethernet: HeaderInit<EthernetHeader, 'destination' | 'source'>;
  readonly vlans?: readonly HeaderInit<VlanTag, 'id'>[];
  readonly arp?: HeaderInit<ArpHeader, 'operation' | 'senderMac' | 'senderIp' | 'targetIp'>;
  readonly ipv4?: HeaderInit<Ipv4Header, 'source' | 'destination'>;
  readonly ipv6?: HeaderInit<Ipv6Header, 'source' | 'destination'>;
  readonly icmp?: HeaderInit<IcmpHeader, 'type'>;
  readonly icmpv6?: HeaderInit<IcmpHeader, 'type'>;
  readonly tcp?: HeaderInit<TcpHeader, 'sourcePort' | 'destinationPort'>;
  readonly udp?: UdpHeader;
  readonly payload?: Buffer;
}

/** The bits of a TCP header's `flags`. */
export const TcpFlag = { FIN: 1, SYN: 2, RST: 4, PSH: 8, ACK: 16, URG: 32, ECE: 64, CWR: 128 } as const;
