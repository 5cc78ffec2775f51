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
import { isGivenUp, type WorkAttempts } from './attempts.js';
import { CommitRecovery } from './commit-recovery.js';
import type { OldTables } from './old-tables.js';
import type { RollbackOutcome, Rollbacks } from './rollback.js';
import { type WindowCommitRequest, WindowCommitter } from './window-commit.js';
import { WindowTimers } from './window-timers.js';

const FLAG_CLEARED =
  'the upgrade flag was cleared before the commit; commit or roll back, since a reconnect would reconcile the switch';

const LEFT_EMPTY =
  'it connected without flows, and no old tables of it are on record; commit or roll back to give it some';

/** Opens, commits and discards upgrade windows. Each switch's writer and timer follow its stored `UpgradeState`. */
export class Arbitrator implements FrameworkParticipant {
  readonly name: string = 'arbitrator';
  readonly priority: number = 1;
  readonly timers: WindowTimers;
  /** Writers that have had their turn here, and so must be told of each transition. */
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
      this.followWindow(nodeId);
      if (cluster.isElsewhere(nodeId)) recovery.giveUp(nodeId);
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
    return writer.run((job) => this.align(writer, job));
  }

  /** Says so if a switch's old tables could not follow its ports, be corrected or refilled, or take an urgent write. */
  oldTablesAlarmOf(writer: SwitchWriter): string | undefined {
    return this.oldTables.ports.alarmOf(writer) ?? this.oldTables.urgent.alarmOf(writer);
  }

  downPortsOf(writer: SwitchWriter): string[] {
    return this.oldTables.downPorts.of(writer);
  }

  /** Answers behind any commit that is under way, and behind the work that earlier transitions call for. */
  async activeBundle(nodeId: string): Promise<number | undefined> {
    const writer = await this.framework.writerOf(nodeId);
    return writer.run(async () => writer.window?.bundleId);
  }

  /** Opens a window whatever the flag says. The bundle comes first, so that nothing is stored for a switch that can have none. */
  async open(nodeId: string, by: string, awaited: readonly string[]): Promise<number> {
    const { broker, upgrades } = this.manager;
    const writer = await this.framework.writerOf(nodeId);
    return writer.run(async (job) => {
      upgrades.check(broker.config.root, nodeId, { type: 'open', isRequested: true });
      await job.reclaim();
      const wasInSync = writer.guardedFlows === 0;
      const bundleId = await job.openWindow();
      try {
        // No commit can come between the two, since it would queue behind this job.
        if (awaited.length > 0) await broker.config.update((draft) => draft.apply(awaitEdits(broker.schema, awaited)));
        await upgrades.store(nodeId, { type: 'open', isRequested: true });
      } catch (error) {
        await job.hold();
        await this.align(writer, job);
        throw error;
      }
      await this.settleWindow(writer, job, wasInSync, by);
      return bundleId;
    });
  }

  /** A switch that is away can be discarded too, and is then held when it returns. */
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
      this.followWindow(nodeId);
    }
  }

  /** `by` is absent when nobody asked, and then a switch is not taken from another controller. */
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
      this.followWindow(nodeId);
      const writer = nodes.peek(nodeId)?.writer;
      if (!writer || !this.admitted.has(writer)) continue;
      writer.run((job) => this.align(writer, job)).catch((error) => writer.session.channel.close(messageOf(error)));
    }
  }

  private publishFlag(): void {
    const { config, operational } = this.manager.broker;
    const upgradeInProgress = isUpgrading(config.root);
    operational.post((draft) => draft.put(UPGRADE_CONFIG, { upgradeInProgress }));
  }

  /** Puts a writer in the state that the stored one calls for. */
  private async align(writer: SwitchWriter, job: WriterJob): Promise<void> {
    const { nodeId } = writer.session;
    const { syncMode } = writer;
    if (writer.hasLostMastership) return job.hold();
    if (syncMode === 'held') {
      await job.hold();
      await this.correctAndKeep(writer, job, false).catch((error) =>
        isGivenUp(error) ? this.noteUnstored(nodeId, error) : Promise.reject(error),
      );
      return this.oldTables.follow(writer, job);
    }
    // A flag that came and went while the writer was busy has kept writes from the switch all the same.
    if (syncMode !== 'live') {
      const wasInSync = writer.guardedFlows === 0;
      await job.openWindow();
      await this.settleWindow(writer, job, wasInSync);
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
      // There is nothing to commit, so closing the window commits nothing.
      await job.hold();
    }
    if (job.direct) writer.wake();
    else await job.reconcile('routine');
    this.followWindow(nodeId);
  }

  /** For a writer that has a window: stores it with its snapshot, and starts its timer. */
  private async settleWindow(writer: SwitchWriter, job: WriterJob, wasInSync: boolean, by?: string): Promise<void> {
    const { history, upgrades } = this.manager;
    const { nodeId } = writer.session;
    try {
      await upgrades.store(nodeId, { type: 'open', isRequested: false });
      await this.correctAndKeep(writer, job, wasInSync);
    } catch (error) {
      if (!(error instanceof DataError)) throw error;
      this.noteUnstored(nodeId, error);
    }
    await this.oldTables.follow(writer, job);
    this.followWindow(nodeId);
    const timer = this.timers.get(nodeId);
    if (timer?.missedTimeout) this.timers.schedule(nodeId);
    if (!timer || timer.isAnnounced) return;
    timer.isAnnounced = true;
    history.note(nodeId, 'opened', 'an upgrade window was opened', { by });
    if (!wasInSync && (await this.oldTables.wereLost(writer))) this.raiseAlarm(nodeId, LEFT_EMPTY);
  }

  private async correctAndKeep(writer: SwitchWriter, job: WriterJob, wasInSync: boolean): Promise<void> {
    const { nodeId } = writer.session;
    if (this.manager.upgrades.of(nodeId).correction)
      await this.attempts.run({ kind: 'correction', nodeId }, false, () => this.oldTables.correct(writer, job));
    await this.oldTables.keep(writer, job, wasInSync);
  }

  /** The commit tries again, and does not go ahead without a snapshot. */
  private noteUnstored(nodeId: string, { message }: DataError): void {
    this.manager.history.note(nodeId, 'error', `what it holds could not be stored: ${message}`);
  }

  /** A switch has a timer from when it gets its window until that ends, also while it is away. Only its owner keeps one. */
  private followWindow(nodeId: string): void {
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
      // A rollout that is paused waits for an operator, and a timer must not commit one of its switches ahead of the rest.
      if (onTimeout === 'alarm' || this.manager.upgrades.of(nodeId).rollout) this.raiseAlarm(nodeId, overdue);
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
