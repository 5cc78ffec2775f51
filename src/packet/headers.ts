// The headers of a frame. Addresses are text, as in config: `02:00:00:00:00:01`, `10.0.0.1` and `fe80::1`.

/** An Ethernet header. */
export interface EthernetHeader {
  readonly destination: string;
  readonly source: string;
  /** The type behind any VLAN tags. A value below 0x600 is a length. */
  readonly type: number;
}

/** An 802.1Q or 802.1ad tag. */
export interface VlanTag {
  /** 0x8100 by default. */
  readonly tpid: number;
  readonly priority: number;
  readonly dropEligible: boolean;
  readonly id: number;
}

/** ARP or RARP, for IPv4 over Ethernet. */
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
  /** 64 by default. */
  readonly ttl: number;
  readonly dscp: number;
  readonly ecn: number;
  readonly id: number;
  readonly dontFragment: boolean;
  readonly moreFragments: boolean;
  /** In units of 8 bytes. */
  readonly fragmentOffset: number;
  /** Up to 40 bytes, in a multiple of 4. */
  readonly options: Buffer;
}

/** An IPv6 extension header: hop-by-hop, routing, fragment, authentication or destination options. */
export interface Ipv6Extension {
  /** Its protocol number, such as 44 for a fragment. */
  readonly type: number;
  /** What follows its first two bytes, which are the next header and the length. */
  readonly data: Buffer;
}

/** An IPv6 header and its extensions, without their lengths. */
export interface Ipv6Header {
  readonly source: string;
  readonly destination: string;
  /** The protocol behind any extensions. */
  readonly protocol: number;
  /** 64 by default. */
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
  /** Bytes 4 and 5, by their name in an echo. Other types keep something else there, such as flags. */
  readonly identifier: number;
  /** Bytes 6 and 7, likewise. */
  readonly sequence: number;
}

/** A TCP header, without its length and its checksum. */
export interface TcpHeader {
  readonly sourcePort: number;
  readonly destinationPort: number;
  readonly sequence: number;
  readonly acknowledgment: number;
  /** The bits of `TcpFlag`. */
  readonly flags: number;
  readonly window: number;
  readonly urgentPointer: number;
  /** Up to 40 bytes, in a multiple of 4. */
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

/** The headers that a frame has. A fragment has no transport header, not even the first one. */
export interface DecodedFrame {
  /** Absent only if the frame ends within it or its tags. */
  readonly ethernet?: EthernetHeader;
  /** From the outermost inwards. */
  readonly vlans: readonly VlanTag[];
  readonly arp?: ArpHeader;
  readonly ipv4?: Ipv4Header;
  readonly ipv6?: Ipv6Header;
  readonly icmp?: IcmpHeader;
  readonly icmpv6?: IcmpHeader;
  readonly tcp?: TcpHeader;
  readonly udp?: UdpHeader;
  /** What follows the last of these headers, without the padding behind a packet. It shares the frame's memory. */
  readonly payload: Buffer;
  /** Absent if the frame is whole. The headers before the fault are still given. */
  readonly fault?: FrameFault;
}

type HeaderInit<Header, Needed extends keyof Header> = Pick<Header, Needed> & Partial<Header>;

/**
 * A frame to encode. `ethernet.type` and an IP header's `protocol` follow from the next header. Any other member that is
 * left out is 0, false or empty, unless its comment gives a default.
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
