import { parseIpv4 } from '../../src/openflow/addresses.js';
import { EtherType, IpProtocol } from '../../src/openflow/constants.js';
import type { FieldName } from '../../src/openflow/fields.js';
import type { TunnelOption } from '../../src/openflow/messages/tunnel-option.js';
import { headersOf } from '../../src/trace/headers.js';
import type { Packet } from '../../src/trace/packet.js';
import { bytesOf, frameOf } from './frames.js';

// Geneve over IPv4, as it goes through the bridge that stands for the underlay.

export const UNDERLAY = { address: '192.0.2.1', gateway: '192.0.2.254', mac: '02:00:00:00:aa:01' };
export const MAX_VNI = 0xffffffn;
const BRIDGED_ETHERNET = 0x6558;
const GENEVE_AT = 42;
const OAM = 0x80;

const fieldOf = ({ index }: TunnelOption): FieldName => `tun_metadata${index}` as FieldName;

export function encapsulated(frame: Buffer, udpPort: number, tunnel: Packet, options: readonly TunnelOption[]): Buffer {
  const given = options
    .filter((option) => tunnel.has(fieldOf(option)))
    .map((option) => {
      const { optionClass, optionType, length } = option;
      return bytesOf([optionClass, 2], [optionType, 1], [length / 4, 1], [tunnel.get(fieldOf(option)) ?? 0n, length]);
    });
  const words = Buffer.concat(given).length / 4;
  const flags = tunnel.get('tun_flags') ? OAM : 0;
  const header = bytesOf([words, 1], [flags, 1], [BRIDGED_ETHERNET, 2], [tunnel.get('tunnel_id') ?? 0n, 3], [0, 1]);
  const outer = new Map<FieldName, bigint>([
    ['eth_dst', BigInt(`0x${UNDERLAY.mac.replaceAll(':', '')}`)],
    ['eth_src', 0x02000000aa02n],
    ['eth_type', BigInt(EtherType.IPV4)],
    ['ipv4_src', tunnel.get('tun_src') ?? 0n],
    ['ipv4_dst', parseIpv4(UNDERLAY.address)],
    ['nw_ttl', 64n],
    ['ip_proto', BigInt(IpProtocol.UDP)],
    ['udp_src', 50_000n],
    ['udp_dst', BigInt(udpPort)],
  ]);
  return frameOf(headersOf(outer), Buffer.concat([header, ...given, frame]));
}

export const udpPortOf = (outer: Buffer): number => outer.readUInt16BE(36);

export function decapsulated(outer: Buffer, options: readonly TunnelOption[]): { frame: Buffer; tunnel: Packet } {
  const tunnel = new Map<FieldName, bigint>([
    ['tun_dst', BigInt(outer.readUInt32BE(30))],
    ['tun_flags', BigInt((outer.readUInt8(GENEVE_AT + 1) & OAM) !== 0)],
    ['tunnel_id', BigInt(outer.readUIntBE(GENEVE_AT + 4, 3))],
  ]);
  const end = GENEVE_AT + 8 + 4 * (outer.readUInt8(GENEVE_AT) & 0x3f);
  for (let at = GENEVE_AT + 8; at < end; ) {
    const next = at + 4 + 4 * (outer.readUInt8(at + 3) & 0x1f);
    const option = options.find(
      (each) => each.optionClass === outer.readUInt16BE(at) && each.optionType === outer[at + 2],
    );
    if (option) tunnel.set(fieldOf(option), BigInt(`0x${outer.toString('hex', at + 4, next)}`));
    at = next;
  }
  return { frame: outer.subarray(end), tunnel };
}
