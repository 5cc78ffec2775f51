import { decodeRecord } from '../broker/commit/records.js';
import { entryIdAt } from '../forwarding/state/entry-id.js';
import { ownerInTag } from '../model/creator-tags.js';
import { leafListIn, type ModelData } from '../model/data.js';
import { numberOf, type PastRecords, partsOf, recordsBefore, replacedBy, revisionsAfter } from '../revisions/log.js';
import { parsePath } from '../yang/data/path.js';
import { itemAt } from '../yang/data/tree.js';
import { boundedPacer } from '../yang/heap.js';
import { creatorKeyOf, type SwitchConfig } from './past-config.js';

/** Returns the keys of the tags that `restored` lacks, for the entries that it brings back. */
async function missingTagKeys({ schema, root, nodeId }: SwitchConfig, restored: PastRecords): Promise<Set<string>> {
  const keys = new Set<string>();
  const pause = boundedPacer();
  for (const [key, value] of restored) {
    await pause();
    const path = parsePath(schema, key);
    const id = entryIdAt(path);
    if (id !== undefined && value !== undefined && !itemAt(root, path)) keys.add(creatorKeyOf(nodeId, id));
  }
  for (const key of keys) if (restored.has(key)) keys.delete(key);
  return keys;
}

/**
 * Returns the owners' tags of the entries that reverting some revisions brings back to a switch, because a later
 * revision has deleted them. The deletion removed the tags too, so the reverted revisions do not hold them.
 */
export async function ownersOfDeleted(config: SwitchConfig, reverted: readonly ModelData[]): Promise<PastRecords> {
  const { schema, root, nodeId } = config;
  const tags: PastRecords = new Map();
  const later = revisionsAfter(root, numberOf(reverted[0] as ModelData)).filter(
    (revision) => !reverted.includes(revision) && partsOf(revision).includes(nodeId),
  );
  if (later.length === 0) return tags;
  const missing = await missingTagKeys(config, await recordsBefore(reverted, [nodeId]));
  const hasOwner = (key: string, value: string | undefined): boolean =>
    leafListIn(decodeRecord(schema, { key, value }).data as ModelData, 'creator').some((tag) =>
      ownerInTag(String(tag)),
    );
  // Later revisions are read page by page, because the heap was reserved only for reverting the unconfirmed writes.
  for (const revision of later) {
    if (missing.size === 0) break;
    for await (const page of replacedBy(revision, [nodeId]))
      for (const { key, value } of page) if (missing.delete(key) && hasOwner(key, value)) tags.set(key, value);
  }
  return tags;
}
