// Extracts the fields that Open vSwitch would parse from an Ethernet frame. A truncated frame yields the fields that it
// has.

import { parseIpv4, parseIpv6, parseMac } from '../../openflow/addresses.js';
import { EtherType, IpProtocol, VLAN_PRESENT } from '../../openflow/constants.js';
import { FIELDS, type FieldName } from '../../openflow/fields.js';
import { decodeFrame, decodeTransport, type FragmentPosition, fragmentOf } from '../../packet/decode.js';
import type { DecodedFrame, Ipv4Header, Ipv6Header } from '../../packet/headers.js';
import { Extension } from '../../packet/layouts.js';
import { completed, type Packet } from '../../trace/packet.js';

type FrameFields = Partial<Record<FieldName, number | bigint>>;

/** Smaller values of the type field are 802.3 lengths. */
const FIRST_ETHERTYPE = 0x600;
const NO_ETHERTYPE = 0x5ff;
const Fragment = { FIRST: 1, LATER: 3 } as const;
/** The link-address options of neighbour solicitations and advertisements, keyed by their type and length bytes. */
const LINK_ADDRESS_OPTIONS: Readonly<Record<number, FieldName>> = { 257: 'ipv6_nd_sll', 513: 'ipv6_nd_tll' };

function bitsAt(data: Buffer, at: number, bytes: number): bigint | undefined {
  return at + bytes <= data.length ? BigInt(`0x${data.toString('hex', at, at + bytes)}`) : undefined;
}

function transportFields(protocol: number, { tcp, udp, icmp, icmpv6, payload }: DecodedFrame): FrameFields {
  if (tcp) return { tcp_src: tcp.sourcePort, tcp_dst: tcp.destinationPort, tcp_flags: tcp.flags };
  if (udp) return { udp_src: udp.sourcePort, udp_dst: udp.destinationPort };
  if (icmp) return { icmpv4_type: icmp.type, icmpv4_code: icmp.code };
  if (protocol === IpProtocol.SCTP) return { sctp_src: bitsAt(payload, 0, 2), sctp_dst: bitsAt(payload, 2, 2) };
  if (!icmpv6) return {};
  const linkAddress = LINK_ADDRESS_OPTIONS[Number(bitsAt(payload, 16, 2))];
  return {
    icmpv6_type: icmpv6.type,
    icmpv6_code: icmpv6.code,
    ipv6_nd_target: bitsAt(payload, 0, 16),
    ...(linkAddress && { [linkAddress]: bitsAt(payload, 18, 6) }),
  };
}

function ipFields(frame: DecodedFrame, ip: Ipv4Header | Ipv6Header, position: FragmentPosition): FrameFields {
  const fields = { ip_dscp: ip.dscp, ip_ecn: ip.ecn, ip_proto: ip.protocol };
  if (position.fragmentOffset > 0)
    return { ...fields, ip_frag: Fragment.LATER, ...(frame.ipv6 && { ip_proto: Extension.FRAGMENT }) };
  if (!position.moreFragments) return { ...fields, ...transportFields(ip.protocol, frame) };
  const first = decodeTransport(ip.protocol, frame.payload);
  return { ...fields, ip_frag: Fragment.FIRST, ...transportFields(ip.protocol, first) };
}

function networkFields(frame: DecodedFrame): FrameFields {
  const { ethernet, arp, ipv4, ipv6, payload } = frame;
  if (arp)
    return {
      arp_op: arp.operation,
      arp_sha: parseMac(arp.senderMac),
      arp_spa: parseIpv4(arp.senderIp),
      arp_tha: parseMac(arp.targetMac),
      arp_tpa: parseIpv4(arp.targetIp),
    };
  if (ipv4)
    return {
      nw_ttl: ipv4.ttl,
      ipv4_src: parseIpv4(ipv4.source),
      ipv4_dst: parseIpv4(ipv4.destination),
      ...ipFields(frame, ipv4, ipv4),
    };
  if (ipv6)
    return {
      ipv6_flabel: ipv6.flowLabel,
      nw_ttl: ipv6.hopLimit,
      ipv6_src: parseIpv6(ipv6.source),
      ipv6_dst: parseIpv6(ipv6.destination),
      ...ipFields(frame, ipv6, fragmentOf(ipv6)),
    };
  if (ethernet?.type !== EtherType.MPLS && ethernet?.type !== EtherType.MPLS_MULTICAST) return {};
  const label = bitsAt(payload, 0, 4) ?? 0n;
  return { mpls_label: label >> 12n, mpls_tc: label >> 9n, mpls_bos: label >> 8n, mpls_ttl: label };
}

export function packetOfFrame(data: Buffer): Packet {
  const frame = decodeFrame(data);
  const { ethernet, vlans } = frame;
  // By default Open vSwitch parses only one VLAN tag.
  const [tag, innerTag] = vlans;
  const type = innerTag?.tpid ?? ethernet?.type ?? 0;
  const fields: FrameFields = {
    ...(ethernet && { eth_dst: parseMac(ethernet.destination), eth_src: parseMac(ethernet.source) }),
    ...(tag && { vlan_vid: tag.id | Number(VLAN_PRESENT), vlan_pcp: tag.priority }),
    eth_type: type < FIRST_ETHERTYPE ? NO_ETHERTYPE : type,
    ...(!innerTag && networkFields(frame)),
  };
  const packet = new Map<FieldName, bigint>();
  for (const [field, value] of Object.entries(fields) as [FieldName, number | bigint | undefined][])
    if (value !== undefined) packet.set(field, BigInt(value) & FIELDS[field].allOnes);
  return completed(packet);
}
