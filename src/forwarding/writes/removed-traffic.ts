import type { Pausable } from '../../common/pausable.js';
import { Ranking } from '../../common/ranking.js';
import { type ModelData, sequenceOf } from '../../model/data.js';
import type { RuleChange } from '../plan/plan.js';
import { formatRule, type Rule } from '../rules/rule.js';
import { type FlowRates, rateData, type TrafficRate } from '../state/flow-rates.js';

const BUSIEST_LISTED = 5;

/**
 * Returns container `removed-traffic` of a plan. Undefined if no flow is removed, or the switch's flows are not polled.
 */
export function* removedTrafficData(
  changes: readonly RuleChange[],
  rates: FlowRates | undefined,
): Pausable<ModelData | undefined> {
  const removed = changes.flatMap(({ kind, rule, previous }) => (kind === 'flow' && !rule && previous) || []);
  if (!rates || removed.length === 0) return undefined;
  const reason = rates.staleReason();
  if (reason) return { 'unmeasured-flows': removed.length, reason };
  const sum = { packetsPerSecond: 0, bitsPerSecond: 0 };
  const busiest = new Ranking<{ rule: Rule; rate: TrafficRate }>(BUSIEST_LISTED, ({ rate }) => rate.packetsPerSecond);
  let unmeasured = 0;
  for (const rule of removed) {
    const rate = rates.rateOf(rule.key);
    if (!rate) unmeasured++;
    else if (rate.packetsPerSecond > 0) {
      sum.packetsPerSecond += rate.packetsPerSecond;
      sum.bitsPerSecond += rate.bitsPerSecond;
      busiest.add({ rule, rate });
    }
    yield;
  }
  return {
    ...rateData(sum),
    'active-flows': busiest.count,
    'idle-flows': removed.length - busiest.count - unmeasured,
    'unmeasured-flows': unmeasured,
    busiest: sequenceOf(busiest.top().map(({ rule, rate }) => ({ rule: formatRule(rule), ...rateData(rate) }))),
  };
}
