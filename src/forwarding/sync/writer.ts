import { EventEmitter } from 'eventemitter3';
import PQueue from 'p-queue';
import { yieldToEventLoop } from '../../common/pausable.js';
import { messageOf } from '../../common/text.js';
import { FlowRemovedReason } from '../../openflow/constants.js';
import type { MessageOf } from '../../openflow/messages/message.js';
import { DisconnectedError, NoBundlesError, SwitchError } from '../../switch/errors.js';
import { sameData } from '../../yang/data/data.js';
import { DataError } from '../../yang/errors.js';
import { allKeys } from '../plan/plan.js';
import { flowKey, type Rule } from '../rules/rule.js';
import { partOf } from '../state/desired.js';
import type { Entry } from '../state/entry.js';
import type { ForeignHandling, InstalledRules } from '../state/installed.js';
import type { SyncMode } from '../state/ledger.js';
import { readInstalled, type WriterContext } from './context.js';
import { type ChangeCounts, DirectPath } from './direct.js';
import { UpgradeWindow } from './window.js';

/** The durable facts about a switch, as of now. */
export interface PersistedState {
  syncMode(): SyncMode;
  /** Whether the store has ever held config for it. */
  isManaged(): boolean;
}

const MANY_DIRTY_KEYS = 10_000;

export const LOST_MASTERSHIP =
  'another controller has become master of the switch; reconcile-node or open-bundle takes it back';

/**
 * The one writer of a connection. Its jobs run one at a time, in the order asked for.
 * It is on the direct path, or in a window, or neither, and then the switch is left alone.
 */
export class SwitchWriter extends EventEmitter<{ progress: [] }> {
  direct: DirectPath | undefined;
  window: UpgradeWindow | undefined;
  lostMastership: boolean = false;
  audits: { readonly lastRun: number; readonly repaired: number } | undefined;
  private readonly queue: PQueue = new PQueue({ concurrency: 1 });
  private formerInstalled: InstalledRules | undefined;
  private syncQueued: boolean = false;
  private queuedAudit: Promise<void> | undefined;

  constructor(
    readonly context: WriterContext,
    readonly persisted: PersistedState,
  ) {
    super();
    const { channel } = context.session;
    channel.on('message', ({ message }) => message.type === 'flow_removed' && this.onFlowRemoved(message));
    channel.once('closed', () => this.window?.stop());
  }

  /** The switch's own tables as we last knew them, also after it has left the direct path. */
  get lastKnown(): InstalledRules | undefined {
    return this.direct?.installed ?? this.formerInstalled;
  }

  /**
   * Queues a job. A `DataError` is an answer for the caller; after any other failure we no longer know what the switch
   * holds, so the connection is closed and the next one starts from a fresh read.
   */
  run<T>(job: () => Promise<T>): Promise<T> {
    const { session, history } = this.context;
    return this.queue.add(async () => {
      // Let every listener of the commit that queued this job run first.
      await undefined;
      try {
        if (session.channel.closeReason !== undefined) throw new DisconnectedError(session.channel.closeReason);
        return await job();
      } catch (error) {
        if (error instanceof SwitchError && error.errorName === 'OFPBRC_IS_SLAVE') {
          // Taking the role back at once would start a fight, and could undo the other controller's upgrade.
          history.note(session.nodeId, 'error', LOST_MASTERSHIP);
          this.stopWriting();
          this.lostMastership = true;
          throw new DataError('operation-failed', LOST_MASTERSHIP);
        }
        if (!(error instanceof DataError)) session.channel.close(messageOf(error));
        throw error;
      } finally {
        this.emit('progress');
      }
    });
  }

  /** Takes note of one entry's write. Call `wake` after the last of a commit. */
  noteWrite(previous: Entry | undefined, entry: Entry | undefined): void {
    const { dirty, refusals } = this.context;
    for (const rule of previous?.rules ?? []) dirty.keys.add(rule.key);
    for (const rule of entry?.rules ?? []) dirty.keys.add(rule.key);
    if (previous && refusals.has(previous.id) && !sameData(previous.source, entry?.source))
      refusals.delete(previous.id);
  }

  /** Sends or stages the dirty keys soon. Writes that come before the job starts share it. */
  wake(): void {
    if (this.syncQueued) return;
    this.syncQueued = true;
    this.inBackground(
      this.run(async () => {
        // Taking a large commit in has just kept everyone waiting, and planning it will again.
        if (this.context.dirty.keys.size > MANY_DIRTY_KEYS) await yieldToEventLoop();
        this.syncQueued = false;
        await (this.window ? this.window.catchUp() : this.direct?.sync(false));
      }),
    );
  }

  /** Reads the switch, repairs our rules, and reports or removes foreign ones. Does nothing off the direct path. */
  audit(): Promise<void> {
    const { session, clock, history } = this.context;
    this.queuedAudit ??= this.run(async () => {
      this.queuedAudit = undefined;
      if (!this.direct || this.persisted.syncMode() !== 'live') return;
      const drifted = await this.direct.reread();
      await this.direct.sync(true);
      this.audits = { lastRun: clock.now(), repaired: (this.audits?.repaired ?? 0) + drifted };
      if (drifted > 0)
        history.note(
          session.nodeId,
          'repaired',
          `the audit found ${drifted} of our rules missing or altered, and sent them again`,
        );
    });
    return this.queuedAudit;
  }

