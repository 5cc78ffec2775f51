import type { Wire } from './batch.js';
import { CodecError, paddingTo8, Reader } from './bytes.js';
import { type FlowStats, flowStats } from './flow.js';
import { fieldWithCode } from './match.js';

// Encoded flows, read in place. A dump of 100,000 is mostly what we sent, and comparing is far cheaper than decoding.

/** The same in a flow-mod and in an entry of a dump. */
const MATCH_AT = 48;
const FIELDS_AT = MATCH_AT + 4;
const MOD = { cookie: 8, timeouts: 26, flags: 44 } as const;
const DUMP = {
  table: 2,
  seconds: 4,
  nanoseconds: 8,
  priority: 12,
  timeouts: 14,
  flags: 18,
  cookie: 24,
  packets: 32,
  bytes: 40,
} as const;

const u16In = (bytes: string, at: number): number => (bytes.charCodeAt(at) << 8) | bytes.charCodeAt(at + 1);
const rankOf = (field: string): number =>
  fieldWithCode(u16In(field, 0), field.charCodeAt(2) >> 1)?.rank ?? Number.MAX_SAFE_INTEGER;

export function matchFieldsIn(flowMod: Wire): string {
  return flowMod.slice(FIELDS_AT, MATCH_AT + u16In(flowMod, MATCH_AT + 2));
}

export type FlowCounters = Pick<FlowStats, 'packetCount' | 'byteCount' | 'durationSec' | 'durationNsec'>;

/** One entry of a flow dump. Only `decode` checks that its match and instructions are well formed. */
export class DumpedFlow {
  private constructor(
    private readonly data: Buffer,
    /** The same bytes as `data`. */
    private readonly text: string,
    private readonly start: number,
    private readonly length: number,
  ) {}

  static allIn(data: Buffer): DumpedFlow[] {
    const text = data.toString('latin1');
    const flows: DumpedFlow[] = [];
    for (let start = 0; start < data.length; ) {
      const length = u16In(text, start);
      if (length < FIELDS_AT || start + length > data.length)
        throw new CodecError(`the flow at offset ${start} cannot be ${length} bytes long`);
      flows.push(new DumpedFlow(data, text, start, length));
      start += length;
    }
    return flows;
  }

  get tableId(): number {
    return this.text.charCodeAt(this.start + DUMP.table);
  }

  get priority(): number {
    return u16In(this.text, this.start + DUMP.priority);
  }

  /** The encoded fields, in the order of their rank. */
  matchFields(): string {
    const { text, start } = this;
    const end = start + Math.min(this.length, MATCH_AT + u16In(text, start + MATCH_AT + 2));
    const fields: string[] = [];
    for (let at = start + FIELDS_AT; at < end; ) {
      const next = Math.min(end, at + 4 + text.charCodeAt(at + 3));
      const field = text.slice(at, next);
      let place = fields.length;
      for (; place > 0 && rankOf(fields[place - 1] as string) > rankOf(field); place--)
        fields[place] = fields[place - 1] as string;
      fields[place] = field;
      at = next;
    }
    return fields.join('');
  }

  /** Whether it has the cookie, timeouts, flags and instructions of a flow-mod that has its match fields. */
  agreesWith(flowMod: Wire): boolean {
    const matchLength = u16In(flowMod, MATCH_AT + 2);
    const instructionsAt = MATCH_AT + matchLength + paddingTo8(matchLength);
    return (
      this.length === flowMod.length &&
      this.has(flowMod, MATCH_AT, MATCH_AT, FIELDS_AT - MATCH_AT) &&
      this.has(flowMod, MOD.cookie, DUMP.cookie, 8) &&
      this.has(flowMod, MOD.timeouts, DUMP.timeouts, 4) &&
      this.has(flowMod, MOD.flags, DUMP.flags, 2) &&
      this.has(flowMod, instructionsAt, instructionsAt, this.length - instructionsAt)
    );
  }

  counters(): FlowCounters {
    return {
      packetCount: this.count(DUMP.packets),
      byteCount: this.count(DUMP.bytes),
      durationSec: this.data.readUInt32BE(this.start + DUMP.seconds),
      durationNsec: this.data.readUInt32BE(this.start + DUMP.nanoseconds),
    };
  }

  decode(): FlowStats {
    return flowStats.read(new Reader(this.data, this.start, this.start + this.length));
  }

  /** Idle flows share one zero. */
  private count(at: number): bigint {
    return this.data.readBigUInt64BE(this.start + at) || 0n;
  }

  private has(flowMod: Wire, from: number, at: number, length: number): boolean {
    for (let byte = 0; byte < length; byte++)
      if (flowMod.charCodeAt(from + byte) !== this.data[this.start + at + byte]) return false;
    return true;
  }
}
