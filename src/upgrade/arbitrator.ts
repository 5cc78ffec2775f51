import type { Logger } from 'pino';
import type { Broker } from '../broker/api/broker.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Cleanup } from '../common/cleanup.js';
import { type Clock, within } from '../common/clock.js';
import { messageOf } from '../common/text.js';
import type { ForwardingManager } from '../forwarding/manager.js';
import { previewCommit } from '../forwarding/preview.js';
import { isUpgrading, syncModeOf, UPGRADE_CONFIG } from '../forwarding/state/ledger.js';
import type { History } from '../forwarding/sync/history.js';
import { CommitRefused, type UpgradeWindow } from '../forwarding/sync/window.js';
import { LOST_MASTERSHIP, type SwitchWriter } from '../forwarding/sync/writer.js';
import type { FrameworkParticipant, ReconciliationFramework } from '../reconciliation/framework.js';
import { markSwitch, releaseSwitch } from '../reconciliation/marks.js';
import { DataError } from '../yang/errors.js';
import { CommitRecovery } from './commit-recovery.js';

export interface ArbitratorSettings {
  /** How long a window may stay open; 0 for ever. */
  readonly timeoutMs: number;
  readonly onTimeout: 'alarm' | 'commit' | 'discard';
  /** How long an interrupted commit waits for its switch to come back. */
  readonly outcomeTimeoutMs: number;
}

/** A window as an operator sees it. It outlives the connection, so a reconnect does not restart its time. */
export interface WindowTimer {
  readonly opened: number;
  readonly deadline: number | undefined;
  readonly cancel: Cleanup;
  alarm?: string;
}

const FLAG_CLEARED =
  'the upgrade flag was cleared before the commit; commit or discard, since a reconnect would reconcile the switch';

/** Opens, commits and discards upgrade windows. */
export class Arbitrator implements FrameworkParticipant {
  readonly name: string = 'arbitrator';
  readonly priority: number = 1;
  readonly watches: Map<string, WindowTimer> = new Map();
  readonly committing: Set<string> = new Set();
  /** Writers that have had their turn here, and so must be told of a change of the flag. */
  private readonly admitted: WeakSet<SwitchWriter> = new WeakSet();
  private readonly recovery: CommitRecovery;
  private readonly broker: Broker;
  private readonly clock: Clock;
  private readonly history: History;
  private readonly log: Logger;

  constructor(
    private readonly manager: ForwardingManager,
    private readonly framework: ReconciliationFramework,
    cluster: Cluster,
    readonly settings: ArbitratorSettings,
  ) {
    ({ broker: this.broker, clock: this.clock, history: this.history, log: this.log } = manager);
    this.recovery = new CommitRecovery(this.broker);
    framework.register(this.recovery);
    framework.register(this);
    // The new owner has the window, and its time.
    cluster.ownership.on('change', (nodeId) => cluster.isElsewhere(nodeId) && this.unwatch(nodeId));
    this.publishFlag();
    this.broker.config.listen(UPGRADE_CONFIG, (_, { before, after }) => {
      if (isUpgrading(before) !== isUpgrading(after)) this.onFlagChange();
    });
  }

  close(): void {
    for (const nodeId of this.watches.keys()) this.unwatch(nodeId);
  }

  reconcile(writer: SwitchWriter): Promise<void> {
    this.admitted.add(writer);
    return writer.run(() => this.align(writer));
  }

  /** Answers behind any commit that is under way. */
  async activeBundle(nodeId: string): Promise<number | undefined> {
    const writer = await this.framework.writerOf(nodeId);
    return writer.run(async () => writer.window?.bundleId);
  }

  async open(nodeId: string, by: string): Promise<number> {
    const writer = await this.framework.writerOf(nodeId);
    return writer.run(async () => {
      if (writer.lostMastership) await writer.reclaim();
      const { bundleId } = await this.openWindow(writer, by);
      if (writer.persisted.syncMode() !== 'window') await markSwitch(this.broker, nodeId, 'opened');
      return bundleId;
    });
  }

  /** False when no window is open. A switch that is away can be discarded too, and is then held when it returns. */
  async discard(nodeId: string, by: string): Promise<boolean> {
    const discard = async (writer?: SwitchWriter): Promise<boolean> => {
      if (!writer?.window && syncModeOf(this.broker.config.root, nodeId) !== 'window') return false;
      await markSwitch(this.broker, nodeId, 'held');
      this.unwatch(nodeId);
      this.history.note(nodeId, 'discarded', 'the upgrade window was discarded, and the switch is held as it is', {
        by,
      });
      await writer?.hold();
      return true;
    };
    const node = this.manager.nodes.get(nodeId);
    if (node && !node.writer) return discard();
    const writer = await this.framework.writerOf(nodeId);
    return writer.run(() => discard(writer));
  }

