// A snapshot's rules on a switch whose ports have changed since. A port is known by its name, and its number follows.

import type { Pausable } from '../../common/pausable.js';
import { CodecError } from '../../openflow/codec/bytes.js';
import { type PortName, SwitchPorts, spareNumbers } from '../mapping/compile/switch-ports.js';
import { portsOfRule, renumbered } from '../rules/ports.js';
import { withoutPorts } from '../rules/reduced.js';
import { type Rule, type RuleTable, sameRule } from '../rules/rule.js';
import type { Snapshot, SnapshotPorts, WholeRule } from './snapshot.js';

/** One rule before and after a change of the ports. It is absent on the side where it waits. */
export interface RuleMove {
  readonly from: Rule | undefined;
  readonly to: Rule | undefined;
}

export interface FollowedSnapshot {
  /** What a snapshot taken under the new ports would be. */
  readonly snapshot: Snapshot;
  readonly moves: readonly RuleMove[];
}

/** A name that several ports had says nothing about which one is meant, so such a port is known by its number too. */
function numberOf({ port, name, isShared }: WholeRule['ports'][number], ports: SwitchPorts): number | undefined {
  if (ports.has(port, name)) return port;
  const found = isShared ? 'absent' : ports.lookUp(name);
  return typeof found === 'number' ? found : undefined;
}

/** What a switch with these ports can have of a rule. */
export function ruleOn(whole: WholeRule, ports: SwitchPorts): Rule | undefined {
  const numbers = new Map(whole.ports.map((each) => [each.port, numberOf(each, ports)]));
  const isMissing = (port: number): boolean => numbers.has(port) && numbers.get(port) === undefined;
  const rule = [...numbers.keys()].some(isMissing) ? withoutPorts(whole.rule, isMissing) : whole.rule;
  try {
    return rule && renumbered(rule, (port) => numbers.get(port) ?? port);
  } catch (error) {
    // The new number does not fit where only 16 bits do, so the rule waits for another.
    if (error instanceof CodecError) return undefined;
    throw error;
  }
}

/** Gives the ports of a snapshot's rule that follow their names: those that its entry names, or else all. */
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

/** The ports that have gone, or have another number now. */
export function movedPorts(before: readonly PortName[], now: readonly PortName[]): PortName[] {
  const ports = new SwitchPorts(now);
  return before.filter(({ port, name }) => !ports.has(port, name));
}

/** The ports that have gone, come or moved. */
function changedPorts(before: readonly PortName[], now: readonly PortName[]): PortName[] {
  return [...movedPorts(before, now), ...movedPorts(now, before)];
}

/** The names of the ports that a snapshot's rules have yet to follow. */
export function portsToFollow({ ports, movedUnseen = [] }: SnapshotPorts, now: readonly PortName[]): string[] {
  return [...movedUnseen, ...changedPorts(ports, now).map(({ name }) => name)];
}

/** The rules that a change of the ports may concern, each as a whole. */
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

/** A rule that would get the priority and match of one that has not moved waits, as a shadowed entry does. */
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
    // With fewer numbers it has lost a port, or two of its ports share one, and it no longer tells what the whole is.
    if (!to || portsOfRule(to).length < portsOfRule(whole.rule).length) incomplete.push({ ...whole, heldAs: to?.key });
    if (!sameRule(from, to)) moves.push({ from, to });
    yield;
  }
  const followed = { rules, ports, named: snapshot.named && named, incomplete, movedUnseen: undefined };
  return { snapshot: { ...snapshot, ...followed }, moves };
}

/** The snapshot of a switch that also has the ports which some rules lack, under spare numbers. */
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
 * A switch's tables after some moves. It may have had them already, so repeating them changes nothing. A rule that
 * somebody has changed or removed since the snapshot is left as it is.
 */
export function withMoves(held: RuleTable, moves: readonly RuleMove[]): RuleTable {
  const isHeld = (rule: Rule | undefined): rule is Rule => rule !== undefined && sameRule(rule, held.get(rule.key));
  const rules = new Map(held);
  for (const { from } of moves) if (isHeld(from)) rules.delete(from.key);
  for (const { from, to } of moves) if (to && (!from || isHeld(from) || isHeld(to))) rules.set(to.key, to);
  return rules;
}
