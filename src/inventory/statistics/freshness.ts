import type { Clock } from '../../common/clock.js';

export const STATISTICS_KINDS = ['flow', 'table', 'port', 'queue', 'group', 'meter'] as const;
export type StatisticsKind = (typeof STATISTICS_KINDS)[number];

/** A reading lapses when the next poll is overdue by this much, beyond a whole pause between polls. */
const GRACE_MS = 10_000;

export interface PollSchedule {
  /** 0 for a kind that the settings leave out. */
  pauseMs(kind: StatisticsKind): number;
  isOn(): boolean;
}

/** How the polls of one connection have gone, and so whether their counters still describe the present. */
export class PollRecord {
  began?: number;
  ended?: number;
  readonly failing: Set<StatisticsKind> = new Set();
  readonly unsupported: Set<StatisticsKind> = new Set();
  /** Pauses grow under load, so the last one tells when the next reading is due. */
  private readonly latest: Map<StatisticsKind, { readonly at: number; readonly spanMs: number }> = new Map();

  constructor(
    private readonly schedule: PollSchedule,
    private readonly clock: Clock,
  ) {}

  noteRead(kind: StatisticsKind): void {
    const at = this.clock.now();
    this.latest.set(kind, { at, spanMs: at - (this.latest.get(kind)?.at ?? at) });
  }

  /** Whether the settings ask for this kind, and the switch has it. */
  isExpected(kind: StatisticsKind): boolean {
    return this.schedule.pauseMs(kind) > 0 && !this.unsupported.has(kind);
  }

  whyStale(kind: StatisticsKind): string | undefined {
    const [latest, pauseMs] = [this.latest.get(kind), this.schedule.pauseMs(kind)];
    if (this.unsupported.has(kind)) return `the switch keeps no ${kind} statistics`;
    if (!this.schedule.isOn()) return 'polling has been stopped';
    if (this.failing.has(kind)) return `the last poll of ${kind} statistics has failed`;
    if (latest && this.clock.now() - latest.at <= 2 * Math.max(latest.spanMs, pauseMs) + GRACE_MS) return undefined;
    if (pauseMs === 0) return `the setting statistics.${kind} is 0`;
    return latest ? `the poll of ${kind} statistics is overdue` : `${kind} statistics have not been polled yet`;
  }
}
