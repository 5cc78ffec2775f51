import { ones } from './addresses.js';
import { OPENFLOW_1_3 } from './constants.js';
import { CONNTRACK_ROWS } from './fields/conntrack.js';
import { LINK_ROWS } from './fields/link.js';
import { NETWORK_ROWS } from './fields/network.js';
import { NSH_ROWS } from './fields/nsh.js';
import { LOOKUP_ROWS, METADATA_ROWS, REGISTER_ROWS } from './fields/pipeline.js';
import type { FieldRow, Header } from './fields/row.js';
import { TRANSPORT_ROWS } from './fields/transport.js';
import { TUNNEL_ROWS } from './fields/tunnel.js';

/** The table of fields, in the order in which Open vSwitch lists them. */
const FIELD_ROWS = {
  ...LOOKUP_ROWS,
  ...TUNNEL_ROWS,
  ...METADATA_ROWS,
  ...CONNTRACK_ROWS,
  ...REGISTER_ROWS,
  ...LINK_ROWS,
  ...NETWORK_ROWS,
  ...TRANSPORT_ROWS,
  ...NSH_ROWS,
};

export type FieldName = keyof typeof FIELD_ROWS;

/** A row with its defaults filled in. */
export interface FieldInfo extends FieldRow {
  readonly name: FieldName;
  readonly names: readonly [string, ...string[]];
  readonly bytes: number;
  readonly width: number;
  readonly allOnes: bigint;
  /** The row's index in the table. */
  readonly position: number;
  /** The class of the field's header in OpenFlow 1.3. */
  readonly oxmClass: number;
  readonly code: number;
}

/** Returns the header that a match uses in a wire version. */
export function headerIn({ headers }: FieldRow, version: number): Header {
  let newest = headers.length - 1;
  while (newest > 0 && ((headers[newest] as Header).since ?? 0) > version) newest--;
  return headers[newest] as Header;
}

/** Every row gets every member in the same order, because V8 reads objects of one shape several times faster. */
function infoOf(name: FieldName, row: FieldRow, position: number): FieldInfo {
  const { oxmClass, code } = headerIn(row, OPENFLOW_1_3);
  const info = {
    name,
    position,
    oxmClass,
    code,
    names: row.names ?? ([name] as const),
    headers: row.headers,
    bits: row.bits,
    bytes: row.bytes ?? Math.ceil(row.bits / 8),
    width: row.width ?? row.bits,
    allOnes: ones(row.bits),
    option: row.option,
    syntax: row.syntax,
    allows: row.allows,
    matchesOnesOnly: row.matchesOnesOnly,
    needs: row.needs,
    inEthernet: row.inEthernet,
    slot: row.slot,
    keyRank: row.keyRank,
    printRank: row.printRank,
    inMatch: row.inMatch,
    yang: row.yang,
    example: row.example,
    notInOvs: row.notInOvs,
    sinceOvs: row.sinceOvs,
  } as const satisfies Record<keyof FieldInfo, unknown>;
  return info;
}

export const ALL_FIELDS: readonly FieldInfo[] = Object.entries<FieldRow>(FIELD_ROWS).map(([name, row], position) =>
  infoOf(name as FieldName, row, position),
);

export const FIELDS = Object.fromEntries(ALL_FIELDS.map((info) => [info.name, info])) as Readonly<
  Record<FieldName, FieldInfo>
>;

/** No two known headers differ only in their experimenter, so class and code suffice as the key. */
const BY_CODE: ReadonlyMap<number, FieldInfo> = new Map(
  ALL_FIELDS.flatMap((info) => info.headers.map(({ oxmClass, code }) => [oxmClass * 128 + code, info])),
);

export function fieldWithCode(oxmClass: number, code: number): FieldInfo | undefined {
  return BY_CODE.get(oxmClass * 128 + code);
}

/** The fields by their names in text, such as `nw_src` and `NXM_OF_IP_SRC`. */
export const FIELDS_BY_NAME: ReadonlyMap<string, FieldInfo> = new Map(
  ALL_FIELDS.flatMap((info) => [...info.names, ...info.headers.map(({ name }) => name)].map((name) => [name, info])),
);

export const isMaskable = ({ allows }: FieldRow): boolean => allows?.includes('mask') ?? false;
export const isWritable = ({ allows }: FieldRow): boolean => allows?.includes('write') ?? false;
