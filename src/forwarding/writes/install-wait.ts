import type { Commit } from '../../broker/commit/commit.js';
import type { Cluster } from '../../cluster/cluster.js';
import { within } from '../../common/clock.js';
import { deferred } from '../../common/deferred.js';
import { listSome } from '../../common/text.js';
import { networkOf } from '../../fleet/network.js';
import { replacementsBetween } from '../../fleet/replacements.js';
import { listIn } from '../../model/data.js';
import { UnavailableError } from '../../storage/storage.js';
import { KeyedList } from '../../yang/data/keyed-list.js';
import type { DataPath } from '../../yang/data/path.js';
import { DataError } from '../../yang/errors.js';
import type { NodeWrites } from '../manager/commit-checker.js';
import { type ForwardingManager, statusInputOf } from '../manager/manager.js';
import type { ManagedNode } from '../manager/nodes.js';
import { targetOf } from '../mapping/compile/target.js';
import { describeStatus, type EntryStatus, entryStatusReader } from '../plan/entry-status.js';
import { type EntryChange, removedIds } from '../state/changes.js';
import { compileEntry } from '../state/entry.js';
import { type EntryId, entryName, entryPath, nodeConfigIn, nodePath } from '../state/entry-id.js';
import { URGENT_WRITES } from '../state/entry-lists.js';
import type { InstalledRules } from '../state/installed.js';
import { LOST_MASTERSHIP } from '../sync/state-machine.js';
import type { SwitchWriter } from '../sync/writer.js';
import { isUrgentOn, lastUrgentWrite } from '../upgrade-state/urgent.js';
import { dependentsOf } from './dependents.js';

const DEFAULT_WAIT_MS = 30_000;
/** Extra time after the timeout for the owner's own error to arrive, which names the entries. */
const GRACE_MS = 1000;

/** The entries of one switch that a commit wrote or deleted, and those that depend on the deleted ones. */
type WrittenEntries = readonly Pick<EntryChange, 'id' | 'before'>[];

/**
 * Resolves once every switch has confirmed or staged a commit's writes and deletions, and still holds the entries that
 * used what was deleted. `only` limits the wait to one switch.
 */
export type Confirm = (commit: Commit, timeoutMs?: number, only?: string) => Promise<void>;

function unconfirmed(cause: string, appTag: string, path?: DataPath): DataError {
  return new DataError('operation-failed', `the write is stored, but ${cause}`, path, appTag);
}

/**
 * Waits for one commit's entries on one switch, at its owner. It is checked again after each of the writer's jobs. An
 * entry that is written again meanwhile is judged by its newer version.
 */
class InstallWait {
  /** The writer's config version when the wait began, which includes the commit. */
  private readonly version: number;

  constructor(
    private readonly manager: ForwardingManager,
    private readonly node: ManagedNode,
    private readonly changes: WrittenEntries,
    /** The commit's time among the switch's urgent writes, if it is an urgent write. */
    private readonly urgentAt: number | undefined,
  ) {
    this.version = node.writer?.progress.version ?? 0;
  }

  /** Throws if an entry can never be installed, or if `isOverdue` and one is not installed yet. */
  check(isOverdue: boolean): 'confirmed' | 'pending' {
    const { writer, desired } = this.node;
    if (this.urgentAt && writer && writer.phase !== 'live') {
      if (this.checkOldTables(writer, this.urgentAt, isOverdue) === 'pending') return 'pending';
      if (!writer.window) return 'confirmed';
    }
    const caughtUp = writer !== undefined && writer.progress.confirmed >= this.version;
    if (writer && !caughtUp && !isOverdue) return 'pending';
    const statusInput = statusInputOf(this.node);
    const statusOf = entryStatusReader(statusInput);
    const [hopeless, unfinished]: [EntryStatus[], EntryStatus[]] = [[], []];
    for (const { id } of this.changes) {
      const entry = desired.entries.get(id);
      const status = entry && statusOf(entry);
      if (status?.state === 'failed' || status?.state === 'shadowed') hopeless.push(status);
      else if (status?.state === 'pending' || status?.state === 'waiting') unfinished.push(status);
    }
    this.refuseFor(hopeless, 'not-installed');
    if (caughtUp) this.checkRemovals(statusInput.installed);
    if (caughtUp && unfinished.length === 0) return 'confirmed';
    if (!isOverdue) return 'pending';
    this.refuseFor(unfinished, 'timeout');
    const cause = `${this.node.id} has not confirmed it in time: ${statusInput.pendingReason}`;
    throw this.error(cause, 'timeout', this.changes[0]?.id);
  }

