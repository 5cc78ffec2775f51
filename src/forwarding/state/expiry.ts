import type { DesiredRules } from './desired.js';
import type { Entry } from './entry.js';
import type { Dump } from './installed.js';

export interface EntryPart {
  readonly entry: Entry;
  readonly part: number;
}

/** Config has permanent flows and the switch has none of them: it has restarted, or was flushed. */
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
 * The timed rules that ran out while nobody was listening: installed once, absent now, and old enough.
 * An idle timeout cannot be told from a wipe by the flow alone, so on a switch that looks wiped it does not count.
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
