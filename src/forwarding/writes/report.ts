import type { WriteEffects } from '../../broker/api/effects.js';
import { within } from '../../common/clock.js';
import { listOf, type ModelData } from '../../model/data.js';
import type { Summary } from '../../model/restconf.js';
import { latestRevision } from '../../revisions/log.js';
import { sameData } from '../../yang/data/data.js';
import { DataError } from '../../yang/errors.js';
import type { NodeWrites } from '../manager/commit-checker.js';
import { type ForwardingManager, portsOf, statusInputOf } from '../manager/manager.js';
import { blockedEntries } from '../plan/entry-status.js';
import { movedFlows } from '../plan/warnings.js';
import { removedIds } from '../state/changes.js';
import type { Entry } from '../state/entry.js';
import { nodePath } from '../state/entry-id.js';
import { syncModeOf } from '../upgrade-state/stored.js';
import { isUrgentOn } from '../upgrade-state/urgent.js';
import { deliveryOf, urgentDeliveryOf } from './delivery.js';
import { dependentsOf } from './dependents.js';
import { entryStatusData } from './preview-data.js';
import { WarningList } from './warning-list.js';

export const MAX_LISTED = 100;
const OWNER_TIMEOUT_MS = 2000;

function nodeReport(manager: ForwardingManager, change: NodeWrites): ModelData {
  const node = manager.nodes.get(change.nodeId);
  const totals = { added: 0, changed: 0, removed: 0 };
  const entries: Entry[] = [];
  for (const { id, before, after, entry } of change.writes) {
    // An entry that names a port is recompiled whenever the port comes or goes, so use its latest version.
    if (entry) entries.push((entry.notes.namedPorts.length > 0 && node?.desired.entries.get(id)) || entry);
    if (!sameData(before, after)) totals[before ? (after ? 'changed' : 'removed') : 'added']++;
  }
  const path = nodePath(manager.broker.schema, change.nodeId);
  const warnings = new WarningList(MAX_LISTED).add(movedFlows(change, change.writes)).addOf(entries, portsOf(node));
  const allBlocked = node ? blockedEntries(statusInputOf(node)) : [];
  const dependents = dependentsOf(node?.desired, removedIds(change.writes));
  const affected = new Set(allBlocked.length > 0 ? entries.concat(dependents).map(({ id }) => id) : []);
  const blocked = allBlocked.filter(({ entry }) => affected.has(entry.id));
  return {
    id: change.nodeId,
    ...totals,
    blocked: listOf(
      'path',
      blocked.slice(0, MAX_LISTED).map((status) => entryStatusData(path, status)),
    ),
    ...warnings.data(path),
  };
}

export type PhaseReader = (nodeIds: readonly string[]) => Promise<ReadonlyMap<string, Summary['phase']>>;

/** Returns a function that reports what a commit did to each switch's entries, as the container `flowkeeper:report`. */
export function reporter(manager: ForwardingManager, readPhases: PhaseReader): WriteEffects['report'] {
  /** The write is already stored, so an owner that does not answer must not fail the report or delay it for long. */
  async function phasesOf(nodeIds: readonly string[]): ReturnType<PhaseReader> {
    const reading = readPhases(nodeIds).catch((error) =>
      error instanceof DataError ? undefined : Promise.reject(error),
    );
    return (await within(manager.clock, OWNER_TIMEOUT_MS, reading)) ?? new Map();
  }
  return async (commit, hasWaited) => {
    const { before, after } = commit;
    const changes = manager.writesIn(commit);
    const parts = changes.map((change) => nodeReport(manager, change));
    const phases = await phasesOf(changes.map(({ nodeId }) => nodeId));
    const nodes = changes.map(({ nodeId, writes: { length } }, index) => {
      const [phase, mode] = [phases.get(nodeId), syncModeOf(manager.broker.config.root, nodeId)];
      const delivery = isUrgentOn(commit, nodeId)
        ? urgentDeliveryOf(phase, hasWaited)
        : deliveryOf(phase, mode, hasWaited || length === 0);
      return { ...parts[index], delivery };
    });
    const revision = latestRevision(after) > latestRevision(before) ? BigInt(latestRevision(after)) : undefined;
    return { 'flowkeeper:report': { revision, node: listOf('id', nodes) } };
  };
}
