import type { Edit } from '../broker/commit/edit.js';
import type { Pausable } from '../common/pausable.js';
import { SwitchPorts } from '../forwarding/mapping/compile/switch-ports.js';
import { targetOf } from '../forwarding/mapping/compile/target.js';
import { adoptionOf } from '../forwarding/plan/adoption.js';
import { type Rule, type RuleTable, sameRule } from '../forwarding/rules/rule.js';
import { entryChanges } from '../forwarding/state/changes.js';
import { DesiredRules } from '../forwarding/state/desired.js';
import { compileEntry, type Entry } from '../forwarding/state/entry.js';
import { entryPath, nodePath } from '../forwarding/state/entry-id.js';
import { LedgerEdits } from '../forwarding/state/ledger.js';
import type { ModelData } from '../model/data.js';
import type { Settings } from '../settings/settings.js';
import type { DataObject } from '../yang/data/data.js';
import { valueAt } from '../yang/data/tree.js';
import type { Schema } from '../yang/schema.js';
import { hasFlows, type Snapshot } from './snapshot.js';

// The config of a switch that is rolled back: that of its base revision, brought in line with what the switch held.
interface RollbackInput {
  readonly nodeId: string;
  /** Config with the switch's part as it was. */
  readonly past: DataObject;
  readonly snapshot: Snapshot;
  /** That part is known to be what the switch had been given. */
  readonly wasInSync: boolean;
  /** The switch is getting its snapshot back, and not just config. */
  readonly isConnected: boolean;
}

/** Whether an entry would send the switch nothing that it lacked. */
function agrees({ problem, rules }: Entry, held: RuleTable): boolean {
  const mayBeAbsent = ({ timeouts, needs }: Rule): boolean =>
    timeouts !== undefined || needs.some((key) => !held.has(key));
  return (
    problem !== undefined ||
    rules.every((rule) => (held.has(rule.key) ? sameRule(rule, held.get(rule.key)) : mayBeAbsent(rule)))
  );
}

/** After these edits of `past`, a reconnect changes nothing. A switch that held no flow says nothing against its config. */
export function* editsToMatch(schema: Schema, input: RollbackInput, settings: Settings): Pausable<Edit[]> {
  const { nodeId, past, snapshot, wasInSync, isConnected } = input;
  const path = nodePath(schema, nodeId);
  const node = valueAt(past, path) as ModelData | undefined;
  const [target, ports] = [targetOf(node, snapshot.version), new SwitchPorts(snapshot.ports)];
  const desired = new DesiredRules();
  for (const { id, after } of entryChanges({ nodeId, before: undefined, after: node })) {
    desired.set(id, compileEntry(nodeId, id, after as ModelData, target, ports));
    yield;
  }
  const isOutranked = (entry: Entry): boolean =>
    entry.rules.every(({ key }) => agrees(desired.activeEntry(key) ?? entry, snapshot.rules));
  const stale =
    wasInSync || !hasFlows(snapshot.rules)
      ? []
      : [...desired.entries.values()].filter((entry) => !agrees(entry, snapshot.rules) && !isOutranked(entry));
  for (const { id } of stale) desired.set(id, undefined);
  const edits = stale.map(({ id }): Edit => ({ operation: 'remove', path: entryPath(path, id) }));
  // Foreign rules that are respected stay somebody else's.
  if (settings.foreign === 'keep' && desired.entries.size > 0 && isConnected) return edits;
  const dump = { rules: snapshot.rules, installedAt: new Map() };
  const { taken, left } = yield* adoptionOf(
    schema,
    { nodeId, dump, desired, isOpenVswitch: snapshot.isOpenVswitch },
    settings,
  );
  const ledger = new LedgerEdits(schema, nodeId);
  return [
    ...edits,
    ...taken.map(({ edit }) => edit),
    ...left.flatMap(({ rule, reason, atRisk }) => (atRisk ? ledger.leaveOut(rule.key, reason) : [])),
  ];
}
