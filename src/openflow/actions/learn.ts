import { formatHex } from '../addresses.js';
import { CodecError, type Reader, type Writer } from '../codec/bytes.js';
import { type Layout, pad, struct, u8, u16, u32, u64, type ValueOf } from '../codec/layout.js';
import { DEFAULT_PRIORITY } from '../constants.js';
import {
  checkPackable,
  fieldOfHeader,
  formatSubfield,
  fullHeader,
  isWhole,
  looksLikeSubfield,
  parseDestination,
  parseDestinationBit,
  parseSubfield,
  type Subfield,
} from '../subfield.js';
import { flag, joined, type Pair, readArguments, type Span } from '../text/span.js';
import { decimal, integer, tableId, uint64 } from '../text/values.js';
import { nicira, row } from './row.js';

type LearnField = Omit<Subfield, 'bits'>;

/** One part of the flow that a `learn` action creates. */
export interface LearnSpec {
  readonly use: 'match' | 'load' | 'output';
  readonly bits: number;
  /** A field of the packet, or a constant. */
  readonly source: LearnField | bigint;
  /** Absent for an output. */
  readonly destination?: LearnField;
}

const USES = ['match', 'load', 'output'] as const;
const IMMEDIATE = 1 << 13;
const MAX_BITS = 0x3ff;
export const LearnFlag = { SEND_FLOW_REM: 1, DELETE_LEARNED: 2, WRITE_RESULT: 4 } as const;

const place: Layout<LearnField> = struct({ header: u32, offset: u16 });
const constantBytes = (bits: number): number => 2 * Math.ceil(bits / 16);

function readSpec(header: number, reader: Reader): LearnSpec {
  const bits = header & MAX_BITS;
  const use = USES[(header >> 11) & 3];
  if (!use) throw new CodecError('a learn action has a part of an unknown kind');
  const source = header & IMMEDIATE ? reader.bigUint(constantBytes(bits)) : place.read(reader);
  return use === 'output' ? { use, bits, source } : { use, bits, source, destination: place.read(reader) };
}

function writeSpec(writer: Writer, { use, bits, source, destination }: LearnSpec): void {
  if (bits < 1 || bits > MAX_BITS)
    throw new CodecError(`a part of a learn action takes 1 to ${MAX_BITS} bits, not ${bits}`);
  writer.uint(2, (typeof source === 'bigint' ? IMMEDIATE : 0) | (USES.indexOf(use) << 11) | bits);
  if (typeof source !== 'bigint') place.write(writer, source);
  else if (BigInt.asUintN(bits, source) !== source) throw new CodecError(`${source} does not fit in ${bits} bits`);
  else writer.bigUint(constantBytes(bits), source);
  if (destination) place.write(writer, destination);
}

/** The list ends with the action, or at a zero header where the padding begins. */
const specs: Layout<readonly LearnSpec[]> = {
  read(reader: Reader): readonly LearnSpec[] {
    const all: LearnSpec[] = [];
    while (reader.remaining > 0) {
      const header = reader.uint(2);
      if (header === 0) break;
      all.push(readSpec(header, reader));
    }
    return all;
  },
  write(writer: Writer, all: readonly LearnSpec[]): void {
    for (const spec of all) writeSpec(writer, spec);
  },
};

const common = {
  idleTimeout: u16,
  hardTimeout: u16,
  priority: u16,
  cookie: u64,
  flags: u16,
  tableId: u8,
  _pad: pad(1),
  finIdleTimeout: u16,
  finHardTimeout: u16,
};
const unlimited = struct({ ...common, specs });
const limitedStart = struct({ ...common, limit: u32, resultOffset: u16, _pad2: pad(2) });

export interface Learn extends ValueOf<typeof unlimited> {
  /** No flow is learned while the table has this many flows with the same cookie. */
  readonly limit?: number;
  /** The bit that receives whether a flow was learned. */
  readonly destination?: Subfield;
}

const limited: Layout<Learn> = {
  read(reader: Reader): Learn {
    const { resultOffset: offset, ...start } = limitedStart.read(reader);
    const result = start.flags & LearnFlag.WRITE_RESULT && {
      destination: { header: fullHeader.read(reader), offset, bits: 1 },
    };
    return { ...start, ...(result || {}), specs: specs.read(reader) };
  },
  write(writer: Writer, action: Learn): void {
    limitedStart.write(writer, { ...action, limit: action.limit ?? 0, resultOffset: action.destination?.offset ?? 0 });
    if (action.destination) fullHeader.write(writer, action.destination.header);
    specs.write(writer, action.specs);
  },
};

/** A spec has room for a 32-bit header only. */
const specField = (span: Span, parse = parseSubfield): Subfield => checkPackable(span, parse(span), MAX_BITS);

