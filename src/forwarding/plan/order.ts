import { groupBy } from '../../common/collections.js';
import { priorityInKey, tableInKey } from '../rules/key.js';
import type { Plan, RuleChange } from './plan.js';

// Make before break, for a switch that takes changes one at a time. A barrier follows each stage.

/** With more priorities than this, each table is one stage, since a barrier is slow on hardware. */
const MAX_FLOW_STAGES = 1000;

/** From the last table to the first, so that a jump finds its flows, and from the highest priority down. */
function flowStages(changes: readonly RuleChange[]): RuleChange[][] {
  const rankOf = ({ key }: RuleChange): number => tableInKey(key) * 0x10000 + priorityInKey(key);
  const sorted = changes.toSorted((a, b) => rankOf(b) - rankOf(a));
  const byPriority = groupBy(sorted, rankOf);
  return [...(byPriority.size > MAX_FLOW_STAGES ? groupBy(sorted, ({ key }) => tableInKey(key)) : byPriority).values()];
}

/**
 * Within a table a packet meets either the flow that it met before or the one that it will meet in the end: new flows
 * come from the top, and old ones go from the bottom. Old tables are emptied only after those that lead to them.
 */
export function orderedStages(plan: Plan): (readonly RuleChange[])[] {
  const removals = flowStages(plan.oldFlows)
    .map((stage) => stage.reverse())
    .reverse();
  return [
    plan.unbundled,
    ...plan.groups,
    ...flowStages(plan.flows),
    ...removals,
    ...plan.oldGroups,
    plan.oldUnbundled,
  ].filter((stage) => stage.length > 0);
}
