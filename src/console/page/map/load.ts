// The state and the load of a link, in words and as a weight.

import type { LinkOutput } from '../../../model/restconf.js';

export type LinkEndOutput = NonNullable<LinkOutput['from']>;

/** The powers of ten between which a line grows. LLDP alone stays below the first. */
const [IDLE, HEAVIEST] = [4, 10];
export const NEARLY_FULL = 0.8;

export const rateOf = (end: LinkEndOutput | undefined): number => Number(end?.['bits-per-second'] ?? 0);

/** That of its busier direction. */
export const linkRate = ({ from, to }: LinkOutput): number => Math.max(rateOf(from), rateOf(to));

/** How much of its speed a port uses, if the switch tells that. */
export const shareOf = (end: LinkEndOutput | undefined): number | undefined =>
  end?.speed ? rateOf(end) / (1000 * end.speed) : undefined;

/** From 0 to 1. The scale is fixed, so that an idle network looks idle. */
export const weightOf = (rate: number): number =>
  Math.max(0, Math.min(1, (Math.log10(rate + 1) - IDLE) / (HEAVIEST - IDLE)));

export const isDown = ({ from, to }: LinkOutput): boolean => Boolean(from?.down || to?.down);
export const isFaulty = (link: LinkOutput): boolean => isDown(link) || link.state === 'contradicted';
