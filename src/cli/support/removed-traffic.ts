import { type Network, switchLabel } from '../../fleet/network.js';
import { packetRateOf, type RemovedTraffic, rateText, removedTrafficText } from '../../model/rates.js';

const BUSIEST_SHOWN = 5;

/**
 * Formats the traffic on the flows that the plans remove. It is shown once for all switches, so that identical switches
 * stay one block.
 */
export function removedTrafficLines(
  network: Network,
  plans: readonly { readonly id?: string; readonly 'removed-traffic'?: RemovedTraffic }[],
): string[] {
  const all = plans.flatMap(({ id = '', 'removed-traffic': traffic }) => (traffic ? { id, ...traffic } : []));
  if (all.length === 0) return [];
  const busiest = all
    .flatMap(({ id, busiest = [] }) => busiest.map((flow) => ({ id, rule: flow.rule, rate: packetRateOf(flow) })))
    .sort((a, b) => b.rate - a.rate)
    .slice(0, BUSIEST_SHOWN);
  return [
    removedTrafficText(all),
    ...busiest.map(({ id, rule, rate }) => `  ! ${rateText(rate, 'pps')} on ${switchLabel(network, id)}: ${rule}`),
  ];
}
