import { basic, type FieldRow, nicira, numbered, nxm1 } from './row.js';
import { decimal, flags, hexadecimal, ipv4, ipv6, type Syntax } from './syntax.js';

const oam = flags('oam');
/** Open vSwitch has more flags internally, so its printer never treats a match as having them all. */
const tunnelFlags: Syntax = {
  ...oam,
  print: ({ value }, size) => oam.print({ value }, size),
  inMatch: ({ value }, size) => oam.print({ value, mask: 1n }, size),
};

const outer = { allows: 'mask write', printRank: 21 } as const;
const outerIpv4 = { ...outer, bits: 32, syntax: ipv4 };
const outerIpv6 = { ...outer, bits: 128, syntax: ipv6 };
const erspan = { allows: 'mask write', matchesOnesOnly: true } as const;
const gtpu = { bits: 8, allows: 'mask', matchesOnesOnly: true, printRank: 23 } as const;

export const TUNNEL_ROWS = {
  tunnel_id: {
    ...outer,
    names: ['tun_id', 'tunnel_id'],
    headers: [nxm1(16, 'TUN_ID'), basic(38, 'TUNNEL_ID')],
    bits: 64,
    syntax: hexadecimal,
    keyRank: 38,
    yang: { leaf: ['tunnel/tunnel-id', 'tunnel-mask'], extension: ['nxm-nx-tun-id/value'], subfield: 'nx-tun-id' },
    example: 'tun_id=0x64/0xffffff',
  },
  tun_src: {
    ...outerIpv4,
    headers: [nxm1(31, 'TUN_IPV4_SRC')],
    keyRank: 41,
    yang: {
      prefix: 'tunnel-ipv4-source',
      extension: ['nxm-nx-tun-ipv4-src/ipv4-address'],
      subfield: 'nx-tun-ipv4-src',
    },
    example: 'tun_src=192.0.2.0/24',
  },
  tun_dst: {
    ...outerIpv4,
    headers: [nxm1(32, 'TUN_IPV4_DST')],
    keyRank: 42,
    yang: {
      prefix: 'tunnel-ipv4-destination',
      extension: ['nxm-nx-tun-ipv4-dst/ipv4-address'],
      subfield: 'nx-tun-ipv4-dst',
    },
    example: 'tun_dst=192.0.2.1',
  },
  tun_ipv6_src: {
    ...outerIpv6,
    headers: [nxm1(109, 'TUN_IPV6_SRC')],
    keyRank: 80,
    example: 'tun_ipv6_src=2001:db8::/32',
  },
  tun_ipv6_dst: {
    ...outerIpv6,
    headers: [nxm1(110, 'TUN_IPV6_DST')],
    keyRank: 81,
    example: 'tun_ipv6_dst=::ffff:192.0.2.1',
  },
  tun_flags: {
    headers: [nxm1(104, 'TUN_FLAGS')],
    bits: 1,
    bytes: 2,
    syntax: tunnelFlags,
    allows: 'mask write',
    keyRank: 82,
    printRank: 24,
    example: 'tun_flags=+oam',
  },
  tun_gbp_id: {
    ...outer,
    headers: [nxm1(38, 'TUN_GBP_ID')],
    bits: 16,
    syntax: decimal,
    keyRank: 83,
    example: 'tun_gbp_id=512',
  },
  tun_gbp_flags: {
    ...outer,
    headers: [nxm1(39, 'TUN_GBP_FLAGS')],
    bits: 8,
    syntax: hexadecimal,
    keyRank: 84,
    example: 'tun_gbp_flags=0x40',
  },
  tun_erspan_idx: {
    headers: [nicira(11, 'ERSPAN_IDX')],
    bits: 20,
    bytes: 4,
    syntax: hexadecimal,
    allows: 'mask write',
    keyRank: 85,
    printRank: 23,
    example: 'tun_erspan_ver=1,tun_erspan_idx=0x7b',
  },
  tun_erspan_ver: {
    ...erspan,
    headers: [nicira(12, 'ERSPAN_VER')],
    bits: 4,
    syntax: decimal,
    keyRank: 86,
    printRank: 22,
    example: 'tun_erspan_ver=2',
  },
  tun_erspan_dir: {
    ...erspan,
    headers: [nicira(13, 'ERSPAN_DIR')],
    bits: 1,
    syntax: decimal,
    keyRank: 87,
    printRank: 23,
    example: 'tun_erspan_ver=2,tun_erspan_dir=1',
  },
  tun_erspan_hwid: {
    ...erspan,
    headers: [nicira(14, 'ERSPAN_HWID')],
    bits: 6,
    syntax: hexadecimal,
    keyRank: 88,
    printRank: 23,
    example: 'tun_erspan_ver=2,tun_erspan_hwid=0x7',
  },
  tun_gtpu_flags: {
    ...gtpu,
    names: ['tun_gtpu_flags', 'gtpu_flags'],
    inMatch: 'gtpu_flags',
    headers: [nicira(15, 'GTPU_FLAGS')],
    syntax: hexadecimal,
    keyRank: 89,
    example: 'tun_gtpu_flags=0x30',
  },
  tun_gtpu_msgtype: {
    ...gtpu,
    names: ['tun_gtpu_msgtype', 'gtpu_msgtype'],
    inMatch: 'gtpu_msgtype',
    headers: [nicira(16, 'GTPU_MSGTYPE')],
    syntax: decimal,
    keyRank: 90,
    example: 'tun_gtpu_msgtype=255',
  },
  ...numbered('tun_metadata', 64, (index) => ({
    headers: [nxm1(40 + index, `TUN_METADATA${index}`)],
    bits: 992,
    option: index,
    syntax: hexadecimal,
    allows: 'mask write',
    keyRank: 200 + index,
    printRank: 25,
    example: `tun_metadata${index}=0x1200/0xff00`,
  })),
} satisfies Record<string, FieldRow>;
