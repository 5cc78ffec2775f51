import { formatHex } from './addresses.js';
import { CodecError, type Reader, type Writer } from './bytes.js';
import { DEFAULT_PRIORITY } from './constants.js';
import { type Layout, pad, struct, u8, u16, u64, type ValueOf } from './layout.js';
import { formatFieldName, formatFieldValue } from './notation.js';
import { fieldOfHeader, formatSubfield, isWhole, type Subfield } from './subfield.js';

type Place = Omit<Subfield, 'bits'>;

/** One part of the flow that a `learn` action makes. */
export interface LearnSpec {
  readonly use: 'match' | 'load' | 'output';
  readonly bits: number;
  /** A field of the packet, or a constant. */
  readonly source: Place | bigint;
  /** Absent for an output. */
  readonly destination?: Place;
}

const USES = ['match', 'load', 'output'] as const;
const IMMEDIATE = 1 << 13;
const MAX_BITS = 0x3ff;

const wordsFor = (bits: number): number => Math.ceil(bits / 16);
const readPlace = (reader: Reader): Place => ({ header: reader.uint(4), offset: reader.uint(2) });

function writePlace(writer: Writer, { header, offset }: Place): void {
  writer.uint(4, header);
  writer.uint(2, offset);
}

function readSpec(header: number, reader: Reader): LearnSpec {
  const bits = header & MAX_BITS;
  const use = USES[(header >> 11) & 3];
  if (!use) throw new CodecError('a learn action has a part of an unknown kind');
  const source =
    header & IMMEDIATE ? BigInt(`0x0${reader.bytes(2 * wordsFor(bits)).toString('hex')}`) : readPlace(reader);
  return use === 'output' ? { use, bits, source } : { use, bits, source, destination: readPlace(reader) };
}

function writeSpec(writer: Writer, { use, bits, source, destination }: LearnSpec): void {
  if (bits < 1 || bits > MAX_BITS)
    throw new CodecError(`a part of a learn action takes 1 to ${MAX_BITS} bits, not ${bits}`);
  writer.uint(2, (typeof source === 'bigint' ? IMMEDIATE : 0) | (USES.indexOf(use) << 11) | bits);
  if (typeof source !== 'bigint') writePlace(writer, source);
  else if (BigInt.asUintN(bits, source) !== source) throw new CodecError(`${source} does not fit in ${bits} bits`);
  else writer.bytes(Buffer.from(source.toString(16).padStart(4 * wordsFor(bits), '0'), 'hex'));
  if (destination) writePlace(writer, destination);
}

/** The list ends with the action, or at a zero header where its padding begins. */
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

export const learn = struct({
  idleTimeout: u16,
  hardTimeout: u16,
  priority: u16,
  cookie: u64,
  flags: u16,
  tableId: u8,
  _pad: pad(1),
  finIdleTimeout: u16,
  finHardTimeout: u16,
  specs,
});

function formatSpec({ use, bits, source, destination }: LearnSpec): string {
  const from = typeof source === 'bigint' ? formatHex(source) : formatSubfield({ ...source, bits });
  if (!destination) return `output:${from}`;
  const to = formatSubfield({ ...destination, bits });
  if (use === 'load') return `load:${from}->${to}`;
  const field = isWhole({ ...destination, bits }) ? fieldOfHeader(destination.header) : undefined;
  if (field && typeof source === 'bigint')
    return `${formatFieldName({ field, value: source })}=${formatFieldValue({ field, value: source })}`;
  return from === to ? to : `${to}=${from}`;
}

export function formatLearn(action: ValueOf<typeof learn>): string {
  const { idleTimeout, hardTimeout, finIdleTimeout, finHardTimeout, priority, flags, cookie } = action;
  const parts = [
    `table=${action.tableId}`,
    idleTimeout && `idle_timeout=${idleTimeout}`,
    hardTimeout && `hard_timeout=${hardTimeout}`,
    finIdleTimeout && `fin_idle_timeout=${finIdleTimeout}`,
    finHardTimeout && `fin_hard_timeout=${finHardTimeout}`,
    priority !== DEFAULT_PRIORITY && `priority=${priority}`,
    flags & 1 && 'send_flow_rem',
    flags & 2 && 'delete_learned',
    cookie && `cookie=${formatHex(cookie)}`,
    ...action.specs.map(formatSpec),
  ];
  return `learn(${parts.filter(Boolean)})`;
}
