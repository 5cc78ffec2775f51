import type { UpdateFn } from '../broker/commit/draft.js';
import type { Edit } from '../broker/commit/edit.js';
import type { CommitNote } from '../broker/commit/request.js';
import { OptimisticLockError } from '../broker/errors.js';
import type { Cleanup } from '../common/cleanup.js';
import { every } from '../common/clock.js';
import type { ForwardingManager } from '../forwarding/manager/manager.js';
import { editsToMatch, type MatchingInput } from '../forwarding/restore/matching-config.js';
import { decodeSnapshot, hasFlows, type Snapshot } from '../forwarding/restore/snapshot.js';
import { isHeldIn, transientEntriesOf, withoutPastTransient } from '../forwarding/restore/transient-rules.js';
import { bytesFor } from '../forwarding/restore/undo-cost.js';
import { withUrgentEntries } from '../forwarding/restore/urgent-rules.js';
import { nodePath } from '../forwarding/state/entry-id.js';
import { LedgerEdits, LedgerRules } from '../forwarding/state/ledger.js';
import { prepare } from '../forwarding/state/prepared.js';
import type { WriterJob } from '../forwarding/sync/job.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import type { RestorePoint } from '../forwarding/upgrade-state/state.js';
import {
  hasSameUpgradeRecords,
  ROLLBACKS,
  switchesWithUpgrade,
  upgradeStateOf,
} from '../forwarding/upgrade-state/stored.js';
import { lastUrgentWrite, urgentEntriesOf } from '../forwarding/upgrade-state/urgent.js';
import type { ModelData } from '../model/data.js';
import { lastDropped, latestRevision, OTHER_CONFIG, partsOf, revisionsAfter } from '../revisions/log.js';
import { commitRestoration } from '../revisions/restore.js';
import { noteRollback } from '../revisions/unconfirmed.js';
import { rollbackMessage } from '../revisions/undo.js';
import type { DataObject } from '../yang/data/data.js';
import { valueAt } from '../yang/data/tree.js';
import { DataError } from '../yang/errors.js';
import { runBounded } from '../yang/heap.js';
import { isSetAsideOrOutOfMemory, type WorkAttempts } from './attempts.js';
import type { OldTables } from './old-tables.js';
import { configAfterRollback, configAt, isBaseKept } from './past-config.js';
import { RollbackLimiter } from './rollback-limiter.js';
import { hasSnapshot } from './window-snapshots.js';

const EXPIRY_MS = 10 * 60_000;
/** The fewest bytes that a rule takes in a compressed snapshot, which is when the rules are much alike. */
const LEAST_STORED_BYTES = 5;
const NO_PAST =
  'the revisions are no longer kept, and no flows from before its window are on record, so it keeps its present config';

export interface RollbackOutcome {
  readonly outcome: 'rolled-back' | 'pending' | 'failed';
  readonly reason?: string;
}

export const PENDING_ROLLBACK = {
  outcome: 'pending',
  reason: 'its config is restored, and the switch will be restored when it connects',
} as const satisfies RollbackOutcome;

/**
 * Returns the edits that restore the service instances with entries on a switch. An instance is restored only once all
 * of its switches have been rolled back.
 */
export type RestoreInstances = (
  past: DataObject,
  now: DataObject,
  nodeId: string,
  isBack: (nodeId: string) => boolean,
) => Edit[];

/** Says how well a restore point's config is known to match what the switch held. See `MatchingInput.trust`. */
function configTrustOf(root: ModelData, point: RestorePoint): 'in-sync' | 'unsure' | 'none' {
  if (!isBaseKept(root, point)) return 'none';
  return point.snapshot?.wasInSync && point.reverted.every((number) => number > lastDropped(root))
    ? 'in-sync'
    : 'unsure';
}

/** Whether an empty snapshot would mean that config had no flows, rather than that the switch had lost them. */
const isComplete = ({ snapshot, wasManaged }: RestorePoint): boolean =>
  snapshot !== undefined && (snapshot.wasInSync || !wasManaged);

/**
 * Throws unless a rollback of the switch can begin. A rollback that has already begun always passes, because it must be
 * able to finish even if its revisions have expired.
 */
