import type { Edit } from '../../broker/commit/edit.js';
import type { Pausable } from '../../common/pausable.js';
import type { ModelData } from '../../model/data.js';
import type { Settings } from '../../settings/settings.js';
import type { DataObject } from '../../yang/data/data.js';
import { valueAt } from '../../yang/data/tree.js';
import type { Schema } from '../../yang/schema.js';
import { SwitchPorts } from '../mapping/compile/switch-ports.js';
import { type Target, targetOf } from '../mapping/compile/target.js';
import { type AdoptionInput, adoptionOf } from '../plan/adoption.js';
import type { RuleKey } from '../rules/key.js';
import { type Rule, type RuleTable, sameRule } from '../rules/rule.js';
import { type EntrySource, entryChanges } from '../state/changes.js';
import { DesiredRules } from '../state/desired.js';
import { compileEntry, type Entry, rulesToSend, tableMissEntry } from '../state/entry.js';
import { type EntryId, entryPath, nodePath, TABLE_MISS_ID } from '../state/entry-id.js';
import { LedgerEdits } from '../state/ledger.js';
import { portNamer, withMissingPorts } from './follow-ports.js';
import { hasFlows, type Snapshot } from './snapshot.js';

// Adjusts a past config so that it asks for exactly what the switch held at that time.
export interface MatchingInput {
  readonly nodeId: string;
  /** The config root, with the switch's part as it was. */
  readonly past: DataObject;
  readonly snapshot: Snapshot;
  /**
   * How well that part matches the snapshot. `in-sync`: the switch had been given it. `unsure`: it may have been.
   * `none`: the revisions are gone, so the part is the present config.
   */
  readonly trust: 'in-sync' | 'unsure' | 'none';
  /** Whether the switch held all its config, so that even an empty snapshot is evidence of what config was. */
  readonly isComplete?: boolean;
  /** The keys that urgent writes have changed. Their entries are compared with the snapshot regardless of `trust`. */
  readonly amended?: ReadonlySet<RuleKey>;
  /** Adopts foreign rules even if the setting `foreign` is `keep`. */
  readonly adoptsAll: boolean;
  /** Lets the caller reuse entries that are already compiled, and keep the newly compiled ones for its commit. */
  compilerFor?(target: Target, ports: SwitchPorts): (id: EntryId, source: EntrySource) => Entry;
}

/** Whether an entry agrees with the snapshot, so that keeping it would send nothing to the switch. */
function agrees(entry: Entry, held: RuleTable, present: SwitchPorts, mayHaveExpired: boolean): boolean {
  const lacksPort = entry.notes.namedPorts.some(({ name }) => typeof present.lookUp(name) !== 'number');
  const mayBeAbsent = ({ timeouts, needs }: Rule): boolean =>
    lacksPort || (mayHaveExpired && timeouts !== undefined) || needs.some((key) => !held.has(key));
  return (
    entry.problem !== undefined ||
    rulesToSend(entry).every((rule) => (held.has(rule.key) ? sameRule(rule, held.get(rule.key)) : mayBeAbsent(rule)))
  );
}

/** Returns the rules of `whole` that the switch lacks in full or in part, with the groups and meters that they need. */
function lackingPorts(whole: Snapshot, { rules: held, incomplete }: Snapshot): RuleTable {
  const lacking = incomplete.length > 0 ? [...whole.rules].filter(([key, rule]) => !sameRule(rule, held.get(key))) : [];
  const rules = new Map(lacking);
  for (const { needs } of rules.values())
    for (const rule of needs.flatMap((key) => whole.rules.get(key) ?? [])) rules.set(rule.key, rule);
  return rules;
}

/**
 * Returns the edits of `past` after which a reconnect changes nothing on the switch. An empty snapshot of a switch that
 * had lost its flows removes no entries.
 */
export function* editsToMatch(schema: Schema, input: MatchingInput, settings: Settings): Pausable<Edit[]> {
  const { nodeId, past, trust, adoptsAll } = input;
  // Config has whole rules, so it is compared with a snapshot in which no port is missing.
  const snapshot = yield* withMissingPorts(input.snapshot);
  const present = new SwitchPorts(input.snapshot.ports);
  const path = nodePath(schema, nodeId);
  const node = valueAt(past, path) as ModelData | undefined;
  const [target, ports] = [targetOf(node, snapshot.version), new SwitchPorts(snapshot.ports)];
  const desired = new DesiredRules();
  const compile = input.compilerFor?.(target, ports);
  for (const { id, after } of entryChanges({ nodeId, before: undefined, after: node })) {
    const source = after as EntrySource;
    desired.set(id, compile?.(id, source) ?? compileEntry(nodeId, id, source, target, ports));
    yield;
  }
  const stays = (entry: Entry): boolean => agrees(entry, snapshot.rules, present, trust !== 'none');
  const isOutranked = (entry: Entry): boolean =>
    entry.rules.every(({ key }) => stays(desired.activeEntry(key) ?? entry));
  const isSuspect = trust !== 'in-sync' && (input.isComplete || hasFlows(snapshot.rules, settings));
  const suspects = isSuspect
    ? desired.entries.values()
    : new Set([...(input.amended ?? [])].flatMap((key) => [...desired.claimants(key)]));
  const stale = [...suspects].filter((entry) => !stays(entry) && !isOutranked(entry));
  for (const { id } of stale) desired.set(id, undefined);
  const edits = stale.map(({ id }): Edit => ({ operation: 'remove', path: entryPath(path, id) }));
  // Kept foreign rules are not adopted, except those that wait for a port, which only config could bring back.
  const respectsForeign = settings.foreign === 'keep' && desired.entries.size > 0 && !adoptsAll;
  const rules = respectsForeign ? lackingPorts(snapshot, input.snapshot) : snapshot.rules;
  if (rules.size === 0) return edits;
  if (settings['table-miss']) desired.set(TABLE_MISS_ID, tableMissEntry(nodeId, snapshot.version));
  const dump = { rules, installedAt: new Map() };
  const namesIn = portNamer(snapshot);
  const portNamesIn: AdoptionInput['portNamesIn'] = (rule) =>
    namesIn(rule).flatMap(({ port, name, isShared }) =>
      isShared ? [] : { port, name, isMissing: !present.has(port) },
    );
  const { taken, left } = yield* adoptionOf(
    schema,
    { nodeId, dump, desired, isOpenVswitch: snapshot.isOpenVswitch, portNamesIn },
    settings,
  );
  const ledger = new LedgerEdits(schema, nodeId);
  return [
    ...edits,
    ...taken.map(({ edit }) => edit),
    ...left.flatMap(({ rule, reason, atRisk }) => (atRisk ? ledger.leaveOut(rule.key, reason) : [])),
  ];
}
