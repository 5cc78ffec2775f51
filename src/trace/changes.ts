import { createHash } from 'node:crypto';
import type { RuleKey } from '../forwarding/rules/key.js';
import type { Rule, RuleTable } from '../forwarding/rules/rule.js';
import { sameRule } from '../forwarding/rules/rule.js';
import type { Pipeline } from './pipeline.js';

/** The old and the new rule under one key, where the pipelines differ. */
export interface ChangedRule {
  readonly previous: Rule | undefined;
  readonly rule: Rule | undefined;
}

export function totalsOf(changes: readonly ChangedRule[]): { added: number; changed: number; removed: number } {
  const added = changes.filter(({ previous }) => !previous).length;
  const removed = changes.filter(({ rule }) => !rule).length;
  return { added, changed: changes.length - added - removed, removed };
}

/** Returns the same hash for equivalent lists of changes, in any order. */
export function fingerprintOfChanges(changes: readonly ChangedRule[]): string {
  const hash = createHash('sha256');
  for (const text of changes
    .map(({ rule, previous }) => `${previous?.canonical ?? ''}>${rule?.canonical ?? ''}`)
    .sort())
    hash.update(text, 'latin1');
  return hash.digest('base64');
}

/** Returns the changed rules by key. */
export function changedRules(before: Pipeline, after: Pipeline): Map<RuleKey, ChangedRule> {
  if (before === after) return new Map();
  const [old, next] = [before, after].map(({ rules }) => new Map(rules.map((rule) => [rule.key, rule]))) as [
    RuleTable,
    RuleTable,
  ];
  const changes = new Map<RuleKey, ChangedRule>();
  for (const key of new Set([...next.keys(), ...old.keys()])) {
    const [previous, rule] = [old.get(key), next.get(key)];
    if (!sameRule(previous, rule)) changes.set(key, { previous, rule });
  }
  return changes;
}
