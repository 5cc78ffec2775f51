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
 * The one writer of a connection. The manager makes it when the connection takes charge of its switch, and it is of no
 * use once that has closed: the next connection gets a new one, and starts from a fresh read.
 *
 * Its jobs run one at a time, in the order asked for, and only a job sends rules or changes its state. So a job sees
 * the switch as the job before it left it. Anyone may read the rest at any time.
 */
export class SwitchWriter extends EventEmitter<{ progress: [] }> {
  readonly session: Session;
  readonly desired: DesiredRules;
  /** By key, the ids under which flows that config does not hold are shown. */
  readonly flowIds: Map<RuleKey, string>;
  /** Set by whoever polls the switch's flows. */
  flowRates: FlowRates | undefined;
  /** The time of the last urgent write that its old tables have been given, and why they lack some entries of such writes. */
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
    this.session.on('port', ({ reason }) => reason === 'add' && this.noteEnd('port'));
    context.repairs.onDue = (): void => this.inBackground(this.audit());
    channel.once('closed', () => {
      this.job.window?.stop();
      context.repairs.stop();
    });
  }

  /** The stored mode changes first and stops all writes. The job that changes the state follows. */
  get phase(): WriterState['phase'] {
    const { phase } = this.job.state;
    if (this.whyHeld) return 'held';
    return phase === 'live' && this.syncMode !== 'live' ? 'reconciling' : phase;
  }

  get whyHeld(): string | undefined {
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

  /** Absent unless a window is open. */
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

  /** The config versions that it has heard of, and that the switch or its window has confirmed. */
  get progress(): { readonly version: number; readonly confirmed: number } {
    return this.context.dirty;
  }

  /** The time that its jobs have taken so far, with their waits for the switch. */
  get busyMs(): number {
    return this.endedJobsMs + (this.jobStart === undefined ? 0 : this.context.clock.now() - this.jobStart);
  }

  /** Absent unless it is live or has a window. */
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
      whyPending: this.whyHeld ?? 'the switch has not confirmed it yet',
      isInFlight: (key) => direct?.isInFlight(key) ?? false,
    };
  }

  /** How many flows the guard keeps on it. Absent unless it is live. */
  get guardedFlows(): number | undefined {
    const keys = this.job.direct?.installed.guardedKeys();
    return keys && countFlows(keys.filter((key) => !this.desired.isClaimed(key)));
  }

  /** How many rules of a live switch do not stay as they are sent. */
  get repairFailures(): number {
    return this.job.direct ? this.context.repairs.failures : 0;
  }

  /** The foreign rules of a live switch whose keys some new entries claim. Learned flows are not worth keeping. */
  displacedBy(writes: readonly { readonly entry: Entry | undefined }[]): Rule[] {
    const installed = this.syncMode === 'live' ? this.job.direct?.installed : undefined;
    if (!installed?.foreign.size) return [];
    const keys = writes.flatMap(({ entry }) => entry?.rules.map(({ key }) => key) ?? []);
    return keys.flatMap(
      (key) => (installed.foreign.has(key) && !installed.learned.has(key) && installed.rules.get(key)) || [],
    );
  }

  /** What the switch holds beyond config. Unless it is live, only what an adoption left out. */
  foreignRules(): ForeignRule[] {
    const { direct, window, installed = window?.installed } = this.job;
    const others = direct ? foreignRules(this.desired, direct.installed, this.context.isManaged()) : [];
    return [...leftOutRules(this.desired, installed), ...others];
  }

  /**
   * Queues a job. A `DataError` is an answer for the caller; after any other failure we no longer know what the switch
   * holds, so the connection is closed.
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

  /** Takes note of one entry's write. Call `wake` after the last of a commit. */
  noteWrite(previous: Entry | undefined, entry: Entry | undefined, version: number): void {
    const { dirty, refusals } = this.context;
    dirty.version = version;
    if (previous) for (const rule of previous.rules) dirty.keys.add(rule.key);
    if (entry) for (const rule of entry.rules) dirty.keys.add(rule.key);
    if (previous && refusals.size + refusals.retried.size > 0 && !sameEntry(previous, entry))
      refusals.forget(previous.id);
  }

  /** A transient flow is mostly written again because its packets miss it, so one that expires in silence is sent again. */
  noteMayHaveExpired({ rules }: Entry): void {
    const { direct } = this.job;
    for (const { key, timeouts } of rules)
      if (timeouts?.isReported === false && this.desired.isClaimed(key) && !direct?.isInFlight(key))
        direct?.installed.record(key, undefined);
  }

  /** Sends or stages the dirty keys soon. Writes that come before the job starts share it. */
  wake(): void {
    if (this.isWakeQueued) return;
    this.isWakeQueued = true;
    const sending = this.run(async (job) => {
      // Taking a large commit in has just kept everyone waiting, and planning it will again.
      if (this.context.dirty.keys.size > MANY_DIRTY_KEYS) await yieldToEventLoop();
      this.isWakeQueued = false;
      this.retryRefused(job);
      await (job.window ? job.window.catchUp() : job.direct?.sync('plain'));
    });
    this.inBackground(sending);
  }

  /** Keeps the jobs that are asked for from now on from starting before some work has ended. */
  holdJobsUntil(work: Promise<void>): void {
    this.inBackground(this.run(() => work));
  }

  /** Sends a live switch the flows of a write that is not durable yet, in a bundle. The result discards that, if it is still unused. */
  prefill(entries: readonly (Entry | undefined)[]): Cleanup | undefined {
    if (this.phase !== 'live' || this.session.hasBundles === false || this.session.kind === 'guest') return undefined;
    this.inBackground(this.run(async (job) => job.prefill(entries)));
    return () => this.inBackground(this.run(async () => this.job.discardPrefilled()));
  }

  /** Those who ask before it starts share one audit. */
  audit(): Promise<void> {
    this.queuedAudit ??= this.run((job) => {
      this.queuedAudit = undefined;
      return job.audit();
    });
    return this.queuedAudit;
  }

  /** A timed flow without `send_flow_rem` goes in silence, so a dump that lacks one is the only news of it. */
  noteDumped(present: Pick<ReadonlySet<RuleKey>, 'has'>): void {
    const isGone = ({ key, timeouts }: Rule): boolean =>
      timeouts?.isReported === false && !present.has(key) && this.job.direct?.installed.rules.has(key) === true;
    if ([...this.desired.timed].some(({ rules }) => rules.some(isGone))) this.inBackground(this.audit());
  }

  /** Call before a poll, and call the result with what it has found to differ. A poll that overlaps a job says nothing. */
  beginPoll(): (seen: Iterable<readonly [RuleKey, Rule | undefined]>) => void {
    const { jobsEnded } = this;
    return (seen) => {
      const { direct } = this.job;
      if (direct && jobsEnded === this.jobsEnded && this.queue.pending === 0)
        noteSeen(this.context, direct.installed, seen);
    };
  }

  /** The next job that sends anything tries those entries again. */
  private noteEnd(end: 'port' | 'room'): void {
    if (this.context.refusals.size === 0) return;
    this.ended.add(end);
    this.wake();
  }

  private retryRefused({ window, direct }: WriterJob): void {
    const { dirty, desired, refusals } = this.context;
    if (this.ended.delete('port')) retry(this.context, refusals.endingWith('port'), dirty.keys);
    if (this.ended.delete('room') && direct) direct.mayHaveRoom = true;
    // Only a commit can tell whether a removal has made room.
    if (window && refusals.size > 0 && [...dirty.keys].some((key) => !desired.isClaimed(key)))
      retry(this.context, refusals.endingWith('room'), dirty.keys);
  }

  private onFlowRemoved(message: MessageOf<'flow_removed'>): void {
    const { desired, dirty, ledgerUpdater } = this.context;
    const { direct } = this.job;
    const key = flowKey(message);
    this.noteEnd('room');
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
      // It may speak of a version that we have just replaced, so only the switch's tables can tell.
      if (!timedOut && entry.lifetimes?.[part]) ledgerUpdater.setLifetimes([{ entry, part, lifetime: undefined }]);
      this.inBackground(this.audit());
    }
  }

  /** `run` has dealt with the failure already. */
  private inBackground(job: Promise<void>): void {
    job.catch((error) => this.context.log.debug(`${this.session.nodeId}: ${messageOf(error)}`));
  }
}
