import { EventEmitter } from 'eventemitter3';
import PQueue from 'p-queue';
import type { Cleanup } from '../../common/cleanup.js';
import { yieldToEventLoop } from '../../common/pausable.js';
import { messageOf } from '../../common/text.js';
import { DISCARDED } from '../../model/summaries.js';
import { FlowRemovedReason } from '../../openflow/constants.js';
import type { MessageOf } from '../../openflow/messages/message.js';
import { DisconnectedError, SwitchError } from '../../switch/errors.js';
import type { Session } from '../../switch/session.js';
import { DataError } from '../../yang/errors.js';
import type { StatusInput } from '../plan/entry-status.js';
import { type ForeignRule, foreignRules, leftOutRules } from '../plan/foreign.js';
import { countFlows } from '../plan/mass-removal.js';
import { flowKey, type RuleKey } from '../rules/key.js';
import type { Rule, RuleTable } from '../rules/rule.js';
import { type DesiredRules, partOf } from '../state/desired.js';
import type { Entry } from '../state/entry.js';
import { sameEntry } from '../state/entry.js';
import type { EntryId } from '../state/entry-id.js';
import type { FlowRates } from '../state/flow-rates.js';
import type { SyncMode } from '../upgrade-state/state.js';
import type { WriterContext } from './context.js';
import { noteSeen } from './drift.js';
import { WriterJob } from './job.js';
import { retry } from './refusals.js';
import { LOST_MASTERSHIP, type WriterState } from './state-machine.js';
import type { UpgradeWindow } from './window.js';

const MANY_DIRTY_KEYS = 10_000;
const ROLLING_BACK = 'the switch is held until its rollback is finished';

export interface UrgentDelivery {
  readonly through: number;
  readonly problems: ReadonlyMap<EntryId, string>;
}

/**
 * The only sender of rules on one connection. The manager creates it when a connection takes charge of its switch, and
 * it is useless once that connection has closed. The next connection gets a new writer, which starts from a fresh read.
 *
 * Its jobs run one at a time, in the order in which they were queued. Only a job may send rules or change the writer's
 * state, so each job finds the switch as the previous one left it. Any code may read the getters at any time.
 * `progress` is emitted after every job.
 */
export class SwitchWriter extends EventEmitter<{ progress: [] }> {
  readonly session: Session;
  readonly desired: DesiredRules;
  /** By key, the ids under which flows that config does not hold are shown. */
  readonly flowIds: Map<RuleKey, string>;
  /** Set by the poller of flow statistics, if it runs. */
  flowRates: FlowRates | undefined;
  /** The time of the last urgent write that was sent to the old tables, and the entries that could not be applied. */
  urgentDelivery: UrgentDelivery = { through: 0, problems: new Map() };
  private readonly job: WriterJob;
  private readonly queue: PQueue = new PQueue({ concurrency: 1 });
  private readonly ended: Set<'port' | 'room'> = new Set();
  private jobsEnded: number = 0;
  private endedJobsMs: number = 0;
  private jobStart: number | undefined;
  private isWakeQueued: boolean = false;
  private queuedAudit: Promise<void> | undefined;

  constructor(private readonly context: WriterContext) {
    super();
    ({ session: this.session, desired: this.desired, flowIds: this.flowIds } = context);
    this.job = new WriterJob(context, () => this.wake());
    const { channel } = this.session;
    channel.on('message', ({ message }) => message.type === 'flow_removed' && this.onFlowRemoved(message));
    this.session.on('port', ({ reason }) => reason === 'add' && this.noteRefusalCauseEnded('port'));
    context.repairs.onDue = (): void => this.inBackground(this.audit());
    channel.once('closed', () => {
      this.job.window?.stop();
      context.repairs.stop();
    });
  }

  /**
   * The phase as status shows it. A change of the stored mode stops writes at once, before the job that changes the
   * writer's state has run, so the phase takes both into account.
   */
  get phase(): WriterState['phase'] {
    const { phase } = this.job.state;
    if (this.holdReason) return 'held';
    return phase === 'live' && this.syncMode !== 'live' ? 'reconciling' : phase;
  }

  get holdReason(): string | undefined {
    if (this.hasLostMastership) return LOST_MASTERSHIP;
    if (this.syncMode === 'held' && this.context.isRollingBack()) return ROLLING_BACK;
    return this.job.state.phase === 'held' || this.syncMode === 'held' ? DISCARDED : undefined;
  }

  get syncMode(): SyncMode {
    return this.context.syncMode();
  }

  get hasLostMastership(): boolean {
    return this.job.hasLostMastership;
  }

  /** Undefined unless a window is open. */
  get window(): Pick<UpgradeWindow, 'bundleId' | 'isAtomic' | 'inDoubt'> | undefined {
    return this.job.window;
  }

  get audits(): WriterJob['audits'] {
    return this.job.audits;
  }

