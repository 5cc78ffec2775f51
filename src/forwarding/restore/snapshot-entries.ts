// Adds to a snapshot what only config knows: which ports a rule gives by name, and what it lacks while a port is
// missing.

import type { Pausable } from '../../common/pausable.js';
import { missingPortsOf } from '../mapping/compile/missing-ports.js';
import { SwitchPorts } from '../mapping/compile/switch-ports.js';
import type { RuleKey } from '../rules/key.js';
import { learnedAmong } from '../rules/learned.js';
import { portsOfRule } from '../rules/ports.js';
import { type RuleTable, sameRule } from '../rules/rule.js';
import type { DesiredRules } from '../state/desired.js';
import { type Entry, entryFor, rulesToSend } from '../state/entry.js';
import type { Snapshot, WholeRule } from './snapshot.js';
import { wholeRulesOf } from './whole-rules.js';

const NO_PORTS: readonly number[] = [];

export const numbersNamedBy = ({ notes }: Entry): number[] =>
  notes.namedPorts.flatMap(({ found }) => (typeof found === 'number' ? found : []));

/** Returns an entry's whole rules, each with the key under which the switch holds its reduced form. */
function heldWholeRulesOf(nodeId: string, entry: Entry, ports: SwitchPorts, held: RuleTable): WholeRule[] {
  const { problem } = entry;
  const wholes = wholeRulesOf(nodeId, entry, ports);
  return rulesToSend(entry).flatMap((sent, part) => {
    const whole = wholes[part];
    if (!whole?.rule.needs.every((key) => held.has(key))) return [];
    // If the switch holds a different rule under the key, it was never given this entry.
    if (!sameRule(problem ? undefined : sent, held.get(sent.key))) return [];
    return { ...whole, heldAs: problem ? undefined : sent.key };
  });
}

/** Drops learned flows, which a snapshot never restores. A flow that has an entry is kept even if it looks learned. */
function withoutLearned(rules: RuleTable, hasEntry: (key: RuleKey) => boolean): RuleTable {
  const isLearned = learnedAmong(rules.values());
  const learned = [...rules.values()].filter((rule) => isLearned(rule) && !hasEntry(rule.key));
  if (learned.length === 0) return rules;
  const kept = new Map(rules);
  for (const { key } of learned) kept.delete(key);
  return kept;
}

/**
 * Sets a snapshot's `named` and `incomplete` from `desired`, which must be the config that the switch had been given.
 */
export function* withEntries(snapshot: Snapshot, nodeId: string, desired: DesiredRules): Pausable<Snapshot> {
  const { rules, version } = snapshot;
  const ports = new SwitchPorts(snapshot.ports);
  const named = new Map<RuleKey, readonly number[]>();
  const incomplete = snapshot.incomplete.filter(({ hasEntry }) => !hasEntry);
  // Config is read before the first pause, so that a write staged meanwhile cannot get into the snapshot.
  for (const given of desired.activeEntries()) {
    yield;
    const hasNames = given.notes.namedPorts.length > 0;
    const entry = hasNames ? entryFor(nodeId, given, { version, ports }) : given;
    const numbers = hasNames ? numbersNamedBy(entry) : NO_PORTS;
    for (const sent of rulesToSend(entry)) {
      const held = rules.get(sent.key);
      // The switch may hold a previous version. Its ports count as named, unless the new version gives them by number.
      const others = held && !sameRule(sent, held) ? portsOfRule(held) : undefined;
      if (held) named.set(sent.key, others?.filter((port) => !entry.notes.ports.includes(port)) ?? numbers);
    }
    // If an entry gives one port both by number and by name, the rule alone does not show which use follows the name.
    const isUnclear = numbers.some((port) => entry.notes.ports.includes(port));
    if (isUnclear || (hasNames && missingPortsOf(entry.notes).length > 0))
      incomplete.push(...heldWholeRulesOf(nodeId, entry, ports, rules));
  }
  // The ledger identifies a rule that an adoption left out by its key, so such a rule must not move.
  for (const key of desired.leftOut.keys()) if (!named.has(key)) named.set(key, NO_PORTS);
  return { ...snapshot, rules: withoutLearned(rules, (key) => named.has(key)), named, incomplete };
}

/**
 * Replaces a snapshot's rules with those the switch holds now, under the same ports. Rules that wait for a port are
 * kept.
 */
export function withCurrentRules(snapshot: Snapshot, held: RuleTable): Snapshot {
  const isCurrent = ({ heldAs }: WholeRule): boolean =>
    !heldAs || sameRule(snapshot.rules.get(heldAs), held.get(heldAs));
  const rules = withoutLearned(held, (key) => snapshot.named?.has(key) ?? false);
  return { ...snapshot, rules, incomplete: snapshot.incomplete.filter(isCurrent) };
}
