// The mapping between a switch's `UpgradeState` and the ledger's records, which `flowkeeper-ledger.yang` describes.

import { booleanIn, leafListIn, listIn, type ModelData, numberIn, objectIn, stringIn } from '../../model/data.js';
import { lastDropped, latestRevision, revisionNumbered } from '../../revisions/log.js';
import { isUnconfirmedSwitch } from '../../revisions/unconfirmed.js';
import { sameData } from '../../yang/data/data.js';
import { KeyedList } from '../../yang/data/keyed-list.js';
import { URGENT_WRITES } from '../state/entry-lists.js';
import { confirmedRevision, GUARD, keyFromStored, LEDGER, ledgerRecords, storedKey } from '../state/ledger.js';
import { NO_UPGRADE } from './next.js';
import { involvementOf } from './rollout.js';
import {
  type Correction,
  isStaging,
  type RestorePoint,
  type StoredSnapshot,
  type SyncMode,
  syncModeIn,
  type UpgradeMark,
  type UpgradePhase,
  type UpgradeState,
} from './state.js';

export const UPGRADE_CONFIG = 'odl-serviceutils-upgrade:upgrade-config';
export const ROLLBACKS = 'flowkeeper-ledger:rollbacks';
export const ROLLBACK_DETAILS = 'flowkeeper-ledger:rollback-details';

/** Every transition that a writer must follow changes data below one of these paths. */
export const UPGRADE_STATE_PATHS: readonly string[] = [
  UPGRADE_CONFIG,
  LEDGER,
  ROLLBACKS,
  ROLLBACK_DETAILS,
  URGENT_WRITES.member,
];

/** One switch's entries in the lists that hold its phase and its restore points. */
export interface UpgradeRecords {
  readonly record: ModelData | undefined;
  readonly snapshot: ModelData | undefined;
  readonly details: ModelData | undefined;
}

const recordsIn = (root: ModelData): KeyedList | undefined => listIn(objectIn(root, ROLLBACKS), 'switch');
const snapshotsIn = (root: ModelData): KeyedList | undefined => listIn(objectIn(root, ROLLBACKS), 'snapshot');
const detailsIn = (root: ModelData): KeyedList | undefined => listIn(objectIn(root, ROLLBACK_DETAILS), 'switch');
const urgentWritesIn = (root: ModelData): KeyedList | undefined => URGENT_WRITES.switchesIn(root);

function upgradeRecordsOf(root: ModelData, nodeId: string): UpgradeRecords {
  return {
    record: recordsIn(root)?.get(nodeId),
    snapshot: snapshotsIn(root)?.get(nodeId),
    details: detailsIn(root)?.get(nodeId),
  };
}

/** Whether a switch has the same phase and restore points in two roots. */
export function hasSameUpgradeRecords(a: ModelData, b: ModelData, nodeId: string): boolean {
  return sameData({ ...upgradeRecordsOf(a, nodeId) }, { ...upgradeRecordsOf(b, nodeId) });
}

export function isUpgrading(root: ModelData): boolean {
  return booleanIn(objectIn(root, UPGRADE_CONFIG), 'upgradeInProgress') ?? false;
}

/** Returns how many upgrades have begun, which is also the number of the latest. */
export const upgradesIn = (root: ModelData): number => numberIn(objectIn(root, ROLLBACKS), 'upgrades') ?? 0;

export function switchesMarked(root: ModelData, mark: UpgradeMark): string[] {
  return [...(ledgerRecords(root) ?? [])].flatMap(({ id, upgrade }) => (upgrade === mark ? String(id) : []));
}

/** Returns the switches that are not `idle`. */
export const switchesWithUpgrade = (root: ModelData): string[] =>
  Array.from(recordsIn(root) ?? [], ({ id }) => String(id));

/** Returns the switches whose mark, phase, restore points or urgent writes differ between two roots. */
export function switchesWithTransition(before: ModelData, after: ModelData): Set<string> {
  const marks = KeyedList.diff(ledgerRecords(before), ledgerRecords(after)).filter(
    ([was, is]) => was?.upgrade !== is?.upgrade,
  );
  const others = [recordsIn, snapshotsIn, detailsIn, urgentWritesIn].flatMap((list) =>
    KeyedList.diff(list(before), list(after)),
  );
  return new Set([...marks, ...others].map(([was, is]) => String((is ?? was)?.id)));
}

/** Whether the flag is set or any switch has a window. `except` ignores a switch that is about to leave its window. */
export function isUpgradeUnderWay(root: ModelData, except?: string): boolean {
  if (isUpgrading(root)) return true;
  for (const { id, state } of recordsIn(root) ?? []) if (id !== except && isStaging(state as UpgradePhase)) return true;
  return false;
}

const markOf = (root: ModelData, nodeId: string): UpgradeMark | undefined =>
  stringIn(ledgerRecords(root)?.get(nodeId), 'upgrade') as UpgradeMark | undefined;

/**
 * Returns a switch's sync mode. It is called before every plan, so it reads only the three leaves that decide the mode.
 */
export function syncModeOf(root: ModelData, nodeId: string): SyncMode {
  const phase = (recordsIn(root)?.get(nodeId)?.state ?? 'idle') as UpgradePhase;
  return syncModeIn({ phase, mark: markOf(root, nodeId), isUpgrading: isUpgrading(root) });
}

