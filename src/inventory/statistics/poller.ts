import type { Logger } from 'pino';
import type { Cleanup } from '../../common/cleanup.js';
import type { Clock } from '../../common/clock.js';
import { Limiter } from '../../common/limiter.js';
import { messageOf } from '../../common/text.js';
import type { SwitchWriter } from '../../forwarding/sync/writer.js';
import type { Settings } from '../../settings/settings.js';
import { isUnsupported } from '../../switch/errors.js';
import { STATISTICS_KINDS, type StatisticsKind, SwitchStatistics } from './statistics.js';

type PollJob = StatisticsKind | 'features';

/** Polling takes at most one part in this many of the process's time. */
const TIME_PER_WORK = 10;
/** What a poll costs besides its reply: the request, its timers, and what follows the last part. */
const BASE_COST_MS = 0.2;
const COST_FACTOR = 1.2;
/** Smaller debts are not worth a timer. */
const MIN_REST_MS = 50;
const CONCURRENT_POLLS = 4;
const PLACE_HELD_MS = 1000;

/** Polls every switch's statistics, each kind on its own time, within one budget for them all. */
export class Poller {
  private readonly limiter: Limiter;
  /** The time until which the polls so far have used up the budget. */
  private spentUntil: number = 0;
  private cancelRest: Cleanup | undefined;

  constructor(
    private readonly settings: Settings,
    private readonly clock: Clock,
    private readonly log: Logger,
  ) {
    this.limiter = new Limiter(CONCURRENT_POLLS, PLACE_HELD_MS, clock);
  }

  close(): void {
    this.cancelRest?.();
    this.limiter.queue.clear();
  }

  /** Polls until the connection ends. */
  watch(writer: SwitchWriter): SwitchStatistics {
    const statistics = new SwitchStatistics(writer, this.clock);
    const { channel } = writer.session;
    const timers = new Map<StatisticsKind, Cleanup>();
    // A switch has one place in the queue, however many of its polls are due: places are costly by the ten thousand.
    const due: PollJob[] = ['features', ...STATISTICS_KINDS.filter((kind) => this.settings[`statistics.${kind}`] > 0)];
    const enqueue = (): void =>
      void this.limiter.run(
        () => run(due[0] as PollJob),
        () => {
          due.shift();
          if (due.length > 0 && channel.closeReason === undefined) enqueue();
        },
      );
    const run = async (job: PollJob): Promise<void> => {
      if (job === 'features') return statistics.readFeatures().catch(() => undefined);
      // The next one is scheduled only when this one has ended, so two never overlap.
      if ((await this.poll(statistics, job)) === 'stop' || channel.closeReason !== undefined) return;
      timers.set(
        job,
        this.clock.after(this.settings[`statistics.${job}`], () => due.push(job) === 1 && enqueue()),
      );
    };
    enqueue();
    channel.once('closed', () => {
      for (const cancel of timers.values()) cancel();
    });
    return statistics;
  }

  private async poll(statistics: SwitchStatistics, kind: StatisticsKind): Promise<'poll-again' | 'stop'> {
    const { session } = statistics.writer;
    const { channel } = session;
    const { polls } = statistics;
    const busyBefore = channel.busyMs;
    polls.began = this.clock.now();
    try {
      await statistics.poll(kind);
      polls.failing.delete(kind);
    } catch (error) {
      if (isUnsupported(error) || channel.closeReason !== undefined) return 'stop';
      if (!polls.failing.has(kind))
        this.log.warn(`${session.nodeId}: ${kind} statistics are not up to date: ${messageOf(error)}`);
      polls.failing.add(kind);
    }
    polls.ended = this.clock.now();
    this.charge(BASE_COST_MS + COST_FACTOR * (channel.busyMs - busyBefore));
    return 'poll-again';
  }

  private charge(costMs: number): void {
    const now = this.clock.now();
    this.spentUntil = Math.max(this.spentUntil, now) + costMs * TIME_PER_WORK;
    if (this.spentUntil - now < MIN_REST_MS) return;
    this.limiter.queue.pause();
    this.cancelRest?.();
    this.cancelRest = this.clock.after(this.spentUntil - now, () => this.limiter.queue.start());
  }
}
