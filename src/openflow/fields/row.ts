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

/** One of a field's wire encodings, with its name in text. */
export interface Header {
  readonly name: string;
  readonly oxmClass: number;
  readonly code: number;
  readonly experimenter?: number;
  /** The first wire version with this header, if later than 1.3. */
  readonly since?: number;
}

/** A field's place in OpenDaylight's model. A mask is named as a sibling of the value's leaf. */
interface FieldLeaves {
  /** Below `match` and `set-field`: an address with its prefix length. */
  readonly prefix?: string;
  /** Below `match` and `set-field`: a value, and perhaps a mask. */
  readonly leaf?: readonly [path: string, mask?: string];
  /** Below an entry of `extension-list`. */
  readonly extension?: readonly [path: string, mask?: string];
  /** The empty leaf that names the field in the `src` or `dst` of a Nicira action. */
  readonly subfield?: string;
  /** The identity that names the field there, and in `nxm-nx-reg`. */
  readonly register?: string;
}

/** The complete definition of one field. */
export interface FieldRow {
  /** The names that `ovs-ofctl` accepts, of which it prints the first. The default is the row's key. */
  readonly names?: readonly [string, ...string[]];
  /** The headers, oldest first. Nicira's actions use the oldest, and a match the newest that its version has. */
  readonly headers: readonly [Header, ...Header[]];
  readonly bits: number;
  /** The size on the wire, if larger than `bits` needs. */
  readonly bytes?: number;
  /** How many bits an action may name, if different from `bits`. */
  readonly width?: number;
  /** The index of the tunnel option that determines the field's length, so its size on the wire varies. */
  readonly option?: number;
  readonly syntax: Syntax;
  /** Whether a match may mask the field, and whether an action may write it. */
  readonly allows?: 'mask' | 'write' | 'mask write';
  /** Set if Open vSwitch also uses the value as the mask, so that a match tests only the bits that are set. */
  readonly matchesOnesOnly?: true;
  readonly needs?: Prerequisite;
  /** Set if the field is in the Ethernet header, which other packet types lack. */
  readonly inEthernet?: true;
  /** Fields with the same slot share their names in a match, and the protocol decides which is meant. */
  readonly slot?: string;
  /**
   * The field's position in a match on the wire, after its prerequisites. Stored keys depend on it, so it must never
   * change.
   */
  readonly keyRank: number;
  /** The field's position in a printed match. The table's order breaks ties. */
  readonly printRank: number;
  /** The name in a printed match, if different from the first name. */
  readonly inMatch?: string;
  readonly yang?: FieldLeaves;
  /** A match that uses the field. */
  readonly example: string;
  /** Set if OpenFlow defines the field, but Open vSwitch lacks it. */
  readonly notInOvs?: true;
  /** The first release of Open vSwitch with the field, if later than 3.1. */
  readonly sinceOvs?: string;
}

/** The `keyRank` of a field without a row. A new row must take this rank, so that stored keys keep their order. */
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

/** The headers of an OpenFlow 1.3 extension that became part of 1.5. */
export const standardised = (code: number, name: string): [Header, Header] => [
  experimental(ONF_EXPERIMENTER, code, `ONFOXM_ET_${name}`),
  { ...basic(code, name), since: OPENFLOW_1_5 },
];

type Below<Count extends number, Seen extends number[] = []> = Seen['length'] extends Count
  ? Seen[number]
  : Below<Count, [...Seen, Seen['length']]>;

/** Builds the rows of a family such as `reg0` to `reg31`. */
export function numbered<Prefix extends string, Count extends number>(
  prefix: Prefix,
  count: Count,
  rowOf: (index: number) => FieldRow,
): Record<`${Prefix}${Below<Count>}`, FieldRow> {
  const rows = Array.from({ length: count }, (_, index) => [prefix + index, rowOf(index)]);
  return Object.fromEntries(rows);
}
