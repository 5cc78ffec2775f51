import type { Commit } from '../broker/commit/commit.js';
import type { Cluster } from '../cluster/cluster.js';
import { messageOf } from '../common/text.js';
import type { ForwardingManager } from '../forwarding/manager/manager.js';
import type { WriterJob } from '../forwarding/sync/job.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import { awaitEdits } from '../forwarding/upgrade-state/replays.js';
import { canRollBack, isStaging, syncModeIn, windowStartOf } from '../forwarding/upgrade-state/state.js';
import {
  isUpgrading,
  switchesWithTransition,
  switchesWithUpgrade,
  syncModeOf,
  UPGRADE_CONFIG,
  UPGRADE_STATE_PATHS,
} from '../forwarding/upgrade-state/stored.js';
import type { FrameworkParticipant, ReconciliationFramework } from '../reconciliation/framework.js';
import { DataError } from '../yang/errors.js';
import { isSetAsideOrOutOfMemory, type WorkAttempts } from './attempts.js';
import { CommitRecovery } from './commit-recovery.js';
import type { OldTables } from './old-tables.js';
import type { RollbackOutcome, Rollbacks } from './rollback.js';
import { type WindowCommitRequest, WindowCommitter } from './window-commit.js';
import { WindowTimers } from './window-timers.js';

const FLAG_CLEARED =
  'the upgrade flag was cleared before the commit; commit or roll back now, because a reconnect would apply the staged config without a commit';

const LEFT_EMPTY =
  'the switch connected without flows, and there is no snapshot of its old tables; it stays empty until you commit or roll back';

/**
 * Opens, commits and discards the upgrade windows of this member's switches. There is one per controller.
 *
 * The stored `UpgradeState` is the source of truth. Whenever it changes, the arbitrator queues a job that brings the
 * switch's writer in line with it, and starts or stops the window's timer. Writers and timers only follow stored state,
 * so a restarted controller, or another member, continues an upgrade where it stood.
 */
export class Arbitrator implements FrameworkParticipant {
  readonly name: string = 'arbitrator';
  readonly priority: number = 1;
  readonly timers: WindowTimers;
  /** The writers that have reached this participant in the reconciliation framework. Only these follow transitions. */
  private readonly admitted: WeakSet<SwitchWriter> = new WeakSet();
  private readonly committer: WindowCommitter;

  constructor(
    private readonly manager: ForwardingManager,
    private readonly framework: ReconciliationFramework,
    private readonly cluster: Cluster,
    private readonly oldTables: OldTables,
    private readonly rollbacks: Rollbacks,
    readonly attempts: WorkAttempts,
  ) {
    const { broker, clock, settings } = manager;
    const recovery = new CommitRecovery(manager, oldTables, rollbacks, attempts);
    this.committer = new WindowCommitter(manager, oldTables, recovery);
    this.timers = new WindowTimers(clock, settings['arbitrator.timeout'], (nodeId) => void this.onTimeout(nodeId));
    framework.register(recovery);
    framework.register(this);
    cluster.ownership.on('change', (nodeId) => {
      this.updateTimer(nodeId);
      if (cluster.isElsewhere(nodeId)) recovery.resolveAsUnknown(nodeId);
    });
    this.publishFlag();
    broker.config.listenAll(UPGRADE_STATE_PATHS, (commit) => this.follow(commit));
  }

  close(): void {
    this.timers.close();
  }

  reconcile(writer: SwitchWriter): Promise<void> {
    if (!this.admitted.has(writer)) this.oldTables.watch(writer);
    this.admitted.add(writer);
    return writer.run((job) => this.applyStoredState(writer, job));
  }

  /** Returns an alarm if a switch's old tables missed a port change, a correction, a refill or an urgent write. */
  oldTablesAlarmOf(writer: SwitchWriter): string | undefined {
    return this.oldTables.ports.alarmOf(writer) ?? this.oldTables.urgent.alarmOf(writer);
  }

  downPortsOf(writer: SwitchWriter): string[] {
    return this.oldTables.downPorts.of(writer);
  }

  /**
   * Resolves to the id of the window's bundle, if there is one. The read is queued as a job, so it runs after any
   * commit in progress and after the work that earlier transitions have queued.
   */
  async activeBundle(nodeId: string): Promise<number | undefined> {
    const writer = await this.framework.writerOf(nodeId);
    return writer.run(async () => writer.window?.bundleId);
  }

