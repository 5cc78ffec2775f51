// Open vSwitch's requests to flush tracked connections.

import { NICIRA_EXPERIMENTER } from '../constants.js';
import type { Message } from './message.js';

/** Addresses and ports are those of a connection's first packet. An IPv4 address is mapped into IPv6. */
export interface ConnectionFilter {
  readonly zone?: number;
  readonly protocol?: number;
  readonly source?: bigint;
  readonly destination?: bigint;
  readonly sourcePort?: number;
  readonly destinationPort?: number;
}

const ExpType = { FLUSH_ZONE: 29, FLUSH: 32 } as const;
const [ORIGINAL_TUPLE, ZONE] = [0, 2];

function bytesOf(value: bigint | number, length: number): Buffer {
  return Buffer.from(value.toString(16).padStart(2 * length, '0'), 'hex');
}

function property(type: number, body: Buffer): Buffer {
  const length = 4 + body.length;
  return Buffer.concat([bytesOf(type, 2), bytesOf(length, 2), body], Math.ceil(length / 8) * 8);
}

const addressProperty = (type: number, address: bigint | undefined): Buffer[] =>
  address === undefined ? [] : [property(type, bytesOf(address, 16))];
const shortProperty = (type: number, value: number | undefined): Buffer[] =>
  value === undefined ? [] : [property(type, bytesOf(value, 2))];

/** Any filter but a whole zone needs Open vSwitch 3.1. */
export function connectionFlush({ zone, protocol = 0, ...ends }: ConnectionFilter): Message {
  const message = (expType: number, ...parts: Buffer[]): Message => ({
    type: 'experimenter',
    experimenter: NICIRA_EXPERIMENTER,
    expType,
    data: Buffer.concat(parts),
  });
  const tuple = [
    ...addressProperty(0, ends.source),
    ...addressProperty(1, ends.destination),
    ...shortProperty(2, ends.sourcePort),
    ...shortProperty(3, ends.destinationPort),
  ];
  if (zone !== undefined && protocol === 0 && tuple.length === 0) return message(ExpType.FLUSH_ZONE, bytesOf(zone, 8));
  return message(
    ExpType.FLUSH,
    Buffer.concat([Buffer.of(protocol)], 8),
    ...(tuple.length > 0 ? [property(ORIGINAL_TUPLE, Buffer.concat([Buffer.alloc(4), ...tuple]))] : []),
    ...shortProperty(ZONE, zone),
  );
}