export function checkRollback({ upgrades }: ForwardingManager, root: ModelData, nodeId: string): void {
  upgrades.check(root, nodeId, { type: 'rollback-start' });
  const { phase, restorePoint } = upgradeStateOf(root, nodeId);
  if (phase === 'rolling-back' || !restorePoint || restorePoint.snapshot || isBaseKept(root, restorePoint)) return;
  throw new DataError(
    'operation-failed',
    `the revisions of ${nodeId} since ${restorePoint.base} are no longer kept, and it has no snapshot; apply its earlier config from a file or a backup instead`,
  );
}

/**
 * Rolls switches back to their restore points, and expires restore points that are too old.
 *
 * A rollback has three durable steps:
 * 1. `rollback-start` is stored, which holds the switch.
 * 2. The switch is given its snapshot, in one bundle.
 * 3. One commit restores config and stores `rollback-done`, which releases the switch.
 *
 * Every step can be repeated, so after a crash the next connection runs the last two. The switch goes before config
 * because restoring a large config takes seconds, during which the wrong tables would be forwarding.
 */
export class Rollbacks {
  readonly close: Cleanup;
  private readonly limiter: RollbackLimiter = new RollbackLimiter();

  constructor(
    private readonly manager: ForwardingManager,
    private readonly oldTables: OldTables,
    private readonly attempts: WorkAttempts,
    private readonly restoreInstances: RestoreInstances,
  ) {
    this.close = every(manager.clock, EXPIRY_MS, () => this.expire());
    manager.broker.config.listen<ModelData>(`${ROLLBACKS}/switch`, (changes) => {
      for (const { before, after } of changes)
        if (after?.state === 'rolled-back' && before?.state !== 'rolled-back' && before?.state !== 'rolling-back')
          this.dropLateConnection(String(after.id));
    });
  }

  /** Rolls back a connected switch, from its writer's job. `by` is undefined for an automatic rollback. */
  async rollBack(writer: SwitchWriter, job: WriterJob, by: string | undefined): Promise<RollbackOutcome> {
    const { history, upgrades } = this.manager;
    const { nodeId } = writer.session;
    // A switch that still has its old tables should keep them as they are now, so the snapshot is refreshed first.
    const isOpen = upgrades.of(nodeId).phase === 'open';
    const refreshed = isOpen ? await this.oldTables.refreshed(writer, (await job.readDump()).rules) : [];
    if (refreshed.length === 0) checkRollback(this.manager, this.manager.broker.config.root, nodeId);
    await upgrades.store(nodeId, ...refreshed, { type: 'rollback-start' });
    await job.hold();
    const reason = await this.attempts.run({ kind: 'rollback', nodeId }, by !== undefined, () =>
      this.limiter.run(this.bytesToRollBack(nodeId), async () => {
        const point = upgrades.of(nodeId).restorePoint;
        const { snapshot, problem } = hasSnapshot(point) ? await this.oldTables.restore(writer, job, point) : {};
        return (await this.restoreConfig(nodeId, by, snapshot ?? 'none')) ?? problem;
      }),
    );
    await job.reconcile('routine');
    history.note(nodeId, 'rolled-back', reason ?? 'the upgrade was rolled back', { by });
    return { outcome: reason ? 'failed' : 'rolled-back', reason };
  }

  /**
   * Rolls back only config, for a switch that is disconnected or has another master. If the tables of a disconnected
   * switch had changed, its snapshot is kept until it returns.
   */
  async rollBackConfig(nodeId: string, by: string | undefined): Promise<RollbackOutcome> {
    const problem = await this.limiter.run(this.bytesToRollBack(nodeId), () => this.restoreConfig(nodeId, by));
    const reason = problem ?? PENDING_ROLLBACK.reason;
    this.manager.history.note(nodeId, 'rolled-back', reason, { by });
    return { outcome: problem ? 'failed' : 'pending', reason };
  }

