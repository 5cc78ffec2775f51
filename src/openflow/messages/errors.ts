import { formatHex } from '../addresses.js';
import type { Reader, Writer } from '../codec/bytes.js';
import type { Layout } from '../codec/layout.js';
import { NICIRA_EXPERIMENTER, ONF_EXPERIMENTER } from '../constants.js';

export interface ErrorBody {
  readonly errorType: number;
  /** For an experimenter error, its `exp_type`. */
  readonly code: number;
  readonly experimenter?: number;
  readonly data: Buffer;
}

const EXPERIMENTER_TYPE = 0xffff;

export const error: Layout<ErrorBody> = {
  read(reader: Reader): ErrorBody {
    const errorType = reader.uint(2);
    const code = reader.uint(2);
    if (errorType !== EXPERIMENTER_TYPE) return { errorType, code, data: reader.bytes() };
    return { errorType, code, experimenter: reader.uint(4), data: reader.bytes() };
  },
  write(writer: Writer, body: ErrorBody): void {
    writer.uint(2, body.errorType);
    writer.uint(2, body.code);
    if (body.errorType === EXPERIMENTER_TYPE) writer.uint(4, body.experimenter ?? Number.NaN);
    writer.bytes(body.data);
  },
};

/** For each error type: its name, the prefix of its codes, and the codes in order. */
const ERROR_ROWS = [
  ['HELLO_FAILED', 'HFC', 'INCOMPATIBLE EPERM'],
  [
    'BAD_REQUEST',
    'BRC',
    `BAD_VERSION BAD_TYPE BAD_MULTIPART BAD_EXPERIMENTER BAD_EXP_TYPE EPERM BAD_LEN BUFFER_EMPTY
     BUFFER_UNKNOWN BAD_TABLE_ID IS_SLAVE BAD_PORT BAD_PACKET MULTIPART_BUFFER_OVERFLOW
     MULTIPART_REQUEST_TIMEOUT MULTIPART_REPLY_TIMEOUT MULTIPART_BAD_SCHED PIPELINE_FIELDS_ONLY UNKNOWN`,
  ],
  [
    'BAD_ACTION',
    'BAC',
    `BAD_TYPE BAD_LEN BAD_EXPERIMENTER BAD_EXP_TYPE BAD_OUT_PORT BAD_ARGUMENT EPERM TOO_MANY BAD_QUEUE
     BAD_OUT_GROUP MATCH_INCONSISTENT UNSUPPORTED_ORDER BAD_TAG BAD_SET_TYPE BAD_SET_LEN BAD_SET_ARGUMENT
     BAD_SET_MASK BAD_METER`,
  ],
  [
    'BAD_INSTRUCTION',
    'BIC',
    `UNKNOWN_INST UNSUP_INST BAD_TABLE_ID UNSUP_METADATA UNSUP_METADATA_MASK BAD_EXPERIMENTER
     BAD_EXP_TYPE BAD_LEN EPERM DUP_INST`,
  ],
  [
    'BAD_MATCH',
    'BMC',
    `BAD_TYPE BAD_LEN BAD_TAG BAD_DL_ADDR_MASK BAD_NW_ADDR_MASK BAD_WILDCARDS BAD_FIELD BAD_VALUE
     BAD_MASK BAD_PREREQ DUP_FIELD EPERM`,
  ],
  [
    'FLOW_MOD_FAILED',
    'FMFC',
    'UNKNOWN TABLE_FULL BAD_TABLE_ID OVERLAP EPERM BAD_TIMEOUT BAD_COMMAND BAD_FLAGS CANT_SYNC BAD_PRIORITY IS_SYNC',
  ],
  [
    'GROUP_MOD_FAILED',
    'GMFC',
    `GROUP_EXISTS INVALID_GROUP WEIGHT_UNSUPPORTED OUT_OF_GROUPS OUT_OF_BUCKETS CHAINING_UNSUPPORTED
     WATCH_UNSUPPORTED LOOP UNKNOWN_GROUP CHAINED_GROUP BAD_TYPE BAD_COMMAND BAD_BUCKET BAD_WATCH EPERM
     UNKNOWN_BUCKET BUCKET_EXISTS`,
  ],
  ['PORT_MOD_FAILED', 'PMFC', 'BAD_PORT BAD_HW_ADDR BAD_CONFIG BAD_ADVERTISE EPERM'],
  ['TABLE_MOD_FAILED', 'TMFC', 'BAD_TABLE BAD_CONFIG EPERM'],
  ['QUEUE_OP_FAILED', 'QOFC', 'BAD_PORT BAD_QUEUE EPERM'],
  ['SWITCH_CONFIG_FAILED', 'SCFC', 'BAD_FLAGS BAD_LEN EPERM'],
  ['ROLE_REQUEST_FAILED', 'RRFC', 'STALE UNSUP BAD_ROLE ID_UNSUP ID_IN_USE'],
  [
    'METER_MOD_FAILED',
    'MMFC',
    `UNKNOWN METER_EXISTS INVALID_METER UNKNOWN_METER BAD_COMMAND BAD_FLAGS BAD_RATE BAD_BURST BAD_BAND
     BAD_BAND_VALUE OUT_OF_METERS OUT_OF_BANDS`,
  ],
  ['TABLE_FEATURES_FAILED', 'TFFC', 'BAD_TABLE BAD_METADATA BAD_TYPE BAD_LEN BAD_ARGUMENT EPERM'],
] as const;

