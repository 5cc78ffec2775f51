import type { Bundle } from '../../switch/bundle.js';
import type { PlannedMod, RuleChange } from '../plan/plan.js';
import type { Rule } from '../rules/rule.js';
import type { Entry } from '../state/entry.js';

/** Below this many flows, the round trips of a bundle cost more time than the overlap with the flush saves. */
export const MIN_PREFILLED_FLOWS = 5000;

/**
 * Returns the entries' flows that can be prefilled: those that need no group, meter or option, and are not installed
 * yet.
 */
export function flowsToPrefill(entries: readonly (Entry | undefined)[], isHeld: (rule: Rule) => boolean): Rule[] {
  const rules: Rule[] = [];
  for (const entry of entries) {
    if (!entry || entry.problem || entry.reduced) continue;
    for (const rule of entry.rules)
      if (rule.kind === 'flow' && rule.needs.length === 0 && !isHeld(rule)) rules.push(rule);
  }
  return rules;
}

/**
 * A bundle that is filled with the flows of a large write while that write is still being stored.
 *
 * It is committed only for a plan that adds every one of its flows, and plans are made from durable config alone. A
 * switch therefore never forwards by a write that could still be lost. A connection has at most one, which is discarded
 * if the write fails or its plan does not use it.
 */
export class PrefilledBundle {
  constructor(
    readonly bundle: Bundle<PlannedMod>,
    private readonly rules: readonly Rule[],
  ) {}

  /**
   * Returns the changes that the bundle does not hold yet, or undefined if the bundle cannot serve these changes. Both
   * lists must be in the order of the write.
   */
  restOf(changes: readonly RuleChange[]): RuleChange[] | undefined {
    const rest: RuleChange[] = [];
    let held = 0;
    for (const change of changes) {
      // The rest is appended to the bundle, which is safe only for additions because their order does not matter.
      if (change.wire !== change.rule?.wire) return undefined;
      if (change.rule === this.rules[held]) held++;
      else rest.push(change);
    }
    return held === this.rules.length ? rest : undefined;
  }
}
