import type { RuleKey } from '../rules/key.js';

/** What passed between two readings of a counter. */
export interface TrafficRate {
  readonly packetsPerSecond: number;
  readonly bitsPerSecond: number;
}

/** What the polls of one connection know of the traffic of its flows. */
export interface FlowRates {
  /** Why the last poll says nothing about the present, if that is so. */
  whyStale(): string | undefined;
  /** Undefined for a flow that has not been measured. */
  rateOf(key: RuleKey): TrafficRate | undefined;
}

/** In the shape of grouping `rate` of module `flowkeeper`. The least traffic still shows as more than none. */
export function rateData({ packetsPerSecond, bitsPerSecond }: TrafficRate): {
  'packets-per-second': string;
  'bits-per-second': bigint;
} {
  const packets = packetsPerSecond > 0 ? Math.max(packetsPerSecond, 0.01) : 0;
  return {
    'packets-per-second': packets.toFixed(2).replace(/0$/, ''),
    'bits-per-second': BigInt(Math.round(bitsPerSecond)),
  };
}