  private checkOldTables(writer: SwitchWriter, urgentAt: number, isOverdue: boolean): 'confirmed' | 'pending' {
    const { through, problems } = writer.urgentDelivery;
    if (writer.hasLostMastership) throw this.error(LOST_MASTERSHIP, 'not-installed', undefined);
    if (through < urgentAt && !isOverdue) return 'pending';
    if (through < urgentAt) throw this.error(`${this.node.id} has not confirmed it in time`, 'timeout', undefined);
    const failed = this.changes.filter(({ id }) => problems.has(id));
    const causes = failed.map(({ id }) => `${entryName(id)} ${problems.get(id)}`);
    if (failed.length > 0) throw this.error(listSome(causes), 'not-installed', failed[0]?.id);
    return 'confirmed';
  }

  private checkRemovals(installed: InstalledRules): void {
    if (installed.deleteFailed.size + installed.pinned.size === 0) return;
    const { id: nodeId, desired } = this.node;
    const { config, schema } = this.manager.broker;
    const target = targetOf(nodeConfigIn(schema, config.root, nodeId), this.node.version);
    for (const { id, before } of this.changes) {
      const dropped = before
        ? compileEntry(nodeId, id, before, target, this.node.ports).rules.filter(({ key }) => !desired.isClaimed(key))
        : [];
      const cause = dropped.map(({ key }) => installed.unremovableReason(key)).find(Boolean);
      if (cause) throw this.error(`${entryName(id)} is still on the switch: ${cause}`, 'not-installed', id);
    }
  }

  private refuseFor(statuses: readonly EntryStatus[], appTag: 'not-installed' | 'timeout'): void {
    if (statuses.length === 0) return;
    const lead = appTag === 'timeout' ? 'the wait timed out: ' : '';
    throw this.error(lead + listSome(statuses.map(describeStatus)), appTag, statuses[0]?.entry.id);
  }

  private error(cause: string, appTag: string, id: EntryId | undefined): DataError {
    const node = nodePath(this.manager.broker.schema, this.node.id);
    return unconfirmed(cause, appTag, id === undefined ? node : entryPath(node, id));
  }
}

/** The lists are in the order of the node ids. A member of an earlier release does not send `urgent`. */
interface WaitRequest {
  readonly written: readonly WrittenEntries[];
  readonly urgent?: readonly number[];
  readonly timeoutMs: number;
}

async function confirmHere(
  manager: ForwardingManager,
  nodeIds: readonly string[],
  { written, urgent, timeoutMs }: WaitRequest,
  moved: () => Promise<never>,
): Promise<void> {
  const waiting = new Map<string, InstallWait>();
  for (const [index, nodeId] of nodeIds.entries()) {
    const node = manager.nodes.get(nodeId);
    if (node) waiting.set(nodeId, new InstallWait(manager, node, written[index] ?? [], urgent?.[index]));
  }
  const outcome = deferred();
  const check = (nodeId: string, isOverdue: boolean = false): void => {
    try {
      if (waiting.get(nodeId)?.check(isOverdue) === 'confirmed') waiting.delete(nodeId);
      if (waiting.size === 0) outcome.resolve();
    } catch (error) {
      outcome.reject(error);
    }
  };
  if (waiting.size === 0) return;
  manager.on('progress', check);
  try {
    for (const nodeId of waiting.keys()) check(nodeId);
    await within(manager.clock, timeoutMs, Promise.race([outcome.promise, moved()]));
    for (const nodeId of waiting.keys()) check(nodeId, true);
    await outcome.promise;
  } finally {
    manager.off('progress', check);
  }
}

