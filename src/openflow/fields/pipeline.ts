import { NEEDS_IN_PORT } from '../prerequisites.js';
import {
  basic,
  type FieldRow,
  type Header,
  nicira,
  numbered,
  nxm0,
  nxm1,
  OxmClass,
  rankOfHeader,
  standardised,
} from './row.js';
import { decimal, hexadecimal, packetType, port } from './syntax.js';

// The fields that a switch knows about a packet besides its headers.

export const LOOKUP_ROWS = {
  dp_hash: {
    headers: [nxm1(35, 'DP_HASH')],
    bits: 32,
    syntax: hexadecimal,
    allows: 'mask',
    keyRank: 63,
    printRank: 3,
    example: 'dp_hash=0x1/0xf',
  },
  recirc_id: {
    headers: [nxm1(36, 'RECIRC_ID')],
    bits: 32,
    syntax: { ...decimal, inMatch: hexadecimal.print },
    keyRank: 64,
    printRank: 2,
    example: 'recirc_id=0',
  },
  packet_type: {
    headers: [basic(44, 'PACKET_TYPE')],
    bits: 32,
    syntax: packetType,
    keyRank: -1,
    printRank: 18,
    yang: { leaf: ['packet-type-match/packet-type'] },
    example: 'packet_type=(1,0x800),nw_proto=6',
  },
  conj_id: {
    headers: [nxm1(37, 'CONJ_ID')],
    bits: 32,
    syntax: decimal,
    keyRank: 65,
    printRank: 4,
    example: 'conj_id=1234',
  },
} satisfies Record<string, FieldRow>;

export const METADATA_ROWS = {
  metadata: {
    headers: [basic(2, 'METADATA')],
    bits: 64,
    syntax: hexadecimal,
    allows: 'mask write',
    keyRank: 2,
    printRank: 26,
    yang: { leaf: ['metadata/metadata', 'metadata-mask'], subfield: 'of-metadata' },
    example: 'metadata=0x8000000000000000/0x8000000000000001',
  },
  nxm_in_port: {
    names: ['in_port'],
    headers: [nxm0(0, 'IN_PORT')],
    bits: 16,
    syntax: port,
    allows: 'write',
    keyRank: 66,
    printRank: 27,
    yang: { subfield: 'of-in-port' },
    example: 'in_port=LOCAL',
  },
  in_port: {
    names: ['in_port_oxm'],
    inMatch: 'in_port',
    headers: [basic(0, 'IN_PORT')],
    bits: 32,
    syntax: port,
    allows: 'write',
    keyRank: 0,
    printRank: 27,
    yang: { leaf: ['in-port'], extension: ['of-in-port/value'] },
    example: 'in_port_oxm=5',
  },
  in_phy_port: {
    headers: [basic(1, 'IN_PHY_PORT')],
    bits: 32,
    syntax: port,
    needs: NEEDS_IN_PORT,
    keyRank: 1,
    printRank: 99,
    yang: { leaf: ['in-phy-port'] },
    example: 'in_port=5,in_phy_port=6',
    notInOvs: true,
  },
  actset_output: {
    headers: standardised(43, 'ACTSET_OUTPUT'),
    bits: 32,
    syntax: port,
    keyRank: 67,
    printRank: 6,
    example: 'actset_output=UNSET',
  },
  pkt_mark: {
    headers: [nxm1(33, 'PKT_MARK')],
    bits: 32,
    syntax: hexadecimal,
    allows: 'mask write',
    keyRank: 59,
    printRank: 1,
    yang: { extension: ['nxm-nx-pkt-mark/pkt-mark', 'mask'] },
    example: 'pkt_mark=0x2/0x6',
  },
} satisfies Record<string, FieldRow>;

/** The first `older` registers of a family predate release 3.7, which doubled each family. */
function register(index: number, older: number, olderRank: number, header: Header): Omit<FieldRow, 'bits' | 'example'> {
  const age = index < older ? { keyRank: olderRank + index } : { keyRank: rankOfHeader(header), sinceOvs: '3.7' };
  return { ...age, headers: [header], syntax: hexadecimal, allows: 'mask write', printRank: 20 };
}

/** The wider registers overlay the narrow ones. A normalised match has only the narrow ones. */
export const REGISTER_ROWS = {
  ...numbered('reg', 32, (index) => ({
    ...register(index, 16, 43, index < 16 ? nxm1(index, `REG${index}`) : nicira(1 + index, `REG${index}`)),
    bits: 32,
    yang: index < 16 ? { register: `nicira-match:nxm-nx-reg${index}` } : undefined,
    example: `reg${index}=0x10/0xf0`,
  })),
  ...numbered('xreg', 16, (index) => ({
    ...register(index, 8, 68, { oxmClass: OxmClass.PACKET_REGISTERS, code: index, name: `OXM_OF_PKT_REG${index}` }),
    bits: 64,
    example: `xreg${index}=0x100000002/0xffffffff0000000f`,
  })),
  ...numbered('xxreg', 8, (index) => ({
    ...register(index, 4, 76, index < 4 ? nxm1(111 + index, `XXREG${index}`) : nicira(29 + index, `XXREG${index}`)),
    bits: 128,
    example: `xxreg${index}=0x20010db8000000000000000000000001`,
  })),
};
