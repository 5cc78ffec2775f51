import type { DesiredRules } from './desired.js';
import type { Entry } from './entry.js';
import type { Dump } from './installed.js';

export interface EntryPart {
  readonly entry: Entry;
  readonly part: number;
}

/** Whether config has permanent flows and the switch has none of them, which suggests a restart or a flush. */
function looksWiped(desired: DesiredRules, dump: Dump): boolean {
  let hasPermanent = false;
  for (const key of desired.keys()) {
    const rule = desired.desiredRule(key);
    if (rule?.kind !== 'flow' || rule.timeouts) continue;
    if (dump.rules.has(key)) return false;
    hasPermanent = true;
  }
  return hasPermanent;
}

/**
 * Returns the timed rules that expired unreported: they were installed, are now absent, and are old enough. An idle
 * timeout looks the same as a wipe, so it does not count on a switch that looks wiped.
 */
export function expiredUnseen(desired: DesiredRules, dump: Dump, now: number): EntryPart[] {
  const expired: EntryPart[] = [];
  let wiped: boolean | undefined;
  for (const entry of desired.timed) {
    entry.rules.forEach(({ key, timeouts }, part) => {
      const lifetime = entry.lifetimes?.[part];
      if (!timeouts || !lifetime || lifetime.expired || dump.rules.has(key)) return;
      const outlived = (seconds: number): boolean => seconds > 0 && now >= lifetime.since + seconds * 1000;
      if (outlived(timeouts.idle)) wiped ??= looksWiped(desired, dump);
      if (outlived(timeouts.hard) || (outlived(timeouts.idle) && !wiped)) expired.push({ entry, part });
    });
  }
  return expired;
}