const FIRST_BUNDLE_CODE = 2300;
const BUNDLE_CODES = `UNKNOWN EPERM BAD_ID BUNDLE_EXIST BUNDLE_CLOSED OUT_OF_BUNDLES BAD_TYPE BAD_FLAGS MSG_BAD_LEN
  MSG_BAD_XID MSG_UNSUP MSG_CONFLICT MSG_TOO_MANY MSG_FAILED TIMEOUT BUNDLE_IN_PROGRESS`;

const ONF_NAMES: ReadonlyMap<number, string> = new Map([
  ...BUNDLE_CODES.split(/\s+/).map((name, index): [number, string] => [FIRST_BUNDLE_CODE + index, `OFPBFC_${name}`]),
  [2360, 'OFPFMFC_BAD_PRIORITY'],
  [2600, 'OFPBIC_DUP_INST'],
  [4250, 'OFPBAC_BAD_SET_MASK'],
]);

const NICIRA_NAMES = [
  [2, 'NXBRC_NXM_INVALID'],
  [3, 'NXBRC_NXM_BAD_TYPE'],
  [4, 'NXBRC_MUST_BE_ZERO'],
  [5, 'NXBRC_BAD_REASON'],
  [11, 'NXBAC_MUST_BE_ZERO'],
  [12, 'NXFMFC_HARDWARE'],
  [13, 'NXFMFC_BAD_TABLE_ID'],
  [15, 'NXBAC_BAD_CONJUNCTION'],
  [16, 'NXTTMFC_BAD_COMMAND'],
  [17, 'NXTTMFC_BAD_OPT_LEN'],
  [18, 'NXTTMFC_BAD_FIELD_IDX'],
  [19, 'NXTTMFC_TABLE_FULL'],
  [20, 'NXTTMFC_ALREADY_MAPPED'],
  [21, 'NXTTMFC_DUP_ENTRY'],
  [37, 'NXFMFC_INVALID_TLV_FIELD'],
  [38, 'NXTTMFC_INVALID_TLV_DEL'],
  [39, 'NXBAC_BAD_HEADER_TYPE'],
  [40, 'NXBAC_UNKNOWN_ED_PROP'],
  [41, 'NXBAC_BAD_ED_PROP'],
  [42, 'NXBAC_CT_DATAPATH_SUPPORT'],
  [43, 'NXBMC_CT_DATAPATH_SUPPORT'],
] as const;

