import { HEADER_LENGTH, OPENFLOW_1_3 } from '../constants.js';
import { decodeMessage, encodeMessage, type Message } from '../messages/message.js';
import { messageIn } from '../versions.js';

/** An encoded message, one byte to a character: far lighter to keep by the million than a Buffer, and comparable with `===`. */
export type Wire = string & { readonly brand: 'Wire' };

export interface BundleRef {
  readonly id: number;
  readonly flags: number;
}

export const versionOfWire = (wire: Wire): number => wire.charCodeAt(0);

export function toWire(message: Message, version: number = OPENFLOW_1_3): Wire {
  return encodeMessage(message, 0, version).toString('latin1') as Wire;
}

export function fromWire(wire: Wire): Message {
  return decodeMessage(Buffer.from(wire, 'latin1')).message;
}

/** The same request in another version. */
export function wireIn(wire: Wire, version: number): Wire {
  return versionOfWire(wire) === version ? wire : toWire(messageIn(fromWire(wire), version), version);
}

function bundleAddHeader({ id, flags }: BundleRef, version: number): Buffer {
  const message = encodeMessage({ type: 'barrier_request' });
  const sample = encodeMessage(
    {
      type: 'bundle_add',
      bundleId: id,
      flags,
      message,
      properties: Buffer.alloc(0),
    },
    0,
    version,
  );
  return sample.subarray(0, -HEADER_LENGTH);
}

/** Lays messages of one version end to end under consecutive xids. With a bundle, each goes inside a bundle-add. */
export function packMessages(wires: readonly Wire[], firstXid: number, bundle?: BundleRef): Buffer {
  const header = bundle && wires[0] ? bundleAddHeader(bundle, versionOfWire(wires[0])) : undefined;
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
