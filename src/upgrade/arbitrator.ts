import type { UpdateFn } from '../broker/commit/draft.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Cleanup } from '../common/cleanup.js';
import { within } from '../common/clock.js';
import { messageOf } from '../common/text.js';
import type { ForwardingManager } from '../forwarding/manager.js';
import { excessOf } from '../forwarding/plan/mass-removal.js';
import type { InstalledRules } from '../forwarding/state/installed.js';
import { isUpgrading, syncModeOf, UPGRADE_CONFIG } from '../forwarding/state/ledger.js';
import type { WriterJob } from '../forwarding/sync/job.js';
import { markSwitch, releaseSwitch } from '../forwarding/sync/marks.js';
import { LOST_MASTERSHIP } from '../forwarding/sync/state-machine.js';
import { CommitRefused } from '../forwarding/sync/window.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import { NOT_ATOMIC } from '../model/summaries.js';
import type { FrameworkParticipant, ReconciliationFramework } from '../reconciliation/framework.js';
import { addUnconfirmed, setDeadline } from '../revisions/unconfirmed.js';
import { DataError } from '../yang/errors.js';
import { CommitRecovery } from './commit-recovery.js';
import { canRollBack, type RollbackOutcome, type Rollbacks } from './rollback.js';

/** A window as an operator sees it. It outlives the connection, so a reconnect does not restart its time. */
interface WindowTimer {
  readonly opened: number;
  readonly deadline: number | undefined;
  readonly cancel: Cleanup;
  alarm?: string;
}

/** Resolves to why a window must not be committed, if anything. */
export type LastCheck = (writer: SwitchWriter, job: WriterJob) => Promise<string | undefined>;

const FLAG_CLEARED =
  'the upgrade flag was cleared before the commit; commit or roll back, since a reconnect would reconcile the switch';

const LEFT_EMPTY =
  'it connected without flows, and no old tables of it are on record; commit or roll back to give it some';

/** Opens, commits and discards upgrade windows. */
export class Arbitrator implements FrameworkParticipant {
  readonly name: string = 'arbitrator';
  readonly priority: number = 1;
  readonly timers: Map<string, WindowTimer> = new Map();
  /** Writers that have had their turn here, and so must be told of a change of the flag. */
  private readonly admitted: WeakSet<SwitchWriter> = new WeakSet();
  private readonly recovery: CommitRecovery;

  constructor(
    private readonly manager: ForwardingManager,
    private readonly framework: ReconciliationFramework,
    cluster: Cluster,
    private readonly rollbacks: Rollbacks,
  ) {
    this.recovery = new CommitRecovery(manager, rollbacks);
    framework.register(this.recovery);
    framework.register(this);
    // The new owner has the window, and its time.
    cluster.ownership.on('change', (nodeId) => {
      if (!cluster.isElsewhere(nodeId)) return;
      this.stopTimer(nodeId);
      this.recovery.giveUp(nodeId);
    });
    this.publishFlag();
    this.manager.broker.config.listen(UPGRADE_CONFIG, (_, { before, after }) => {
      if (isUpgrading(before) !== isUpgrading(after)) this.onFlagChange();
    });
  }

  close(): void {
    for (const nodeId of this.timers.keys()) this.stopTimer(nodeId);
  }

  reconcile(writer: SwitchWriter): Promise<void> {
    this.admitted.add(writer);
    return writer.run((job) => this.align(writer, job));
  }

  /** Answers behind any commit that is under way. */
  async activeBundle(nodeId: string): Promise<number | undefined> {
    const writer = await this.framework.writerOf(nodeId);
    return writer.run(async () => writer.window?.bundleId);
  }

  async open(nodeId: string, by: string): Promise<number> {
    const writer = await this.framework.writerOf(nodeId);
    return writer.run(async (job) => {
      await job.reclaim();
      return this.openWindow(writer, job, by);
    });
  }

  /** A switch that is away can be discarded too, and is then held when it returns. */
  async discard(nodeId: string, by: string): Promise<'discarded' | 'no-window'> {
    const discard = async (job?: WriterJob): Promise<'discarded' | 'no-window'> => {
      if (!job?.window && syncModeOf(this.manager.broker.config.root, nodeId) !== 'window') return 'no-window';
      await markSwitch(this.manager.broker, nodeId, 'held');
      this.stopTimer(nodeId);
      const text = 'the upgrade window was discarded, and the switch is held as it is';
      this.manager.history.note(nodeId, 'discarded', text, { by });
      await job?.hold();
      return 'discarded';
    };
    const node = this.manager.nodes.get(nodeId);
    return node && !node.writer ? discard() : (await this.framework.writerOf(nodeId)).run(discard);
  }

