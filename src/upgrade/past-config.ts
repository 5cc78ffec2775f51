// Reconstructs a switch's config at a restore point from the revisions, and the rules that config compiles to.

import { applyEdits, type Edit } from '../broker/commit/edit.js';
import type { Pausable } from '../common/pausable.js';
import { SwitchPorts } from '../forwarding/mapping/compile/switch-ports.js';
import { targetOf } from '../forwarding/mapping/compile/target.js';
import { changesOf, plan } from '../forwarding/plan/plan.js';
import { revertEdits } from '../forwarding/restore/displaced.js';
import type { Snapshot } from '../forwarding/restore/snapshot.js';
import { withEntries } from '../forwarding/restore/snapshot-entries.js';
import { recordKeyOf } from '../forwarding/restore/urgent-rules.js';
import type { RuleKey } from '../forwarding/rules/key.js';
import { entryChanges, type NodeChange } from '../forwarding/state/changes.js';
import { DesiredRules } from '../forwarding/state/desired.js';
import { compileEntry } from '../forwarding/state/entry.js';
import { compiledEntries } from '../forwarding/state/entry-compiler.js';
import { type EntryId, nodeConfigIn } from '../forwarding/state/entry-id.js';
import { InstalledRules } from '../forwarding/state/installed.js';
import type { RestorePoint } from '../forwarding/upgrade-state/state.js';
import { urgentEntriesOf } from '../forwarding/upgrade-state/urgent.js';
import { CREATORS } from '../model/creator-tags.js';
import type { ModelData } from '../model/data.js';
import {
  lastDropped,
  type PastRecords,
  partsOf,
  recordsBefore,
  revisionNumbered,
  revisionsAfter,
} from '../revisions/log.js';
import { restorationOf } from '../revisions/restore.js';
import type { Settings } from '../settings/settings.js';
import type { DataObject } from '../yang/data/data.js';
import { formatKey } from '../yang/data/path.js';
import { runBounded } from '../yang/heap.js';
import type { Schema } from '../yang/schema.js';

/** One switch in one version of config. */
export interface SwitchConfig {
  readonly schema: Schema;
  readonly root: DataObject;
  readonly nodeId: string;
}

const keptAmong = (root: ModelData, numbers: readonly number[]): ModelData[] =>
  numbers.flatMap((number) => revisionNumbered(root, number) ?? []);

/** Whether all revisions since a restore point are still kept, so that its config can be reconstructed. */
export const isBaseKept = (root: ModelData, { base }: RestorePoint): boolean => base >= lastDropped(root);

export const creatorKeyOf = (nodeId: string, id: EntryId): string =>
  `/${CREATORS}/switch=${formatKey(nodeId)}/entry=${formatKey(id)}`;

/**
 * Returns the records that changed after a restore point, as they were at that point. Empty if revisions are missing.
 */
function recordsAt(root: ModelData, point: RestorePoint, part: string): Promise<PastRecords> {
  const undone = isBaseKept(root, point)
    ? [...keptAmong(root, point.reverted), ...revisionsAfter(root, point.base)]
    : [];
  return recordsBefore(undone, [part]);
}

/** An earlier config, and the edits that turn the present config into it. */
interface PastConfig {
  readonly edits: Edit[];
  readonly after: DataObject;
}

async function restored({ schema, root }: SwitchConfig, records: PastRecords): Promise<PastConfig> {
  const { edits, after } = await runBounded(restorationOf(schema, root, records));
  return { edits, after: await runBounded(after()) };
}

/** Reconstructs one part of config, by default the switch's, as it was at a restore point. */
export async function configAt(
  config: SwitchConfig,
  point: RestorePoint,
  part: string = config.nodeId,
): Promise<PastConfig> {
  return restored(config, await recordsAt(config.root, point, part));
}

/**
 * Returns the config that a rollback leaves: the restore point's, plus the urgent writes since, minus the transient
 * flows in `dropped`.
 */
