import type { Broker } from '../../broker/api/broker.js';
import type { Edit } from '../../broker/commit/edit.js';
import { listIn, type ModelData, stringIn } from '../../model/data.js';
import { type PastRecords, REVISIONS, recordsBefore } from '../../revisions/log.js';
import { restorationOf } from '../../revisions/restore.js';
import type { Settings } from '../../settings/settings.js';
import type { Session } from '../../switch/session.js';
import type { DataObject } from '../../yang/data/data.js';
import { descend, parsePath } from '../../yang/data/path.js';
import { valueAt } from '../../yang/data/tree.js';
import { runBounded } from '../../yang/heap.js';
import type { Schema } from '../../yang/schema.js';
import type { Rule } from '../rules/rule.js';
import { followPorts } from './follow-ports.js';
import { editsToMatch } from './matching-config.js';
import { decodeSnapshot, encodeSnapshot, type Snapshot, snapshotOf } from './snapshot.js';

// A write may replace foreign rules on the switch. These displaced rules are stored with the write's revision, so that
// reverting the write puts them back.

/**
 * Stores the displaced rules. Call it in the turn of the commit. The write is not awaited: if it is lost, a revert
 * removes the rules instead of restoring them.
 */
export function keepDisplaced(
  { config, schema }: Broker,
  session: Session,
  revision: number,
  rules: readonly Rule[],
): void {
  const content = encodeSnapshot(snapshotOf(session, new Map(rules.map((rule) => [rule.key, rule]))));
  const path = descend(
    descend(descend(parsePath(schema, REVISIONS), 'revision', BigInt(revision)), 'part', session.nodeId),
    'displaced',
  );
  config.post((draft) => {
    if (valueAt(draft.root, path.slice(0, -1))) draft.apply([{ operation: 'replace', path, value: content }]);
  });
}

/**
 * Returns the edits that revert some parts of revisions, and adopt the rules that those parts had displaced. `records`
 * holds further records to restore.
 */
export async function revertEdits(
  schema: Schema,
  root: DataObject,
  parts: readonly { readonly revision: ModelData; readonly id: string }[],
  settings: Settings,
  records: PastRecords = new Map(),
): Promise<Edit[]> {
  for (const { revision, id } of parts) await recordsBefore([revision], [id], records);
  const restoration = await runBounded(restorationOf(schema, root, records));
  const snapshots = new Map<string, Snapshot>();
  for (const { revision, id } of parts) {
    const content = stringIn(listIn(revision, 'part')?.get(id), 'displaced');
    if (!content) continue;
    const snapshot = await decodeSnapshot(content);
    const earlier = snapshots.get(id);
    const followed = earlier && (await runBounded(followPorts(earlier, snapshot.ports))).snapshot;
    for (const [key, rule] of followed?.rules ?? []) snapshot.rules.set(key, rule);
    snapshots.set(id, { ...snapshot, incomplete: followed?.incomplete ?? [] });
  }
  let { edits } = restoration;
  const past = snapshots.size > 0 ? await runBounded(restoration.after()) : root;
  for (const [nodeId, snapshot] of snapshots) {
    const input = { nodeId, past, snapshot, trust: 'in-sync', adoptsAll: true } as const;
    edits = edits.concat(await runBounded(editsToMatch(schema, input, settings)));
  }
  return edits;
}
