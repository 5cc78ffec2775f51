import { NEEDS_CONNECTION } from '../prerequisites.js';
import { type FieldRow, nxm1 } from './row.js';
import { decimal, flags, hexadecimal, ipv4, ipv6 } from './syntax.js';

/** A field of the connection's first packet. */
const original = { allows: 'mask', needs: NEEDS_CONNECTION } as const;
const originalIpv4 = { ...original, bits: 32, syntax: ipv4 };
const originalIpv6 = { ...original, bits: 128, syntax: ipv6 };
const originalPort = { ...original, bits: 16, syntax: decimal };

export const CONNTRACK_ROWS = {
  ct_state: {
    headers: [nxm1(105, 'CT_STATE')],
    bits: 8,
    bytes: 4,
    width: 32,
    syntax: flags('new est rel rpl inv trk snat dnat'),
    allows: 'mask',
    keyRank: 60,
    printRank: 7,
    yang: { extension: ['nxm-nx-ct-state/ct-state', 'mask'] },
    example: 'ct_state=-new+est+trk',
  },
  ct_zone: {
    headers: [nxm1(106, 'CT_ZONE')],
    bits: 16,
    syntax: { ...hexadecimal, inMatch: decimal.inMatch },
    keyRank: 61,
    printRank: 8,
    yang: { extension: ['nxm-nx-ct-zone/ct-zone'] },
    example: 'ct_zone=17',
  },
  ct_mark: {
    headers: [nxm1(107, 'CT_MARK')],
    bits: 32,
    syntax: hexadecimal,
    allows: 'mask write',
    keyRank: 62,
    printRank: 9,
    yang: { extension: ['nxm-nx-ct-mark/ct-mark', 'mask'] },
    example: 'ct_mark=0/0x1',
  },
  ct_label: {
    headers: [nxm1(108, 'CT_LABEL')],
    bits: 128,
    syntax: hexadecimal,
    allows: 'mask write',
    keyRank: 91,
    printRank: 10,
    example: 'ct_label=0x10000000000000000/0x30000000000000001',
  },
  ct_nw_proto: {
    headers: [nxm1(119, 'CT_NW_PROTO')],
    bits: 8,
    syntax: decimal,
    needs: NEEDS_CONNECTION,
    keyRank: 92,
    printRank: 15,
    example: 'ct_state=+est,ct_nw_proto=6,ip',
  },
  ct_nw_src: {
    ...originalIpv4,
    headers: [nxm1(120, 'CT_NW_SRC')],
    keyRank: 93,
    printRank: 11,
    example: 'ct_state=+new,ct_nw_src=192.0.2.0/24,ip',
  },
  ct_nw_dst: {
    ...originalIpv4,
    headers: [nxm1(121, 'CT_NW_DST')],
    keyRank: 94,
    printRank: 13,
    example: 'ct_state=-inv+trk,ct_nw_dst=192.0.2.1,ip',
  },
  ct_ipv6_src: {
    ...originalIpv6,
    headers: [nxm1(122, 'CT_IPV6_SRC')],
    keyRank: 95,
    printRank: 12,
    example: 'ct_state=+rel,ct_ipv6_src=2001:db8::/64,ipv6',
  },
  ct_ipv6_dst: {
    ...originalIpv6,
    headers: [nxm1(123, 'CT_IPV6_DST')],
    keyRank: 96,
    printRank: 14,
    example: 'ct_state=+rpl,ct_ipv6_dst=2001:db8::1,ipv6',
  },
  ct_tp_src: {
    ...originalPort,
    headers: [nxm1(124, 'CT_TP_SRC')],
    keyRank: 97,
    printRank: 16,
    yang: { extension: ['nxm-nx-ct-tp-src/ct-tp-src', 'mask'] },
    example: 'ct_state=+est,ct_nw_proto=17,ct_tp_src=0x400/0xfc00,udp',
  },
  ct_tp_dst: {
    ...originalPort,
    headers: [nxm1(125, 'CT_TP_DST')],
    keyRank: 98,
    printRank: 17,
    yang: { extension: ['nxm-nx-ct-tp-dst/ct-tp-dst', 'mask'] },
    example: 'ct_state=+est,ct_nw_proto=6,ct_tp_dst=80,tcp',
  },
} satisfies Record<string, FieldRow>;