  /**
   * Gives the snapshot to a returning switch whose config was rolled back while it was disconnected. Reconciling from
   * config alone would leave the upgrade's version of any entry that the switch refuses. The snapshot is skipped if the
   * switch is about to get config that was written after the rollback.
   */
  async restoreReturned(writer: SwitchWriter, job: WriterJob): Promise<void> {
    const { broker, history, upgrades } = this.manager;
    const { nodeId } = writer.session;
    const { root } = broker.config;
    const { restorePoint, rolledBack } = upgrades.of(nodeId);
    if (!rolledBack || !hasSnapshot(restorePoint)) return;
    const { through } = rolledBack;
    const isCurrent =
      through >= lastDropped(root) && !revisionsAfter(root, through).some((each) => partsOf(each).includes(nodeId));
    if (isCurrent || writer.syncMode !== 'live') {
      // If the restore is set aside or runs out of memory, the switch still gets its config.
      const { problem } = await this.attempts
        .run({ kind: 'recovery', nodeId }, false, () => this.oldTables.restore(writer, job, restorePoint))
        .catch((error) => (isSetAsideOrOutOfMemory(error) ? { problem: error.message } : Promise.reject(error)));
      if (problem) history.note(nodeId, 'error', problem);
    }
    broker.config.post((draft) => upgrades.transition(draft, nodeId, { type: 'corrected', revisions: [] }));
  }

  /**
   * Closes a connection that arrived, on any member, while the switch's config was being rolled back without it. That
   * connection would apply the rollback as ordinary writes, which is not atomic, whereas the next one restores the
   * snapshot. A switch with another master is left alone, because reconnecting would take the role back.
   */
  private dropLateConnection(nodeId: string): void {
    const writer = this.manager.nodes.peek(nodeId)?.writer;
    if (writer && !writer.hasLostMastership) writer.session.channel.close('its config was rolled back as it connected');
  }

  /**
   * Estimates the heap that a rollback needs. The snapshot is not decoded yet, so the estimate is deliberately high.
   */
  private bytesToRollBack(nodeId: string): number {
    const { nodes, upgrades } = this.manager;
    const dropped = nodes.peek(nodeId)?.desired.entries.size ?? 0;
    const restored = Math.ceil((upgrades.of(nodeId).restorePoint?.snapshot?.content.length ?? 0) / LEAST_STORED_BYTES);
    return bytesFor({ compared: restored, restored, restoredBytes: 0, dropped });
  }

  /**
   * Restores a switch's config and stores `rollback-done`, in one commit. `restored` is what a connected switch has
   * just been given, and is undefined for any other. Resolves to a reason if the earlier config is unknown.
   */
  private async restoreConfig(
    nodeId: string,
    by: string | undefined,
    restored?: Snapshot | 'none',
  ): Promise<string | undefined> {
    const { broker, nodes, settings, upgrades } = this.manager;
    const { schema } = broker;
    let problem: string | undefined;
    await commitRestoration(broker.config, async (root): Promise<{ update: UpdateFn; note: CommitNote }> => {
      checkRollback(this.manager, root, nodeId);
      const state = upgradeStateOf(root, nodeId);
      const point = state.restorePoint as RestorePoint;
      const snapshot = typeof restored === 'object' ? restored : await this.storedSnapshot(root, nodeId, point);
      const isKnown = isBaseKept(root, point) || isComplete(point) || (snapshot && hasFlows(snapshot.rules, settings));
      problem = isKnown ? undefined : NO_PAST;
      const { edits, others, isAdoption } = await this.editsBackTo(
        root,
        nodeId,
        point,
        snapshot,
        restored !== undefined,
      );
      const wasUntouched = state.phase === 'open' && !state.correction && !state.rollout;
      const update: UpdateFn = (draft) => {
        // Retry if the switch was written to meanwhile, because that write would survive the rollback.
        const path = nodePath(schema, nodeId);
        const isWritten =
          valueAt(draft.root, path) !== valueAt(root, path) ||
          lastUrgentWrite(draft.root, nodeId) !== lastUrgentWrite(root, nodeId);
        if (isWritten || !hasSameUpgradeRecords(root, draft.root, nodeId)) throw new OptimisticLockError(path);
        const through = latestRevision(draft.root) + Number(edits.length > 0);
        const keepsSnapshot = !restored && !wasUntouched && !nodes.peek(nodeId)?.writer?.hasLostMastership;
        const rest = others(draft.root);
        upgrades.transition(draft, nodeId, { type: 'rollback-start' });
        upgrades.transition(draft, nodeId, { type: 'rollback-done', through, wasUntouched, keepsSnapshot });
        draft.apply([...noteRollback(schema, draft.root, nodeId, point.base, through), ...edits, ...rest]);
      };
      return { update, note: { author: by, message: rollbackMessage(nodeId), isAdoption, spares: snapshot?.rules } };
    });
    return problem;
  }