function specOf(
  use: LearnSpec['use'],
  { bits, ...destination }: Subfield,
  from: Span,
  constant: () => bigint,
): LearnSpec {
  if (!looksLikeSubfield(from)) return { use, bits, source: constant(), destination };
  const { bits: given, ...source } = specField(from);
  return given === bits ? { use, bits, source, destination } : from.expected(`${bits} bits`);
}

function parseSpec({ key, value }: Pair): LearnSpec {
  if (key.text === 'output') {
    const { bits, ...source } = specField(value);
    return { use: 'output', bits, source };
  }
  if (key.text === 'load') {
    const [from, to] = value.arrow('SOURCE->FIELD[BITS]');
    const destination = specField(to, parseDestination);
    return specOf('load', destination, from, () => integer(from, destination.bits));
  }
  const destination = specField(key);
  const info = isWhole(destination) ? fieldOfHeader(destination.header) : undefined;
  return specOf('match', destination, value.isEmpty ? key : value, () => {
    const given = info ? info.syntax.parse(value, info) : { value: integer(value, destination.bits) };
    return given.mask === undefined
      ? BigInt.asUintN(destination.bits, given.value)
      : value.expected('a value without a mask');
  });
}

function parseLearn(span: Span): Learn {
  const all: LearnSpec[] = [];
  const short = (value: Span): number => decimal(value, 0xffff);
  const given = readArguments(
    span,
    {
      table: tableId,
      priority: short,
      idle_timeout: short,
      hard_timeout: short,
      fin_idle_timeout: short,
      fin_hard_timeout: short,
      cookie: uint64,
      send_flow_rem: flag,
      delete_learned: flag,
      limit: (value) => decimal(value, 0xffffffff),
      result_dst: parseDestinationBit,
    },
    (pair) => all.push(parseSpec(pair)),
  );
  return {
    idleTimeout: given.idle_timeout ?? 0,
    hardTimeout: given.hard_timeout ?? 0,
    priority: given.priority ?? DEFAULT_PRIORITY,
    cookie: given.cookie ?? 0n,
    flags:
      (given.send_flow_rem ? LearnFlag.SEND_FLOW_REM : 0) |
      (given.delete_learned ? LearnFlag.DELETE_LEARNED : 0) |
      (given.result_dst ? LearnFlag.WRITE_RESULT : 0),
    tableId: given.table ?? 1,
    finIdleTimeout: given.fin_idle_timeout ?? 0,
    finHardTimeout: given.fin_hard_timeout ?? 0,
    limit: given.limit,
    destination: given.result_dst,
    specs: all,
  };
}

function printSpec({ use, bits, source, destination }: LearnSpec): string {
  const from = typeof source === 'bigint' ? formatHex(source) : formatSubfield({ ...source, bits });
  if (!destination) return `output:${from}`;
  const to = formatSubfield({ ...destination, bits });
  if (use === 'load') return `load:${from}->${to}`;
  const info = isWhole({ ...destination, bits }) ? fieldOfHeader(destination.header) : undefined;
  if (info && typeof source === 'bigint') return `${info.names[0]}=${info.syntax.print({ value: source }, info)}`;
  return from === to ? to : `${to}=${from}`;
}

function printLearn(action: Learn): string {
  const { idleTimeout, hardTimeout, finIdleTimeout, finHardTimeout, priority, flags, cookie, limit, destination } =
    action;
  return `learn(${joined([
    `table=${action.tableId}`,
    idleTimeout && `idle_timeout=${idleTimeout}`,
    hardTimeout && `hard_timeout=${hardTimeout}`,
    finIdleTimeout && `fin_idle_timeout=${finIdleTimeout}`,
    finHardTimeout && `fin_hard_timeout=${finHardTimeout}`,
    priority !== DEFAULT_PRIORITY && `priority=${priority}`,
    flags & LearnFlag.SEND_FLOW_REM && 'send_flow_rem',
    flags & LearnFlag.DELETE_LEARNED && 'delete_learned',
    cookie && `cookie=${formatHex(cookie)}`,
    limit && `limit=${limit}`,
    destination && `result_dst=${formatSubfield(destination)}`,
    ...action.specs.map(printSpec),
  ])})`;
}

export const LEARN_ROWS = {
  nx_learn: row({
    forms: [nicira<Learn>(16, unlimited, ({ limit, destination }) => !limit && !destination), nicira(45, limited)],
    keywords: ['learn'],
    parse: parseLearn,
    print: printLearn,
    yang: 'nx-learn',
    example:
      'ip actions=learn(table=10,idle_timeout=60,priority=5,delete_learned,cookie=0x7,limit=100,result_dst=NXM_NX_REG1[3],eth_type=0x800,NXM_OF_VLAN_TCI[0..11],NXM_OF_IP_DST[]=NXM_OF_IP_SRC[],load:0x1->NXM_NX_REG0[0],output:NXM_OF_IN_PORT[])',
  }),
};
