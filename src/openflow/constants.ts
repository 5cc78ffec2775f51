export const OPENFLOW_1_3 = 4;
export const OPENFLOW_1_5 = 6;
/** The supported wire versions. */
export const VERSIONS: readonly number[] = [OPENFLOW_1_3, OPENFLOW_1_5];
export const versionName = (version: number): string => `1.${version - 1}`;
export const versionNamed = (name: string): number => Number(name.slice(2)) + 1;

export const HEADER_LENGTH = 8;
export const ONF_EXPERIMENTER = 0x4f4e4600;
export const NICIRA_EXPERIMENTER = 0x2320;
/** The `bufferId` of a packet that travels whole in its message. */
export const NO_BUFFER = 0xffffffff;

/** The reserved port numbers. `MAX` is the highest number of a physical or logical port. */
export const Port = {
  MAX: 0xffffff00,
  IN_PORT: 0xfffffff8,
  TABLE: 0xfffffff9,
  NORMAL: 0xfffffffa,
  FLOOD: 0xfffffffb,
  ALL: 0xfffffffc,
  CONTROLLER: 0xfffffffd,
  LOCAL: 0xfffffffe,
  ANY: 0xffffffff,
} as const;

export const GroupId = { MAX: 0xffffff00, ALL: 0xfffffffc, ANY: 0xffffffff } as const;
export const MeterId = { MAX: 0xffff0000, SLOWPATH: 0xfffffffd, CONTROLLER: 0xfffffffe, ALL: 0xffffffff } as const;
export const ALL_TABLES = 0xff;

export const FlowFlag = {
  SEND_FLOW_REM: 1,
  CHECK_OVERLAP: 2,
  RESET_COUNTS: 4,
  NO_PKT_COUNTS: 8,
  NO_BYT_COUNTS: 16,
} as const;
export const FlowRemovedReason = { IDLE_TIMEOUT: 0, HARD_TIMEOUT: 1, DELETE: 2, GROUP_DELETE: 3 } as const;
export const GroupCommand = { ADD: 0, MODIFY: 1, DELETE: 2 } as const;
export const GroupType = { ALL: 0, SELECT: 1, INDIRECT: 2, FAST_FAILOVER: 3 } as const;
export const MeterFlag = { KBPS: 1, PKTPS: 2, BURST: 4, STATS: 8 } as const;
export const BundleFlag = { ATOMIC: 1, ORDERED: 2 } as const;

/** Common EtherTypes. */
export const EtherType = {
  IPV4: 0x0800,
  ARP: 0x0806,
  RARP: 0x8035,
  VLAN: 0x8100,
  IPV6: 0x86dd,
  MPLS: 0x8847,
  MPLS_MULTICAST: 0x8848,
  SERVICE_VLAN: 0x88a8,
  LLDP: 0x88cc,
  PBB: 0x88e7,
  NSH: 0x894f,
} as const;
/** Common IP protocol numbers. */
export const IpProtocol = { ICMP: 1, TCP: 6, UDP: 17, ICMPV6: 58, SCTP: 132 } as const;
/** A packet type is a 16-bit namespace and a 16-bit type within it. */
export const PacketType = { ETHERNET: 0, BY_ETHERTYPE: 0x10000, NEXT_PROTOCOL: 0xfffe } as const;
/** This bit of `vlan_vid` is set if the packet has a tag. */
export const VLAN_PRESENT = 0x1000n;

const RESERVED_PORT_NAMES: ReadonlyMap<number, string> = new Map(
  Object.entries(Port)
    .filter(([, port]) => port > Port.MAX)
    .map(([name, port]) => [port, name]),
);

/** Returns a reserved port's name, such as `LOCAL`, or else the number. */
export function portName(port: number): string {
  return RESERVED_PORT_NAMES.get(port) ?? String(port);
}

/** Nicira's actions use the 16-bit ports of OpenFlow 1.0, whose reserved numbers start at 0xff00. */
export const widePort = (port: number): number => (port >= 0xff00 && port <= 0xffff ? port + 0xffff0000 : port);

export const DEFAULT_PRIORITY = 32768;

/** The value that a switch reports for a counter that it does not keep. */
export const NOT_COUNTED = 2n ** 64n - 1n;
