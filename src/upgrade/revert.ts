// Builds the commit that reverts the writes that were not confirmed in time.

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
import { numberOf, OTHER_CONFIG, type PastRecords, partsOf, revisionsAfter } from '../revisions/log.js';
import { isRollbackNoted, type PendingConfirmation, UNCONFIRMED } from '../revisions/unconfirmed.js';
import { requiredRevision } from '../revisions/undo.js';
import type { DataObject } from '../yang/data/data.js';
import { parsePath } from '../yang/data/path.js';
import { ownersOfDeleted } from './deleted-owners.js';
import { withoutRevisions } from './past-config.js';

/**
 * Returns the parts of revisions to revert. Usually these are only the unconfirmed writes' own parts. Every later
 * client write is reverted too in two cases: if an unconfirmed write changed config outside a switch, on which later
 * writes may depend, or if it came over NETCONF, whose RFC requires this. Adoptions and the upgrade flag always stay.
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
 * Returns the upgrade events for reverting revisions that predate a switch's window. Those revisions are in the old
 * tables and in the restore point, and must leave both. Otherwise their rules would go on forwarding, and a rollback
 * would bring them back.
 */
async function eventsFor(
  { broker: { schema }, settings }: ForwardingManager,
  root: DataObject,
  nodeId: string,
  numbers: readonly number[],
): Promise<UpgradeEvent[]> {
  const state = upgradeStateOf(root, nodeId);
  // A window that is due but not yet open is opened by this commit, so every existing revision predates it.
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

/**
 * Returns the update that reverts the unconfirmed writes and clears the deadline. It throws `OptimisticLockError` if
 * one of their switches has had a transition since `root`.
 */
export async function revertOfWrites(
  manager: ForwardingManager,
  root: DataObject,
  pending: PendingConfirmation,
): Promise<UpdateFn> {
  const { broker, settings, upgrades } = manager;
  const parts = partsToRevert(root, pending);
  const events = new Map<string, UpgradeEvent[]>();
  const tags: PastRecords = new Map();
  for (const [nodeId, own] of groupBy(parts, ({ id }) => id)) {
    if (nodeId === OTHER_CONFIG) continue;
    const revisions = own.map(({ revision }) => revision);
    events.set(nodeId, await eventsFor(manager, root, nodeId, revisions.map(numberOf)));
    const owners = await ownersOfDeleted({ schema: broker.schema, root, nodeId }, revisions);
    for (const [key, value] of owners) tags.set(key, value);
  }
  const edits = await revertEdits(broker.schema, root, parts, settings, tags);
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
