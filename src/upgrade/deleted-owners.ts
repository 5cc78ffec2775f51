import { decodeRecord } from '../broker/commit/records.js';
import { type EntryId, entryPath, nodePath } from '../forwarding/state/entry-id.js';
import { CREATORS, ownerInTag } from '../model/creator-tags.js';
import { leafListIn, type ModelData } from '../model/data.js';
import { numberOf, type PastRecords, partsOf, recordsBefore, revisionsAfter } from '../revisions/log.js';
import type { DataObject } from '../yang/data/data.js';
import { formatPath } from '../yang/data/path.js';
import { itemAt } from '../yang/data/tree.js';
import { boundedPacer } from '../yang/heap.js';
import type { Schema } from '../yang/schema.js';

/**
 * Returns the owners' tags of the entries that reverting some revisions brings back to a switch, because a later
 * revision has deleted them. The deletion removed the tags too, so the reverted revisions do not hold them.
 */
export async function ownersOfDeleted(
  schema: Schema,
  root: DataObject,
  nodeId: string,
  reverted: readonly ModelData[],
): Promise<PastRecords> {
  const tags: PastRecords = new Map();
  const later = revisionsAfter(root, numberOf(reverted[0] as ModelData)).filter(
    (revision) => !reverted.includes(revision) && partsOf(revision).includes(nodeId),
  );
  if (later.length === 0) return tags;
  const restored = await recordsBefore(reverted, [nodeId]);
  const [node, pause] = [nodePath(schema, nodeId), boundedPacer()];
  for (const [key, value] of await recordsBefore(later, [nodeId])) {
    await pause();
    if (!key.startsWith(`/${CREATORS}/`) || value === undefined || restored.has(key)) continue;
    const record = decodeRecord(schema, { key, value }).data as ModelData;
    if (!leafListIn(record, 'creator').some((tag) => ownerInTag(String(tag)))) continue;
    const path = entryPath(node, record.id as EntryId);
    if (restored.get(formatPath(path)) !== undefined && !itemAt(root, path)) tags.set(key, value);
  }
  return tags;
}
