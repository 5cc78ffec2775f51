import { OPENFLOW_1_3, OPENFLOW_1_5 } from '../constants.js';
import { ALL_FIELDS, FIELDS, type FieldInfo, fieldWithCode } from '../fields.js';
import { narrowRegisters } from '../match.js';
import { type FlowStats, flowStats } from '../messages/flow.js';
import { type FlowCounters, flowCounters } from '../messages/statistics.js';
import { versionOfWire, type Wire } from './batch.js';
import { CodecError, paddingTo8, Reader, type Writer } from './bytes.js';

// Reads encoded flows in place. A dump of 100,000 flows is mostly what the controller sent, and comparing is much
// cheaper than decoding.

const MATCH_HEADER = 4;
const MATCH_TYPE_BYTES = 2;
/** In OpenFlow 1.5 the importance follows the flags. In 1.3 that is padding, which a switch may fill with anything. */
export const MOD = { cookie: 8, table: 24, timeouts: 26, priority: 30, flags: 44, match: 48 } as const;
const DUMP_IN_13 = { table: 2, priority: 12, timeouts: 14, flags: 18, flagBytes: 2, cookie: 24, match: 48 };
const DUMP_IN_15 = { table: 4, priority: 6, timeouts: 8, flags: 12, flagBytes: 4, cookie: 16, match: 24 };
const COUNTERS_IN_13 = { seconds: 4, nanoseconds: 8, packets: 32, bytes: 40 } as const;

const u16In = (bytes: string, at: number): number => (bytes.charCodeAt(at) << 8) | bytes.charCodeAt(at + 1);

const FIELD_HEADER = 4;
const REGISTER_BYTES = 4;
const REGISTER_ONES = 0xffffffff;
const UNKNOWN_RANK = 2 ** 30;

/** In OpenFlow 1.5, Open vSwitch reports registers in pairs. A rule's key has the two registers separately. */
const REGISTER_PAIRS: ReadonlyMap<FieldInfo, readonly FieldInfo[]> = new Map(
  ALL_FIELDS.flatMap((info) => {
    const halves = narrowRegisters({ field: info.name, value: 0n }).map(({ field }) => FIELDS[field]);
    const arePlain = halves.every((half) => fieldWithCode(half.oxmClass, half.code) === half);
    return halves.length === 2 && arePlain ? [[info, halves]] : [];
  }),
);

/** A field of a dumped match, or one register of a pair. */
interface FieldBytes {
  readonly rank: number;
  /** The offset of the field, or of the register's value. */
  readonly at: number;
  readonly register: FieldInfo | undefined;
  /** A register's mask, or the offset where the field ends. */
  readonly maskOrEnd: number;
}

function insertByRank(fields: FieldBytes[], field: FieldBytes): void {
  let place = fields.length;
  for (; place > 0 && (fields[place - 1] as FieldBytes).rank > field.rank; place--)
    fields[place] = fields[place - 1] as FieldBytes;
  fields[place] = field;
}

/** Returns the offset after a match or a list of statistics, including its padding. */
function endOf(bytes: string, at: number): number {
  const length = u16In(bytes, at + 2);
  return at + length + paddingTo8(length);
}

export function matchFieldsIn(flowMod: Wire): string {
  return flowMod.slice(MOD.match + MATCH_HEADER, MOD.match + u16In(flowMod, MOD.match + 2));
}

export const cookieIn = (flowMod: Wire): bigint =>
  Buffer.from(flowMod.slice(MOD.cookie, MOD.cookie + 8), 'latin1').readBigUInt64BE();

export const instructionsIn = (flowMod: Wire): string => flowMod.slice(endOf(flowMod, MOD.match));

/** Returns the same flow with another cookie, and without timeouts and flags. */
export function permanentWithCookie(flowMod: Wire, cookie: number): Wire {
  const bytes = Buffer.from(flowMod, 'latin1');
  bytes.writeBigUInt64BE(BigInt(cookie), MOD.cookie);
  bytes.writeUInt32BE(0, MOD.timeouts);
  bytes.writeUInt16BE(0, MOD.flags);
  return bytes.toString('latin1') as Wire;
}

/** One entry of a flow dump. Only `decode` checks that its match and instructions are well formed. */
export class DumpedFlow {
  private constructor(
    private readonly data: Buffer,
    /** The same bytes as `data`. */
    private readonly text: string,
    private readonly start: number,
    private readonly length: number,
    readonly version: number,
  ) {}

  static allIn(data: Buffer, version: number = OPENFLOW_1_3): DumpedFlow[] {
    const text = data.toString('latin1');
    const flows: DumpedFlow[] = [];
    for (let start = 0; start < data.length; ) {
      const flow = new DumpedFlow(data, text, start, u16In(text, start), version);
      if (flow.length < flow.at.match + MATCH_HEADER || start + flow.length > data.length)
        throw new CodecError(`the flow at offset ${start} cannot be ${flow.length} bytes long`);
      flows.push(flow);
      start += flow.length;
    }
    return flows;
  }

