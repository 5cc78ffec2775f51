import type { Commit } from '../broker/commit/commit.js';
import { listOf, type ModelData } from '../model/data.js';
import { latestRevision } from '../revisions/log.js';
import { sameData } from '../yang/data/data.js';
import { type ForwardingManager, portsOf, statusInputOf } from './manager.js';
import { blockedEntries } from './plan/entry-status.js';
import { entryStatusData } from './plan/preview.js';
import { movedFlows, warningsData, warningsOf } from './plan/warnings.js';
import { entryChanges, type NodeChange, nodeChanges } from './state/changes.js';
import { nodePath } from './state/entry-id.js';

const MAX_LISTED = 100;

function nodeReport(manager: ForwardingManager, change: NodeChange): ModelData {
  const changes = entryChanges(change);
  const count = (test: (each: (typeof changes)[number]) => unknown): number => changes.filter(test).length;
  const node = manager.nodes.get(change.nodeId);
  const path = nodePath(manager.broker.schema, change.nodeId);
  const written = new Set(changes.flatMap(({ id, after }) => (after ? id : [])));
  const entries = [...written].flatMap((id) => node?.desired.entries.get(id) ?? []);
  const warnings = [...movedFlows(change, written), ...entries.flatMap((entry) => warningsOf(entry, portsOf(node)))];
  const blocked = node ? blockedEntries(statusInputOf(node)).filter(({ entry }) => written.has(entry.id)) : [];
  return {
    id: change.nodeId,
    added: count(({ before }) => !before),
    changed: count(({ before, after }) => before && after && !sameData(before, after)),
    removed: count(({ after }) => !after),
    blocked: listOf(
      'path',
      blocked.slice(0, MAX_LISTED).map((status) => entryStatusData(path, status)),
    ),
    ...warningsData(path, warnings, MAX_LISTED),
  };
}

/** What a commit has done to each switch's entries, as a document with the container `flowkeeper:report`. */
export function reportOf(manager: ForwardingManager, { before, after }: Commit): ModelData {
  const nodes = nodeChanges(before, after).map((change) => nodeReport(manager, change));
  const revision = latestRevision(after) > latestRevision(before) ? BigInt(latestRevision(after)) : undefined;
  return { 'flowkeeper:report': { revision, node: listOf('id', nodes) } };
}