  /** A timed flow without `send_flow_rem` goes in silence, so a dump that lacks one is the only news of it. */
  noteDumped(present: Pick<ReadonlySet<string>, 'has'>): void {
    const isGone = ({ key, timeouts }: Rule): boolean =>
      timeouts?.isReported === false && !present.has(key) && this.direct?.installed.rules.has(key) === true;
    if ([...this.context.desired.timed].some(({ rules }) => rules.some(isGone))) this.inBackground(this.audit());
  }

  // The methods below are the bodies of jobs: call them inside `run`.

  /** Reads the switch, sends what the strategy calls for, and stays on the direct path. */
  async reconcile(): Promise<ChangeCounts> {
    const { policy, refusals } = this.context;
    const managed = this.persisted.isManaged();
    this.direct?.installed.deleteFailed.clear();
    const installed = await readInstalled(
      this.context,
      managed ? policy.foreign : this.auditHandling(),
      this.direct?.installed,
    );
    refusals.clear();
    const direct = this.goDirect(installed);
    if (managed && policy.reconciliationStrategy === 'replace') await direct.replaceAll();
    return direct.sync(true, allKeys(direct.planInput));
  }

  async openWindow(): Promise<UpgradeWindow> {
    if (this.window) return this.window;
    const window = new UpgradeWindow(this.context, this.context.nextBundleId(), () => this.wake());
    const { direct } = this;
    this.formerInstalled = this.lastKnown;
    this.direct = undefined;
    this.window = window;
    try {
      await window.catchUp();
      return window;
    } catch (error) {
      if (!(error instanceof NoBundlesError)) throw error;
      this.window = undefined;
      this.direct = direct;
      this.wake();
      throw new DataError(
        'operation-not-supported',
        `${error.message}, so it cannot be upgraded atomically; its tables are untouched`,
      );
    }
  }

  /** `record` makes the commit durable, which is what lets writes out again. */
  async commitWindow(window: UpgradeWindow, record: () => Promise<void>): Promise<void> {
    try {
      await window.commit();
    } finally {
      this.wake();
    }
    this.window = undefined;
    const { desired, refusals } = this.context;
    refusals.clear();
    const direct = this.goDirect(window.installed);
    await record();
    const unsettled = [
      ...desired.retired.keys(),
      ...desired.leftOut.keys(),
      ...[...desired.timed].flatMap((entry) => entry.rules.map((rule) => rule.key)),
    ];
    await direct.sync(false, new Set(unsettled));
  }

  /** Drops any window, and leaves the switch as it is. */
  async hold(): Promise<void> {
    const { window } = this;
    this.stopWriting();
    await window?.discard();
  }

  async reclaim(): Promise<void> {
    await this.context.session.claimMaster();
    this.lostMastership = false;
  }

  private stopWriting(): void {
    this.formerInstalled = this.lastKnown;
    this.window?.stop();
    this.window = undefined;
    this.direct = undefined;
    this.context.dirty.confirmed = -1;
  }

  private goDirect(installed: InstalledRules): DirectPath {
    this.direct = new DirectPath(
      this.context,
      installed,
      () => this.persisted.syncMode() === 'live',
      () => this.auditHandling(),
    );
    return this.direct;
  }

  private auditHandling(): ForeignHandling {
    const { policy } = this.context;
    if (policy.foreign === 'keep') return 'keep';
    return this.persisted.isManaged() ? policy.auditForeign : 'report';
  }

  private onFlowRemoved(message: MessageOf<'flow_removed'>): void {
    const { desired, dirty, ledgerUpdater } = this.context;
    const key = flowKey(message);
    const entry = desired.activeEntry(key);
    const part = entry ? partOf(entry, key) : -1;
    const timedOut =
      message.reason === FlowRemovedReason.IDLE_TIMEOUT || message.reason === FlowRemovedReason.HARD_TIMEOUT;
    const inFlight = this.direct?.isInFlight(key) ?? false;
    if (timedOut && !inFlight) {
      if (entry?.lifetimes?.[part]) ledgerUpdater.expire([{ entry, part }]);
      this.direct?.installed.record(key, undefined);
      dirty.keys.add(key);
      this.wake();
    } else if (entry && (timedOut || this.direct?.installed.rules.has(key))) {
      // It may speak of a version that we have just replaced, so only the switch's tables can tell.
      if (!timedOut && entry.lifetimes?.[part]) ledgerUpdater.setLifetimes([{ entry, part, lifetime: undefined }]);
      this.inBackground(this.audit());
    }
  }

  /** `run` has dealt with the failure already. */
  private inBackground(job: Promise<void>): void {
    job.catch((error) => this.context.log.debug(`${this.context.session.nodeId}: ${messageOf(error)}`));
  }
}
