import { tunnelOptionOf } from '../../src/forwarding/rules/rule.js';
import { ones, parseIpv4 } from '../../src/openflow/addresses.js';
import { EtherType, IpProtocol } from '../../src/openflow/constants.js';
import type { FieldName } from '../../src/openflow/fields.js';
import { arrivingAs, headersOf, type PacketHeaders, packetOf } from '../../src/trace/headers.js';
import type { Packet } from '../../src/trace/packet.js';
import type { Chance } from '../mutations/random.js';
import { frameOf, headersOfFrame } from './frames.js';
import { MAX_VNI, UNDERLAY } from './geneve.js';
import type { BridgeSpec, Crossing } from './real-network.js';

/** One frame, as it is sent and as it is traced. */
export interface Probe {
  readonly crossing: Crossing;
  readonly packet: Packet;
  readonly headers: PacketHeaders;
}

const PAYLOADS = [Buffer.alloc(24), Buffer.alloc(400)];
const SYN = 2n;
const ECHO = 8n;

/** For what a packet leaves open. It is what begins a connection. */
function randomFields(chance: Chance): [FieldName, bigint][] {
  const ports = ['tcp_src', 'tcp_dst', 'udp_src', 'udp_dst', 'sctp_src', 'sctp_dst'] as const;
  return [
    ['eth_src', 0x020000000000n | chance.bits(0xffffffn)],
    ['eth_dst', 0x020000000000n | chance.bits(0xffffffn)],
    ['eth_type', BigInt(EtherType.IPV4)],
    ['ipv4_src', parseIpv4('198.18.0.0') | chance.bits(0xffffn)],
    ['ipv4_dst', parseIpv4('198.19.0.0') | chance.bits(0xffffn)],
    ['ipv6_src', (0x20010db8n << 96n) | chance.bits(0xffffn)],
    ['ipv6_dst', (0x20010db8n << 96n) | chance.bits(0xffffn)],
    ['ip_proto', BigInt(chance.of([IpProtocol.TCP, IpProtocol.UDP]))],
    ['nw_ttl', 64n],
    ['tcp_flags', SYN],
    ['icmpv4_type', ECHO],
    ['arp_op', 1n],
    ...ports.map((field): [FieldName, bigint] => [field, 1024n + chance.bits(0x7fffn)]),
  ];
}

function tunnelOf({ pipeline }: BridgeSpec, remote: string, wanted: Packet): Packet {
  const options = pipeline.rules
    .flatMap((rule) => tunnelOptionOf(rule) ?? [])
    .flatMap(({ index, length }): [FieldName, bigint][] => {
      const field = `tun_metadata${index}` as FieldName;
      return wanted.has(field) ? [[field, (wanted.get(field) as bigint) & ones(8 * length)]] : [];
    });
  return new Map([
    ['tunnel_id', (wanted.get('tunnel_id') ?? 0n) & MAX_VNI],
    ['tun_src', remote === 'flow' ? wanted.get('tun_src') || parseIpv4('203.0.113.9') : parseIpv4(remote)],
    ['tun_dst', parseIpv4(UNDERLAY.address)],
    ['tun_flags', wanted.get('tun_flags') ?? 0n],
    ...options,
  ]);
}

/**
 * Returns the closest packet that can really arrive on a port. Some get a second tag or label, as if from another
 * switch.
 */
export function probeLike(wanted: Packet, bridge: BridgeSpec, chance: Chance): Probe {
  const { tags, labels, ...rest } = headersOf(new Map([...randomFields(chance), ...wanted]));
  const isDeeper = chance.below(4) === 0;
  const layers = {
    tags: tags.flatMap((tag) =>
      isDeeper
        ? [
            { ...tag, vlan_tpid: chance.of(['0x8100', '0x88a8']) },
            { ...tag, dl_vlan: '7' },
          ]
        : tag,
    ),
    labels: labels.flatMap((label) =>
      isDeeper || wanted.get('mpls_bos') === 0n ? [label, { ...label, mpls_label: '17' }] : label,
    ),
  };
  const frame = frameOf({ ...rest, ...layers }, chance.of(PAYLOADS));
  const headers = headersOfFrame(frame);
  const port = Number(wanted.get('in_port'));
  const remote = bridge.tunnels.get(port);
  const tunnel = remote ? tunnelOf(bridge, remote, wanted) : undefined;
  const arrived = arrivingAs(new Map([['in_port', BigInt(port)], ...(tunnel ?? [])]), headers);
  return {
    crossing: { bridge: bridge.name, port, frame, tunnel },
    packet: packetOf(arrived),
    headers: arrived,
  };
}
