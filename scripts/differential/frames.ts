import { packetOfFrame } from '../../src/cli/files/frames.js';
import { formatHex } from '../../src/openflow/addresses.js';
import { EtherType, IpProtocol } from '../../src/openflow/constants.js';
import type { FieldName } from '../../src/openflow/fields.js';
import { DEFAULT_TPID, type PacketHeaders } from '../../src/trace/headers.js';
import type { Packet } from '../../src/trace/packet.js';

// Ethernet frames, to and from the headers of a trace.

const TAG_TYPES: readonly number[] = [EtherType.VLAN, 0x88a8];
const LABEL_TYPES: readonly number[] = [EtherType.MPLS, EtherType.MPLS_MULTICAST];
const LATER_FRAGMENT = 3n;
const IPV6_FRAGMENT = 44;
const NEIGHBOUR_TYPES = [135n, 136n];

type Part = readonly [value: bigint | number, bytes: number];

export const bytesOf = (...parts: Part[]): Buffer =>
  Buffer.from(
    parts
      .map(([value, bytes]) =>
        BigInt.asUintN(8 * bytes, BigInt(value))
          .toString(16)
          .padStart(2 * bytes, '0'),
      )
      .join(''),
    'hex',
  );

/** Fills in the Internet checksum at an offset. */
function summed(data: Buffer, at: number, pseudoHeader: Buffer = Buffer.of()): Buffer {
  const all = Buffer.concat([pseudoHeader, data, Buffer.of(0)]);
  let sum = 0;
  for (let index = 0; index + 1 < all.length; index += 2) sum += all.readUInt16BE(index);
  data.writeUInt16BE(0xffff - (sum % 0xffff), at);
  return data;
}

function transportOf(fields: Packet, addresses: Buffer, payload: Buffer): Buffer {
  const get = (field: FieldName): bigint => fields.get(field) ?? 0n;
  const protocol = Number(get('ip_proto'));
  const withPayload = (...parts: Part[]): Buffer => Buffer.concat([bytesOf(...parts), payload]);
  const checked = (data: Buffer, at: number): Buffer =>
    summed(data, at, Buffer.concat([addresses, bytesOf([protocol, 2], [data.length, 2])]));
  if (get('ip_frag') === LATER_FRAGMENT) return payload;
  if (protocol === IpProtocol.TCP)
    return checked(
      withPayload([get('tcp_src'), 2], [get('tcp_dst'), 2], [0, 8], [0x5000n | get('tcp_flags'), 2], [1000, 2], [0, 4]),
      16,
    );
  if (protocol === IpProtocol.UDP)
    return checked(withPayload([get('udp_src'), 2], [get('udp_dst'), 2], [8 + payload.length, 2], [0, 2]), 6);
  if (protocol === IpProtocol.SCTP) return withPayload([get('sctp_src'), 2], [get('sctp_dst'), 2], [0, 8]);
  if (protocol === IpProtocol.ICMP)
    return summed(withPayload([get('icmpv4_type'), 1], [get('icmpv4_code'), 1], [0, 6]), 2);
  if (protocol !== IpProtocol.ICMPV6) return payload;
  const head: Part[] = [
    [get('icmpv6_type'), 1],
    [get('icmpv6_code'), 1],
    [0, 6],
  ];
  if (!NEIGHBOUR_TYPES.includes(get('icmpv6_type'))) return checked(withPayload(...head), 2);
  const option: Part[] =
    get('icmpv6_type') === NEIGHBOUR_TYPES[0]
      ? [
          [0x101, 2],
          [get('ipv6_nd_sll'), 6],
        ]
      : [
          [0x201, 2],
          [get('ipv6_nd_tll'), 6],
        ];
  return checked(bytesOf(...head, [get('ipv6_nd_target'), 16], ...option), 2);
}

