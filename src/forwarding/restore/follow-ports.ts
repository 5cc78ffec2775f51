// Moves a snapshot's rules to a switch's present ports. A port is identified by its name, and its number may change.

import type { Pausable } from '../../common/pausable.js';
import { CodecError } from '../../openflow/codec/bytes.js';
import { type PortName, SwitchPorts, spareNumbers } from '../mapping/compile/switch-ports.js';
import { portsOfRule, renumbered } from '../rules/ports.js';
import { withoutPorts } from '../rules/reduced.js';
import { type Rule, type RuleTable, sameRule } from '../rules/rule.js';
import type { Snapshot, SnapshotPorts, WholeRule } from './snapshot.js';

/** One rule before and after a change of ports. A side is undefined if the rule waits for a port there. */
export interface RuleMove {
  readonly from: Rule | undefined;
  readonly to: Rule | undefined;
}

export interface FollowedSnapshot {
  /** The snapshot as it would be if it were taken under the new ports. */
  readonly snapshot: Snapshot;
  readonly moves: readonly RuleMove[];
}

/**
 * Returns a port's present number. A name that several ports shared is ambiguous, so such a port must keep its number
 * too.
 */
function numberOf({ port, name, isShared }: WholeRule['ports'][number], ports: SwitchPorts): number | undefined {
  if (ports.has(port, name)) return port;
  const found = isShared ? 'absent' : ports.lookUp(name);
  return typeof found === 'number' ? found : undefined;
}

/** Returns a rule as a switch with these ports can hold it, or undefined if the rule must wait. */
export function ruleOn(whole: WholeRule, ports: SwitchPorts): Rule | undefined {
  const numbers = new Map(whole.ports.map((each) => [each.port, numberOf(each, ports)]));
  const isMissing = (port: number): boolean => numbers.has(port) && numbers.get(port) === undefined;
  const rule = [...numbers.keys()].some(isMissing) ? withoutPorts(whole.rule, isMissing) : whole.rule;
  try {
    return rule && renumbered(rule, (port) => numbers.get(port) ?? port);
  } catch (error) {
    // The new number does not fit in a 16-bit field, so the rule waits until the port gets another.
    if (error instanceof CodecError) return undefined;
    throw error;
  }
}

/**
 * Returns a function that lists the ports of a rule that follow their names. These are the ports that its entry gives
 * by name, or all its ports if it has no entry.
 */
export function portNamer({ ports, named }: Snapshot): (rule: Rule) => WholeRule['ports'] {
  const known = new SwitchPorts(ports);
  const byNumber = new Map(
    ports.map(({ port, name }) => [
      port,
      { port, name, ...(known.lookUp(name) === 'ambiguous' && { isShared: true }) },
    ]),
  );
  return (rule) => (named?.get(rule.key) ?? portsOfRule(rule)).flatMap((port) => byNumber.get(port) ?? []);
}

/** Returns the ports that have been removed or renumbered. */
export function movedPorts(before: readonly PortName[], now: readonly PortName[]): PortName[] {
  const ports = new SwitchPorts(now);
  return before.filter(({ port, name }) => !ports.has(port, name));
}

/** Returns the ports that have been added, removed or renumbered. */
function changedPorts(before: readonly PortName[], now: readonly PortName[]): PortName[] {
  return [...movedPorts(before, now), ...movedPorts(now, before)];
}

/** Returns the names of the ports whose changes a snapshot's rules have not followed yet. */
export function portsToFollow({ ports, movedUnseen = [] }: SnapshotPorts, now: readonly PortName[]): string[] {
  return [...movedUnseen, ...changedPorts(ports, now).map(({ name }) => name)];
}

/** Returns the rules that a change of ports may affect, each as a `WholeRule`. */
function* followersIn(snapshot: Snapshot, ports: readonly PortName[]): Pausable<WholeRule[]> {
  const followers = [...snapshot.incomplete];
  const covered = new Set(followers.map(({ heldAs }) => heldAs));
  const moved = new Set(movedPorts(snapshot.ports, ports).map(({ port }) => port));
  const namesIn = portNamer(snapshot);
  for (const rule of moved.size > 0 ? snapshot.rules.values() : []) {
    const names = covered.has(rule.key) ? [] : namesIn(rule);
    if (names.some(({ port }) => moved.has(port)))
      followers.push({ rule, ports: names, heldAs: rule.key, hasEntry: snapshot.named?.has(rule.key) ?? false });
    yield;
  }
  return followers;
}

/**
 * Moves a snapshot to new ports. A rule that would take the priority and match of an unmoved rule waits, like a
 * shadowed entry.
 */
export function* followPorts(snapshot: Snapshot, ports: readonly PortName[]): Pausable<FollowedSnapshot> {
  const followers = yield* followersIn(snapshot, ports);
  if (followers.length === 0) return { snapshot: { ...snapshot, ports, movedUnseen: undefined }, moves: [] };
  const now = new SwitchPorts(ports);
  const [rules, named] = [new Map(snapshot.rules), new Map(snapshot.named)];
  for (const key of followers.flatMap(({ heldAs }) => heldAs ?? [])) {
    rules.delete(key);
    named.delete(key);
  }
  const [incomplete, moves]: [WholeRule[], RuleMove[]] = [[], []];
  for (const whole of followers) {
    const from = whole.heldAs && snapshot.rules.get(whole.heldAs);
    const rule = ruleOn(whole, now);
    const to = rule && !rules.has(rule.key) ? rule : undefined;
    if (to) rules.set(to.key, to);
    if (to && whole.hasEntry)
      named.set(
        to.key,
        whole.ports.flatMap((each) => numberOf(each, now) ?? []),
      );
    // A rule with fewer numbers has lost a port or merged two. The whole rule cannot be derived from it, so that is
    // kept.
    if (!to || portsOfRule(to).length < portsOfRule(whole.rule).length) incomplete.push({ ...whole, heldAs: to?.key });
    if (!sameRule(from, to)) moves.push({ from, to });
    yield;
  }
  const followed = { rules, ports, named: snapshot.named && named, incomplete, movedUnseen: undefined };
  return { snapshot: { ...snapshot, ...followed }, moves };
}

/**
 * Returns the snapshot as if the switch also had its missing ports, under spare numbers, so that every rule is whole.
 */
export function* withMissingPorts(snapshot: Snapshot): Pausable<Snapshot> {
  const known = new SwitchPorts(snapshot.ports);
  const names = new Set(snapshot.incomplete.flatMap(({ ports }) => ports.map(({ name }) => name)));
  const used = new Set(snapshot.incomplete.flatMap(({ rule }) => portsOfRule(rule)));
  const missing = spareNumbers(
    [...names].filter((name) => known.lookUp(name) === 'absent'),
    (port) => known.has(port) || used.has(port),
  );
  return (yield* followPorts(snapshot, [...snapshot.ports, ...missing])).snapshot;
}

/**
 * Applies moves to a switch's tables. Repeating them changes nothing, because the switch may have had them already. A
 * rule that someone has changed or removed since the snapshot is left as it is.
 */
export function withMoves(held: RuleTable, moves: readonly RuleMove[]): RuleTable {
  const isHeld = (rule: Rule | undefined): rule is Rule => rule !== undefined && sameRule(rule, held.get(rule.key));
  const rules = new Map(held);
  for (const { from } of moves) if (isHeld(from)) rules.delete(from.key);
  for (const { from, to } of moves) if (to && (!from || isHeld(from) || isHeld(to))) rules.set(to.key, to);
  return rules;
}