  /** Returns the tables that the switch would be given if it were connected here. */
  private async storedSnapshot(root: ModelData, nodeId: string, point: RestorePoint): Promise<Snapshot | undefined> {
    if (!point.snapshot) return undefined;
    const stored = await decodeSnapshot(point.snapshot.content);
    const { snapshot } = await this.oldTables.snapshots.withUrgentWrites(nodeId, stored, point);
    return withoutPastTransient(snapshot, transientEntriesOf(root, nodeId, this.manager.nodes.get(nodeId)?.desired));
  }

  /**
   * Computes a rollback's edits. `edits` change the switch's own config, and `others` its service instances and ledger.
   */
  private async editsBackTo(
    root: DataObject,
    nodeId: string,
    point: RestorePoint,
    snapshot: Snapshot | undefined,
    isConnected: boolean,
  ): Promise<{ edits: Edit[]; others: (now: DataObject) => Edit[]; isAdoption: boolean }> {
    const { broker, commitChecker, nodes, settings } = this.manager;
    const { schema } = broker;
    const desired = nodes.get(nodeId)?.desired;
    const trust = configTrustOf(root, point);
    const config = { schema, root, nodeId };
    const staleTransient = transientEntriesOf(root, nodeId, desired).filter(
      (entry) => !snapshot || !isHeldIn(snapshot.rules, entry),
    );
    const { edits, after: past } = await configAfterRollback(
      config,
      point,
      staleTransient.map(({ id }) => id),
    );
    const urgent = { ...config, entries: urgentEntriesOf(root, nodeId, point.base), now: this.manager.clock.now() };
    const amended = snapshot && (await runBounded(withUrgentEntries(snapshot, urgent))).keys;
    const adoptsAll = !isConnected || trust !== 'in-sync';
    let prepared = 0;
    const compilerFor: MatchingInput['compilerFor'] = (target, ports) => {
      const compile = commitChecker.compilerFor(nodeId, target, ports);
      return (id, source) => {
        const entry = compile(id, source);
        if (desired?.entries.get(id)?.source !== source) prepare(entry, prepared++);
        return entry;
      };
    };
    const input = {
      nodeId,
      past,
      trust,
      adoptsAll,
      amended,
      compilerFor,
      isComplete: trust === 'none' && isComplete(point),
    };
    const matching = snapshot ? await runBounded(editsToMatch(schema, { ...input, snapshot }, settings)) : [];
    const isBackIn = (now: DataObject, id: string): boolean =>
      id === nodeId || upgradeStateOf(now, id).phase === 'rolled-back';
    const { after: allPast } = await configAt({ schema, root: past, nodeId }, point, OTHER_CONFIG);
    const ledger = new LedgerEdits(schema, nodeId);
    const spared = new LedgerRules('retired', root, nodeId).keys().filter((key) => snapshot?.rules.has(key));
    return {
      edits: [...edits, ...matching],
      // Switches roll back concurrently, so only the commit can tell whether this is an instance's last switch.
      others: (now) => [
        ...this.restoreInstances(allPast, now, nodeId, (id) => isBackIn(now, id)),
        ...spared.flatMap((key) => ledger.forget('retired', key)),
        ...(snapshot || point.wasManaged ? [] : [ledger.unmanaged()]),
      ],
      isAdoption: matching.some(({ operation }) => operation === 'create'),
    };
  }

  private expire(): void {
    const { broker, clock, settings, upgrades } = this.manager;
    const expired = (root: ModelData): string[] =>
      switchesWithUpgrade(root).filter(
        (nodeId) =>
          clock.now() - upgradeStateOf(root, nodeId).since > settings['revisions.max-age'] &&
          upgrades.editsFor(root, nodeId, { type: 'expire' }).length > 0,
      );
    if (expired(broker.config.root).length === 0) return;
    broker.config.post((draft) => {
      for (const nodeId of expired(draft.root)) upgrades.transition(draft, nodeId, { type: 'expire' });
    });
  }
}
