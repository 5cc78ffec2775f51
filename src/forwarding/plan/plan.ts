import type { Wire } from '../../openflow/codec/batch.js';
import {
  flowOf,
  idInKey,
  isBundled,
  isFlowKey,
  modifyWire,
  REMOVE_ALL_FLOWS,
  REMOVE_ALL_GROUPS,
  type Rule,
  type RuleKind,
  removeUsersWire,
  removeWire,
  sameRule,
} from '../rules/rule.js';
import type { Entry } from '../state/entry.js';
import type { Holdings } from '../state/installed.js';
import { Resolver, type Situation } from './resolver.js';

/** One message to the switch. */
export interface Step {
  readonly wire: Wire;
  /** Who answers for it if the switch refuses it. */
  readonly entry?: Entry;
}

/** What goes under one key. Without `rule` it is a removal, and without `previous` an addition. */
export interface Change extends Step {
  readonly key: string;
  readonly kind: RuleKind;
  readonly rule: Rule | undefined;
  readonly previous: Rule | undefined;
}

/** The keys that a plan is about. */
export interface Keys extends Iterable<string> {
  add(key: string): unknown;
}

export interface Plan {
  /** New and changed tunnel options and meters. They cannot go in a bundle. */
  readonly unbundled: readonly Change[];
  /** New and changed groups in layers, each after the groups that it uses. */
  readonly groups: readonly (readonly Change[])[];
  readonly flows: readonly Change[];
  readonly oldFlows: readonly Change[];
  readonly oldGroups: readonly (readonly Change[])[];
  readonly oldUnbundled: readonly Change[];
  /** One flow gives way to another, so the two steps belong in one bundle. */
  readonly hasMoves: boolean;
  /** With a cycle among the groups, the outcome can call for a further plan. */
  readonly provisional: boolean;
  /** Keys that keep a previous version. */
  readonly lingering: readonly string[];
}

export function removal(previous: Rule): Change {
  return { key: previous.key, kind: previous.kind, rule: undefined, previous, wire: removeWire(previous) };
}

export function installation(rule: Rule, previous: Rule | undefined, entry?: Entry): Change {
  return { key: rule.key, kind: rule.kind, rule, previous, entry, wire: previous ? modifyWire(rule) : rule.wire };
}

/** Layers of groups, each using only those before it. What is left in a cycle goes last. */
function inLayers(changes: readonly Change[]): Change[][] {
  const byKey = new Map(changes.map((change) => [change.key, { change, blockers: 0, users: [] as string[] }]));
  for (const [key, item] of byKey) {
    const { needs, watches } = (item.change.rule ?? item.change.previous) as Rule;
    for (const used of new Set([...needs, ...watches])) {
      if (used === key || !byKey.has(used)) continue;
      item.blockers++;
      byKey.get(used)?.users.push(key);
    }
  }
  const layers: Change[][] = [];
  let ready = [...byKey.values()].filter((item) => item.blockers === 0);
  while (ready.length > 0) {
    layers.push(ready.map((item) => item.change));
    ready = ready.flatMap((item) =>
      item.users.flatMap((key) => byKey.get(key) ?? []).filter((user) => --user.blockers === 0),
    );
  }
  const tangled = [...byKey.values()].filter((item) => item.blockers > 0).map((item) => item.change);
  return tangled.length > 0 ? [...layers, tangled] : layers;
}

const RESERVED_COOKIE = 2n ** 64n - 1n;

/** Open vSwitch reads the all-ones cookie as "keep the one you have", so such a flow can only be replaced whole. */
function needsFreshStart(rule: Rule, previous: Rule): boolean {
  return flowOf(rule)?.cookie === RESERVED_COOKIE && flowOf(previous)?.cookie !== RESERVED_COOKIE;
}

