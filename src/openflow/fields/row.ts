import { NICIRA_EXPERIMENTER, ONF_EXPERIMENTER, OPENFLOW_1_5 } from '../constants.js';
import type { Prerequisite } from '../prerequisites.js';
import type { Syntax } from './syntax.js';

export const OxmClass = {
  NICIRA_0: 0x0000,
  NICIRA_1: 0x0001,
  ERICSSON: 0x1000,
  BASIC: 0x8000,
  PACKET_REGISTERS: 0x8001,
  EXPERIMENTER: 0xffff,
} as const;

/** One of the numbers by which a field goes on the wire, and the name that text has for it. */
export interface Header {
  readonly name: string;
  readonly oxmClass: number;
  readonly code: number;
  readonly experimenter?: number;
  /** The first wire version that has it, where that is later than 1.3. */
  readonly since?: number;
}

/** Where a field stands in OpenDaylight's model. A mask is named by the sibling of its value's leaf. */
interface FieldLeaves {
  /** Below `match` and `set-field`: an address with its prefix length. */
  readonly prefix?: string;
  /** Below `match` and `set-field`: a value, and perhaps a mask. */
  readonly leaf?: readonly [path: string, mask?: string];
  /** Below an entry of `extension-list`. */
  readonly extension?: readonly [path: string, mask?: string];
  /** The empty leaf that names it in the `src` or `dst` of a Nicira action. */
  readonly subfield?: string;
  /** The identity that names it there, and in `nxm-nx-reg`. */
  readonly register?: string;
}

/** All that is known of one field. */
export interface FieldRow {
  /** What `ovs-ofctl` takes for it. It prints the first. By default, the row's key alone. */
  readonly names?: readonly [string, ...string[]];
  /** The oldest first. Nicira's actions use that one, and a match the newest that its version has. */
  readonly headers: readonly [Header, ...Header[]];
  readonly bits: number;
  /** Its size on the wire, where that is more than `bits` needs. */
  readonly bytes?: number;
  /** How many bits an action may name, where that is not `bits`. */
  readonly width?: number;
  /** Its length is that of the tunnel option with this index, so its size on the wire varies. */
  readonly option?: number;
  readonly syntax: Syntax;
  /** Whether a match may give it a mask, and whether an action may change it. */
  readonly allows?: 'mask' | 'write' | 'mask write';
  /** Open vSwitch takes its value for its mask too, so a match on it looks only at the bits that are set. */
  readonly matchesOnesOnly?: true;
  readonly needs?: Prerequisite;
  /** It lies in the Ethernet header, which packets of other types lack. */
  readonly inEthernet?: true;
  /** Fields with one slot share their names in a match, and the protocol decides which is meant. */
  readonly slot?: string;
  /** Its place in a match on the wire, after its prerequisites. Stored keys follow it, so it never changes. */
  readonly keyRank: number;
  /** Its place in a printed match. The table's order decides among equals. */
  readonly printRank: number;
  /** What a printed match calls it, where that is not its first name. */
  readonly inMatch?: string;
  readonly yang?: FieldLeaves;
  /** A match that has it. */
  readonly example: string;
  /** OpenFlow has it, and Open vSwitch does not. */
  readonly notInOvs?: true;
  /** The first release of Open vSwitch that has it, where that is later than 3.1. */
  readonly sinceOvs?: string;
}

/** The `keyRank` of a field that has no row. A row that is added takes this rank, so that stored keys keep their order. */
export const rankOfHeader = ({ oxmClass, code }: Pick<Header, 'oxmClass' | 'code'>): number =>
  2 ** 24 + oxmClass * 128 + code;

function inClass(oxmClass: number, prefix: string): (code: number, name: string) => Header {
  return (code, name) => ({ oxmClass, code, name: prefix + name });
}

export const nxm0 = inClass(OxmClass.NICIRA_0, 'NXM_OF_');
export const nxm1 = inClass(OxmClass.NICIRA_1, 'NXM_NX_');
export const basic = inClass(OxmClass.BASIC, 'OXM_OF_');

export function experimental(experimenter: number, code: number, name: string): Header {
  return { oxmClass: OxmClass.EXPERIMENTER, experimenter, code, name };
}

export const nicira = (code: number, name: string): Header =>
  experimental(NICIRA_EXPERIMENTER, code, `NXOXM_ET_${name}`);

/** An extension to OpenFlow 1.3 that became a part of 1.5. */
export const standardised = (code: number, name: string): [Header, Header] => [
  experimental(ONF_EXPERIMENTER, code, `ONFOXM_ET_${name}`),
  { ...basic(code, name), since: OPENFLOW_1_5 },
];

type Below<Count extends number, Seen extends number[] = []> = Seen['length'] extends Count
  ? Seen[number]
  : Below<Count, [...Seen, Seen['length']]>;

/** The rows of a family such as `reg0` to `reg31`. */
export function numbered<Prefix extends string, Count extends number>(
  prefix: Prefix,
  count: Count,
  rowOf: (index: number) => FieldRow,
): Record<`${Prefix}${Below<Count>}`, FieldRow> {
  const rows = Array.from({ length: count }, (_, index) => [prefix + index, rowOf(index)]);
  return Object.fromEntries(rows);
}
