import type { Commit } from '../../broker/commit/commit.js';
import { listOf, type ModelData } from '../../model/data.js';
import { latestRevision } from '../../revisions/log.js';
import { sameData } from '../../yang/data/data.js';
import { type ForwardingManager, portsOf, statusInputOf } from '../manager.js';
import { blockedEntries } from '../plan/entry-status.js';
import { entryStatusData } from '../plan/preview.js';
import { mayWarn, movedFlows, warningsData, warningsOf } from '../plan/warnings.js';
import type { NodeEntryChanges } from '../state/changes.js';
import { type EntryId, nodePath } from '../state/entry-id.js';

const MAX_LISTED = 100;

function nodeReport(manager: ForwardingManager, change: NodeEntryChanges): ModelData {
  const totals = { added: 0, changed: 0, removed: 0 };
  const ids: EntryId[] = [];
  for (const { id, before, after } of change.changes) {
    if (after) ids.push(id);
    if (!sameData(before, after)) totals[before ? (after ? 'changed' : 'removed') : 'added']++;
  }
  const node = manager.nodes.get(change.nodeId);
  const path = nodePath(manager.broker.schema, change.nodeId);
  const warnings = movedFlows(change, ids);
  for (const id of node && mayWarn(node.desired, portsOf(node)) ? ids : []) {
    const entry = node?.desired.entries.get(id);
    if (entry) warnings.push(...warningsOf(entry, portsOf(node)));
  }
  const allBlocked = node ? blockedEntries(statusInputOf(node)) : [];
  const written = new Set(allBlocked.length > 0 ? ids : []);
  const blocked = allBlocked.filter(({ entry }) => written.has(entry.id));
  return {
    id: change.nodeId,
    ...totals,
    blocked: listOf(
      'path',
      blocked.slice(0, MAX_LISTED).map((status) => entryStatusData(path, status)),
    ),
    ...warningsData(path, warnings, MAX_LISTED),
  };
}

/** What a commit has done to each switch's entries, as a document with the container `flowkeeper:report`. */
export function reportOf(manager: ForwardingManager, commit: Commit): ModelData {
  const { before, after } = commit;
  const nodes = manager.changesIn(commit).map((change) => nodeReport(manager, change));
  const revision = latestRevision(after) > latestRevision(before) ? BigInt(latestRevision(after)) : undefined;
  return { 'flowkeeper:report': { revision, node: listOf('id', nodes) } };
}
