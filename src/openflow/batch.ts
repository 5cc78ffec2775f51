import { BUNDLE_ADD_OVERHEAD } from './bundle.js';

import { decodeMessage, encodeMessage, type Message } from './message.js';

/** An encoded message, one byte to a character: far lighter to keep by the million than a Buffer, and comparable with `===`. */
export type Wire = string;

export interface BundleRef {
  readonly id: number;
  readonly flags: number;
}

export function toWire(message: Message): Wire {
  return encodeMessage(message).toString('latin1');
}

export function fromWire(wire: Wire): Message {
  return decodeMessage(Buffer.from(wire, 'latin1')).message;
}

function bundleAddHeader({ id, flags }: BundleRef): Buffer {
  const message = encodeMessage({ type: 'barrier_request' });
  const sample = encodeMessage({
    type: 'bundle_add',
    bundleId: id,
    flags,
    message,
    properties: Buffer.alloc(0),
  });
  return sample.subarray(0, BUNDLE_ADD_OVERHEAD);
}

/** Lays messages end to end under consecutive xids. With a bundle, each goes inside a bundle-add. */
export function packMessages(wires: readonly Wire[], firstXid: number, bundle?: BundleRef): Buffer {
  const header = bundle && bundleAddHeader(bundle);
  const packed = Buffer.allocUnsafe(wires.reduce((sum, wire) => sum + wire.length + (header?.length ?? 0), 0));
  let offset = 0;
  let xid = firstXid;
  for (const wire of wires) {
    if (header) {
      packed.set(header, offset);
      packed.writeUInt16BE(header.length + wire.length, offset + 2);
      packed.writeUInt32BE(xid, offset + 4);
      offset += header.length;
    }
    packed.write(wire, offset, 'latin1');
    packed.writeUInt32BE(xid++, offset + 4);
    offset += wire.length;
  }
  return packed;
}
