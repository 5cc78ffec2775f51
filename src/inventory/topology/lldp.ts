import { createHmac, timingSafeEqual } from 'node:crypto';
import { nodeIdOf } from '../../model/node-id.js';
import { formatMac } from '../../openflow/addresses.js';
import { CodecError, Reader, Writer } from '../../openflow/codec/bytes.js';
import { EtherType } from '../../openflow/constants.js';
import type { PortDescription } from '../../openflow/messages/port.js';
import { encodeFrame } from '../../packet/encode.js';
import { connectorId } from '../nodes/ports.js';

// LLDP frames in OpenDaylight's layout, which packet filters may expect, plus a timestamp and an HMAC.

const DESTINATION = '01:23:00:00:00:01';
const OUI = Buffer.from('0026e1', 'hex');
const Tlv = { END: 0, CHASSIS: 1, PORT: 2, TTL: 3, SYSTEM_NAME: 5, ORGANISATION: 127 } as const;
const Subtype = { MAC: 4, LOCAL: 7, CONNECTOR: 0, SIGNATURE: 1 } as const;
const TIME_BYTES = 6;
const DIGEST_BYTES = 16;

function sign(secret: Buffer, connector: Buffer, time: Buffer): Buffer {
  return createHmac('sha256', secret).update(time).update(connector).digest().subarray(0, DIGEST_BYTES);
}

function bytesOf(size: number, value: bigint): Buffer {
  const writer = new Writer();
  writer.bigUint(size, BigInt.asUintN(8 * size, value));
  return writer.finish();
}

export function encodeProbe(
  secret: Buffer,
  datapathId: bigint,
  { port, hardwareAddress }: PortDescription,
  now: number,
): Buffer {
  const writer = new Writer();
  const tlv = (type: number, ...parts: Uint8Array[]): void => {
    const value = Buffer.concat(parts);
    writer.uint(2, type * 512 + value.length);
    writer.bytes(value);
  };
  const connector = Buffer.from(connectorId(nodeIdOf(datapathId), port));
  const time = bytesOf(TIME_BYTES, BigInt(Math.floor(now)));
  tlv(Tlv.CHASSIS, Buffer.of(Subtype.MAC), bytesOf(6, datapathId));
  tlv(Tlv.PORT, Buffer.of(Subtype.LOCAL), Buffer.from(port.toString(16)));
  tlv(Tlv.TTL, Buffer.of(0x13, 0x37));
  tlv(Tlv.SYSTEM_NAME, Buffer.from(nodeIdOf(datapathId)));
  tlv(Tlv.ORGANISATION, OUI, Buffer.of(Subtype.CONNECTOR), connector);
  tlv(Tlv.ORGANISATION, OUI, Buffer.of(Subtype.SIGNATURE), time, sign(secret, connector, time));
  tlv(Tlv.END);
  const ethernet = { destination: DESTINATION, source: formatMac(hardwareAddress), type: EtherType.LLDP };
  return encodeFrame({ ethernet, payload: writer.finish() });
}

function organisationValues(frame: Buffer): Map<number | undefined, Buffer> {
  const values = new Map<number | undefined, Buffer>();
  const reader = new Reader(frame, 14);
  try {
    for (let header = reader.uint(2); header !== Tlv.END; header = reader.uint(2)) {
      const value = reader.bytes(header & 511);
      if (header >> 9 === Tlv.ORGANISATION && value.subarray(0, 3).equals(OUI)) values.set(value[3], value.subarray(4));
    }
  } catch (error) {
    // A truncated frame is judged by the values that it has.
    if (!(error instanceof CodecError)) throw error;
  }
  return values;
}

/** This runs for every packet-in, so it reads two bytes and decodes nothing. */
export const isLldp = (frame: Buffer): boolean => frame.length >= 14 && frame.readUInt16BE(12) === EtherType.LLDP;

/** Returns where and when a frame was sent, if it is a probe signed with this secret. */
export function decodeProbe(
  secret: Buffer,
  frame: Buffer,
): { nodeId: string; port: number; sentAt: number } | undefined {
  if (!isLldp(frame)) return undefined;
  const values = organisationValues(frame);
  const [connector, signature] = [values.get(Subtype.CONNECTOR), values.get(Subtype.SIGNATURE)];
  if (!connector || signature?.length !== TIME_BYTES + DIGEST_BYTES) return undefined;
  if (!timingSafeEqual(signature.subarray(TIME_BYTES), sign(secret, connector, signature.subarray(0, TIME_BYTES))))
    return undefined;
  const text = connector.toString();
  const colon = text.lastIndexOf(':');
  return {
    nodeId: text.slice(0, colon),
    port: Number(text.slice(colon + 1)),
    sentAt: signature.readUIntBE(0, TIME_BYTES),
  };
}