function networkOf(type: number, fields: Packet, payload: Buffer): Buffer {
  const get = (field: FieldName): bigint => fields.get(field) ?? 0n;
  const [tos, fragment] = [(get('ip_dscp') << 2n) | get('ip_ecn'), get('ip_frag')];
  if (type === EtherType.IPV4) {
    const addresses = bytesOf([get('ipv4_src'), 4], [get('ipv4_dst'), 4]);
    const rest = transportOf(fields, addresses, payload);
    const offset = fragment === LATER_FRAGMENT ? 100 : fragment ? 0x2000 : 0;
    const head = bytesOf(
      [0x45, 1],
      [tos, 1],
      [20 + rest.length, 2],
      [1, 2],
      [offset, 2],
      [get('nw_ttl'), 1],
      [get('ip_proto'), 1],
      [0, 2],
    );
    return Buffer.concat([summed(Buffer.concat([head, addresses]), 10), rest]);
  }
  if (type === EtherType.IPV6) {
    const addresses = bytesOf([get('ipv6_src'), 16], [get('ipv6_dst'), 16]);
    const extension = fragment
      ? bytesOf([get('ip_proto'), 1], [0, 1], [fragment === LATER_FRAGMENT ? 800 : 1, 2], [1, 4])
      : Buffer.of();
    const rest = Buffer.concat([extension, transportOf(fields, addresses, payload)]);
    const first = (6n << 28n) | (tos << 20n) | get('ipv6_flabel');
    const head = bytesOf(
      [first, 4],
      [rest.length, 2],
      [fragment ? IPV6_FRAGMENT : get('ip_proto'), 1],
      [get('nw_ttl'), 1],
    );
    return Buffer.concat([head, addresses, rest]);
  }
  if (type !== EtherType.ARP && type !== EtherType.RARP) return payload;
  return bytesOf(
    [0x0001_0800_0604, 6],
    [get('arp_op'), 2],
    [get('arp_sha'), 6],
    [get('arp_spa'), 4],
    [get('arp_tha'), 6],
    [get('arp_tpa'), 4],
  );
}

/** Below labels it has IPv4. */
export function frameOf({ fields, tags, labels }: PacketHeaders, payload: Buffer): Buffer {
  const type = Number(fields.get('eth_type') ?? 0n);
  const tagParts = tags.flatMap(({ vlan_tpid, dl_vlan, dl_vlan_pcp }): Part[] => [
    [Number(vlan_tpid), 2],
    [(Number(dl_vlan_pcp) << 13) | Number(dl_vlan), 2],
  ]);
  const labelParts = labels.map(({ mpls_label, mpls_tc, mpls_ttl }, index): Part => {
    const isBottom = Number(index === labels.length - 1);
    return [Number(mpls_label) * 4096 + Number(mpls_tc) * 512 + isBottom * 256 + Number(mpls_ttl), 4];
  });
  const addresses: Part[] = [
    [fields.get('eth_dst') ?? 0n, 6],
    [fields.get('eth_src') ?? 0n, 6],
  ];
  const rest = networkOf(labels.length > 0 ? EtherType.IPV4 : type, fields, payload);
  return Buffer.concat([bytesOf(...addresses, ...tagParts, [type, 2], ...labelParts), rest]);
}

/** With every tag and label, and the fields of IPv4 below those. */
export function headersOfFrame(frame: Buffer): PacketHeaders {
  const tags: Record<string, string>[] = [];
  const labels: Record<string, string>[] = [];
  let at = 12;
  for (; at + 6 <= frame.length && TAG_TYPES.includes(frame.readUInt16BE(at)); at += 4) {
    const [type, tag] = [frame.readUInt16BE(at), frame.readUInt16BE(at + 2)];
    const tpid = type === EtherType.VLAN ? DEFAULT_TPID : formatHex(type);
    tags.push({ dl_vlan: String(tag & 0xfff), dl_vlan_pcp: String(tag >> 13), vlan_tpid: tpid });
  }
  const type = frame.readUInt16BE(at);
  at += 2;
  for (let isBottom = !LABEL_TYPES.includes(type); !isBottom && at + 4 <= frame.length; at += 4) {
    const label = frame.readUInt32BE(at);
    labels.push({
      mpls_label: String(label >>> 12),
      mpls_tc: String((label >> 9) & 7),
      mpls_ttl: String(label & 0xff),
    });
    isBottom = (label & 0x100) !== 0;
  }
  const isIpBelow = labels.length > 0 && frame[at] === 0x45;
  const bare = Buffer.concat([
    frame.subarray(0, 12),
    bytesOf([isIpBelow ? EtherType.IPV4 : type, 2]),
    frame.subarray(at),
  ]);
  const fields = new Map(packetOfFrame(bare));
  return { fields: isIpBelow ? fields.set('eth_type', BigInt(type)) : fields, tags, labels, others: {} };
}
