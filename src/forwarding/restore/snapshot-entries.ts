// What only config knows of a switch's rules: which ports they give by name, and what they lack while a port is missing.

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

/** An entry's whole rules, each with the key under which the switch holds what it can of it. */
function heldWholeRulesOf(nodeId: string, entry: Entry, ports: SwitchPorts, held: RuleTable): WholeRule[] {
  const { problem } = entry;
  const wholes = wholeRulesOf(nodeId, entry, ports);
  return rulesToSend(entry).flatMap((sent, part) => {
    const whole = wholes[part];
    if (!whole?.rule.needs.every((key) => held.has(key))) return [];
    // A switch that holds something else under the key has not been given this entry.
    if (!sameRule(problem ? undefined : sent, held.get(sent.key))) return [];
    return { ...whole, heldAs: problem ? undefined : sent.key };
  });
}

/** Learned flows are the switch's own, and no snapshot gives them back. A flow of config may look like one. */
function withoutLearned(rules: RuleTable, hasEntry: (key: RuleKey) => boolean): RuleTable {
  const isLearned = learnedAmong(rules.values());
  const learned = [...rules.values()].filter((rule) => isLearned(rule) && !hasEntry(rule.key));
  if (learned.length === 0) return rules;
  const kept = new Map(rules);
  for (const { key } of learned) kept.delete(key);
  return kept;
}

/** `desired` is the config that the switch had been given. It replaces whatever the snapshot knew of entries. */
export function* withEntries(snapshot: Snapshot, nodeId: string, desired: DesiredRules): Pausable<Snapshot> {
  const { rules, version } = snapshot;
  const ports = new SwitchPorts(snapshot.ports);
  const named = new Map<RuleKey, readonly number[]>();
  const incomplete = snapshot.incomplete.filter(({ hasEntry }) => !hasEntry);
  // Config is read before the first pause, so that no write which is staged meanwhile gets into the snapshot.
  for (const given of desired.activeEntries()) {
    yield;
    const hasNames = given.notes.namedPorts.length > 0;
    const entry = hasNames ? entryFor(nodeId, given, { version, ports }) : given;
    const numbers = hasNames ? numbersNamedBy(entry) : NO_PORTS;
    for (const sent of rulesToSend(entry)) {
      const held = rules.get(sent.key);
      // Of a previous version, only the numbers that its edit gives too are taken for plain numbers.
      const others = held && !sameRule(sent, held) ? portsOfRule(held) : undefined;
      if (held) named.set(sent.key, others?.filter((port) => !entry.notes.ports.includes(port)) ?? numbers);
    }
    // A number that an entry gives both as such and by a name does not say which of its places follows the port.
    const isUnclear = numbers.some((port) => entry.notes.ports.includes(port));
    if (isUnclear || (hasNames && missingPortsOf(entry.notes).length > 0))
      incomplete.push(...heldWholeRulesOf(nodeId, entry, ports, rules));
  }
  // The ledger knows a rule that an adoption left out by its key, so that must not change.
  for (const key of desired.leftOut.keys()) if (!named.has(key)) named.set(key, NO_PORTS);
  return { ...snapshot, rules: withoutLearned(rules, (key) => named.has(key)), named, incomplete };
}

/** A snapshot with what the switch holds by now, under the same ports. The rules that wait for a port stay in it. */
export function retaken(snapshot: Snapshot, held: RuleTable): Snapshot {
  const isCurrent = ({ heldAs }: WholeRule): boolean =>
    !heldAs || sameRule(snapshot.rules.get(heldAs), held.get(heldAs));
  const rules = withoutLearned(held, (key) => snapshot.named?.has(key) ?? false);
  return { ...snapshot, rules, incomplete: snapshot.incomplete.filter(isCurrent) };
}
