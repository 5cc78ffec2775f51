import { packetOfFrame } from '../../src/cli/files/frames.js';
import { formatHex, formatIpv4, formatIpv6, formatMac } from '../../src/openflow/addresses.js';
import { EtherType, IpProtocol } from '../../src/openflow/constants.js';
import type { FieldName } from '../../src/openflow/fields.js';
import { decodeFrame, encodeFrame, type FrameInit } from '../../src/packet/index.js';
import { Extension } from '../../src/packet/layouts.js';
import { DEFAULT_TPID, type PacketHeaders } from '../../src/trace/headers.js';
import type { Packet } from '../../src/trace/packet.js';

// Ethernet frames, to and from the headers of a trace.

const ETHERNET_BYTES = 14;
const LABEL_TYPES: readonly number[] = [EtherType.MPLS, EtherType.MPLS_MULTICAST];
const [FIRST_FRAGMENT, LATER_FRAGMENT] = [1n, 3n];
/** By ICMPv6 type, the option with a link address that a solicitation and an advertisement have. */
const NEIGHBOUR_OPTIONS: Record<number, { head: number; field: FieldName } | undefined> = {
  135: { head: 0x101, field: 'ipv6_nd_sll' },
  136: { head: 0x201, field: 'ipv6_nd_tll' },
};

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

type Headers = Omit<FrameInit, 'ethernet'>;

function transportOf(get: (field: FieldName) => bigint, payload: Buffer): Headers {
  const ports = (name: 'tcp' | 'udp' | 'sctp') => ({
    sourcePort: Number(get(`${name}_src`)),
    destinationPort: Number(get(`${name}_dst`)),
  });
  switch (Number(get('ip_proto'))) {
    case IpProtocol.TCP:
      return { tcp: { ...ports('tcp'), flags: Number(get('tcp_flags')), window: 1000 }, payload };
    case IpProtocol.UDP:
      return { udp: ports('udp'), payload };
    case IpProtocol.SCTP:
      return { payload: Buffer.concat([bytesOf([get('sctp_src'), 2], [get('sctp_dst'), 2], [0, 8]), payload]) };
    case IpProtocol.ICMP:
      return { icmp: { type: Number(get('icmpv4_type')), code: Number(get('icmpv4_code')) }, payload };
    case IpProtocol.ICMPV6: {
      const icmpv6 = { type: Number(get('icmpv6_type')), code: Number(get('icmpv6_code')) };
      const option = NEIGHBOUR_OPTIONS[icmpv6.type];
      if (!option) return { icmpv6, payload };
      return { icmpv6, payload: bytesOf([get('ipv6_nd_target'), 16], [option.head, 2], [get(option.field), 6]) };
    }
    default:
      return { payload };
  }
}

function networkOf(type: number, fields: Packet, payload: Buffer): Headers {
  const get = (field: FieldName): bigint => fields.get(field) ?? 0n;
  if (type === EtherType.ARP || type === EtherType.RARP)
    return {
      arp: {
        operation: Number(get('arp_op')),
        senderMac: formatMac(get('arp_sha')),
        senderIp: formatIpv4(get('arp_spa')),
        targetMac: formatMac(get('arp_tha')),
        targetIp: formatIpv4(get('arp_tpa')),
      },
    };
  if (type !== EtherType.IPV4 && type !== EtherType.IPV6) return { payload };
  const [isLater, isFirst] = [get('ip_frag') === LATER_FRAGMENT, get('ip_frag') === FIRST_FRAGMENT];
  const ip = { dscp: Number(get('ip_dscp')), ecn: Number(get('ip_ecn')), protocol: Number(get('ip_proto')) };
  const ttl = Number(get('nw_ttl'));
  const isForeignIcmp = ip.protocol === (type === EtherType.IPV4 ? IpProtocol.ICMPV6 : IpProtocol.ICMP);
  const rest =
    isLater || isForeignIcmp
      ? { payload: isLater ? payload : Buffer.concat([Buffer.alloc(8), payload]) }
      : transportOf(get, payload);
  if (type === EtherType.IPV4) {
    const addresses = { source: formatIpv4(get('ipv4_src')), destination: formatIpv4(get('ipv4_dst')) };
    const fragment = { id: 1, moreFragments: isFirst, fragmentOffset: isLater ? 100 : 0 };
    return { ipv4: { ...ip, ...addresses, ...fragment, ttl }, ...rest };
  }
  const addresses = { source: formatIpv6(get('ipv6_src')), destination: formatIpv6(get('ipv6_dst')) };
  const extensions =
    isLater || isFirst ? [{ type: Extension.FRAGMENT, data: bytesOf([isLater ? 800 : 1, 2], [1, 4]) }] : [];
  return { ipv6: { ...ip, ...addresses, hopLimit: ttl, flowLabel: Number(get('ipv6_flabel')), extensions }, ...rest };
}

/** Builds a frame. The payload below MPLS labels is IPv4. */
export function frameOf({ fields, tags, labels }: PacketHeaders, payload: Buffer): Buffer {
  const type = Number(fields.get('eth_type') ?? 0n);
  const [destination, source] = [formatMac(fields.get('eth_dst') ?? 0n), formatMac(fields.get('eth_src') ?? 0n)];
  const ethernet = { destination, source, type };
  const vlans = tags.map(({ vlan_tpid, dl_vlan, dl_vlan_pcp }) => ({
    tpid: Number(vlan_tpid),
    priority: Number(dl_vlan_pcp),
    id: Number(dl_vlan),
  }));
  if (labels.length === 0) return encodeFrame({ ethernet, vlans, ...networkOf(type, fields, payload) });
  const labelParts = labels.map(({ mpls_label, mpls_tc, mpls_ttl }, index): Part => {
    const isBottom = Number(index === labels.length - 1);
    return [Number(mpls_label) * 4096 + Number(mpls_tc) * 512 + isBottom * 256 + Number(mpls_ttl), 4];
  });
  const packet = encodeFrame({ ethernet, ...networkOf(EtherType.IPV4, fields, payload) }).subarray(ETHERNET_BYTES);
  return encodeFrame({ ethernet, vlans, payload: Buffer.concat([bytesOf(...labelParts), packet]) });
}

/** Parses every tag and label, and the IPv4 fields below them. */
export function headersOfFrame(frame: Buffer): PacketHeaders {
  const { ethernet, vlans } = decodeFrame(frame);
  const tags = vlans.map(({ tpid, id, priority }) => ({
    dl_vlan: String(id),
    dl_vlan_pcp: String(priority),
    vlan_tpid: tpid === EtherType.VLAN ? DEFAULT_TPID : formatHex(tpid),
  }));
  const labels: Record<string, string>[] = [];
  const type = ethernet?.type ?? 0;
  let at = ETHERNET_BYTES + 4 * vlans.length;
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
