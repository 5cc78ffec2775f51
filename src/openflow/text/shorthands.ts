import { EtherType, IpProtocol } from '../constants.js';
import type { KnownField } from '../match.js';

function protocol(ethertype: number, number?: number): readonly KnownField[] {
  const type: KnownField = { field: 'eth_type', value: BigInt(ethertype) };
  return number === undefined ? [type] : [type, { field: 'ip_proto', value: BigInt(number) }];
}

/** The words that stand for an Ethertype and possibly a protocol. Of two synonyms, the first is printed. */
export const SHORTHANDS: ReadonlyMap<string, readonly KnownField[]> = new Map(
  Object.entries({
    icmp: protocol(EtherType.IPV4, IpProtocol.ICMP),
    tcp: protocol(EtherType.IPV4, IpProtocol.TCP),
    udp: protocol(EtherType.IPV4, IpProtocol.UDP),
    sctp: protocol(EtherType.IPV4, IpProtocol.SCTP),
    icmp6: protocol(EtherType.IPV6, IpProtocol.ICMPV6),
    tcp6: protocol(EtherType.IPV6, IpProtocol.TCP),
    udp6: protocol(EtherType.IPV6, IpProtocol.UDP),
    sctp6: protocol(EtherType.IPV6, IpProtocol.SCTP),
    ip: protocol(EtherType.IPV4),
    ipv4: protocol(EtherType.IPV4),
    ip4: protocol(EtherType.IPV4),
    ipv6: protocol(EtherType.IPV6),
    ip6: protocol(EtherType.IPV6),
    arp: protocol(EtherType.ARP),
    rarp: protocol(EtherType.RARP),
    mpls: protocol(EtherType.MPLS),
    mplsm: protocol(EtherType.MPLS_MULTICAST),
  }),
);
