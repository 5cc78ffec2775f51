// Plans for whole tables of rules that have no entries in config, such as those of a snapshot.

import type { RuleKey } from '../rules/key.js';
import { type Rule, type RuleTable, sameRule } from '../rules/rule.js';
import type { InstalledRules } from '../state/installed.js';
import type { Refusal } from '../state/refusals.js';
import { type Plan, PlanBuilder } from './plan.js';

export interface TablesPlan {
  readonly plan: Plan;
  /** By key, why a rule cannot be installed. */
  readonly blocked: ReadonlyMap<RuleKey, string>;
}

/**
 * Plans the whole tables. If a rule is blocked, the rule that the switch holds under its key stays, provided that
 * everything it needs stays too.
 */
export function planTables(
  rules: RuleTable,
  installed: InstalledRules,
  refusals: ReadonlyMap<RuleKey, Refusal>,
): TablesPlan {
  let targets = rules;
  const blocked = new Map<RuleKey, string>();
  const block = (key: RuleKey, reason: string): void => {
    const held = blocked.has(key) ? undefined : installed.rules.get(key);
    if (!blocked.has(key)) blocked.set(key, reason);
    if (targets === rules) targets = new Map(rules);
    if (held) targets.set(key, held);
    else targets.delete(key);
  };
  for (const [key, { reason }] of refusals) block(key, reason);
  const lackOf = ({ needs }: Rule): RuleKey | undefined => needs.find((key) => !targets.has(key));
  for (let isSettled = false; !isSettled; ) {
    const lacking = [...targets.values()].filter(lackOf);
    for (const rule of lacking) block(rule.key, `it needs ${lackOf(rule)}, which could not be restored`);
    isSettled = lacking.length === 0;
  }
  const builder = new PlanBuilder();
  for (const [key, rule] of targets) {
    const held = installed.rules.get(key);
    if (!sameRule(rule, held)) builder.install(rule, held);
  }
  for (const [key, held] of installed.rules) if (!targets.has(key) && !installed.isSpared(key)) builder.remove(held);
  return { plan: builder.build(), blocked };
}
