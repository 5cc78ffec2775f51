import type { Bundle } from '../../switch/bundle.js';
import type { PlannedMod, RuleChange } from '../plan/plan.js';
import type { Rule } from '../rules/rule.js';
import type { Entry } from '../state/entry.js';

/** For fewer flows, the round trips of a bundle cost more than the overlap saves. */
export const MIN_PREFILLED_FLOWS = 5000;

/** The flows of some entries that a bundle can take before anything else is sent. */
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
 * A bundle that is filled with the flows of a large write while that write is still on its way to the disk. It is
 * committed only for a plan that adds every one of them, and plans are made from durable config alone. So a switch
 * never forwards by a write that could still be lost.
 */
export class PrefilledBundle {
  constructor(
    readonly bundle: Bundle<PlannedMod>,
    private readonly rules: readonly Rule[],
  ) {}

  /** The changes that the bundle still lacks, if it holds nothing but others of these. Both come in the order of the write. */
  restOf(changes: readonly RuleChange[]): RuleChange[] | undefined {
    const rest: RuleChange[] = [];
    let held = 0;
    for (const change of changes) {
      // Only additions can follow in any order.
      if (change.wire !== change.rule?.wire) return undefined;
      if (change.rule === this.rules[held]) held++;
      else rest.push(change);
    }
    return held === this.rules.length ? rest : undefined;
  }
}
