// What successive readings of a flow's counters prove about its traffic.

import type { TrafficRate } from '../../forwarding/state/flow-rates.js';
import { NOT_COUNTED } from '../../openflow/constants.js';
import type { FlowCounters } from '../../openflow/messages/statistics.js';

export const NO_TRAFFIC: TrafficRate = { packetsPerSecond: 0, bitsPerSecond: 0 };

export interface FlowReading extends FlowCounters {
  readonly readAt: number;
  /** Undefined until the flow has been measured over some time. */
  readonly rate: TrafficRate | undefined;
  /** No packet has hit the flow for at least this long before `readAt`. */
  readonly quietMs: number;
  /** A packet is known to have hit the flow after this time. */
  readonly hitAfter: number | undefined;
  /** Empty for a flow without one. */
  readonly owner: string;
}

export interface TrafficCount {
  packets: bigint;
  bytes: bigint;
}

export interface FlowPoll {
  readonly readAt: number;
  /** When the connection's previous poll was sent. Undefined in its first. */
  readonly previousAt: number | undefined;
}

const ageOf = ({ durationSec, durationNsec }: FlowCounters): number => durationSec * 1000 + durationNsec / 1e6;

const increase = (now: bigint, before: bigint): bigint => (now === NOT_COUNTED || now < before ? 0n : now - before);

export function rateOver(spanMs: number, { packets, bytes }: TrafficCount): TrafficRate | undefined {
  if (packets === 0n) return NO_TRAFFIC;
  if (spanMs <= 0) return undefined;
  return { packetsPerSecond: (1000 * Number(packets)) / spanMs, bitsPerSecond: (8000 * Number(bytes)) / spanMs };
}

/**
 * Follows a flow from its previous reading to the next, and adds to `total` what it has certainly carried in between.
 * A flow that is added again starts its duration anew, and may keep its counters or not.
 */
export function nextReading(
  previous: FlowReading | undefined,
  counters: FlowCounters,
  { readAt, previousAt }: FlowPoll,
  owner: string,
  total: TrafficCount,
): FlowReading {
  const { packetCount, byteCount, durationSec, durationNsec } = counters;
  const reading = (rate: TrafficRate | undefined, quietMs: number, hitAfter?: number): FlowReading => ({
    // The literal is one object, and each zero that has been read is another.
    packetCount: packetCount || 0n,
    byteCount: byteCount || 0n,
    durationSec,
    durationNsec,
    readAt,
    rate,
    quietMs: Math.max(0, Math.floor(quietMs)),
    hitAfter,
    owner,
  });
  const carried = (spanMs: number, before: FlowCounters | undefined): TrafficRate | undefined => {
    const packets = increase(packetCount, before?.packetCount ?? 0n);
    const bytes = increase(byteCount, before?.byteCount ?? 0n);
    total.packets += packets;
    total.bytes += bytes;
    return rateOver(spanMs, { packets, bytes });
  };
  const ageMs = ageOf(counters);
  if (packetCount === NOT_COUNTED) return reading(undefined, 0);
  if (!previous) {
    if (packetCount === 0n) return reading(NO_TRAFFIC, ageMs);
    // What the first poll finds was counted at any time, perhaps by a flow that this one has replaced.
    return previousAt === undefined ? reading(undefined, 0) : reading(carried(ageMs, undefined), 0, previousAt);
  }
  const spanMs = readAt - previous.readAt;
  if (packetCount < previous.packetCount)
    return reading(carried(Math.min(spanMs, ageMs), undefined), 0, packetCount > 0n ? previous.readAt : undefined);
  // The switch's own clock, which no delay of its answer distorts.
  const agedMs = ageMs - ageOf(previous);
  const isReplaced = agedMs < 0 || ageMs < spanMs / 2;
  if (packetCount > previous.packetCount)
    return reading(carried(isReplaced || agedMs === 0 ? spanMs : agedMs, previous), 0, previous.readAt);
  if (isReplaced) return reading(NO_TRAFFIC, packetCount === 0n ? ageMs : 0, previous.hitAfter);
  return reading(NO_TRAFFIC, previous.quietMs + agedMs, previous.hitAfter);
}

/** Whether no packet has hit a flow for some time before its reading, as far as that can be known. */
export function idlenessOf(reading: FlowReading | undefined, forMs: number): 'idle' | 'hit' | 'unknown' {
  if (!reading) return 'unknown';
  if (reading.quietMs >= forMs) return 'idle';
  return reading.hitAfter !== undefined && reading.readAt - reading.hitAfter <= forMs ? 'hit' : 'unknown';
}
