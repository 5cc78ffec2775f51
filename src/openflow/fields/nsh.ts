import { NEEDS_NSH } from '../prerequisites.js';
import { experimental, type FieldRow } from './row.js';
import { decimal, paddedHexadecimal } from './syntax.js';

// The Network Service Header of RFC 8300.

const NSH_EXPERIMENTER = 0x005ad650;

function nsh(code: number, name: string): Omit<FieldRow, 'example'> {
  const headers = [experimental(NSH_EXPERIMENTER, code, `NXOXM_NSH_${name}`)] as const;
  return { headers, needs: NEEDS_NSH, keyRank: 105 + code, printRank: 32, bits: 8, syntax: decimal };
}

function context(number: number): FieldRow {
  return {
    ...nsh(5 + number, `C${number}`),
    names: [`nsh_c${number}`, `nshc${number}`],
    bits: 32,
    syntax: paddedHexadecimal(1),
    allows: 'mask write',
    yang: { extension: [`nxm-nx-nshc-${number}/value`, 'mask'], subfield: `nx-nshc-${number}-dst` },
    example: `dl_type=0x894f,nsh_mdtype=1,nsh_c${number}=0x0/0xff`,
  };
}

export const NSH_ROWS = {
  nsh_flags: {
    ...nsh(1, 'FLAGS'),
    allows: 'mask write',
    printRank: 30,
    yang: { extension: ['nxm-nx-nsh-flags/nsh-flags', 'mask'], subfield: 'nx-nsh-flags' },
    example: 'dl_type=0x894f,nsh_flags=0x02/0x03',
  },
  nsh_mdtype: {
    ...nsh(2, 'MDTYPE'),
    yang: { extension: ['nxm-nx-nsh-mdtype/value'], subfield: 'nx-nsh-mdtype' },
    example: 'dl_type=0x894f,nsh_mdtype=2',
  },
  nsh_np: {
    ...nsh(3, 'NP'),
    yang: { extension: ['nxm-nx-nsh-np/value'], subfield: 'nx-nsh-np' },
    example: 'packet_type=(1,0x894f),nsh_np=3',
  },
  nsh_spi: {
    ...nsh(4, 'SPI'),
    names: ['nsh_spi', 'nsp'],
    bits: 24,
    bytes: 4,
    syntax: paddedHexadecimal(1),
    allows: 'write',
    yang: { extension: ['nxm-nx-nsp/value'], subfield: 'nx-nsp-dst' },
    example: 'dl_type=0x894f,nsh_spi=0x1234',
  },
  nsh_si: {
    ...nsh(5, 'SI'),
    names: ['nsh_si', 'nsi'],
    allows: 'write',
    yang: { extension: ['nxm-nx-nsi/nsi'], subfield: 'nx-nsi-dst' },
    example: 'dl_type=0x894f,nsh_si=255',
  },
  nsh_c1: context(1),
  nsh_c2: context(2),
  nsh_c3: context(3),
  nsh_c4: context(4),
  nsh_ttl: {
    ...nsh(10, 'TTL'),
    allows: 'write',
    printRank: 31,
    yang: { extension: ['nxm-nx-nsh-ttl/nsh-ttl'], subfield: 'nx-nsh-ttl' },
    example: 'dl_type=0x894f,nsh_ttl=63',
  },
} satisfies Record<string, FieldRow>;