const revisionsIn = (data: ModelData | undefined, member: 'revision' | 'reverted'): number[] =>
  leafListIn(data, member)
    .map(Number)
    .sort((a, b) => a - b);

function readSnapshot(data: ModelData | undefined): StoredSnapshot | undefined {
  const content = stringIn(data, 'content');
  return content === undefined ? undefined : { content, wasInSync: data?.['in-sync'] === true };
}

function readRestorePoint(data: ModelData, snapshot: ModelData | undefined, details?: ModelData): RestorePoint {
  return {
    base: Number(data.base),
    reverted: revisionsIn(details, 'reverted'),
    wasManaged: data['was-managed'] === true,
    snapshot: readSnapshot(snapshot),
  };
}

function readCorrection(data: ModelData | undefined): Correction | undefined {
  return data && { needsSnapshot: data['needs-snapshot'] === true, revisions: revisionsIn(data, 'revision') };
}

/**
 * Recognises a reopened window in the format of release 0.2.0, which has no phase `reopened`. That release stores such
 * a window as `committing`, even after the confirmation, and this release does the same while a 0.2.0 member runs. The
 * sign is that a commit has completed since the base. The window's own base is then the last revision before it opened,
 * and it has no snapshot yet.
 */
function withReopenedWindow(state: UpgradeState, root: ModelData, nodeId: string): UpgradeState {
  const committed = confirmedRevision(root, nodeId);
  if (state.phase !== 'committing' || state.reopenedAt || committed <= Number(state.restorePoint?.base)) return state;
  let base = latestRevision(root);
  while (base > Math.max(committed, lastDropped(root)) && Number(revisionNumbered(root, base)?.time) >= state.since)
    base--;
  const start = {
    base: base > lastDropped(root) ? base : committed,
    reverted: [],
    wasManaged: true,
    snapshot: undefined,
  };
  return state.isUnconfirmed
    ? { ...state, phase: 'reopened', reopenedAt: start }
    : { ...state, phase: 'open', restorePoint: start };
}

export function upgradeStateOf(root: ModelData, nodeId: string): UpgradeState {
  const { record, snapshot, details } = upgradeRecordsOf(root, nodeId);
  const idle: UpgradeState = {
    ...NO_UPGRADE,
    isUpgrading: isUpgrading(root),
    mark: markOf(root, nodeId),
    isGuarded: leafListIn(objectIn(root, GUARD), 'tripped').includes(nodeId),
    isUnconfirmed: isUnconfirmedSwitch(root, nodeId),
    rollout: involvementOf(root, nodeId),
  };
  if (!record) return idle;
  const reopened = objectIn(details, 'reopened');
  const state: UpgradeState = {
    ...idle,
    phase: record.state as UpgradePhase,
    upgrade: Number(record.upgrade),
    since: Number(record.time),
    restorePoint: readRestorePoint(record, snapshot, details),
    reopenedAt: reopened && readRestorePoint(reopened, reopened),
    correction: readCorrection(objectIn(details, 'correction')),
    witnesses: leafListIn(record, 'witness').map(keyFromStored),
    isOrdered: record.ordered === true,
    rolledBack:
      record.state === 'rolled-back'
        ? { through: Number(record.through), wasUntouched: record.untouched === true }
        : undefined,
  };
  return withReopenedWindow(state, root, nodeId);
}

const snapshotData = ({ snapshot }: RestorePoint): ModelData | undefined =>
  snapshot && { 'in-sync': snapshot.wasInSync, content: snapshot.content };

const baseData = ({ base, wasManaged }: RestorePoint): ModelData => ({ base: BigInt(base), 'was-managed': wasManaged });

const revisionsData = (numbers: readonly number[]): bigint[] | undefined =>
  numbers.length > 0 ? numbers.map(BigInt) : undefined;

function detailsData({ reopenedAt, correction }: UpgradeState, { reverted }: RestorePoint): ModelData | undefined {
  if (!reopenedAt && !correction && reverted.length === 0) return undefined;
  return {
    reopened: reopenedAt && { ...baseData(reopenedAt), ...snapshotData(reopenedAt) },
    reverted: revisionsData(reverted),
    correction: correction && {
      'needs-snapshot': correction.needsSnapshot,
      revision: revisionsData(correction.revisions),
    },
  };
}

/**
 * Returns the records that store a state. Without `hasDetails`, it uses only the records that release 0.2.0 can read.
 */
export function recordsFor(id: string, state: UpgradeState, hasDetails: boolean): UpgradeRecords {
  const { phase, restorePoint, witnesses, rolledBack } = state;
  if (!restorePoint) return { record: undefined, snapshot: undefined, details: undefined };
  const snapshot = snapshotData(restorePoint);
  const details = hasDetails ? detailsData(state, restorePoint) : undefined;
  const record = {
    id,
    ...baseData(restorePoint),
    upgrade: state.upgrade,
    state: phase === 'reopened' && !hasDetails ? 'committing' : phase,
    time: BigInt(Math.floor(state.since)),
    ordered: state.isOrdered,
    witness: witnesses.length > 0 ? witnesses.map(storedKey) : undefined,
    through: rolledBack && BigInt(rolledBack.through),
    untouched: rolledBack?.wasUntouched,
  };
  return { record, snapshot: snapshot && { id, ...snapshot }, details: details && { id, ...details } };
}
