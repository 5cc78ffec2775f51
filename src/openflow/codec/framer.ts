import { HEADER_LENGTH } from '../constants.js';
import { CodecError } from './bytes.js';

/** Cuts a byte stream into messages. It holds back at most one incomplete message. */
export class Framer {
  private pending: Buffer = Buffer.alloc(0);

  /** `checkNext` is called with each message and the byte after it, if they arrived together. It may throw. */
  constructor(private readonly checkNext?: (frame: Buffer, nextByte: number) => void) {}

  /** Yields the messages that a chunk completes. Throws on an impossible length, after which the stream is unusable. */
  *push(chunk: Buffer): Generator<Buffer> {
    const data = this.pending.length === 0 ? chunk : Buffer.concat([this.pending, chunk]);
    let offset = 0;
    while (data.length - offset >= HEADER_LENGTH) {
      const length = data.readUInt16BE(offset + 2);
      if (length < HEADER_LENGTH) throw new CodecError(`a message cannot be ${length} bytes long`);
      if (offset + length > data.length) break;
      const frame = data.subarray(offset, offset + length);
      offset += length;
      if (offset < data.length) this.checkNext?.(frame, data[offset] as number);
      yield frame;
    }
    this.pending = Buffer.from(data.subarray(offset));
  }
}