  /** The job queues behind the staging of every acknowledged write. Throws unless the tables end up swapped. */
  async commit(
    nodeId: string,
    by: string,
    confirmWithinMs?: number,
    check?: LastCheck,
  ): Promise<'committed' | 'no-window'> {
    const writer = await this.framework.writerOf(nodeId);
    const attempt: { reached: 'queue' | 'switch' | 'swap' } = { reached: 'queue' };
    try {
      const result = await writer.run(async (job) => {
        if (writer.hasLostMastership) throw new CommitRefused(nodeId, LOST_MASTERSHIP);
        // Another member may have discarded it while the switch was changing hands.
        if (writer.syncMode === 'held') await job.hold();
        if (!job.window) return 'no-window';
        const objection = await check?.(writer, job);
        if (objection) throw new CommitRefused(nodeId, objection);
        const takeBack = await this.prepareCommit(writer, job, by, confirmWithinMs);
        attempt.reached = 'switch';
        const record = async (): Promise<void> => {
          attempt.reached = 'swap';
          this.stopTimer(nodeId);
          await releaseSwitch(this.manager, nodeId, { committed: true });
        };
        return job.commitWindow(record).catch(async (error) => {
          if (attempt.reached === 'switch' && !writer.window?.inDoubt)
            await this.manager.broker.config.update(takeBack).catch(() => undefined);
          throw error;
        });
      });
      if (result === 'no-window') return result;
    } catch (error) {
      // The tables have been swapped, whatever went wrong afterwards. A new connection starts from what is stored.
      if (attempt.reached === 'swap') writer.session.channel.close(messageOf(error));
      else {
        const doubt = attempt.reached === 'switch' ? writer.window?.inDoubt : undefined;
        await this.learnOutcome(nodeId, doubt, error).catch((cause) => {
          this.manager.history.note(nodeId, 'error', messageOf(cause), { by });
          throw cause;
        });
      }
    }
    const caveat = this.rollbacks.recordOf(nodeId)?.isOrdered ? `, ${NOT_ATOMIC}` : '';
    this.manager.history.note(nodeId, 'committed', `the upgrade window was committed${caveat}`, { by });
    return 'committed';
  }

  /** `by` is absent when nobody asked, and then a switch is not taken from another controller. */
  async rollBack(nodeId: string, by: string | undefined): Promise<RollbackOutcome> {
    const { rollbacks } = this;
    const isConnected = this.manager.nodes.get(nodeId)?.writer !== undefined;
    const writer = isConnected ? await this.framework.writerOf(nodeId) : undefined;
    const onSwitch = async (job: WriterJob): Promise<RollbackOutcome> => {
      if (canRollBack(rollbacks.recordOf(nodeId))) await job.reclaim();
      return rollbacks.rollBack(writer as SwitchWriter, job, by);
    };
    const outcome = await (writer && (by || !writer.hasLostMastership)
      ? this.framework.admit(() => writer.run(onSwitch))
      : rollbacks.rollBackConfig(nodeId, by));
    this.stopTimer(nodeId);
    return outcome;
  }

  /** Without a way back nothing is committed. Resolves to the edits for a commit that then does not happen. */
  private async prepareCommit(
    writer: SwitchWriter,
    job: WriterJob,
    by: string,
    withinMs: number | undefined,
  ): Promise<UpdateFn> {
    const { broker, clock, settings } = this.manager;
    const { nodeId } = writer.session;
    const limit = settings['arbitrator.max-removed-percent'];
    const excess = limit < 100 ? excessOf(await job.preview(), limit) : undefined;
    if (excess) throw new CommitRefused(nodeId, `${excess}, the setting arbitrator.max-removed-percent`);
    const awaitConfirmation: UpdateFn = (draft) => {
      if (withinMs === undefined) return;
      setDeadline(draft, clock.now(), { withinMs, author: by });
      draft.apply([addUnconfirmed(broker.schema, 'committed', nodeId)]);
    };
    return this.rollbacks.noteCommitting(writer, job, awaitConfirmation).catch((error) => {
      throw error instanceof DataError ? new CommitRefused(nodeId, error.message) : error;
    });
  }