/** The changes that bring the given keys to their targets. The set grows by the keys that depend on them. */
export function plan(situation: Situation, keys: Keys): Plan {
  const { intent, holdings } = situation;
  const resolver = new Resolver(situation);
  const installs: Record<RuleKind, Change[]> = { flow: [], group: [], meter: [], 'tunnel-option': [] };
  const removals: Record<RuleKind, Change[]> = { flow: [], group: [], meter: [], 'tunnel-option': [] };
  const lingering: string[] = [];
  let hasMoves = false;
  for (const key of holdings.lingering) keys.add(key);
  for (const key of keys) {
    if (!isFlowKey(key)) for (const user of intent.usersOf(key)) for (const rule of user.rules) keys.add(rule.key);
    const target = resolver.target(key);
    const held = holdings.rules.get(key);
    if (!target) {
      if (!held || holdings.isSpared(key)) continue;
      removals[held.kind].push(removal(held));
      hasMoves ||= intent.successorOf(key) !== undefined;
    } else if (sameRule(target, held)) {
      if (!sameRule(target, intent.wanted(key))) lingering.push(key);
    } else if (held?.kind === 'flow' && needsFreshStart(target, held)) {
      installs.flow.push(removal(held), installation(target, undefined, intent.winner(key)));
      hasMoves = true;
    } else {
      installs[target.kind].push(installation(target, held, intent.winner(key)));
    }
  }
  return {
    unbundled: [...installs['tunnel-option'], ...installs.meter],
    groups: inLayers(installs.group),
    flows: installs.flow,
    oldFlows: removals.flow,
    oldGroups: inLayers(removals.group).reverse(),
    oldUnbundled: [...removals.meter, ...removals['tunnel-option']],
    hasMoves,
    provisional: resolver.sawCycle,
    lingering,
  };
}

/** Every key that config or the switch has, or had, at the time of each iteration. A view, since a copy is slow to make. */
export function allKeys({ intent, holdings }: Pick<Situation, 'intent' | 'holdings'>): Keys {
  const added = new Set<string>();
  const isElsewhere = (key: string): boolean => intent.isClaimed(key) || holdings.rules.has(key);
  return {
    add: (key) => intent.isClaimed(key) || added.add(key),
    *[Symbol.iterator](): Iterator<string> {
      yield* intent.keys();
      for (const key of holdings.rules.keys()) if (!intent.isClaimed(key)) yield key;
      for (const key of [...intent.retired.keys(), ...intent.leftOut.keys()]) added.add(key);
      for (const key of added) if (!isElsewhere(key)) yield key;
    },
  };
}

/** The safe order for plain messages, with a barrier after each stage: nothing goes before its replacement is in. */
export function stagesOf(plan: Plan): (readonly Change[])[] {
  return [plan.unbundled, ...plan.groups, plan.flows, plan.oldFlows, ...plan.oldGroups, plan.oldUnbundled].filter(
    (stage) => stage.length > 0,
  );
}

export function changesOf(plan: Plan): Change[] {
  return ([] as Change[]).concat(...stagesOf(plan));
}

/** The order inside a bundle. No packet sees it, so old flows go first and leave their room to the new. */
export function bundledChanges(plan: Plan): Change[] {
  return plan.groups.flat().concat(plan.oldFlows, plan.flows, plan.oldGroups.flat());
}

/**
 * Takes every flow and group that is not spared out of the holdings, and returns the steps that do so on the switch:
 * two wildcard deletes, or when something must survive, one delete for each rule.
 *
 * No group may still have a flow when it is deleted here: Open vSwitch 3.1 crashes if it has to roll that back.
 */
export function clear(holdings: Holdings, narrow: boolean): Step[] {
  const held = [...holdings.rules.values()].filter(isBundled);
  const doomed = held.filter(({ key }) => !holdings.isSpared(key));
  for (const { key } of doomed) holdings.record(key, undefined);
  if (!narrow && doomed.length === held.length) return [{ wire: REMOVE_ALL_FLOWS }, { wire: REMOVE_ALL_GROUPS }];
  const groups = doomed.filter((rule) => rule.kind === 'group');
  const flows: Step[] = doomed.filter((rule) => rule.kind === 'flow').map(removal);
  const stragglers = groups.map((group) => ({ wire: removeUsersWire(idInKey(group.key)) }));
  return flows.concat(stragglers, inLayers(groups.map(removal)).reverse().flat());
}
