import { IpProtocol } from '../constants.js';
import type { ConnectionFilter } from '../messages/connection-flush.js';
import { SHORTHANDS } from './shorthands.js';
import { flag, Span } from './span.js';
import { inRange, ipv4Address, ipv6Address, uint16 } from './values.js';

const IPV4_MAPPED = 0xffffn << 32n;

/** The switch treats zero as a wildcard, and would flush more than was asked for. */
function address(span: Span, read: (span: Span) => bigint, prefix: bigint): bigint {
  if (span.text.includes('/')) span.expected('one address, since the switch takes no mask here');
  return read(span) === 0n ? span.expected('an address other than zero') : prefix | read(span);
}

function protocolIn(span: Span, protocol: number | undefined): ConnectionFilter {
  if (protocol === IpProtocol.ICMP || protocol === IpProtocol.ICMPV6)
    span.fail('the switch cannot select all ICMP connections; leave the protocol out, and give a zone or addresses');
  return protocol === undefined ? {} : { protocol };
}

const READERS: Readonly<Record<string, (value: Span) => ConnectionFilter>> = {
  zone: (value) => ({ zone: uint16(value) }),
  nw_proto: (value) => protocolIn(value, inRange(value, 1, 255)),
  nw_src: (value) => ({ source: address(value, ipv4Address, IPV4_MAPPED) }),
  nw_dst: (value) => ({ destination: address(value, ipv4Address, IPV4_MAPPED) }),
  ipv6_src: (value) => ({ source: address(value, ipv6Address, 0n) }),
  ipv6_dst: (value) => ({ destination: address(value, ipv6Address, 0n) }),
  tp_src: (value) => ({ sourcePort: inRange(value, 1, 0xffff) }),
  tp_dst: (value) => ({ destinationPort: inRange(value, 1, 0xffff) }),
};

/**
 * Parses `all`, or fields as in a match, with or without the `ct_` prefix of `ovs-ofctl ct-flush`. Anything that the
 * switch would ignore is refused.
 */
export function parseConnectionFilter(text: string): ConnectionFilter {
  if (text.trim() === 'all') return {};
  const span = Span.of(text);
  const filter: ConnectionFilter = {};
  for (const { key, value } of span.pairs()) {
    const name = key.text.replace(/^ct_/, '');
    const shorthand = /^(?:r?arp|mpls)/.test(name) ? undefined : SHORTHANDS.get(name);
    const protocol = shorthand?.find(({ field }) => field === 'ip_proto')?.value;
    const part = Object.hasOwn(READERS, name)
      ? (READERS[name]?.(value) as ConnectionFilter)
      : shorthand
        ? flag(value) && protocolIn(key, protocol === undefined ? undefined : Number(protocol))
        : key.expected(`tcp, udp, sctp or one of ${Object.keys(READERS).join(', ')}`);
    if (Object.keys(part).some((member) => member in filter)) key.fail(`"${key.text}" is given twice`);
    Object.assign(filter, part);
  }
  const { zone, protocol, ...ends } = filter;
  // Open vSwitch looks up that exact connection, and reports nothing if it finds none.
  if (Object.keys(ends).length === 4 && (zone === undefined || protocol === undefined))
    span.fail('both addresses with both ports name one connection, which needs its zone and its protocol too');
  return Object.keys(filter).length > 0 ? filter : span.expected('a zone, a protocol, an address, a port, or "all"');
}
