// Finds the ports that moved while no controller was connected. The switch no longer reports their old numbers, so
// these are inferred from the rules that it holds for entries that name them.

import { groupBy } from '../../common/collections.js';
import type { Pausable } from '../../common/pausable.js';
import type { Settings } from '../../settings/settings.js';
import { SwitchPorts } from '../mapping/compile/switch-ports.js';
import { portsOfRule } from '../rules/ports.js';
import { type Rule, sameRule } from '../rules/rule.js';
import { type Entry, entryFor, rulesToSend } from '../state/entry.js';
import { isExempt } from '../state/exempt.js';
import type { LedgerRules } from '../state/ledger.js';
import type { Snapshot, WholeRule } from './snapshot.js';
import { isInstanceOf, shapeOf, wholeRulesOf } from './whole-rules.js';

/** A rule of an entry with named ports, which the switch does not hold under the ports' present numbers. */
interface MissingRule {
  readonly whole: WholeRule;
  readonly wanted: Rule;
}

/** Returns the entries' rules that the switch lacks, and the switch's rules that no entry accounts for. */
function* compared(
  { rules, ports: names, version }: Snapshot,
  nodeId: string,
  entries: readonly Entry[],
  leftOut: LedgerRules,
): Pausable<{ missing: MissingRule[]; unexplained: Rule[] }> {
  const ports = new SwitchPorts(names);
  const unexplained = new Map(rules);
  const missing: MissingRule[] = [];
  for (const key of leftOut.keys()) unexplained.delete(key);
  for (const given of entries) {
    const entry = entryFor(nodeId, given, { version, ports });
    for (const [part, wanted] of rulesToSend(entry).entries()) {
      if (sameRule(wanted, rules.get(wanted.key))) unexplained.delete(wanted.key);
      else if (entry.notes.namedPorts.length > 0) {
        const whole = wholeRulesOf(nodeId, entry, ports)[part];
        if (whole?.rule.needs.every((key) => rules.has(key))) missing.push({ whole, wanted });
      }
    }
    yield;
  }
  return { missing, unexplained: [...unexplained.values()] };
}

/**
 * Pairs each whole rule with a held instance of it. The result is `unclear` if a leftover on either side could also
 * have been paired. Rules that differ only in port names may be paired in any order, because the tables end up the
 * same.
 */
function* pairedOff(wholes: readonly WholeRule[], held: readonly Rule[]): Pausable<WholeRule[] | 'unclear'> {
  const left = [...held];
  const [paired, unpaired]: [WholeRule[], WholeRule[]] = [[], []];
  for (const whole of wholes) {
    const index = left.findLastIndex((rule) => isInstanceOf(whole, rule));
    if (index < 0) unpaired.push(whole);
    else paired.push({ ...whole, heldAs: left.splice(index, 1)[0]?.key });
    yield;
  }
  const haveInstance = (some: readonly WholeRule[], rules: readonly Rule[]): boolean =>
    some.some((whole) => rules.some((rule) => isInstanceOf(whole, rule)));
  return haveInstance(paired, left) || haveInstance(unpaired, held) ? 'unclear' : paired;
}

/**
 * Marks the rules that a switch holds under old numbers of their named ports, so that `followPorts` moves them. Where
 * that would be a guess, it records the port in `unclearPorts` instead. `entries` are the config that the switch had
 * been given.
 */
export function* withUnseenMoves(
  snapshot: Snapshot,
  nodeId: string,
  entries: readonly Entry[],
  leftOut: LedgerRules,
  settings: Settings,
): Pausable<Snapshot> {
  if (entries.every(({ notes }) => notes.namedPorts.length === 0)) return snapshot;
  const { missing, unexplained } = yield* compared(snapshot, nodeId, entries, leftOut);
  if (missing.length === 0) return snapshot;
  const candidates = new Map<string, Rule[]>(missing.map(({ whole }) => [shapeOf(whole.rule), []]));
  for (const rule of unexplained) {
    candidates.get(shapeOf(rule))?.push(rule);
    yield;
  }
  const [moved, unclear]: [WholeRule[], WholeRule[]] = [[], []];
  for (const [shape, alike] of groupBy(missing, ({ whole }) => shapeOf(whole.rule))) {
    const wholes = alike.map(({ whole }) => whole);
    const paired = yield* pairedOff(wholes, candidates.get(shape) ?? []);
    const wantedKeys = new Set(alike.map(({ wanted }) => wanted.key));
    // A similar rule under another key may be foreign, so it is moved only if a reconciliation would remove it anyway.
    const mayBeForeign = ({ heldAs }: WholeRule): boolean => {
      const held = (heldAs && snapshot.rules.get(heldAs)) as Rule;
      return !wantedKeys.has(held.key) && (settings.foreign === 'keep' || isExempt(settings, held));
    };
    if (paired === 'unclear' || paired.some(mayBeForeign)) unclear.push(...wholes);
    else moved.push(...paired);
  }
  const found = new Set(moved.map(({ rule }) => rule.canonical));
  const movedKeys = new Set(moved.map(({ heldAs }) => heldAs));
  // Another version of the rule, such as a reduced one, matters only if it has a port number that the wanted rule
  // lacks.
  for (const { whole, wanted } of missing) {
    const held = movedKeys.has(wanted.key) ? undefined : snapshot.rules.get(wanted.key);
    if (held && portsOfRule(held).some((port) => !portsOfRule(wanted).includes(port))) unclear.push(whole);
  }
  const namesIn = (wholes: readonly WholeRule[]): string[] | undefined =>
    wholes.length > 0 ? [...new Set(wholes.flatMap(({ ports }) => ports.map(({ name }) => name)))] : undefined;
  return {
    ...snapshot,
    incomplete: [...snapshot.incomplete.filter(({ rule }) => !found.has(rule.canonical)), ...moved],
    movedUnseen: namesIn(moved),
    unclearPorts: namesIn(unclear),
  };
}
