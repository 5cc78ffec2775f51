import { numberedKey, type RuleKey } from '../rules/key.js';
import type { DesiredRules } from '../state/desired.js';
import type { Entry } from '../state/entry.js';
import { type EntryId, parseId } from '../state/entry-id.js';

/**
 * Returns the entries that use a removed group, meter or tunnel option, directly or through other groups. They stay in
 * config but leave the switch, so waits and reports cover them too. Shadowed and expired entries are left out, because
 * they are not on the switch.
 */
export function dependentsOf(desired: DesiredRules | undefined, removed: readonly EntryId[]): Entry[] {
  const lost = new Set<RuleKey>();
  for (const id of removed) {
    const { kind, number } = parseId(id);
    if (kind !== 'flow') lost.add(numberedKey(kind, number));
  }
  const dependents = new Set<Entry>();
  for (const key of lost)
    for (const user of desired?.usersOf(key) ?? [])
      for (const rule of user.rules) {
        if (desired?.activeEntry(rule.key) !== user) continue;
        dependents.add(user);
        if (rule.kind !== 'flow') lost.add(rule.key);
      }
  return [...dependents];
}
