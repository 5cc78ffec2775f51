import { HEADER_LENGTH } from '../constants.js';
import { CodecError } from './bytes.js';

/** Cuts a byte stream into messages. It holds back at most one incomplete message. */
export class Framer {
  private pending: Buffer = Buffer.alloc(0);

  /** `checkNext` sees each message with the byte behind it, if the two have come together, and may throw. */
  constructor(private readonly checkNext?: (frame: Buffer, nextByte: number) => void) {}

  /** Throws when a length is impossible: nothing after it can be trusted. */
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
