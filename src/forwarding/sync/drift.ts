import type { RuleKey } from '../rules/key.js';
import type { Rule } from '../rules/rule.js';
import { sameRule } from '../rules/rule.js';
import type { InstalledRules } from '../state/installed.js';
import type { WriterContext } from './context.js';
import { readMeters } from './read-switch.js';
import type { Drift } from './repairs.js';

// Learning, between audits, that a live switch holds something other than it confirmed.

/** Switches round meters more than anything else, and they are quick to read. Resolves to whether all are as good as sent. */
export async function readBackMeters(
  context: WriterContext,
  installed: InstalledRules,
  meters: readonly Rule[],
): Promise<boolean> {
  const { session, adjustments, repairs } = context;
  if (meters.length === 0) return true;
  const shown = await readMeters(
    session,
    meters.map(({ key }) => key),
  );
  const drift: Drift[] = [];
  for (const sent of meters) {
    const kept = shown.get(sent.key) ?? sent;
    if (sameRule(sent, kept)) adjustments.forget([sent.key]);
    else if (!adjustments.accept(sent, kept, 'read-back')) drift.push({ sent, kept });
  }
  for (const { sent, kept } of drift) installed.record(sent.key, kept);
  repairs.holdBack(drift, installed.rules);
  return drift.length === 0;
}

/** Takes in what a read that overlapped no write has shown under some keys, so that status is true before the audit. */
export function noteSeen(
  context: WriterContext,
  installed: InstalledRules,
  seen: Iterable<readonly [RuleKey, Rule | undefined]>,
): void {
  const { desired, adjustments } = context;
  for (const [key, kept] of seen) {
    const sent = installed.confirmed(key);
    // A timed flow may have run out, which only an audit can judge.
    if (!sent || !sameRule(sent, desired.desiredRule(key)) || (sent.timeouts && !kept)) continue;
    const isAsSent = kept && (sameRule(sent, kept) || adjustments.accept(sent, kept, 'later'));
    installed.noteSeen(key, isAsSent ? sent : kept);
  }
}
