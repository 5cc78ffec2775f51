// What it takes to revert the writes that were not confirmed in time.

import type { UpdateFn } from '../broker/commit/draft.js';
import { optimistically } from '../broker/commit/optimistic.js';
import { OptimisticLockError } from '../broker/errors.js';
import { groupBy } from '../common/collections.js';
import type { ForwardingManager } from '../forwarding/manager/manager.js';
import { revertEdits } from '../forwarding/restore/displaced.js';
import { decodeSnapshot, encodeSnapshot } from '../forwarding/restore/snapshot.js';
import { nodePath } from '../forwarding/state/entry-id.js';
import type { UpgradeEvent } from '../forwarding/upgrade-state/events.js';
import { hasRolledBack, isStaging, syncModeIn } from '../forwarding/upgrade-state/state.js';
import { hasSameUpgradeRecords, syncModeOf, upgradeStateOf } from '../forwarding/upgrade-state/stored.js';
import { listIn, type ModelData } from '../model/data.js';
import { numberOf, OTHER_CONFIG, partsOf, revisionsAfter } from '../revisions/log.js';
import { isRollbackNoted, type PendingConfirmation, UNCONFIRMED } from '../revisions/unconfirmed.js';
import { requiredRevision } from '../revisions/undo.js';
import type { DataObject } from '../yang/data/data.js';
import { parsePath } from '../yang/data/path.js';
import { withoutRevisions } from './past-config.js';

/**
 * Entries of switches go back on their own. Later writes may rest on any other config, so with that, and for NETCONF as
 * its RFC has it, all goes back that has been written since, apart from adoptions and the upgrade flag.
 */
function partsToRevert(
  root: ModelData,
  { revisions, holder }: PendingConfirmation,
): { revision: ModelData; id: string }[] {
  const own = revisions.map((number) => requiredRevision(root, number));
  const hasOtherConfig = own.some((revision) => {
    const { added, changed, removed } = listIn(revision, 'part')?.get(OTHER_CONFIG) ?? {};
    return added || changed || removed;
  });
  const isChosen = (revision: ModelData): boolean =>
    own.includes(revision) || (revision.kind === 'client' && (hasOtherConfig || holder !== undefined));
  const isRolledBack = (id: string, number: number): boolean =>
    isRollbackNoted(root, id, number) || hasRolledBack(upgradeStateOf(root, id), number);
  return (own[0] ? revisionsAfter(root, numberOf(own[0]) - 1) : [])
    .filter(isChosen)
    .flatMap((revision) => partsOf(revision).map((id) => ({ revision, id })))
    .filter(({ revision, id }) => !isRolledBack(id, numberOf(revision)));
}

/**
 * Revisions from before a window opened are in the switch's old tables and in its restore point. They must leave both,
 * or their rules would go on forwarding, and a rollback would bring them back.
 */
async function eventsFor(
  { broker: { schema }, settings }: ForwardingManager,
  root: DataObject,
  nodeId: string,
  numbers: readonly number[],
): Promise<UpgradeEvent[]> {
  const state = upgradeStateOf(root, nodeId);
  // If a window is due and has not opened yet, it opens with the revert, and all revisions so far lie before it.
  const opens = syncModeIn(state) !== 'live' && !isStaging(state.phase) && state.phase !== 'abandoned';
  const point = state.restorePoint;
  const revisions = numbers.filter((number) => opens || (point && number <= point.base));
  if (revisions.length === 0) return [];
  const stored = opens && state.phase !== 'rolled-back' ? undefined : point?.snapshot;
  let snapshot: string | undefined;
  if (point && stored) {
    const held = await decodeSnapshot(stored.content);
    const inSnapshot = revisions.filter((number) => number <= point.base);
    snapshot = encodeSnapshot(await withoutRevisions(held, { schema, root, nodeId }, point, inSnapshot, settings));
  }
  return [
    { type: 'open', isRequested: false },
    { type: 'revert', revisions, snapshot },
  ];
}

/** The commit that reverts the unconfirmed writes and ends the deadline. It conflicts with any transition of their switches. */
export async function revertOfWrites(
  manager: ForwardingManager,
  root: DataObject,
  pending: PendingConfirmation,
): Promise<UpdateFn> {
  const { broker, settings, upgrades } = manager;
  const parts = partsToRevert(root, pending);
  const edits = await revertEdits(broker.schema, root, parts, settings);
  const events = new Map<string, UpgradeEvent[]>();
  for (const [nodeId, own] of groupBy(parts, ({ id }) => id)) {
    const numbers = own.map(({ revision }) => numberOf(revision));
    if (nodeId !== OTHER_CONFIG) events.set(nodeId, await eventsFor(manager, root, nodeId, numbers));
  }
  return (draft) => {
    for (const [nodeId, own] of events) {
      if (
        !hasSameUpgradeRecords(root, draft.root, nodeId) ||
        syncModeOf(root, nodeId) !== syncModeOf(draft.root, nodeId)
      )
        throw new OptimisticLockError(nodePath(broker.schema, nodeId));
      for (const event of own) upgrades.transition(draft, nodeId, event);
    }
    const done = { operation: 'remove', path: parsePath(broker.schema, UNCONFIRMED) } as const;
    optimistically(root, [...edits, done])(draft);
  };
}
