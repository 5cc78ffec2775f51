import type { RuleKey } from '../forwarding/rules/key.js';
import { learnedAmong } from '../forwarding/rules/learned.js';
import { isBundled, type RuleTable, sameRule } from '../forwarding/rules/rule.js';
import type { DesiredRules } from '../forwarding/state/desired.js';
import { isExempt } from '../forwarding/state/exempt.js';
import type { Settings } from '../settings/settings.js';

// A witness is the key of a rule that a commit changes. A bundle is atomic, so any member can tell whether the commit
// took effect by comparing a few witnesses with the snapshot.
const MAX_WITNESSES = 9;

/** Chooses the witnesses of a commit. `held` is what the switch holds before the commit. */
export function witnessesOf(held: RuleTable, desired: DesiredRules, settings: Settings): RuleKey[] {
  const witnesses = new Set<RuleKey>();
  const isLearned = learnedAmong(held.values());
  for (const keys of [desired.keys(), held.keys()]) {
    for (const key of keys) {
      if (witnesses.size === MAX_WITNESSES) break;
      const [was, is] = [held.get(key), desired.desiredRule(key)];
      const rule = is ?? was;
      if (!rule || !isBundled(rule) || sameRule(was, is) || was?.timeouts || is?.timeouts) continue;
      if (was && isLearned(was)) continue;
      if (is || !(isExempt(settings, rule) || desired.leftOut.get(key) || desired.hasLearned(rule))) witnesses.add(key);
    }
  }
  return [...witnesses];
}

/** Whether most witnesses have changed. A majority decides, because another client may have changed one of them. */
export function witnessesShowCommit(witnesses: readonly RuleKey[], before: RuleTable, now: RuleTable): boolean {
  return witnesses.filter((key) => !sameRule(before.get(key), now.get(key))).length * 2 > witnesses.length;
}