export async function configAfterRollback(
  config: SwitchConfig,
  point: RestorePoint,
  dropped: readonly EntryId[],
): Promise<PastConfig> {
  const { schema, root, nodeId } = config;
  const records = await recordsAt(root, point, nodeId);
  for (const id of dropped)
    if (!records.has(recordKeyOf(schema, nodeId, id))) records.set(recordKeyOf(schema, nodeId, id), undefined);
  for (const { id, content, isNeeded, isTransient, refusal } of urgentEntriesOf(root, nodeId, point.base)) {
    const key = recordKeyOf(schema, nodeId, id);
    if (refusal || isTransient || (isNeeded && (!records.has(key) || records.get(key) !== undefined))) continue;
    records.set(key, content);
    // The entry keeps the owner that it has now.
    if (!isNeeded) records.delete(creatorKeyOf(nodeId, id));
  }
  return restored(config, records);
}

function* compiledFor(
  { version, ports }: Snapshot,
  nodeId: string,
  node: ModelData | undefined,
): Pausable<DesiredRules> {
  const desired = new DesiredRules();
  for (const entry of compiledEntries(nodeId, node, targetOf(node, version), new SwitchPorts(ports))) {
    desired.set(entry.id, entry);
    yield;
  }
  return desired;
}

/**
 * Returns the tables that a live switch would hold after a change of config. Rules of unchanged entries stay as they
 * are.
 */
function* rulesAfter(held: Snapshot, change: NodeChange): Pausable<Snapshot> {
  const { rules, version } = held;
  const { nodeId, before, after } = change;
  const [formerTarget, ports] = [targetOf(before, version), new SwitchPorts(held.ports)];
  const desired = yield* compiledFor(held, nodeId, after);
  const keys = new Set<RuleKey>();
  for (const { id, before: source } of entryChanges(change)) {
    for (const entry of [source && compileEntry(nodeId, id, source, formerTarget, ports), desired.entries.get(id)])
      for (const { key } of entry?.rules ?? []) keys.add(key);
    yield;
  }
  const installed = new InstalledRules({ rules: new Map(rules), installedAt: new Map() });
  const changes = changesOf(plan({ desired, installed, refusals: new Map(), keepsPrevious: true }, keys));
  for (const { key, rule } of changes) installed.record(key, rule);
  return yield* withEntries({ ...held, rules: installed.rules }, nodeId, desired);
}

const nodeIn = ({ schema, nodeId }: SwitchConfig, root: DataObject): ModelData | undefined =>
  nodeConfigIn(schema, root, nodeId);

/** Whether a switch's config is still what it was at a restore point. */
export function isConfigAt({ root, nodeId }: SwitchConfig, point: RestorePoint): boolean {
  const isWritten = revisionsAfter(root, point.base).some((revision) => partsOf(revision).includes(nodeId));
  return isBaseKept(root, point) && point.reverted.length === 0 && !isWritten;
}

/** Compiles a switch's entries at a restore point, for the snapshot's ports. Empty if revisions are missing. */
export async function desiredAt(config: SwitchConfig, point: RestorePoint, held: Snapshot): Promise<DesiredRules> {
  const node = isBaseKept(config.root, point) ? nodeIn(config, (await configAt(config, point)).after) : undefined;
  const desired = await runBounded(compiledFor(held, config.nodeId, node));
  desired.readLedger(config.root, config.nodeId);
  return desired;
}

/** Returns the tables that a switch holding `held` would have once it was sent its config at a restore point. */
export async function withConfigAt(held: Snapshot, config: SwitchConfig, point: RestorePoint): Promise<Snapshot> {
  const { after } = await configAt(config, point);
  return runBounded(rulesAfter(held, { nodeId: config.nodeId, before: undefined, after: nodeIn(config, after) }));
}

/** Returns a switch's tables at a restore point as they would be if `revisions` had been reverted before that point. */
export async function withoutRevisions(
  held: Snapshot,
  config: SwitchConfig,
  point: RestorePoint,
  revisions: readonly number[],
  settings: Settings,
): Promise<Snapshot> {
  const { schema, root, nodeId } = config;
  const reverted = point.reverted.filter((number) => !revisions.includes(number));
  const { after: past } = await configAt(config, { ...point, reverted });
  const parts = keptAmong(root, revisions).map((revision) => ({ revision, id: nodeId }));
  const corrected = await runBounded(applyEdits(schema, past, await revertEdits(schema, past, parts, settings)));
  return runBounded(rulesAfter(held, { nodeId, before: nodeIn(config, past), after: nodeIn(config, corrected) }));
}
