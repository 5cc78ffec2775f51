import { quote } from '../common/text.js';
import { DataError } from '../yang/errors.js';

// The two framings of RFC 6242: an end marker for NETCONF 1.0 and for every hello, and chunks for 1.1.

const END_MARK = ']]>]]>';
const LONGEST_HEADER = '\n#4294967295\n'.length;
const HEADER = /^\n#(#|[1-9]\d{0,9})\n/;
const PARTIAL_HEADER = /^(?:\n(?:#(?:#|[1-9]\d{0,9})?)?)?$/;
const BLANKS = /^[\t\n\r ]*?(?=\n#|\n?$)/;

/** The framing is broken, so no later message can be found in the stream. */
export class FramingError extends DataError {}

export function* frame(pieces: Iterable<string>, isChunked: boolean): Generator<string> {
  for (const piece of pieces) if (piece !== '') yield isChunked ? `\n#${Buffer.byteLength(piece)}\n${piece}` : piece;
  yield isChunked ? '\n##\n' : END_MARK;
}

/** Finds the messages in a byte stream, in time and memory proportional to their size. */
export class Deframer {
  /** `isChunked` and `maxBytes` may be changed between messages. */
  isChunked: boolean = false;
  private body: Buffer = Buffer.alloc(0);
  private size: number = 0;
  /** Bytes that may be the start of a header or of an end marker. */
  private carried: Buffer = Buffer.alloc(0);
  private leftInChunk: number = 0;

  constructor(public maxBytes: number) {}

  *push(bytes: Buffer): Generator<Buffer> {
    let rest = this.carried.length > 0 ? Buffer.concat([this.carried, bytes]) : bytes;
    for (;;) {
      const { used, isEnd } = this.isChunked ? this.stepInChunks(rest) : this.stepToMark(rest);
      rest = rest.subarray(used);
      if (isEnd) yield this.take();
      else if (used === 0) break;
    }
    this.carried = rest;
  }

  private stepToMark(bytes: Buffer): { used: number; isEnd: boolean } {
    const mark = bytes.indexOf(END_MARK);
    const length = mark < 0 ? Math.max(0, bytes.length - END_MARK.length + 1) : mark;
    this.append(bytes.subarray(0, length));
    return { used: mark < 0 ? length : mark + END_MARK.length, isEnd: mark >= 0 };
  }

  private stepInChunks(bytes: Buffer): { used: number; isEnd: boolean } {
    if (this.leftInChunk > 0) {
      const part = bytes.subarray(0, this.leftInChunk);
      this.append(part);
      this.leftInChunk -= part.length;
      return { used: part.length, isEnd: false };
    }
    const text = bytes.toString('latin1', 0, LONGEST_HEADER);
    // Clients end their hello with a line break, and some end every message with one.
    const blanks = this.size === 0 ? (BLANKS.exec(text)?.[0].length ?? 0) : 0;
    if (blanks > 0) return { used: blanks, isEnd: false };
    const [header, size] = HEADER.exec(text) ?? [];
    if (header === undefined && PARTIAL_HEADER.test(text)) return { used: 0, isEnd: false };
    if (header === undefined)
      throw new FramingError('malformed-message', `expected the header of a chunk, found ${quote(text)}`);
    if (size === '#' && this.size === 0) throw new FramingError('malformed-message', 'a message has no chunk');
    this.leftInChunk = size === '#' ? 0 : Number(size);
    this.checkSize(this.size + this.leftInChunk);
    return { used: header.length, isEnd: size === '#' };
  }

  private checkSize(size: number): void {
    if (size > this.maxBytes) throw new FramingError('too-big', `a message is limited to ${this.maxBytes} bytes`);
  }

  /** Copies the bytes, because a list of tiny chunks would take many times their size. */
  private append(bytes: Buffer): void {
    const size = this.size + bytes.length;
    this.checkSize(size);
    if (size > this.body.length) this.body = Buffer.concat([this.body], Math.min(2 * size, this.maxBytes));
    bytes.copy(this.body, this.size);
    this.size = size;
  }

  private take(): Buffer {
    const message = this.body.subarray(0, this.size);
    this.body = Buffer.alloc(0);
    this.size = 0;
    return message;
  }
}
