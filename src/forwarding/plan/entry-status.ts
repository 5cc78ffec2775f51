import type { ENTRY_STATES } from '../../model/summaries.js';
import type { RuleKey } from '../rules/key.js';
import { sameRule } from '../rules/rule.js';
import type { Entry } from '../state/entry.js';
import { entryName } from '../state/entry-id.js';
import { type PlanInput, Resolver } from './resolver.js';

type EntryState = (typeof ENTRY_STATES)[number];

export interface EntryStatus {
  readonly entry: Entry;
  readonly state: EntryState;
  /** Absent only when installed. */
  readonly reason?: string;
}

/**
 * Input for computing entry status. In a window `installed` is the bundle's content, so an entry that matches it is
 * staged. A key with an unconfirmed mod is pending.
 */
export interface StatusInput extends PlanInput {
  /** The state of an entry whose rules are all in `installed`. */
  readonly reached: 'installed' | 'staged';
  readonly whyPending: string;
  isInFlight(key: RuleKey): boolean;
}

/** What keeps an entry off the switch, however long one waits for the switch itself. */
function blockedStatus(entry: Entry, { desired }: PlanInput, resolver: Resolver): EntryStatus | undefined {
  const expired = entry.lifetimes?.findIndex((lifetime) => lifetime?.expired) ?? -1;
  if (expired >= 0)
    return { entry, state: 'expired', reason: 'it timed out on the switch, and stays out until it is written again' };
  for (const { key } of entry.rules) {
    const active = desired.activeEntry(key);
    if (active && active !== entry)
      return { entry, state: 'shadowed', reason: `${entryName(active.id)} has the same priority and match` };
  }
  const blockReason = resolver.blockReason(entry);
  return blockReason && { entry, ...blockReason };
}

/** States are worked out from the evidence on every reading, and never stored, so none can go stale. */
export function entryStatusReader(statusInput: StatusInput): (entry: Entry) => EntryStatus {
  const resolver = new Resolver(statusInput);
  const { installed, reached, whyPending } = statusInput;
  return (entry) => {
    const blocked = blockedStatus(entry, statusInput, resolver);
    if (blocked) return blocked;
    const isHeld = entry.rules.every(
      (rule) => sameRule(rule, installed.rules.get(rule.key)) && !statusInput.isInFlight(rule.key),
    );
    if (!isHeld) return { entry, state: 'pending', reason: whyPending };
    return reached === 'installed'
      ? { entry, state: reached }
      : { entry, state: reached, reason: 'it awaits the commit' };
  };
}

/** The entries that fail a commit. */
export function blockedEntries(planInput: PlanInput): EntryStatus[] {
  const resolver = new Resolver(planInput);
  const { desired } = planInput;
  const blocked: EntryStatus[] = [];
  const refused = [...planInput.refusals.keys()].flatMap((id) => desired.entries.get(id) ?? []);
  for (const entry of new Set([...refused, ...desired.conditional])) {
    const blockReason = resolver.blockReason(entry);
    if (blockReason && (entry.problem || entry.rules.some(({ key }) => desired.activeEntry(key) === entry)))
      blocked.push({ entry, ...blockReason });
  }
  return blocked;
}

export function describeStatus({ entry, state, reason }: EntryStatus): string {
  return `${entryName(entry.id)} is ${state}: ${reason}`;
}