const EXPERIMENTER_NAMES: ReadonlyMap<number, ReadonlyMap<number, string>> = new Map([
  [ONF_EXPERIMENTER, ONF_NAMES],
  [NICIRA_EXPERIMENTER, new Map(NICIRA_NAMES)],
]);

/** The types that OpenFlow 1.5 adds. OpenDaylight's notifications have no names for them. */
const LATER_ROWS = [
  [
    'BAD_PROPERTY',
    'BPC',
    'BAD_TYPE BAD_LEN BAD_VALUE TOO_MANY DUP_TYPE BAD_EXPERIMENTER BAD_EXP_TYPE BAD_EXP_VALUE EPERM',
  ],
  ['ASYNC_CONFIG_FAILED', 'ACFC', 'INVALID UNSUPPORTED EPERM'],
  [
    'FLOW_MONITOR_FAILED',
    'MOFC',
    'UNKNOWN MONITOR_EXISTS INVALID_MONITOR UNKNOWN_MONITOR BAD_COMMAND BAD_FLAGS BAD_TABLE_ID BAD_OUT',
  ],
  ['BUNDLE_FAILED', 'BFC', BUNDLE_CODES],
] as const;

type Words<Text> = Text extends `${infer A}\n${infer B}`
  ? Words<A> | Words<B>
  : Text extends `${infer Word} ${infer Rest}`
    ? Exclude<Word, ''> | Words<Rest>
    : Exclude<Text, ''>;
type NamesIn<Row> = Row extends readonly [string, infer Prefix extends string, infer Codes]
  ? `OFP${Prefix}_${Words<Codes> & string}`
  : never;

export type KnownErrorName =
  NamesIn<(typeof ERROR_ROWS | typeof LATER_ROWS)[number]> | (typeof NICIRA_NAMES)[number][1];

/** The name of an OpenFlow error. An unknown code is given by its type and number, such as `OFPET_BAD_ACTION(99)`. */
export type ErrorName = KnownErrorName | `OFPET_${string}(${string})`;

const ERROR_TYPES = [...ERROR_ROWS, ...LATER_ROWS].map(([name, prefix, codes]) => ({
  name,
  codes: codes.split(/\s+/).map((code) => `OFP${prefix}_${code}`),
}));

/**
 * Returns the specification's name for an error, such as `OFPFMFC_TABLE_FULL`.
 * @returns For an unknown code, its type and number, such as `OFPET_BAD_ACTION(99)`.
 */
export function errorName({ errorType, code, experimenter }: Omit<ErrorBody, 'data'>): ErrorName {
  if (experimenter !== undefined) {
    const name = EXPERIMENTER_NAMES.get(experimenter)?.get(code);
    return (name as ErrorName | undefined) ?? `OFPET_EXPERIMENTER(${formatHex(experimenter)}, ${code})`;
  }
  const type = ERROR_TYPES[errorType];
  return (type?.codes[code] as ErrorName | undefined) ?? `OFPET_${type?.name ?? errorType}(${code})`;
}

/** Returns the name of an error's type without its prefix, such as `FLOW_MOD_FAILED`. */
export function errorTypeName({ errorType }: Pick<ErrorBody, 'errorType'>): string | undefined {
  return errorType === EXPERIMENTER_TYPE ? 'EXPERIMENTER' : ERROR_ROWS[errorType]?.[0];
}

/** The reverse of `errorName`, with the codes of OpenFlow 1.3. */
export function errorByName(name: ErrorName, data: Buffer): ErrorBody {
  for (const [experimenter, names] of EXPERIMENTER_NAMES) {
    for (const [code, known] of names)
      if (known === name) return { errorType: EXPERIMENTER_TYPE, code, experimenter, data };
  }
  for (const [errorType, { codes }] of ERROR_TYPES.entries()) {
    if (codes.includes(name)) return { errorType, code: codes.indexOf(name), data };
  }
  throw new RangeError(`no OpenFlow error is named ${name}`);
}
