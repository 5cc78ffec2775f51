import { yieldToEventLoop } from '../../common/pausable.js';
import type { RecordWrite, Storage } from '../../storage/storage.js';

/** Beyond this many records a slow disk holds the writers up again. */
const MAX_UNSTORED = 50_000;

/**
 * A store's way to its storage. Records of commits that are visible already wait here, and reach the storage in their order
 * and before any later commit. So after a crash the storage holds a root that the store once had.
 */
export class WriteBehind {
  private unstored: RecordWrite[] = [];
  /** The flush that has not begun yet, and takes all that is added until then. */
  private next: Promise<void> | undefined;
  private last: Promise<unknown> = Promise.resolve();
  private hasFailed: boolean = false;

  constructor(private readonly storage: Storage) {}

  /** After a failure nothing shows early until the storage has taken a commit again. */
  get hasRoom(): boolean {
    return !this.hasFailed && this.unstored.length < MAX_UNSTORED;
  }

  /** Resolves once the records are durable. If that fails, they go with the next commit. */
  add(writes: readonly RecordWrite[]): Promise<void> {
    for (const write of writes) this.unstored.push(write);
    this.next ??= this.inTurn(async () => {
      // The switches get their flows first.
      await yieldToEventLoop();
      this.next = undefined;
      if (this.unstored.length > 0) await this.flush([]);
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
    this.unstored = [];
    try {
      await this.storage.commit(earlier.length > 0 ? earlier.concat(writes) : writes);
      this.hasFailed = false;
    } catch (error) {
      this.unstored = earlier.concat(this.unstored);
      this.hasFailed = true;
      throw error;
    }
  }
}
