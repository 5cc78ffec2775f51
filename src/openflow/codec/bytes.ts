import { OPENFLOW_1_3 } from '../constants.js';

/** Bytes that are not a valid message, or a value that does not fit its field. */
export class CodecError extends Error {}

export const MAX_MESSAGE_LENGTH = 0xffff;

/** The largest integer size that a double holds exactly. */
const MAX_UINT_BYTES = 6;
const LIMIT_BY_SIZE: readonly number[] = Array.from({ length: MAX_UINT_BYTES + 1 }, (_, size) => 2 ** (8 * size));

/** Up to this many bytes, a loop is faster than a call into the runtime. */
const SHORT_COPY = 64;

export function paddingTo8(length: number): number {
  return -length & 7;
}

/** A cursor that cannot read past its end. */
export class Reader {
  constructor(
    private readonly buffer: Buffer,
    private offset: number = 0,
    private readonly end: number = buffer.length,
    /** The wire version of the message. */
    readonly version: number = OPENFLOW_1_3,
  ) {}

  get remaining(): number {
    return this.end - this.offset;
  }

  /** Moves past `length` bytes and returns where they start. */
  skip(length: number): number {
    if (length < 0) throw new CodecError('a length field is smaller than its own header');
    if (length > this.remaining) {
      throw new CodecError(`${length} bytes needed at offset ${this.offset}, but only ${this.remaining} remain`);
    }
    this.offset += length;
    return this.offset - length;
  }

  /** Reads an unsigned integer of up to four bytes. */
  uint(size: number): number {
    return this.buffer.readUIntBE(this.skip(size), size);
  }

  bigUint(size: number): bigint {
    if (size > 0 && size <= MAX_UINT_BYTES) return BigInt(this.uint(size));
    const start = this.skip(size);
    return size === 8
      ? this.buffer.readBigUInt64BE(start)
      : BigInt(`0x0${this.buffer.toString('hex', start, start + size)}`);
  }

  /** Returns a copy, so that a retained message does not keep the socket's buffer alive. */
  bytes(length: number = this.remaining): Buffer {
    const start = this.skip(length);
    const copy = Buffer.allocUnsafe(length);
    if (length > SHORT_COPY) this.buffer.copy(copy, 0, start, start + length);
    else for (let byte = 0; byte < length; byte++) copy[byte] = this.buffer[start + byte] as number;
    return copy;
  }

  /** Returns a reader for only the next `length` bytes. */
  take(length: number): Reader {
    const start = this.skip(length);
    return new Reader(this.buffer, start, start + length, this.version);
  }

  expectEnd(): void {
    if (this.remaining > 0) throw new CodecError(`${this.remaining} stray bytes at offset ${this.offset}`);
  }
}

/** A growing buffer that refuses values which do not fit their field. */
export class Writer {
  private buffer: Buffer = Buffer.allocUnsafe(256);
  length: number = 0;

  constructor(readonly version: number = OPENFLOW_1_3) {}

  private reserve(size: number): number {
    const start = this.length;
    this.length += size;
    if (this.length > this.buffer.length) {
      const grown = Buffer.allocUnsafe(this.length * 2);
      this.buffer.copy(grown, 0, 0, start);
      this.buffer = grown;
    }
    return start;
  }

  uint(size: number, value: number): void {
    if (!Number.isInteger(value) || value < 0 || value >= (LIMIT_BY_SIZE[size] as number)) throw misfit(value, size);
    const at = this.reserve(size);
    const { buffer } = this;
    if (size > 4) buffer.writeUIntBE(value, at, size);
    else for (let byte = at + size - 1, rest = value; byte >= at; byte--, rest >>>= 8) buffer[byte] = rest;
  }

  bigUint(size: number, value: bigint): void {
    const number = Number(value);
    if (number >= 0 && number < (LIMIT_BY_SIZE[Math.min(size, MAX_UINT_BYTES)] as number)) {
      if (size > MAX_UINT_BYTES) this.zeros(size - MAX_UINT_BYTES);
      this.uint(Math.min(size, MAX_UINT_BYTES), number);
    } else if (BigInt.asUintN(8 * size, value) !== value) throw misfit(value, size);
    else {
      const at = this.reserve(size);
      if (size === 8) this.buffer.writeBigUInt64BE(value, at);
      else this.buffer.write(value.toString(16).padStart(2 * size, '0'), at, 'hex');
    }
  }

  bytes(data: Uint8Array): void {
    const at = this.reserve(data.length);
    this.buffer.set(data, at);
  }

  /** Use this for at most `SHORT_COPY` bytes. */
  firstBytes(data: Uint8Array, count: number): void {
    const at = this.reserve(count);
    const { buffer } = this;
    for (let byte = 0; byte < count; byte++) buffer[at + byte] = data[byte] as number;
  }

  /** Writes one byte for each character. */
  latin1(text: string, from: number = 0, to: number = text.length): void {
    const at = this.reserve(to - from) - from;
    const { buffer } = this;
    for (let byte = from; byte < to; byte++) buffer[at + byte] = text.charCodeAt(byte);
  }

  zeros(count: number): void {
    for (let at = this.reserve(count); at < this.length; at++) this.buffer[at] = 0;
  }

  /** Fills in the 16-bit length field at `at` with the number of bytes written since `start`. */
  patchLength(at: number, start: number): void {
    const length = this.length - start;
    if (length > MAX_MESSAGE_LENGTH) {
      throw new CodecError(
        `it takes at least ${length} bytes, and an OpenFlow message is limited to ${MAX_MESSAGE_LENGTH}`,
      );
    }
    this.patch(at, length);
  }

  /** Overwrites a 16-bit field. */
  patch(at: number, value: number): void {
    this.buffer[at] = value >> 8;
    this.buffer[at + 1] = value;
  }

  /** Returns a copy with one character per byte, after which the writer can be reused. */
  toLatin1(): string {
    return this.buffer.toString('latin1', 0, this.length);
  }

  finish(): Buffer {
    return this.buffer.subarray(0, this.length);
  }
}

const SHARED_WRITERS: Writer[] = [];

/** Returns an empty shared writer. The caller must copy the result before anything else can ask for the writer. */
export function sharedWriter(version: number): Writer {
  const writer = SHARED_WRITERS[version] ?? new Writer(version);
  SHARED_WRITERS[version] = writer;
  writer.length = 0;
  return writer;
}

function misfit(value: number | bigint, size: number): CodecError {
  return new CodecError(`${value} does not fit in an unsigned ${8 * size}-bit field`);
}

/** Returns undefined if `read` finds the bytes malformed. */
export function unlessMalformed<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof CodecError) return undefined;
    throw error;
  }
}
