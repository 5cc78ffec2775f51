import type { RuleKey } from '../rules/key.js';

/** The rate of traffic between two readings of a counter. */
export interface TrafficRate {
  readonly packetsPerSecond: number;
  readonly bitsPerSecond: number;
}

/** The traffic of one connection's flows, as measured by polling. */
export interface FlowRates {
  /** Returns why the last poll's rates cannot be trusted, or undefined if they are current. */
  staleReason(): string | undefined;
  /** Returns undefined for a flow that has not been measured. */
  rateOf(key: RuleKey): TrafficRate | undefined;
}

/**
 * Returns a rate in the shape of grouping `rate` of module `flowkeeper`. A packet rate above zero is never rounded to
 * zero.
 */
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
