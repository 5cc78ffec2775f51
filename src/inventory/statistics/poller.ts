import type { Logger } from 'pino';
import { addTo, type Cleanup } from '../../common/cleanup.js';
import type { Clock } from '../../common/clock.js';
import { Limiter } from '../../common/limiter.js';
import { messageOf } from '../../common/text.js';
import type { SwitchWriter } from '../../forwarding/sync/writer.js';
import type { Settings } from '../../settings/settings.js';
import { isUnsupported } from '../../switch/errors.js';
import type { SharedValue } from '../shared-value.js';
import type { OwnersOn } from './flow-traffic.js';
import { type PollSchedule, STATISTICS_KINDS, type StatisticsKind } from './freshness.js';
import { SwitchStatistics } from './statistics.js';

type PollJob = StatisticsKind | 'features';

/** Polling may use at most 1/TIME_PER_WORK of the process's time. */
const TIME_PER_WORK = 10;
/** The cost of a poll besides its reply: the request, the timers and the final processing. */
const BASE_COST_MS = 0.2;
const COST_FACTOR = 1.2;
/** A shorter pause is not worth a timer. */
const MIN_REST_MS = 50;
const CONCURRENT_POLLS = 4;
const PLACE_HELD_MS = 1000;
/** A dump of this many flows stalls the switch, and delays the writes that it is receiving. */
const MANY_ENTRIES = 5000;
/** A writer that was busy for more than this share of a poll interval is doing bulk work. */
const BUSY_SHARE = 0.1;
const MAX_SKIPS_IN_A_ROW = 4;

/** Returns a function that tells, after each interval, whether to skip this flow poll of a large and busy switch. */
function skipperFor(writer: SwitchWriter, pauseMs: number): () => boolean {
  let [busyBefore, skips] = [0, MAX_SKIPS_IN_A_ROW];
  return () => {
    const isBusy = writer.busyMs - busyBefore > BUSY_SHARE * pauseMs && writer.desired.entries.size >= MANY_ENTRIES;
    busyBefore = writer.busyMs;
    skips = isBusy && skips < MAX_SKIPS_IN_A_ROW ? skips + 1 : 0;
    return skips > 0;
  };
}

/** Polls the statistics of every switch, each kind at its own interval, within one shared time budget. */
export class Poller {
  private readonly limiter: Limiter;
  private readonly schedule: PollSchedule;
  /** The time until which earlier polls have used up the budget. */
  private spentUntil: number = 0;
  private cancelRest: Cleanup | undefined;
  /** One callback per switch, which queues the polls that became due while polling was off. */
  private readonly resumers: Set<() => void> = new Set();

  constructor(
    private readonly settings: Settings,
    private readonly isOn: SharedValue<boolean>,
    private readonly ownersOn: OwnersOn,
    private readonly clock: Clock,
    private readonly log: Logger,
  ) {
    this.limiter = new Limiter(CONCURRENT_POLLS, PLACE_HELD_MS, clock);
    this.schedule = { pauseMs: (kind) => settings[`statistics.${kind}`], isOn: () => isOn.value };
    isOn.on('change', () => {
      for (const resume of isOn.value ? this.resumers : []) resume();
    });
  }

  close(): void {
    this.cancelRest?.();
    this.limiter.queue.clear();
  }

  /** Polls a switch until its connection ends. */
  watch(writer: SwitchWriter): SwitchStatistics {
    const statistics = new SwitchStatistics(writer, this.clock, this.schedule, this.ownersOn);
    const { channel } = writer.session;
    const timers = new Map<StatisticsKind, Cleanup>();
    // A switch takes one place in the queue however many polls are due, which matters with ten thousand switches.
    const due: PollJob[] = ['features', ...STATISTICS_KINDS.filter((kind) => this.settings[`statistics.${kind}`] > 0)];
    const enqueue = (): void =>
      void this.limiter.run(
        () => run(due[0] as PollJob),
        () => {
          due.shift();
          if (due.length > 0 && channel.closeReason === undefined) enqueue();
        },
      );
    const makeDue = (kind: StatisticsKind): void => {
      if (due.push(kind) === 1) enqueue();
    };
    const skipped: StatisticsKind[] = [];
    const skipsFlows = skipperFor(writer, this.settings['statistics.flow']);
    const run = async (job: PollJob): Promise<void> => {
      if (job === 'features') return statistics.readFeatures().catch(() => undefined);
      if (!this.isOn.value) return void skipped.push(job);
      // The next poll is scheduled only after this one ends, so polls never overlap.
      const outcome = job === 'flow' && skipsFlows() ? 'poll-again' : await this.poll(statistics, job);
      if (outcome === 'stop' || channel.closeReason !== undefined) return;
      timers.set(
        job,
        this.clock.after(this.settings[`statistics.${job}`], () => makeDue(job)),
      );
    };
    enqueue();
    const forget = addTo(this.resumers, () => {
      for (const kind of skipped.splice(0)) makeDue(kind);
    });
    channel.once('closed', () => {
      forget();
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
      if (isUnsupported(error)) polls.unsupported.add(kind);
      if (polls.unsupported.has(kind) || channel.closeReason !== undefined) return 'stop';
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
