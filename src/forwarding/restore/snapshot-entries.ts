// What only config knows of a switch's rules: which ports they give by name, and what they lack while a port is missing.

import type { Pausable } from '../../common/pausable.js';
import { missingPortsOf } from '../mapping/compile/missing-ports.js';
import { SwitchPorts, spareNumbers } from '../mapping/compile/switch-ports.js';
import type { RuleKey } from '../rules/key.js';
import { learnedAmong } from '../rules/learned.js';
import { portsOfRule } from '../rules/ports.js';
import { type RuleTable, sameRule } from '../rules/rule.js';
import type { DesiredRules } from '../state/desired.js';
import { compileEntry, type Entry, entryFor, rulesToSend } from '../state/entry.js';
import type { Snapshot, WholeRule } from './snapshot.js';

const NO_PORTS: readonly number[] = [];

const numbersNamedBy = ({ notes }: Entry): number[] =>
  notes.namedPorts.flatMap(({ found }) => (typeof found === 'number' ? found : []));

/** Its rules on a switch that has all of its ports, under numbers that nothing else has. */
function wholeRulesOf(nodeId: string, entry: Entry, ports: SwitchPorts, held: RuleTable): WholeRule[] {
  const { id, source, target, notes, problem } = entry;
  const used = new Set(entry.rules.flatMap(portsOfRule));
  const spares = spareNumbers(
    notes.namedPorts.map(({ name }) => name),
    (port) => ports.has(port) || used.has(port),
  );
  const whole = compileEntry(nodeId, id, source, target, new SwitchPorts(spares));
  return rulesToSend(entry).flatMap((sent, part) => {
    const rule = whole.problem ? undefined : whole.rules[part];
    if (!rule?.needs.every((key) => held.has(key))) return [];
    // A switch that holds something else under the key has not been given this entry.
    if (!sameRule(problem ? undefined : sent, held.get(sent.key))) return [];
    return { rule, ports: spares, heldAs: problem ? undefined : sent.key, hasEntry: true };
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
  const active = [...desired.entries.values()].filter((entry) =>
    entry.rules.every(({ key }) => desired.activeEntry(key) === entry),
  );
  for (const given of active) {
    yield;
    const hasNames = given.notes.namedPorts.length > 0;
    const entry = hasNames ? entryFor(nodeId, given, { version, ports }) : given;
    const numbers = hasNames ? numbersNamedBy(entry) : NO_PORTS;
    for (const { key } of entry.rules) if (rules.has(key)) named.set(key, numbers);
    // A number that an entry gives both as such and by a name does not say which of its places follows the port.
    const isUnclear = numbers.some((port) => entry.notes.ports.includes(port));
    if (isUnclear || (hasNames && missingPortsOf(entry.notes).length > 0))
      incomplete.push(...wholeRulesOf(nodeId, entry, ports, rules));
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
