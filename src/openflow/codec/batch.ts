import { HEADER_LENGTH, OPENFLOW_1_3 } from '../constants.js';
import { decodeMessage, encodeMessage, type Message, writeMessage } from '../messages/message.js';
import { messageIn } from '../versions.js';
import { sharedWriter } from './bytes.js';

/**
 * An encoded message with one byte per character. It is much smaller than a Buffer when kept by the million, and
 * comparable with `===`.
 */
export type Wire = string & { readonly brand: 'Wire' };

export interface BundleRef {
  readonly id: number;
  readonly flags: number;
}

export const versionOfWire = (wire: Wire): number => wire.charCodeAt(0);

export function toWire(message: Message, version: number = OPENFLOW_1_3): Wire {
  const writer = sharedWriter(version);
  writeMessage(writer, message, 0);
  return writer.toLatin1() as Wire;
}

export function fromWire(wire: Wire): Message {
  return decodeMessage(Buffer.from(wire, 'latin1')).message;
}

/** Converts a request to another version. */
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

/** Concatenates messages of one version with consecutive xids. With a bundle, each is wrapped in a bundle-add. */
export function packMessages(wires: readonly Wire[], firstXid: number, bundle?: BundleRef): Buffer {
  const header = bundle && wires[0] ? bundleAddHeader(bundle, versionOfWire(wires[0])) : undefined;
  const lead = header?.toString('latin1') ?? '';
  // One copy into the buffer is much cheaper than one per message.
  const packed = Buffer.from(wires.length > 0 ? lead + wires.join(lead) : '', 'latin1');
  let offset = 0;
  let xid = firstXid;
  for (const { length } of wires) {
    if (header) {
      packed.writeUInt16BE(lead.length + length, offset + 2);
      packed.writeUInt32BE(xid, offset + 4);
      offset += lead.length;
    }
    packed.writeUInt32BE(xid++, offset + 4);
    offset += length;
  }
  return packed;
}