  /** The switch's own tables as we last knew them. */
  get installedRules(): RuleTable | undefined {
    return this.context.oldTables ?? this.job.installed?.rules;
  }

  /**
   * The latest config version that the writer has been told of, and the one that the switch or its window has
   * confirmed.
   */
  get progress(): { readonly version: number; readonly confirmed: number } {
    return this.context.dirty;
  }

  /** The total time that jobs have taken so far, including their waits for the switch. */
  get busyMs(): number {
    return this.endedJobsMs + (this.jobStart === undefined ? 0 : this.context.clock.now() - this.jobStart);
  }

  /** Returns the input for computing entry states. Undefined unless the switch is live or has a window. */
  statusInput(): StatusInput | undefined {
    const { direct, window } = this.job;
    const planInput = (window ?? direct)?.planInput;
    if (!planInput) return undefined;
    const { refusals, adjustments } = this.context;
    return {
      ...planInput,
      refusals: refusals.shown,
      keptOf: adjustments.byKey.size > 0 ? (rule) => adjustments.keptOf(rule) : undefined,
      reached: window ? 'staged' : 'installed',
      pendingReason: this.holdReason ?? 'the switch has not confirmed it yet',
      isInFlight: (key) => direct?.isInFlight(key) ?? false,
    };
  }

  /** How many flows the guard keeps on the switch. Undefined unless the switch is live. */
  get guardedFlows(): number | undefined {
    const keys = this.job.direct?.installed.guardedKeys();
    return keys && countFlows(keys.filter((key) => !this.desired.isClaimed(key)));
  }

  /** How many rules of a live switch do not stay as they are sent. */
  get repairFailures(): number {
    return this.job.direct ? this.context.repairs.failures : 0;
  }

  /** Returns the foreign rules of a live switch that these writes will replace. Learned flows are not worth keeping. */
  displacedBy(writes: readonly { readonly entry: Entry | undefined }[]): Rule[] {
    const installed = this.syncMode === 'live' ? this.job.direct?.installed : undefined;
    if (!installed?.foreign.size) return [];
    const keys = writes.flatMap(({ entry }) => entry?.rules.map(({ key }) => key) ?? []);
    return keys.flatMap(
      (key) => (installed.foreign.has(key) && !installed.learned.has(key) && installed.rules.get(key)) || [],
    );
  }

  /**
   * Returns the rules on the switch that are not in config. If it is not live, only those that an adoption left out.
   */
  foreignRules(): ForeignRule[] {
    const { direct, window, installed = window?.installed } = this.job;
    const others = direct ? foreignRules(this.desired, direct.installed, this.context.isManaged()) : [];
    return [...leftOutRules(this.desired, installed), ...others];
  }

  /**
   * Queues a job. A `DataError` is only passed to the caller. After any other error we no longer know what the switch
   * holds, so the connection is also closed.
   */
  run<T>(work: (job: WriterJob) => Promise<T>): Promise<T> {
    const { nodeId, channel } = this.session;
    return this.queue.add(async () => {
      // Let every listener of the commit that queued this job run first.
      await undefined;
      this.jobStart = this.context.clock.now();
      try {
        if (channel.closeReason !== undefined) throw new DisconnectedError(channel.closeReason);
        return await work(this.job);
      } catch (error) {
        if (error instanceof SwitchError && error.errorName === 'OFPBRC_IS_SLAVE') {
          // Taking the role back at once would start a fight, and could undo the other controller's upgrade.
          this.context.history.note(nodeId, 'error', LOST_MASTERSHIP);
          this.job.loseMastership();
          throw new DataError('operation-failed', LOST_MASTERSHIP);
        }
        if (!(error instanceof DataError)) channel.close(messageOf(error));
        throw error;
      } finally {
        this.context.refusals.retried.clear();
        this.jobsEnded++;
        [this.endedJobsMs, this.jobStart] = [this.busyMs, undefined];
        this.emit('progress');
      }
    });
  }

  /** Marks the keys of one written entry as dirty. Call `wake` after the last entry of a commit. */
  noteWrite(previous: Entry | undefined, entry: Entry | undefined, version: number): void {
    const { dirty, refusals } = this.context;
    dirty.version = version;
    if (previous) for (const rule of previous.rules) dirty.keys.add(rule.key);
    if (entry) for (const rule of entry.rules) dirty.keys.add(rule.key);
    if (previous && refusals.size + refusals.retried.size > 0 && !sameEntry(previous, entry))
      refusals.forget(previous.id);
  }

  /**
   * Forces a rewritten transient flow to be sent again if it expires without notice. An application usually rewrites
   * such a flow because packets have missed it.
   */
  noteMayHaveExpired({ rules }: Entry): void {
    const { direct } = this.job;
    for (const { key, timeouts } of rules)
      if (timeouts?.isReported === false && this.desired.isClaimed(key) && !direct?.isInFlight(key))
        direct?.installed.record(key, undefined);
  }

