import { isOptionKey, type RuleKey } from '../rules/key.js';
import { type Rule, type RuleTable, sameRule, tunnelOptionOf } from '../rules/rule.js';
import type { DesiredRules } from '../state/desired.js';
import { installation, type RuleChange, removal } from './plan.js';

// Meters and tunnel options, which cannot go in a bundle.

function geneveOption(rule: Rule | undefined): string | undefined {
  const option = rule && tunnelOptionOf(rule);
  return option && `${option.optionClass}/${option.optionType}`;
}

/**
 * Returns the removals of tunnel options that must precede these changes, each attributed to the entry that causes it.
 * An option cannot be modified, only removed and added again, and no two options may have the same class and type.
 */
export function conflictingOptionRemovals(
  changes: readonly RuleChange[],
  present: RuleTable,
  desired: Pick<DesiredRules, 'desiredRule'>,
): RuleChange[] {
  const added = changes.filter(({ kind }) => kind === 'tunnel-option');
  return (added.length > 0 ? [...present.values()] : []).flatMap((old) => {
    if (old.kind !== 'tunnel-option' || sameRule(old, desired.desiredRule(old.key))) return [];
    const rival = added.find(({ key, rule }) => key === old.key || geneveOption(rule) === geneveOption(old));
    return rival ? { ...removal(old), entry: rival.entry } : [];
  });
}

/** Rewrites changes so that a switch can apply them: a changed tunnel option becomes a removal and an addition. */
export function withOptionsReadded(
  changes: readonly RuleChange[],
  present: RuleTable,
  desired: DesiredRules,
): RuleChange[] {
  const additions = changes.map((change) =>
    change.kind === 'tunnel-option' && change.rule ? installation(change.rule, undefined, change.entry) : change,
  );
  return [...conflictingOptionRemovals(changes, present, desired), ...additions];
}

/**
 * Whether the switch already has a change's tunnel options. Open vSwitch looks them up when a rule is added to a
 * bundle.
 */
export function hasItsOptions({ rule, previous }: RuleChange, present: RuleTable, desired: DesiredRules): boolean {
  const isThere = (key: RuleKey): boolean =>
    rule ? sameRule(present.get(key), desired.desiredRule(key)) : present.has(key);
  return (rule ?? previous)?.needs.every((key) => !isOptionKey(key) || isThere(key)) ?? true;
}

export function undoing({ rule, previous }: RuleChange): RuleChange[] {
  return previous ? [installation(previous, rule)] : rule ? [removal(rule)] : [];
}

export function metersIn(changes: readonly RuleChange[]): Rule[] {
  return changes.filter(({ rule }) => rule?.kind === 'meter').map(({ rule }) => rule as Rule);
}
