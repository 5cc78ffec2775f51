import type { Wire } from '../../openflow/codec/batch.js';
import { MOD } from '../../openflow/codec/flow-bytes.js';
import { idInKey, isFlowKey, type RuleKey } from '../rules/key.js';
import {
  isBundled,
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
import type { InstalledRules } from '../state/installed.js';
import { type PlanInput, Resolver } from './resolver.js';

export interface PlannedMod {
  readonly wire: Wire;
  /** The entry that is marked as refused if the switch refuses the message. */
  readonly entry?: Entry;
}

/** A change to the rule under one key. It is a removal if `rule` is undefined, and an addition if `previous` is. */
export interface RuleChange extends PlannedMod {
  readonly key: RuleKey;
  readonly kind: RuleKind;
  readonly rule: Rule | undefined;
  readonly previous: Rule | undefined;
}

/** The keys that a plan covers. */
export interface KeySet extends Iterable<RuleKey> {
  add(key: RuleKey): unknown;
}

/**
 * The changes that make the installed rules equal to the desired ones for some keys, sorted by when they may be sent.
 *
 * A plan is computed without I/O or pauses, and is out of date as soon as the desired or the installed rules change.
 * `stagesOf`, `orderedStages` and `bundledChanges` put its parts in order for each way of sending.
 */
export interface Plan {
  /** New and changed tunnel options and meters. They cannot go in a bundle. */
  readonly unbundled: readonly RuleChange[];
  /** New and changed groups in layers, each after the groups that it uses. */
  readonly groups: readonly (readonly RuleChange[])[];
  readonly flows: readonly RuleChange[];
  readonly oldFlows: readonly RuleChange[];
  readonly oldGroups: readonly (readonly RuleChange[])[];
  readonly oldUnbundled: readonly RuleChange[];
  /**
   * Whether one flow replaces another by a delete and an add, which should share a bundle so that no packet falls
   * between.
   */
  readonly hasMoves: boolean;
  /** Whether the groups have a cycle, in which case another plan may be needed after this one. */
  readonly provisional: boolean;
  /** The keys that keep a previous version, because their entry's edit cannot be installed. */
  readonly keptOldVersions: readonly RuleKey[];
}

export function removal(previous: Rule): RuleChange {
  return { key: previous.key, kind: previous.kind, rule: undefined, previous, wire: removeWire(previous) };
}

export function installation(rule: Rule, previous: Rule | undefined, entry?: Entry): RuleChange {
  return { key: rule.key, kind: rule.kind, rule, previous, entry, wire: previous ? modifyWire(rule) : rule.wire };
}

/**
 * Sorts group changes into layers, so that each group uses only groups of earlier layers. Groups in a cycle go last.
 */
export function inLayers(changes: readonly RuleChange[]): RuleChange[][] {
  const byKey = new Map(changes.map((change) => [change.key, { change, blockers: 0, users: [] as RuleKey[] }]));
  for (const [key, item] of byKey) {
    const { needs, watches } = (item.change.rule ?? item.change.previous) as Rule;
    for (const used of new Set([...needs, ...watches])) {
      if (used === key || !byKey.has(used)) continue;
      item.blockers++;
      byKey.get(used)?.users.push(key);
    }
  }
  const layers: RuleChange[][] = [];
  let ready = [...byKey.values()].filter((item) => item.blockers === 0);
  while (ready.length > 0) {
    layers.push(ready.map((item) => item.change));
    ready = ready.flatMap((item) =>
      item.users.flatMap((key) => byKey.get(key) ?? []).filter((user) => --user.blockers === 0),
    );
  }
  const inCycles = [...byKey.values()].filter((item) => item.blockers > 0).map((item) => item.change);
  return inCycles.length > 0 ? [...layers, inCycles] : layers;
}

const RESERVED_COOKIE = '\xff'.repeat(8);

const hasReservedCookie = ({ wire }: Rule): boolean => wire.startsWith(RESERVED_COOKIE, MOD.cookie);

/**
 * Open vSwitch reads the all-ones cookie as "keep the present cookie", so such a flow must be deleted and added again.
 */
function needsDeleteAndAdd(rule: Rule, previous: Rule): boolean {
  return hasReservedCookie(rule) && !hasReservedCookie(previous);
}

/** Collects changes in any order, and sorts them into a plan. */
export class PlanBuilder {
  hasMoves: boolean = false;
  private readonly installs: Record<RuleKind, RuleChange[]> = { flow: [], group: [], meter: [], 'tunnel-option': [] };
  private readonly removals: Record<RuleKind, RuleChange[]> = { flow: [], group: [], meter: [], 'tunnel-option': [] };

  install(rule: Rule, held: Rule | undefined, entry?: Entry): void {
    if (held?.kind === 'flow' && needsDeleteAndAdd(rule, held)) {
      this.installs.flow.push(removal(held), installation(rule, undefined, entry));
      this.hasMoves = true;
    } else this.installs[rule.kind].push(installation(rule, held, entry));
  }

  remove(held: Rule): void {
    this.removals[held.kind].push(removal(held));
  }

  build(provisional: boolean = false, keptOldVersions: readonly RuleKey[] = []): Plan {
    const { installs, removals, hasMoves } = this;
    return {
      unbundled: [...installs['tunnel-option'], ...installs.meter],
      groups: inLayers(installs.group),
      flows: installs.flow,
      oldFlows: removals.flow,
      oldGroups: inLayers(removals.group).reverse(),
      oldUnbundled: [...removals.meter, ...removals['tunnel-option']],
      hasMoves,
      provisional,
      keptOldVersions,
    };
  }
}

/** Plans the changes for the given keys. It adds to `keys` the keys of the rules that depend on them. */
export function plan(planInput: PlanInput, keys: KeySet): Plan {
  const { desired, installed } = planInput;
  const resolver = new Resolver(planInput);
  const builder = new PlanBuilder();
  const keptOldVersions: RuleKey[] = [];
  for (const key of installed.keptOldVersions) keys.add(key);
  for (const key of keys) {
    if (!isFlowKey(key)) for (const user of desired.usersOf(key)) for (const rule of user.rules) keys.add(rule.key);
    const target = resolver.target(key);
    const held = installed.rules.get(key);
    if (!target) {
      // Also remove a flow that a poll found missing. It may be back by now, and deleting an absent flow does no harm.
      const old = held ?? (isFlowKey(key) && !desired.isClaimed(key) ? installed.drifted.get(key) : undefined);
      if (!old || installed.isSpared(key)) continue;
      builder.remove(old);
      builder.hasMoves ||= desired.successorOf(key) !== undefined;
    } else if (!sameRule(target, held)) builder.install(target, held, desired.activeEntry(key));
    else if (!sameRule(target, desired.desiredRule(key))) keptOldVersions.push(key);
  }
  return builder.build(resolver.sawCycle, keptOldVersions);
}

/** Returns every key of config, the switch and the ledger. It is a live view, because copying a large table is slow. */
export function allKeys({ desired, installed }: Pick<PlanInput, 'desired' | 'installed'>): KeySet {
  const added = new Set<RuleKey>();
  const isElsewhere = (key: RuleKey): boolean => desired.isClaimed(key) || installed.rules.has(key);
  return {
    add: (key) => desired.isClaimed(key) || added.add(key),
    *[Symbol.iterator](): Iterator<RuleKey> {
      yield* desired.keys();
      for (const key of installed.rules.keys()) if (!desired.isClaimed(key)) yield key;
      for (const key of [...desired.retired.keys(), ...desired.leftOut.keys()]) added.add(key);
      for (const key of added) if (!isElsewhere(key)) yield key;
    },
  };
}

/**
 * Returns the stages for plain messages, with a barrier after each. Nothing is removed before its replacement is
 * installed.
 */
export function stagesOf(plan: Plan): (readonly RuleChange[])[] {
  return [plan.unbundled, ...plan.groups, plan.flows, plan.oldFlows, ...plan.oldGroups, plan.oldUnbundled].filter(
    (stage) => stage.length > 0,
  );
}

export function changesOf(plan: Plan): RuleChange[] {
  return ([] as RuleChange[]).concat(...stagesOf(plan));
}

/**
 * Returns the order inside a bundle. No packet sees the intermediate states, so old flows go first to free their space.
 */
export function bundledChanges(plan: Plan): RuleChange[] {
  return plan.groups.flat().concat(plan.oldFlows, plan.flows, plan.oldGroups.flat());
}

/**
 * Removes every flow and group that is not spared from `installed`, and returns the mods that do the same on the
 * switch. These are two wildcard deletes, or one delete per rule if something must survive or `narrow` is set.
 *
 * A group's flows are always deleted before the group, because Open vSwitch 3.1 crashes if it has to roll back the
 * deletion of a group that had flows.
 */
export function clear(installed: InstalledRules, narrow: boolean): PlannedMod[] {
  const held = [...installed.rules.values()].filter(isBundled);
  const removed = held.filter(({ key }) => !installed.isSpared(key));
  for (const { key } of removed) installed.record(key, undefined);
  if (!narrow && removed.length === held.length) return [{ wire: REMOVE_ALL_FLOWS }, { wire: REMOVE_ALL_GROUPS }];
  const groups = removed.filter((rule) => rule.kind === 'group');
  const flows: PlannedMod[] = removed.filter((rule) => rule.kind === 'flow').map(removal);
  const remainingUsers = groups.map((group) => ({ wire: removeUsersWire(idInKey(group.key)) }));
  return flows.concat(remainingUsers, inLayers(groups.map(removal)).reverse().flat());
}
