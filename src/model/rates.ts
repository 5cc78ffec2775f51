// Formats traffic rates for the command line and the console. This file must run in a browser.

import type { PreviewOutput } from './restconf.js';
import { counted } from './summaries.js';

export type RemovedTraffic = NonNullable<PreviewOutput['removed-traffic']>;
export type RateOutput = Pick<RemovedTraffic, 'packets-per-second' | 'bits-per-second'>;

const PREFIXES = ['', 'k', 'M', 'G', 'T'];

/** Formats a rate with at most three digits, such as `12.3 Mbit/s`. */
export function rateText(rate: number, unit: 'bit/s' | 'pps' = 'bit/s'): string {
  const rounded = Number(rate.toPrecision(3));
  const power = Math.min(PREFIXES.length - 1, Math.floor(Math.log10(Math.max(1, rounded)) / 3));
  return `${Number((rounded / 1000 ** power).toPrecision(3))} ${PREFIXES[power]}${unit}`;
}

export const packetRateOf = (rate: RateOutput): number => Number(rate['packets-per-second'] ?? 0);
export const bitRateOf = (rate: RateOutput): number => Number(rate['bits-per-second'] ?? 0);

/** Summarises the removed traffic of several switches' plans in one sentence. */
export function removedTrafficText(all: readonly RemovedTraffic[]): string {
  const sum = (of: (traffic: RemovedTraffic) => number): number => all.reduce((total, each) => total + of(each), 0);
  const count = (member: `${'active' | 'idle' | 'unmeasured'}-flows`): number => sum((each) => each[member] ?? 0);
  const [active, idle, unmeasured] = [count('active-flows'), count('idle-flows'), count('unmeasured-flows')];
  const reasons = new Set(
    all.flatMap(({ 'unmeasured-flows': some, reason }) => (some ? (reason ?? 'not polled often enough yet') : [])),
  );
  const parts = [
    active > 0 &&
      `${counted(active, 'flow')} carried ${rateText(sum(packetRateOf), 'pps')} (${rateText(sum(bitRateOf))})`,
    idle > 0 && `${counted(idle, 'flow')} carried nothing`,
    unmeasured > 0 && `the rate of ${counted(unmeasured, 'flow')} is not known (${[...reasons].join('; ')})`,
  ];
  return `Of the flows that would be removed, ${active + idle > 0 ? 'at the last poll ' : ''}${parts.filter(Boolean).join(', and ')}.`;
}
