import { yieldToEventLoop } from '../../common/pausable.js';
import type { RecordWrite, Storage } from '../../storage/storage.js';
import type { DataObject } from '../../yang/data/data.js';

/** With this many commits unstored, writers have to wait for the disk again. */
const MAX_UNSTORED = 20_000;

/** The root that the storage holds, and the later root that is already visible. */
interface UnstoredChange {
  readonly before: DataObject;
  after: DataObject;
  commits: number;
}

/**
 * The only path from a store to its storage, which keeps all writes in order.
 *
 * Transient commits that are already visible wait here. They reach the storage together, and never after a later
 * commit. So after a crash, the storage holds a root that the store once had.
 */
export class WriteBehind {
  private unstored: UnstoredChange | undefined;
  /** The flush that has not started yet. It will include everything that is added until it starts. */
  private next: Promise<void> | undefined;
  private last: Promise<unknown> = Promise.resolve();
  private hasFailed: boolean = false;

  constructor(
    private readonly storage: Storage,
    private readonly recordsOf: (before: DataObject, after: DataObject) => Promise<RecordWrite[]>,
  ) {}

  /** Whether another commit may be shown before it is stored. After a failure, none may until a flush has succeeded. */
  get hasRoom(): boolean {
    return !this.hasFailed && (this.unstored?.commits ?? 0) < MAX_UNSTORED;
  }

  /**
   * Queues a change that is already visible, and resolves once it is durable. If the flush fails, the change is retried
   * with the next commit.
   */
  add(before: DataObject, after: DataObject, commits: number): Promise<void> {
    this.unstored ??= { before, after, commits: 0 };
    this.unstored.after = after;
    this.unstored.commits += commits;
    this.next ??= this.inTurn(async () => {
      // Yield first, so that the flows go out to the switches before the flush.
      await yieldToEventLoop();
      this.next = undefined;
      if (this.unstored) await this.flush([]);
    });
    return this.next;
  }

  /** Stores a commit that is not visible yet. `add` must not be called until this has ended. */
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