  /**
   * Opens a window, whether or not the upgrade flag is set, and resolves to its bundle id. The bundle is opened before
   * the transition is stored, so nothing is stored for a switch that does not support bundles.
   */
  async open(nodeId: string, by: string, awaited: readonly string[]): Promise<number> {
    const { broker, upgrades } = this.manager;
    const writer = await this.framework.writerOf(nodeId);
    return writer.run(async (job) => {
      upgrades.check(broker.config.root, nodeId, { type: 'open', isRequested: true });
      await job.reclaim();
      const wasInSync = writer.guardedFlows === 0;
      const bundleId = await job.openWindow();
      try {
        // The window cannot be committed between these two writes, because a commit would queue behind this job.
        if (awaited.length > 0) await broker.config.update((draft) => draft.apply(awaitEdits(broker.schema, awaited)));
        await upgrades.store(nodeId, { type: 'open', isRequested: true });
      } catch (error) {
        await job.hold();
        await this.applyStoredState(writer, job);
        throw error;
      }
      await this.completeOpening(writer, job, wasInSync, by);
      return bundleId;
    });
  }

  /**
   * Discards a window and holds the switch. A disconnected switch can be discarded too, and is held when it returns.
   */
  async discard(nodeId: string, by: string): Promise<'discarded' | 'no-window'> {
    const { broker, history, nodes, upgrades } = this.manager;
    const discard = async (job?: WriterJob): Promise<'discarded' | 'no-window'> => {
      upgrades.check(broker.config.root, nodeId, { type: 'discard' });
      if (!job?.window && syncModeOf(broker.config.root, nodeId) !== 'window') return 'no-window';
      await upgrades.store(nodeId, { type: 'discard' });
      history.note(nodeId, 'discarded', 'the upgrade window was discarded, and the switch is held as it is', { by });
      await job?.hold();
      return 'discarded';
    };
    const node = nodes.get(nodeId);
    return node && !node.writer ? discard() : (await this.framework.writerOf(nodeId)).run(discard);
  }

  async commit(nodeId: string, request: WindowCommitRequest): Promise<'committed' | 'no-window'> {
    try {
      return await this.committer.commit(await this.framework.writerOf(nodeId), request);
    } finally {
      this.updateTimer(nodeId);
    }
  }

  /**
   * Rolls one switch back. `by` is undefined for an automatic rollback, which never takes the master role from another
   * controller.
   */
  async rollBack(nodeId: string, by: string | undefined): Promise<RollbackOutcome> {
    const { rollbacks, framework, manager } = this;
    const isConnected = manager.nodes.get(nodeId)?.writer !== undefined;
    const writer = isConnected ? await framework.writerOf(nodeId) : undefined;
    if (!writer || (!by && writer.hasLostMastership)) return rollbacks.rollBackConfig(nodeId, by);
    return framework.withConcurrencyLimit(() =>
      writer.run(async (job) => {
        if (canRollBack(manager.upgrades.of(nodeId))) await job.reclaim();
        return rollbacks.rollBack(writer, job, by);
      }),
    );
  }

  private follow({ before, after }: Commit): void {
    const { log, nodes } = this.manager;
    const isFlagChange = isUpgrading(before) !== isUpgrading(after);
    if (isFlagChange) {
      log.info(`upgradeInProgress is now ${isUpgrading(after)}`);
      this.publishFlag();
    }
    const changed = isFlagChange
      ? new Set([...nodes.keys(), ...switchesWithUpgrade(after)])
      : switchesWithTransition(before, after);
    for (const nodeId of changed) {
      this.updateTimer(nodeId);
      const writer = nodes.peek(nodeId)?.writer;
      if (!writer || !this.admitted.has(writer)) continue;
      writer
        .run((job) => this.applyStoredState(writer, job))
        .catch((error) => writer.session.channel.close(messageOf(error)));
    }
  }

  private publishFlag(): void {
    const { config, operational } = this.manager.broker;
    const upgradeInProgress = isUpgrading(config.root);
    operational.post((draft) => draft.put(UPGRADE_CONFIG, { upgradeInProgress }));
  }

  /** Moves a writer to the state that the stored `UpgradeState` requires: held, staging or live. */
  private async applyStoredState(writer: SwitchWriter, job: WriterJob): Promise<void> {
    const { nodeId } = writer.session;
    const { syncMode } = writer;
    if (writer.hasLostMastership) return job.hold();
    if (syncMode === 'held') {
      await job.hold();
      await this.correctAndSnapshot(writer, job, false).catch((error) =>
        isSetAsideOrOutOfMemory(error) ? this.noteSnapshotFailure(nodeId, error) : Promise.reject(error),
      );
      return this.oldTables.follow(writer, job);
    }
    // This includes `uncommitted`: a flag that was set and cleared while the writer was busy has still withheld writes.
    if (syncMode !== 'live') {
      const wasInSync = writer.guardedFlows === 0;
      await job.openWindow();
      await this.completeOpening(writer, job, wasInSync);
    }
    const timer = this.timers.get(nodeId);
    if (syncMode === 'window') {
      if (timer?.alarm === FLAG_CLEARED) timer.alarm = undefined;
      return;
    }
    if (writer.window) {
      if (timer?.alarm === FLAG_CLEARED) return;
      const { changes, blocked } = await job.preview();
      if (changes.length + blocked.length > 0) return this.raiseAlarm(nodeId, FLAG_CLEARED);
      // The window has no changes, so it can be closed without a commit.
      await job.hold();
    }
    if (job.direct) writer.wake();
    else await job.reconcile('routine');
    this.updateTimer(nodeId);
  }

