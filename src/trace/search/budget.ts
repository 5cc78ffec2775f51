import type { Clock } from '../../common/clock.js';
import { bytesLacking, oldSpaceMib } from '../../common/memory.js';

export interface SearchProgress {
  /** A description, such as "tracing". */
  readonly stage: string;
  /** The packets traced so far in this stage. */
  readonly packets?: number;
}

export type ProgressListener = (progress: SearchProgress) => void;

const REPORT_MS = 250;
/** The share of the heap that stays free for the search's report. */
const RESERVED_SHARE = 0.05;

/** The time and memory that a search may use. A search that runs out of either reports what it has found so far. */
export class SearchBudget {
  private readonly start: number;
  private readonly reservedBytes: number = RESERVED_SHARE * oldSpaceMib() * 1024 * 1024;
  private lastReport: number = 0;
  private isHeapFull: boolean = false;

  constructor(
    private readonly clock: Clock,
    private readonly limitMs: number,
    private readonly onProgress?: ProgressListener,
  ) {
    this.start = clock.now();
  }

  /** Returns a budget with a share of the remaining time. */
  share(part: number): SearchBudget {
    return new SearchBudget(this.clock, part * (this.start + this.limitMs - this.clock.now()), this.onProgress);
  }

  hasLeft(): boolean {
    this.isHeapFull ||= bytesLacking(this.reservedBytes) > 0;
    return !this.isHeapFull && this.clock.now() - this.start < this.limitMs;
  }

  report(progress: SearchProgress): void {
    if (progress.packets !== undefined && this.clock.now() - this.lastReport < REPORT_MS) return;
    this.lastReport = this.clock.now();
    this.onProgress?.(progress);
  }
}
