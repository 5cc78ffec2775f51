import type { RuleKey } from '../rules/key.js';
import type { Rule } from '../rules/rule.js';
import { sameRule } from '../rules/rule.js';
import type { InstalledRules } from '../state/installed.js';
import type { WriterContext } from './context.js';
import { readMeters } from './read-switch.js';
import type { Drift } from './repairs.js';

// Detects, between audits, that a live switch holds something other than what it confirmed.

/**
 * Reads meters back after sending them, because switches often round their rates and meters are cheap to read. Resolves
 * to whether the switch keeps them all as sent, or with a harmless adjustment.
 */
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

/**
 * Records what a read showed under some keys, so that status is correct before the next audit. The read must not have
 * overlapped a write.
 */
export function noteSeen(
  context: WriterContext,
  installed: InstalledRules,
  seen: Iterable<readonly [RuleKey, Rule | undefined]>,
): void {
  const { desired, adjustments } = context;
  for (const [key, kept] of seen) {
    const sent = installed.confirmed(key);
    // A missing timed flow may have expired, which only an audit can decide.
    if (!sent || !sameRule(sent, desired.desiredRule(key)) || (sent.timeouts && !kept)) continue;
    const isAsSent = kept && (sameRule(sent, kept) || adjustments.accept(sent, kept, 'later'));
    installed.noteSeen(key, isAsSent ? sent : kept);
  }
}
