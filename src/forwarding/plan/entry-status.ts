import { groupBy } from '../../common/collections.js';
import type { ENTRY_STATES } from '../../model/summaries.js';
import type { RuleKey } from '../rules/key.js';
import type { Rule } from '../rules/rule.js';
import { formatRule, sameRule } from '../rules/rule.js';
import { type Entry, rulesToSend } from '../state/entry.js';
import { entryName } from '../state/entry-id.js';
import { type PlanInput, Resolver } from './resolver.js';

type EntryState = (typeof ENTRY_STATES)[number];

export interface EntryStatus {
  readonly entry: Entry;
  readonly state: EntryState;
  /** Undefined only if the entry is installed exactly as written. */
  readonly reason?: string;
  /** What the switch holds instead: a previous version, or an altered form of this one. */
  readonly forwarding?: readonly Rule[] | undefined;
}

/**
 * Input for computing entry status. In a window `installed` is the bundle's content, so an entry that matches it is
 * staged. A key with an unconfirmed mod is pending.
 */
export interface StatusInput extends PlanInput {
  /** The state of an entry whose rules are all in `installed`. */
  readonly reached: 'installed' | 'staged';
  readonly pendingReason: string;
  isInFlight(key: RuleKey): boolean;
  /** Returns the harmlessly adjusted form in which the switch keeps a rule, if there is one. */
  keptOf?(rule: Rule): Rule | undefined;
}

const ADJUSTED = 'the switch has adjusted it harmlessly';
const DRIFTED = 'since it confirmed it; the next audit or "flowkeeper reconcile" sends it again';

/** Returns a function that finds the rules that forward instead of an entry that is not installed. */
function forwardingReader({
  desired,
  installed,
  refusals,
  keepsPrevious,
}: PlanInput): (entry: Entry) => Rule[] | undefined {
  const moved = groupBy(
    installed.keptOldVersions.filter((key) => !desired.activeEntry(key)),
    (key) => desired.successorOf(key),
  );
  return (entry) => {
    if (!keepsPrevious) return undefined;
    const keys = [
      ...entry.rules.map(({ key }) => key).filter((key) => desired.activeEntry(key) === entry),
      ...(moved.get(entry) ?? []),
    ];
    const held = keys.flatMap((key) => installed.rules.get(key) ?? []);
    const kept = refusals.get(entry.id)?.kept;
    if (held.length > 0) return held;
    return kept && sameRule(kept, installed.rules.get(kept.key)) && !desired.isClaimed(kept.key) ? [kept] : undefined;
  };
}

/**
 * Returns the status of an entry that is expired, shadowed, failed or waiting. Waiting for the switch will not install
 * it.
 */
function blockedStatus(entry: Entry, { desired }: PlanInput, resolver: Resolver): EntryStatus | undefined {
  const expired = entry.lifetimes?.findIndex((lifetime) => lifetime?.expired) ?? -1;
  if (expired >= 0)
    return { entry, state: 'expired', reason: 'it timed out on the switch, and stays out until it is written again' };
  for (const { key } of desired.sharedKeys.size > 0 ? entry.rules : []) {
    const active = desired.activeEntry(key);
    if (active && active !== entry)
      return { entry, state: 'shadowed', reason: `${entryName(active.id)} has the same priority and match` };
  }
  const blockReason = resolver.blockReason(entry);
  return blockReason && { entry, ...blockReason };
}

/**
 * Returns a function that computes entries' states. States are never stored, so they cannot go stale. The function
 * caches its answers, so use it only while the input is unchanged.
 */
export function entryStatusReader(statusInput: StatusInput): (entry: Entry) => EntryStatus {
  const resolver = new Resolver(statusInput);
  const { installed, reached, pendingReason } = statusInput;
  const forwardingOf = forwardingReader(statusInput);
  return (entry) => {
    const blocked = blockedStatus(entry, statusInput, resolver);
    if (blocked) return { ...blocked, forwarding: forwardingOf(entry) };
    const rules = rulesToSend(entry);
    const isHeld = rules.every(
      (rule) => sameRule(rule, installed.rules.get(rule.key)) && !statusInput.isInFlight(rule.key),
    );
    if (!isHeld) {
      const drifted = rules.find((rule) => sameRule(rule, installed.drifted.get(rule.key)));
      const reason = drifted
        ? `the switch has ${installed.rules.has(drifted.key) ? 'changed' : 'lost'} it ${DRIFTED}`
        : pendingReason;
      return { entry, state: 'pending', reason, forwarding: drifted && forwardingOf(entry) };
    }
    if (reached === 'staged') return { entry, state: reached, reason: 'it awaits the commit' };
    const { keptOf } = statusInput;
    if (!keptOf || !rules.some(keptOf)) return { entry, state: reached };
    return { entry, state: reached, reason: ADJUSTED, forwarding: rules.map((rule) => keptOf(rule) ?? rule) };
  };
}

/** Returns the failed and waiting entries. Any one of them makes a window's commit fail. */
export function blockedEntries(planInput: PlanInput): EntryStatus[] {
  const resolver = new Resolver(planInput);
  const { desired } = planInput;
  const forwardingOf = forwardingReader(planInput);
  const blocked: EntryStatus[] = [];
  const refused = [...planInput.refusals.keys()].flatMap((id) => desired.entries.get(id) ?? []);
  for (const entry of new Set([...refused, ...desired.conditional])) {
    const blockReason = resolver.blockReason(entry);
    if (blockReason && (entry.problem || entry.rules.some(({ key }) => desired.activeEntry(key) === entry)))
      blocked.push({ entry, ...blockReason, forwarding: forwardingOf(entry) });
  }
  return blocked;
}

export function describeStatus({ entry, state, reason, forwarding }: EntryStatus): string {
  const held = forwarding ? `; the switch holds ${forwarding.map(formatRule).join(' and ')}` : '';
  return `${entryName(entry.id)} is ${state}: ${reason}${held}`;
}