  /** False when no window is open. The job queues behind the staging of every acknowledged write. */
  async commit(nodeId: string, by: string): Promise<boolean> {
    const writer = await this.framework.writerOf(nodeId);
    const attempt: { window?: UpgradeWindow; committed: boolean } = { committed: false };
    try {
      await writer.run(async () => {
        if (writer.lostMastership) throw new CommitRefused(nodeId, LOST_MASTERSHIP);
        // Another member may have discarded it while the switch was changing hands.
        if (writer.persisted.syncMode() === 'held') await writer.hold();
        attempt.window = writer.window;
        if (!attempt.window) return;
        this.committing.add(nodeId);
        await writer
          .commitWindow(attempt.window, async () => {
            attempt.committed = true;
            this.unwatch(nodeId);
            await releaseSwitch(this.broker, nodeId, { committed: true });
          })
          .finally(() => this.committing.delete(nodeId));
      });
    } catch (error) {
      // The tables have been swapped, whatever went wrong afterwards. A new connection starts from what is stored.
      if (attempt.committed) writer.context.session.channel.close(messageOf(error));
      else {
        await this.learnOutcome(nodeId, attempt.window, error).catch((cause) => {
          this.history.note(nodeId, 'error', messageOf(cause), { by });
          throw cause;
        });
      }
    }
    if (attempt.window) this.history.note(nodeId, 'committed', 'the upgrade window was committed', { by });
    return attempt.window !== undefined;
  }

  /** Returns if a commit that ended in an error turns out to have happened, and otherwise throws its cause. */
  private async learnOutcome(nodeId: string, window: UpgradeWindow | undefined, error: unknown): Promise<void> {
    if (error instanceof DataError) throw error;
    const cause = `the connection ended (${messageOf(error)})`;
    if (!window?.inDoubt) throw new CommitRefused(nodeId, cause);
    const committed = await within(
      this.clock,
      this.settings.outcomeTimeoutMs,
      this.recovery.outcomeOf(nodeId, window.inDoubt),
    );
    if (committed === false) throw new CommitRefused(nodeId, cause);
    if (committed) return;
    const advice = 'when it returns, its phase is "live" if the commit happened, and "staging" if not';
    throw new DataError(
      'operation-failed',
      `the commit's outcome on ${nodeId} is unknown: ${cause}; ${advice}`,
      undefined,
      'outcome-unknown',
    );
  }

  /** Puts a writer on the path that the flag and the ledger call for. */
  private async align(writer: SwitchWriter): Promise<void> {
    const { nodeId } = writer.context.session;
    const syncMode = writer.persisted.syncMode();
    if (writer.lostMastership || syncMode === 'held') return;
    if (syncMode === 'window') {
      await this.openWindow(writer);
      const watch = this.watches.get(nodeId);
      if (watch?.alarm === FLAG_CLEARED) watch.alarm = undefined;
      return;
    }
    if (writer.window) {
      const { changes, blocked } = await previewCommit(writer.context);
      if (changes.length + blocked.length > 0) return this.raiseAlarm(nodeId, FLAG_CLEARED);
      // There is nothing to commit, so closing the window commits nothing.
      await writer.hold();
    }
    this.unwatch(nodeId);
    if (writer.direct) writer.wake();
    else await writer.reconcile();
  }

  private onFlagChange(): void {
    this.log.info(`upgradeInProgress is now ${isUpgrading(this.broker.config.root)}`);
    this.publishFlag();
    for (const { id, writer } of this.manager.nodes.values()) {
      if (!writer && syncModeOf(this.broker.config.root, id) !== 'window') this.unwatch(id);
      if (!writer || !this.admitted.has(writer)) continue;
      writer.run(() => this.align(writer)).catch((error) => writer.context.session.channel.close(messageOf(error)));
    }
  }

  private publishFlag(): void {
    const { config, operational } = this.broker;
    const upgradeInProgress = isUpgrading(config.root);
    operational.post((draft) => draft.put(UPGRADE_CONFIG, { upgradeInProgress }));
  }

  private async openWindow(writer: SwitchWriter, by?: string): Promise<UpgradeWindow> {
    const { nodeId } = writer.context.session;
    const window = await writer.openWindow();
    if (this.watches.has(nodeId)) return window;
    const { timeoutMs } = this.settings;
    const opened = this.clock.now();
    const cancel =
      timeoutMs > 0 ? this.clock.after(timeoutMs, () => void this.onTimeout(nodeId)) : (): void => undefined;
    this.watches.set(nodeId, { opened, deadline: timeoutMs > 0 ? opened + timeoutMs : undefined, cancel });
    this.history.note(nodeId, 'opened', 'an upgrade window was opened', { by });
    return window;
  }

  private async onTimeout(nodeId: string): Promise<void> {
    const { timeoutMs, onTimeout } = this.settings;
    const overdue = `the window has been open for more than ${timeoutMs / 1000} s`;
    try {
      if (onTimeout === 'alarm') this.raiseAlarm(nodeId, overdue);
      else await this[onTimeout](nodeId, 'the setting arbitrator.on-timeout');
    } catch (error) {
      this.raiseAlarm(nodeId, `${overdue}, and the automatic ${onTimeout} failed: ${messageOf(error)}`);
    }
  }

  private raiseAlarm(nodeId: string, alarm: string): void {
    const watch = this.watches.get(nodeId);
    if (watch) watch.alarm = alarm;
    this.history.note(nodeId, 'alarm', alarm);
  }

  private unwatch(nodeId: string): void {
    this.watches.get(nodeId)?.cancel();
    this.watches.delete(nodeId);
  }
}