  get tableId(): number {
    return this.text.charCodeAt(this.start + this.at.table);
  }

  get priority(): number {
    return u16In(this.text, this.start + this.at.priority);
  }

  /** Writes the fields as a rule's key has them. Returns false for a match that only `decode` can judge. */
  writeMatchFields(writer: Writer): boolean {
    const fields = this.matchFields();
    for (const { at, register, maskOrEnd } of fields ?? []) {
      if (register) {
        const hasMask = maskOrEnd !== REGISTER_ONES;
        writer.uint(2, register.oxmClass);
        writer.uint(2, (register.code << 9) + (hasMask ? 0x100 + 2 * REGISTER_BYTES : REGISTER_BYTES));
        writer.latin1(this.text, at, at + REGISTER_BYTES);
        if (hasMask) writer.uint(REGISTER_BYTES, maskOrEnd);
      } else writer.latin1(this.text, at, maskOrEnd);
    }
    return fields !== undefined;
  }

  /** Whether the flow has the cookie, timeouts, flags and instructions of a flow-mod with the same match. */
  agreesWith(flowMod: Wire): boolean {
    const { at, text, start } = this;
    const afterMatch = endOf(text, start + at.match);
    const instructionsAt = (this.version === OPENFLOW_1_5 ? endOf(text, afterMatch) : afterMatch) - start;
    const modInstructionsAt = endOf(flowMod, MOD.match);
    return (
      versionOfWire(flowMod) === this.version &&
      this.length - instructionsAt === flowMod.length - modInstructionsAt &&
      this.has(flowMod, MOD.match, at.match, MATCH_TYPE_BYTES) &&
      this.has(flowMod, MOD.cookie, at.cookie, 8) &&
      this.has(flowMod, MOD.timeouts, at.timeouts, 4) &&
      this.has(flowMod, MOD.flags, at.flags, at.flagBytes) &&
      this.has(flowMod, modInstructionsAt, instructionsAt, this.length - instructionsAt)
    );
  }

  counters(): FlowCounters {
    if (this.version === OPENFLOW_1_5)
      return flowCounters.read(this.readerFrom(endOf(this.text, this.start + this.at.match)));
    return {
      packetCount: this.count(COUNTERS_IN_13.packets),
      byteCount: this.count(COUNTERS_IN_13.bytes),
      durationSec: this.data.readUInt32BE(this.start + COUNTERS_IN_13.seconds),
      durationNsec: this.data.readUInt32BE(this.start + COUNTERS_IN_13.nanoseconds),
    };
  }

  decode(): FlowStats {
    return flowStats.read(this.readerFrom(this.start));
  }

  private get at(): typeof DUMP_IN_13 {
    return this.version === OPENFLOW_1_5 ? DUMP_IN_15 : DUMP_IN_13;
  }

  /** Returns the fields sorted by rank. */
  private matchFields(): FieldBytes[] | undefined {
    const { text, start } = this;
    const end = start + this.at.match + u16In(text, start + this.at.match + 2);
    const fields: FieldBytes[] = [];
    let at = start + this.at.match + MATCH_HEADER;
    while (at < end && end <= start + this.length) {
      const [codeAndMask, size] = [text.charCodeAt(at + 2), text.charCodeAt(at + 3)];
      const next = at + FIELD_HEADER + size;
      if (next > end) return undefined;
      const info = fieldWithCode(u16In(text, at), codeAndMask >> 1);
      const hasMask = (codeAndMask & 1) === 1;
      const pair = info && size === (hasMask ? 4 : 2) * REGISTER_BYTES ? REGISTER_PAIRS.get(info) : undefined;
      if (pair) this.addRegisters(fields, pair, at + FIELD_HEADER, hasMask);
      else insertByRank(fields, { rank: info?.keyRank ?? UNKNOWN_RANK, at, register: undefined, maskOrEnd: next });
      at = next;
    }
    return at === end ? fields : undefined;
  }

  private addRegisters(fields: FieldBytes[], pair: readonly FieldInfo[], valuesAt: number, hasMask: boolean): void {
    let at = valuesAt;
    for (const register of pair) {
      const mask = hasMask ? this.data.readUInt32BE(at + 2 * REGISTER_BYTES) : REGISTER_ONES;
      if (mask !== 0) insertByRank(fields, { rank: register.keyRank, at, register, maskOrEnd: mask });
      at += REGISTER_BYTES;
    }
  }

  private readerFrom(offset: number): Reader {
    return new Reader(this.data, offset, this.start + this.length, this.version);
  }

  /** Idle flows share the literal zero, which saves memory. */
  private count(at: number): bigint {
    return this.data.readBigUInt64BE(this.start + at) || 0n;
  }

  private has(flowMod: Wire, from: number, at: number, length: number): boolean {
    for (let byte = 0; byte < length; byte++)
      if (flowMod.charCodeAt(from + byte) !== this.data[this.start + at + byte]) return false;
    return true;
  }
}
