import { groupBy } from '../../common/collections.js';
import { priorityInKey, tableInKey } from '../rules/key.js';
import type { Plan, RuleChange } from './plan.js';

// Orders a plan as make before break, for a switch that applies changes one at a time. A barrier follows each stage.

/** With more priorities than this, each table becomes one stage, because barriers are slow on hardware. */
const MAX_FLOW_STAGES = 1000;

/**
 * Orders flows from the last table to the first, so that a jump finds its target, and from the highest priority down.
 */
function flowStages(changes: readonly RuleChange[]): RuleChange[][] {
  const rankOf = ({ key }: RuleChange): number => tableInKey(key) * 0x10000 + priorityInKey(key);
  const sorted = changes.toSorted((a, b) => rankOf(b) - rankOf(a));
  const byPriority = groupBy(sorted, rankOf);
  return [...(byPriority.size > MAX_FLOW_STAGES ? groupBy(sorted, ({ key }) => tableInKey(key)) : byPriority).values()];
}

/**
 * Returns the stages for a switch without bundles. Within a table, a packet always hits either its old flow or its
 * final one, because new flows are added from the top and old flows are removed from the bottom. An old table is
 * emptied only after the tables that lead to it.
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
