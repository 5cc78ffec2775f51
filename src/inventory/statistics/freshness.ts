import type { Clock } from '../../common/clock.js';

export const STATISTICS_KINDS = ['flow', 'table', 'port', 'queue', 'group', 'meter'] as const;
export type StatisticsKind = (typeof STATISTICS_KINDS)[number];

/** A reading becomes stale when the next poll is late by one full interval plus this time. */
const GRACE_MS = 10_000;

export interface PollSchedule {
  /** Returns 0 for a kind that the settings turn off. */
  pauseMs(kind: StatisticsKind): number;
  isOn(): boolean;
}

/** Records the outcome of one connection's polls, to tell whether their counters are still current. */
export class PollRecord {
  began?: number;
  ended?: number;
  readonly failing: Set<StatisticsKind> = new Set();
  readonly unsupported: Set<StatisticsKind> = new Set();
  /** Intervals grow under load, so the last interval predicts when the next reading is due. */
  private readonly latest: Map<StatisticsKind, { readonly at: number; readonly spanMs: number }> = new Map();

  constructor(
    private readonly schedule: PollSchedule,
    private readonly clock: Clock,
  ) {}

  noteRead(kind: StatisticsKind): void {
    const at = this.clock.now();
    this.latest.set(kind, { at, spanMs: at - (this.latest.get(kind)?.at ?? at) });
  }

  /** Whether the settings enable this kind and the switch supports it. */
  isExpected(kind: StatisticsKind): boolean {
    return this.schedule.pauseMs(kind) > 0 && !this.unsupported.has(kind);
  }

  staleReason(kind: StatisticsKind): string | undefined {
    const [latest, pauseMs] = [this.latest.get(kind), this.schedule.pauseMs(kind)];
    if (this.unsupported.has(kind)) return `the switch keeps no ${kind} statistics`;
    if (!this.schedule.isOn()) return 'polling has been stopped';
    if (this.failing.has(kind)) return `the last poll of ${kind} statistics has failed`;
    if (latest && this.clock.now() - latest.at <= 2 * Math.max(latest.spanMs, pauseMs) + GRACE_MS) return undefined;
    if (pauseMs === 0) return `the setting statistics.${kind} is 0`;
    return latest ? `the poll of ${kind} statistics is overdue` : `${kind} statistics have not been polled yet`;
  }
}
