// Derives a flow's traffic from successive readings of its counters.

import type { TrafficRate } from '../../forwarding/state/flow-rates.js';
import { NOT_COUNTED } from '../../openflow/constants.js';
import type { FlowCounters } from '../../openflow/messages/statistics.js';

export const NO_TRAFFIC: TrafficRate = { packetsPerSecond: 0, bitsPerSecond: 0 };

export interface FlowReading extends FlowCounters {
  readonly readAt: number;
  /** Undefined until the flow has been measured over an interval. */
  readonly rate: TrafficRate | undefined;
  /** No packet has hit the flow for at least this long before `readAt`. */
  readonly quietMs: number;
  /** A packet is known to have hit the flow after this time. */
  readonly hitAfter: number | undefined;
  /** The owner of the flow's entry, or an empty string. */
  readonly owner: string;
}

export interface TrafficCount {
  packets: bigint;
  bytes: bigint;
}

export interface FlowPoll {
  readonly readAt: number;
  /** When the connection's previous poll was sent. Undefined for the first poll. */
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
 * Computes a flow's next reading, and adds to `total` the traffic that it certainly carried since the previous one. A
 * flow that is added again restarts its duration, and may or may not keep its counters.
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
    // The literal 0n is shared, while each decoded zero is a separate object.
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
    // Counts in the first poll may be of any age, or come from a flow that this one replaced.
    return previousAt === undefined ? reading(undefined, 0) : reading(carried(ageMs, undefined), 0, previousAt);
  }
  const spanMs = readAt - previous.readAt;
  if (packetCount < previous.packetCount)
    return reading(carried(Math.min(spanMs, ageMs), undefined), 0, packetCount > 0n ? previous.readAt : undefined);
  // Use the switch's own clock, which delayed replies do not distort.
  const agedMs = ageMs - ageOf(previous);
  const isReplaced = agedMs < 0 || ageMs < spanMs / 2;
  if (packetCount > previous.packetCount)
    return reading(carried(isReplaced || agedMs === 0 ? spanMs : agedMs, previous), 0, previous.readAt);
  if (isReplaced) return reading(NO_TRAFFIC, packetCount === 0n ? ageMs : 0, previous.hitAfter);
  return reading(NO_TRAFFIC, previous.quietMs + agedMs, previous.hitAfter);
}

/** Whether a flow has had no packet for `forMs` before its reading, as far as the counters can tell. */
export function idlenessOf(reading: FlowReading | undefined, forMs: number): 'idle' | 'hit' | 'unknown' {
  if (!reading) return 'unknown';
  if (reading.quietMs >= forMs) return 'idle';
  return reading.hitAfter !== undefined && reading.readAt - reading.hitAfter <= forMs ? 'hit' : 'unknown';
}
