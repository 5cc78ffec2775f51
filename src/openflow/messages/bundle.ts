import { CodecError, MAX_MESSAGE_LENGTH, type Reader, type Writer } from '../codec/bytes.js';
import { type Layout, named, pad, rest, struct, u16, u32 } from '../codec/layout.js';
import { HEADER_LENGTH, OPENFLOW_1_5 } from '../constants.js';

/** The largest header that a bundle-add puts before its message. */
const BUNDLE_ADD_OVERHEAD = 24;
export const MAX_BUNDLED_LENGTH = MAX_MESSAGE_LENGTH - BUNDLE_ADD_OVERHEAD;

const bundleControl = struct({
  bundleId: u32,
  control: named(u16, [
    'open_request',
    'open_reply',
    'close_request',
    'close_reply',
    'commit_request',
    'commit_reply',
    'discard_request',
    'discard_reply',
  ]),
  flags: u16,
  properties: rest,
});

/** A whole encoded message, whose xid must equal that of the bundle-add. */
const innerMessage: Layout<Buffer> = {
  read(reader: Reader): Buffer {
    const start = reader.bytes(HEADER_LENGTH);
    return Buffer.concat([start, reader.bytes(start.readUInt16BE(2) - HEADER_LENGTH)]);
  },
  write(writer: Writer, message: Buffer): void {
    if (message.length < HEADER_LENGTH || message.readUInt16BE(2) !== message.length) {
      throw new CodecError('a bundle-add carries exactly one whole message');
    }
    writer.bytes(message);
  },
};

/** ONF extension 230, by experimenter message type. */
export const BUNDLE_ROWS = {
  bundle_control: { code: 2300, body: bundleControl },
  bundle_add: {
    code: 2301,
    body: struct({ bundleId: u32, _pad: pad(2), flags: u16, message: innerMessage, properties: rest }),
  },
};

/** The same messages in their standard form of OpenFlow 1.5. */
export const STANDARD_BUNDLE_ROWS = {
  bundle_control: { ...BUNDLE_ROWS.bundle_control, code: 33 },
  bundle_add: { ...BUNDLE_ROWS.bundle_add, code: 34 },
};

/** Extracts the bundle id from the start of a bundle message that an error quotes. */
export function quotedBundleId(data: Buffer): number | undefined {
  const at = data[0] === OPENFLOW_1_5 ? HEADER_LENGTH : HEADER_LENGTH + 8;
  return data.length >= at + 4 ? data.readUInt32BE(at) : undefined;
}
