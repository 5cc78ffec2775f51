import { type FrameInit, TcpFlag } from '../../src/packet/index.js';

export const ethernet = { source: '02:00:00:00:00:01', destination: '02:00:00:00:00:02' };
export const ipv4 = { source: '10.0.0.1', destination: '10.0.0.2' };
export const ipv6 = { source: '2001:db8::1', destination: 'fe80::2' };
export const udp = { sourcePort: 4000, destinationPort: 53 };
/** The payload has an odd length, so a checksum has to pad it. */
const payload = Buffer.from('hello');

const V4 = 'nw_src=10.0.0.1,nw_dst=10.0.0.2';
const V6 = 'ipv6_src=2001:db8::1,ipv6_dst=fe80::2';

/** Each frame with Open vSwitch's description of it, without the Ethernet addresses. */
export const SAMPLES: [string, FrameInit][] = [
  [
    'arp,arp_spa=10.0.0.1,arp_tpa=10.0.0.2,arp_op=1,arp_sha=02:00:00:00:00:01',
    { ethernet, arp: { operation: 1, senderMac: ethernet.source, senderIp: '10.0.0.1', targetIp: '10.0.0.2' } },
  ],
  [
    `udp,dl_vlan=7,dl_vlan_pcp=5,${V4},nw_tos=184,nw_ecn=1,nw_ttl=9,udp_src=4000,udp_dst=53`,
    { ethernet, vlans: [{ id: 7, priority: 5 }], ipv4: { ...ipv4, dscp: 46, ecn: 1, ttl: 9 }, udp, payload },
  ],
  [
    `tcp,${V4},nw_ttl=64,tcp_src=4000,tcp_dst=53,tcp_flags=syn|ack`,
    { ethernet, ipv4, tcp: { ...udp, flags: TcpFlag.SYN | TcpFlag.ACK } },
  ],
  [`icmp,${V4},nw_ttl=64,icmp_type=3,icmp_code=4`, { ethernet, ipv4, icmp: { type: 3, code: 4 } }],
  [
    `udp6,${V6},ipv6_label=0x12345,nw_tos=184,nw_ecn=2,nw_ttl=3,udp_src=4000,udp_dst=53`,
    { ethernet, ipv6: { ...ipv6, flowLabel: 0x12345, dscp: 46, ecn: 2, hopLimit: 3 }, udp, payload },
  ],
  [`tcp6,${V6},nw_ttl=64,tcp_src=4000,tcp_dst=53`, { ethernet, ipv6, tcp: udp, payload }],
  [`icmp6,${V6},nw_ttl=64,icmpv6_type=128`, { ethernet, ipv6, icmpv6: { type: 128 } }],
  [
    `tcp,${V4},tcp_src=4000,tcp_dst=53`,
    {
      ethernet,
      ipv4: { ...ipv4, id: 7, dontFragment: true, options: Buffer.from('94040000', 'hex') },
      tcp: { ...udp, sequence: 0xfffffffe, acknowledgment: 2, window: 512, options: Buffer.from('020405b4', 'hex') },
    },
  ],
  [
    `udp6,${V6},udp_src=4000,udp_dst=53`,
    {
      ethernet,
      ipv6: {
        ...ipv6,
        extensions: [
          { type: 0, data: Buffer.from('010400000000', 'hex') },
          { type: 60, data: Buffer.from(`010c${'00'.repeat(12)}`, 'hex') },
          { type: 51, data: Buffer.alloc(22) },
        ],
      },
      udp,
    },
  ],
];

/** The samples that Open vSwitch can compose itself. */
export const PLAIN_SAMPLES = SAMPLES.slice(0, -2);
