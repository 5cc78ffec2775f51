// Describes a link's state and load, in words and as a line weight.

import type { LinkOutput } from '../../../model/restconf.js';

export type LinkEndOutput = NonNullable<LinkOutput['from']>;

/** The powers of ten of the rate between which a line gets thicker. LLDP alone stays below the first. */
const [IDLE, HEAVIEST] = [4, 10];
export const NEARLY_FULL = 0.8;

export const rateOf = (end: LinkEndOutput | undefined): number => Number(end?.['bits-per-second'] ?? 0);

/** Returns the rate of a link's busier direction. */
export const linkRate = ({ from, to }: LinkOutput): number => Math.max(rateOf(from), rateOf(to));

/** Returns the share of its speed that a port uses, if the switch reports the speed. */
export const shareOf = (end: LinkEndOutput | undefined): number | undefined =>
  end?.speed ? rateOf(end) / (1000 * end.speed) : undefined;

/** Returns a weight from 0 to 1. The scale is fixed, so that an idle network looks idle. */
export const weightOf = (rate: number): number =>
  Math.max(0, Math.min(1, (Math.log10(rate + 1) - IDLE) / (HEAVIEST - IDLE)));

export const isDown = ({ from, to }: LinkOutput): boolean => Boolean(from?.down || to?.down);
export const isFaulty = (link: LinkOutput): boolean => isDown(link) || link.state === 'contradicted';
