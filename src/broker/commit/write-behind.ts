import { yieldToEventLoop } from '../../common/pausable.js';
import type { RecordWrite, Storage } from '../../storage/storage.js';
import type { DataObject } from '../../yang/data/data.js';

/** Beyond this many commits a slow disk holds the writers up again. */
const MAX_UNSTORED = 20_000;

/** The root that the storage holds, and the later one that is visible. */
interface UnstoredChange {
  readonly before: DataObject;
  after: DataObject;
  commits: number;
}

/**
 * A store's way to its storage. Commits that are visible already wait here, and reach the storage together and before any
 * later commit. So after a crash the storage holds a root that the store once had.
 */
export class WriteBehind {
  private unstored: UnstoredChange | undefined;
  /** The flush that has not begun yet, and takes all that is added until then. */
  private next: Promise<void> | undefined;
  private last: Promise<unknown> = Promise.resolve();
  private hasFailed: boolean = false;

  constructor(
    private readonly storage: Storage,
    private readonly recordsOf: (before: DataObject, after: DataObject) => Promise<RecordWrite[]>,
  ) {}

  /** After a failure nothing shows early until the storage has taken a commit again. */
  get hasRoom(): boolean {
    return !this.hasFailed && (this.unstored?.commits ?? 0) < MAX_UNSTORED;
  }

  /** Resolves once the change is durable. If that fails, it goes with the next commit. */
  add(before: DataObject, after: DataObject, commits: number): Promise<void> {
    this.unstored ??= { before, after, commits: 0 };
    this.unstored.after = after;
    this.unstored.commits += commits;
    this.next ??= this.inTurn(async () => {
      // The switches get their flows first.
      await yieldToEventLoop();
      this.next = undefined;
      if (this.unstored) await this.flush([]);
    });
    return this.next;
  }

  /** Stores a commit that is not visible yet. Nothing may be added meanwhile. */
  commit(writes: readonly RecordWrite[]): Promise<void> {
    return this.inTurn(() => this.flush(writes));
  }

  async idle(): Promise<void> {
    await this.last;
  }

  private inTurn(work: () => Promise<void>): Promise<void> {
    const result = this.last.then(work);
    this.last = result.catch(() => undefined);
    return result;
  }

  private async flush(writes: readonly RecordWrite[]): Promise<void> {
    const earlier = this.unstored;
    this.unstored = undefined;
    try {
      await this.storage.commit(
        earlier ? (await this.recordsOf(earlier.before, earlier.after)).concat(writes) : writes,
      );
      this.hasFailed = false;
    } catch (error) {
      this.putBack(earlier);
      this.hasFailed = true;
      throw error;
    }
  }

  private putBack(earlier: UnstoredChange | undefined): void {
    if (earlier) this.unstored = { ...earlier, after: this.unstored?.after ?? earlier.after };
  }
}
