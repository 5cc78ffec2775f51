// Transient flows in a snapshot. They are in no revision, so the snapshot itself records which of its rules are
// transient.

import type { ModelData } from '../../model/data.js';
import type { RuleKey } from '../rules/key.js';
import { type RuleTable, sameRule } from '../rules/rule.js';
import type { DesiredRules } from '../state/desired.js';
import { type Entry, rulesToSend } from '../state/entry.js';
import type { EntryId } from '../state/entry-id.js';
import { TRANSIENT_FLOWS } from '../state/entry-lists.js';
import type { Snapshot } from './snapshot.js';

export function transientEntriesOf(root: ModelData, nodeId: string, desired: DesiredRules | undefined): Entry[] {
  return [...(TRANSIENT_FLOWS.of(root, nodeId) ?? [])].flatMap(({ id }) => desired?.entries.get(id as EntryId) ?? []);
}

export const isHeldIn = (rules: RuleTable, entry: Entry): boolean =>
  rulesToSend(entry).every((rule) => sameRule(rule, rules.get(rule.key)));

const heldKeys = (rules: RuleTable, entries: readonly Entry[]): Set<RuleKey> =>
  new Set(entries.flatMap((entry) => (isHeldIn(rules, entry) ? entry.rules.map(({ key }) => key) : [])));

/** Records which rules are transient flows. Call it before storing a snapshot. */
export function withTransientNoted(snapshot: Snapshot, entries: readonly Entry[]): Snapshot {
  const keys = heldKeys(snapshot.rules, entries);
  for (const key of snapshot.transient ?? []) if (snapshot.rules.get(key)?.timeouts) keys.add(key);
  return { ...snapshot, transient: keys.size > 0 ? [...keys] : undefined };
}

/**
 * Drops the transient flows that have expired or changed since the snapshot, because their application no longer
 * expects them.
 */
export function withoutPastTransient(snapshot: Snapshot, entries: readonly Entry[]): Snapshot {
  if (!snapshot.transient?.length) return snapshot;
  const [rules, present] = [new Map(snapshot.rules), heldKeys(snapshot.rules, entries)];
  for (const key of snapshot.transient) if (!present.has(key)) rules.delete(key);
  return { ...snapshot, rules };
}
