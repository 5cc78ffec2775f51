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
import { withUrgentEntries } from '../forwarding/restore/urgent-rules.js';
import { bytesFor } from '../forwarding/restore/way-back.js';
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
import { isGivenUp, type WorkAttempts } from './attempts.js';
import type { OldTables } from './old-tables.js';
import { configAfterRollback, configAt, isBaseKept } from './past-config.js';
import { RollbackRoom } from './rollback-room.js';
import { hasSnapshot } from './window-snapshots.js';

const EXPIRY_MS = 10 * 60_000;
/** What a rule takes in a compressed snapshot, if all are much alike. */
const LEAST_STORED_BYTES = 5;
const NO_PAST =
  'the revisions are no longer kept, and no flows from before its window are on record, so it keeps its present config';

export interface RollbackOutcome {
  readonly outcome: 'rolled-back' | 'pending' | 'failed';
  readonly reason?: string;
}

export const PENDING_ROLLBACK = {
  outcome: 'pending',
  reason: 'its config is back, and the switch follows when it connects',
} as const satisfies RollbackOutcome;

/** The edits that put back the service instances that made entries on a switch, where all their switches are back. */
export type RestoreInstances = (
  past: DataObject,
  now: DataObject,
  nodeId: string,
  isBack: (nodeId: string) => boolean,
) => Edit[];

/** How far the config of a restore point can be taken for what the switch had been given. */
function trustIn(root: ModelData, point: RestorePoint): 'in-sync' | 'unsure' | 'none' {
  if (!isBaseKept(root, point)) return 'none';
  return point.snapshot?.wasInSync && point.reverted.every((number) => number > lastDropped(root))
    ? 'in-sync'
    : 'unsure';
}

/** Whether a snapshot without flows shows that config had none, and not that the switch had lost them. */
const isComplete = ({ snapshot, wasManaged }: RestorePoint): boolean =>
  snapshot !== undefined && (snapshot.wasInSync || !wasManaged);

/** Throws unless a rollback of the switch can begin. One that has begun must be able to end, whatever has expired since. */
export function checkRollback({ upgrades }: ForwardingManager, root: ModelData, nodeId: string): void {
  upgrades.check(root, nodeId, { type: 'rollback-start' });
  const { phase, restorePoint } = upgradeStateOf(root, nodeId);
  if (phase === 'rolling-back' || !restorePoint || restorePoint.snapshot || isBaseKept(root, restorePoint)) return;
  throw new DataError(
    'operation-failed',
    `the revisions of ${nodeId} since ${restorePoint.base} are no longer kept, and it has no snapshot`,
  );
}

/**
 * Takes switches back to their restore points. A rollback has three durable steps: `rollback-start` holds the switch;
 * the switch gets its snapshot in one bundle; config follows in the commit of `rollback-done`, which releases the switch.
 * Each can be done again, so after a crash the next connection does the last two.
 */
export class Rollbacks {
  readonly close: Cleanup;
  private readonly room: RollbackRoom = new RollbackRoom();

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

  /** `by` is absent when nobody asked. */
  async rollBack(writer: SwitchWriter, job: WriterJob, by: string | undefined): Promise<RollbackOutcome> {
    const { history, upgrades } = this.manager;
    const { nodeId } = writer.session;
    // A switch that still has its old tables keeps them as they are by now.
    const isOpen = upgrades.of(nodeId).phase === 'open';
    const refreshed = isOpen ? await this.oldTables.refreshed(writer, (await job.readDump()).rules) : [];
    if (refreshed.length === 0) checkRollback(this.manager, this.manager.broker.config.root, nodeId);
    await upgrades.store(nodeId, ...refreshed, { type: 'rollback-start' });
    await job.hold();
    const reason = await this.attempts.run({ kind: 'rollback', nodeId }, by !== undefined, () =>
      this.room.run(this.bytesToRollBack(nodeId), async () => {
        const point = upgrades.of(nodeId).restorePoint;
        const { snapshot, problem } = hasSnapshot(point) ? await this.oldTables.restore(writer, job, point) : {};
        return (await this.restoreConfig(nodeId, by, snapshot ?? 'none')) ?? problem;
      }),
    );
    await job.reconcile('routine');
    history.note(nodeId, 'rolled-back', reason ?? 'the upgrade was rolled back', { by });
    return { outcome: reason ? 'failed' : 'rolled-back', reason };
  }

  /** For a switch that is not ours to write. One that is away and has changed keeps its snapshot until it returns. */
  async rollBackConfig(nodeId: string, by: string | undefined): Promise<RollbackOutcome> {
    const problem = await this.room.run(this.bytesToRollBack(nodeId), () => this.restoreConfig(nodeId, by));
    const reason = problem ?? PENDING_ROLLBACK.reason;
    this.manager.history.note(nodeId, 'rolled-back', reason, { by });
    return { outcome: problem ? 'failed' : 'pending', reason };
  }

  /**
   * For a switch whose config went back while it was away. Config alone would leave the upgrade's version of any entry
   * that the switch refuses. If the switch is about to get config that was written since, the old tables would only be a detour.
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
      // If this is given up, the switch still gets its config.
      const { problem } = await this.attempts
        .run({ kind: 'recovery', nodeId }, false, () => this.oldTables.restore(writer, job, restorePoint))
        .catch((error) => (isGivenUp(error) ? { problem: error.message } : Promise.reject(error)));
      if (problem) history.note(nodeId, 'error', problem);
    }
    broker.config.post((draft) => upgrades.transition(draft, nodeId, { type: 'corrected', revisions: [] }));
  }

  /**
   * A switch may have connected, to any member, while its config went back without it. As an ordinary write that would not
   * be atomic, so it is left to the next connection. One that has another master would be taken from it by connecting again.
   */
  private dropLateConnection(nodeId: string): void {
    const writer = this.manager.nodes.peek(nodeId)?.writer;
    if (writer && !writer.hasLostMastership) writer.session.channel.close('its config was rolled back as it connected');
  }

  /** An estimate on the high side, since the snapshot is not decoded yet. */
  private bytesToRollBack(nodeId: string): number {
    const { nodes, upgrades } = this.manager;
    const dropped = nodes.peek(nodeId)?.desired.entries.size ?? 0;
    const restored = Math.ceil((upgrades.of(nodeId).restorePoint?.snapshot?.content.length ?? 0) / LEAST_STORED_BYTES);
    return bytesFor({ compared: restored, restored, restoredBytes: 0, dropped });
  }

  /** `restored` is what a connected switch has just been given. Resolves to why config has not gone back, if that is so. */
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
        // A write for the switch that came meanwhile would outlive the rollback.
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

  /** What a switch that is not ours to write would be given. */
  private async storedSnapshot(root: ModelData, nodeId: string, point: RestorePoint): Promise<Snapshot | undefined> {
    if (!point.snapshot) return undefined;
    const stored = await decodeSnapshot(point.snapshot.content);
    const { snapshot } = await this.oldTables.snapshots.withUrgentWrites(nodeId, stored, point);
    return withoutPastTransient(snapshot, transientEntriesOf(root, nodeId, this.manager.nodes.get(nodeId)?.desired));
  }

  /** `edits` change the switch's own config, and `others` its service instances and its ledger. */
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
    const trust = trustIn(root, point);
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
      // Switches go back side by side, so only the commit itself can tell whether this is an instance's last.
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