/**
 * Adds the dependents of deleted entries. The calling member does this, so that it works with an owner of any release.
 */
function awaitedIn(manager: ForwardingManager, { nodeId, writes }: NodeWrites): WrittenEntries {
  const awaited = writes.map(({ id, before }) => ({ id, before }));
  const dependents = dependentsOf(manager.nodes.get(nodeId)?.desired, removedIds(writes));
  if (dependents.length === 0) return awaited;
  const written = new Set(writes.map(({ id }) => id));
  return awaited.concat(dependents.flatMap(({ id }) => (written.has(id) ? [] : { id, before: undefined })));
}

/**
 * Returns, by switch, the entries that an urgent write removes from the old tables. Config may have lacked them
 * already.
 */
function urgentRemovalsIn(commit: Commit): [nodeId: string, ids: EntryId[]][] {
  const { before, after } = commit;
  return KeyedList.diff(URGENT_WRITES.switchesIn(before), URGENT_WRITES.switchesIn(after)).flatMap(([was, is]) => {
    if (!is || !isUrgentOn(commit, String(is.id))) return [];
    const records = KeyedList.diff(listIn(was, 'entry'), listIn(is, 'entry')).map(([, record]) => record);
    return [[String(is.id), records.flatMap((each) => (each && !each.content ? (each.id as EntryId) : []))]];
  });
}

/** Returns the function that waits for a commit to reach its switches. A wait follows a switch that changes owner. */
export function confirmer(manager: ForwardingManager, cluster: Cluster): Confirm {
  const { clock } = manager;
  const atOwners = cluster.atOwners({
    name: 'confirm',
    isRepeatable: true,
    run: (nodeIds, request: WaitRequest, moved) => confirmHere(manager, nodeIds, request, moved),
  });
  return async (commit, timeoutMs = DEFAULT_WAIT_MS, only) => {
    const end = clock.now() + timeoutMs;
    const awaited = manager.writesIn(commit).filter(({ nodeId }) => nodeId === (only ?? nodeId));
    const changes = new Map(awaited.map((node) => [node.nodeId, awaitedIn(manager, node)]));
    for (const [nodeId, ids] of urgentRemovalsIn(commit).filter(([nodeId]) => nodeId === (only ?? nodeId)))
      changes.set(nodeId, (changes.get(nodeId) ?? []).concat(ids.map((id) => ({ id, before: undefined }))));
    // A replaced switch is usually broken, so the wait covers it only if it is connected.
    const replacements = replacementsBetween(networkOf(commit.before), networkOf(commit.after));
    for (const { from } of replacements)
      if (cluster.ownership.candidatesOf(from).length === 0 && !replacements.some(({ to }) => to === from))
        changes.delete(from);
    const nodeIds = [...changes].flatMap(([nodeId, entries]) => (entries.length > 0 ? nodeId : []));
    const confirming = atOwners(nodeIds, (some) => ({
      written: some.map((nodeId) => changes.get(nodeId) ?? []),
      urgent: some.map((nodeId) => (isUrgentOn(commit, nodeId) ? lastUrgentWrite(commit.after, nodeId) : 0)),
      timeoutMs: Math.max(0, end - clock.now()),
    })).catch((error) => {
      throw error instanceof UnavailableError ? unconfirmed(error.message, 'timeout') : error;
    });
    if (!(await within(clock, timeoutMs + GRACE_MS, confirming)))
      throw unconfirmed("the wait timed out: a switch's owner has not answered", 'timeout');
  };
}