  /** Queues a job that sends or stages the dirty keys. Writes that arrive before the job starts share it. */
  wake(): void {
    if (this.isWakeQueued) return;
    this.isWakeQueued = true;
    const sending = this.run(async (job) => {
      // A large commit has just blocked the event loop, and planning it will again, so let other work run in between.
      if (this.context.dirty.keys.size > MANY_DIRTY_KEYS) await yieldToEventLoop();
      this.isWakeQueued = false;
      this.retryRefused(job);
      await (job.window ? job.window.catchUp() : job.direct?.sync('plain'));
    });
    this.inBackground(sending);
  }

  /** Keeps later jobs from starting until `work` has ended. */
  holdJobsUntil(work: Promise<void>): void {
    this.inBackground(this.run(() => work));
  }

  /**
   * Fills a bundle on a live switch with the flows of a write that is not yet durable. The returned function discards
   * the bundle if it is still unused.
   */
  prefill(entries: readonly (Entry | undefined)[]): Cleanup | undefined {
    if (this.phase !== 'live' || this.session.hasBundles === false || this.session.kind === 'guest') return undefined;
    this.inBackground(this.run(async (job) => job.prefill(entries)));
    return () => this.inBackground(this.run(async () => this.job.discardPrefilled()));
  }

  /** Queues an audit. Calls that come before it starts share it. */
  audit(): Promise<void> {
    this.queuedAudit ??= this.run((job) => {
      this.queuedAudit = undefined;
      return job.audit();
    });
    return this.queuedAudit;
  }

  /**
   * Starts an audit if a dump lacks a timed flow without `send_flow_rem`, because the switch does not report its
   * expiry.
   */
  noteDumped(present: Pick<ReadonlySet<RuleKey>, 'has'>): void {
    const isGone = ({ key, timeouts }: Rule): boolean =>
      timeouts?.isReported === false && !present.has(key) && this.job.direct?.installed.rules.has(key) === true;
    if ([...this.desired.timed].some(({ rules }) => rules.some(isGone))) this.inBackground(this.audit());
  }

  /**
   * Call before a poll, and pass the differences that the poll finds to the returned function. They are ignored if a
   * job ran meanwhile.
   */
  beginPoll(): (seen: Iterable<readonly [RuleKey, Rule | undefined]>) => void {
    const { jobsEnded } = this;
    return (seen) => {
      const { direct } = this.job;
      if (direct && jobsEnded === this.jobsEnded && this.queue.pending === 0)
        noteSeen(this.context, direct.installed, seen);
    };
  }

  /** Notes that a cause of refusals may have ended, so that the next job retries those entries. */
  private noteRefusalCauseEnded(end: 'port' | 'room'): void {
    if (this.context.refusals.size === 0) return;
    this.ended.add(end);
    this.wake();
  }

  private retryRefused({ window, direct }: WriterJob): void {
    const { dirty, desired, refusals } = this.context;
    if (this.ended.delete('port')) retry(this.context, refusals.endingWith('port'), dirty.keys);
    if (this.ended.delete('room') && direct) direct.mayHaveRoom = true;
    // In a window, only the commit can show whether a removal has made room, so any removal lifts these refusals.
    if (window && refusals.size > 0 && [...dirty.keys].some((key) => !desired.isClaimed(key)))
      retry(this.context, refusals.endingWith('room'), dirty.keys);
  }

  private onFlowRemoved(message: MessageOf<'flow_removed'>): void {
    const { desired, dirty, ledgerUpdater } = this.context;
    const { direct } = this.job;
    const key = flowKey(message);
    this.noteRefusalCauseEnded('room');
    const entry = desired.activeEntry(key);
    const part = entry ? partOf(entry, key) : -1;
    const timedOut =
      message.reason === FlowRemovedReason.IDLE_TIMEOUT || message.reason === FlowRemovedReason.HARD_TIMEOUT;
    if (timedOut && !direct?.isInFlight(key)) {
      if (entry?.lifetimes?.[part]) ledgerUpdater.expire([{ entry, part }]);
      direct?.installed.record(key, undefined);
      dirty.keys.add(key);
      this.wake();
    } else if (entry && (timedOut || direct?.installed.rules.has(key))) {
      // The message may be about a version that we have just replaced, so only an audit can tell what is gone.
      if (!timedOut && entry.lifetimes?.[part]) ledgerUpdater.setLifetimes([{ entry, part, lifetime: undefined }]);
      this.inBackground(this.audit());
    }
  }

  /** Only logs a job's failure, because `run` has already handled it. */
  private inBackground(job: Promise<void>): void {
    job.catch((error) => this.context.log.debug(`${this.session.nodeId}: ${messageOf(error)}`));
  }
}
