import { counted, withCommas } from '../../model/summaries.js';
import type { Settings } from '../../settings/settings.js';
import { isFlowKey, type RuleKey } from '../rules/key.js';

export function exceedsGuardLimits(removed: number, total: number, settings: Settings): boolean {
  return removed > settings['guard.flows'] && removed * 100 > total * settings['guard.percent'];
}

/**
 * Returns a preview's warning if a removal exceeds both of the guard's limits, or takes every flow however few there
 * are. The implicit table-miss flow is counted in `total`, and is never removed.
 */
export function massRemoval(
  removed: number,
  total: number,
  settings: Settings,
  hasTableMiss: boolean = settings['table-miss'],
): string | undefined {
  const takesAll = removed > 0 && removed >= total - Number(hasTableMiss);
  const isMass = takesAll || exceedsGuardLimits(removed, total, settings);
  return isMass ? `${withCommas(removed)} of its ${counted(total, 'flow')} would be removed` : undefined;
}

export function countFlows(keys: Iterable<RuleKey>): number {
  let count = 0;
  for (const key of keys) if (isFlowKey(key)) count++;
  return count;
}

/** Returns a reason to refuse a commit that would remove more than `percent` of the flows. */
export function removalLimitReason(
  { flowsBefore, flowsRemoved }: { flowsBefore: number; flowsRemoved: number },
  percent: number,
): string | undefined {
  if (flowsRemoved * 100 <= flowsBefore * percent) return undefined;
  return `${flowsRemoved} of its ${flowsBefore} flows would be removed, which is more than ${percent}%`;
}