  /** Completes the opening of a window: stores the transition and the snapshot, and starts the timer. */
  private async completeOpening(writer: SwitchWriter, job: WriterJob, wasInSync: boolean, by?: string): Promise<void> {
    const { history, upgrades } = this.manager;
    const { nodeId } = writer.session;
    try {
      await upgrades.store(nodeId, { type: 'open', isRequested: false });
      await this.correctAndSnapshot(writer, job, wasInSync);
    } catch (error) {
      if (!(error instanceof DataError)) throw error;
      this.noteSnapshotFailure(nodeId, error);
    }
    await this.oldTables.follow(writer, job);
    this.updateTimer(nodeId);
    const timer = this.timers.get(nodeId);
    if (timer?.missedTimeout) this.timers.schedule(nodeId);
    if (!timer || timer.isAnnounced) return;
    timer.isAnnounced = true;
    history.note(nodeId, 'opened', 'an upgrade window was opened', { by });
    if (!wasInSync && (await this.oldTables.hadLostFlows(writer))) this.raiseAlarm(nodeId, LEFT_EMPTY);
  }

  private async correctAndSnapshot(writer: SwitchWriter, job: WriterJob, wasInSync: boolean): Promise<void> {
    const { nodeId } = writer.session;
    if (this.manager.upgrades.of(nodeId).correction)
      await this.attempts.run({ kind: 'correction', nodeId }, false, () => this.oldTables.correct(writer, job));
    await this.oldTables.keep(writer, job, wasInSync);
  }

  /** Records a failure to store the snapshot. That is not fatal: the commit tries again, and is refused without one. */
  private noteSnapshotFailure(nodeId: string, { message }: DataError): void {
    this.manager.history.note(nodeId, 'error', `the snapshot of its tables could not be stored: ${message}`);
  }

  /**
   * Starts or stops a switch's window timer. The timer runs from the opening of the window to its end, even while the
   * switch is disconnected, and only on the switch's owner.
   */
  private updateTimer(nodeId: string): void {
    const { clock, nodes, upgrades } = this.manager;
    const state = upgrades.of(nodeId);
    const mode = syncModeIn(state);
    const hasOpened = isStaging(state.phase) && (state.reopenedAt ?? windowStartOf(state)?.snapshot) !== undefined;
    const opened = hasOpened ? state.since : this.timers.get(nodeId)?.opened;
    const isOpen = nodes.peek(nodeId)?.writer?.window ? mode !== 'held' : mode === 'window' && opened !== undefined;
    if (isOpen && !this.cluster.isElsewhere(nodeId)) this.timers.start(nodeId, opened ?? clock.now());
    else this.timers.stop(nodeId);
  }

  private async onTimeout(nodeId: string): Promise<void> {
    const { 'arbitrator.timeout': timeoutMs, 'arbitrator.on-timeout': onTimeout } = this.manager.settings;
    const overdue = `the window has been open for more than ${timeoutMs / 1000} s`;
    const by = 'the setting arbitrator.on-timeout';
    try {
      // The timeout only raises an alarm in a rollout, because committing one switch would put it ahead of the others.
      if (onTimeout === 'alarm' || this.manager.upgrades.of(nodeId).rollout)
        this.raiseAlarm(nodeId, `${overdue}; commit it or roll it back`);
      else await (onTimeout === 'commit' ? this.commit(nodeId, { by }) : this.discard(nodeId, by));
    } catch (error) {
      const timer = this.timers.get(nodeId);
      if (timer) timer.missedTimeout = error instanceof DataError && error.appTag === 'not-connected';
      this.raiseAlarm(nodeId, `${overdue}, and the automatic ${onTimeout} failed: ${messageOf(error)}`);
    }
  }

  private raiseAlarm(nodeId: string, alarm: string): void {
    const timer = this.timers.get(nodeId);
    if (timer?.alarm === alarm) return;
    if (timer) timer.alarm = alarm;
    this.manager.history.note(nodeId, 'alarm', alarm);
  }
}