  /** Returns if a commit that ended in an error turns out to have happened, and otherwise throws its cause. */
  private async learnOutcome(nodeId: string, doubt: InstalledRules | undefined, error: unknown): Promise<void> {
    if (error instanceof DataError) throw error;
    const cause = `the connection ended (${messageOf(error)})`;
    const outcome = doubt
      ? await within(
          this.manager.clock,
          this.manager.settings['switch.reply-timeout'],
          this.recovery.outcomeOf(nodeId, doubt),
        )
      : 'not-committed';
    if (outcome === 'not-committed') throw new CommitRefused(nodeId, cause);
    if (outcome === 'committed') return;
    const advice =
      outcome === 'unknown'
        ? 'another member has taken it over; commit again'
        : 'when it returns, its phase is "live" if the commit happened, and "staging" if not';
    const message = `the commit's outcome on ${nodeId} is unknown: ${cause}; ${advice}`;
    throw new DataError('operation-failed', message, undefined, 'outcome-unknown');
  }

  /** Puts a writer on the path that the flag and the ledger call for. */
  private async align(writer: SwitchWriter, job: WriterJob): Promise<void> {
    const { nodeId } = writer.session;
    const { syncMode } = writer;
    if (writer.hasLostMastership || syncMode === 'held') return job.hold();
    if (syncMode === 'window') {
      await this.openWindow(writer, job);
      const timer = this.timers.get(nodeId);
      if (timer?.alarm === FLAG_CLEARED) timer.alarm = undefined;
      return;
    }
    if (writer.window) {
      const { changes, blocked } = await job.preview();
      if (changes.length + blocked.length > 0) return this.raiseAlarm(nodeId, FLAG_CLEARED);
      // There is nothing to commit, so closing the window commits nothing.
      await job.hold();
    }
    this.stopTimer(nodeId);
    if (job.direct) writer.wake();
    else await job.reconcile('routine');
  }

  private onFlagChange(): void {
    this.manager.log.info(`upgradeInProgress is now ${isUpgrading(this.manager.broker.config.root)}`);
    this.publishFlag();
    for (const { id, writer } of this.manager.nodes.values()) {
      if (!writer && syncModeOf(this.manager.broker.config.root, id) !== 'window') this.stopTimer(id);
      if (!writer || !this.admitted.has(writer)) continue;
      writer.run((job) => this.align(writer, job)).catch((error) => writer.session.channel.close(messageOf(error)));
    }
  }

  private publishFlag(): void {
    const { config, operational } = this.manager.broker;
    const upgradeInProgress = isUpgrading(config.root);
    operational.post((draft) => draft.put(UPGRADE_CONFIG, { upgradeInProgress }));
  }

  /** `by` asks for it, whatever the flag says. */
  private async openWindow(writer: SwitchWriter, job: WriterJob, by?: string): Promise<number> {
    const { broker, history } = this.manager;
    const { nodeId } = writer.session;
    const wasInSync = writer.guardedFlows === 0;
    const bundleId = await job.openWindow();
    if (by !== undefined && writer.syncMode !== 'window') await markSwitch(broker, nodeId, 'opened');
    // The commit tries again, and does not go ahead without.
    await this.rollbacks.noteOpened(writer, job, wasInSync).catch((error) => {
      if (!(error instanceof DataError)) throw error;
      history.note(nodeId, 'error', `what it holds could not be stored: ${error.message}`);
    });
    if (this.timers.has(nodeId)) return bundleId;
    const timeoutMs = this.manager.settings['arbitrator.timeout'];
    const opened = this.manager.clock.now();
    const cancel =
      timeoutMs > 0 ? this.manager.clock.after(timeoutMs, () => void this.onTimeout(nodeId)) : (): void => undefined;
    this.timers.set(nodeId, { opened, deadline: timeoutMs > 0 ? opened + timeoutMs : undefined, cancel });
    history.note(nodeId, 'opened', 'an upgrade window was opened', { by });
    if (!wasInSync && (await this.rollbacks.isLeftEmpty(writer))) this.raiseAlarm(nodeId, LEFT_EMPTY);
    return bundleId;
  }

  private async onTimeout(nodeId: string): Promise<void> {
    const { 'arbitrator.timeout': timeoutMs, 'arbitrator.on-timeout': onTimeout } = this.manager.settings;
    const overdue = `the window has been open for more than ${timeoutMs / 1000} s`;
    try {
      if (onTimeout === 'alarm') this.raiseAlarm(nodeId, overdue);
      else await this[onTimeout](nodeId, 'the setting arbitrator.on-timeout');
    } catch (error) {
      this.raiseAlarm(nodeId, `${overdue}, and the automatic ${onTimeout} failed: ${messageOf(error)}`);
    }
  }

  private raiseAlarm(nodeId: string, alarm: string): void {
    const timer = this.timers.get(nodeId);
    if (timer) timer.alarm = alarm;
    this.manager.history.note(nodeId, 'alarm', alarm);
  }

  private stopTimer(nodeId: string): void {
    this.timers.get(nodeId)?.cancel();
    this.timers.delete(nodeId);
  }
}
