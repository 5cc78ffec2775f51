import type { Logger } from 'pino';
import type { Cleanup } from '../../common/cleanup.js';
import type { Clock } from '../../common/clock.js';
import { messageOf } from '../../common/text.js';
import { type RecordWrite, type Storage, StorageError, type StoredRecord } from '../storage.js';
import { type Block, type EncodedBlock, encodeCommit } from './block.js';
import { ListCompactor } from './compactor.js';
import type { DataFile } from './data-file.js';
import { damageError } from './database.js';
import { growthFailure, isFull } from './disk.js';
import { Log } from './log.js';

const PROBE_MS = 1000;

/** Config in a data folder. A commit is one transaction, which appends a run to each list that it writes to. */
export class LmdbStorage implements Storage {
  readonly index: Log;
  private readonly compactor: ListCompactor;
  /** Resolves when the last queued transaction has ended. */
  private idle: Promise<void> = Promise.resolve();
  private sequence: number = 0;
  /** Why the last transaction failed. Cleared by the next success. */
  private failure: string | undefined;
  private cancelProbe: Cleanup | undefined;
  private isClosed: boolean = false;

  constructor(
    private readonly file: DataFile,
    private readonly release: Cleanup,
    private readonly clock: Clock,
    private readonly log: Logger,
  ) {
    const { database, directory } = file;
    const beforeReading = (): void => {
      const { damage } = file;
      if (damage) throw damageError(directory, damage);
    };
    this.index = new Log(database, directory, { beforeReading });
    const lists = [...this.index.open().values()];
    for (const blocks of lists) this.sequence = Math.max(this.sequence, (blocks.at(-1) as Block).sequence);
    const write = (added: readonly EncodedBlock[], removed: readonly Block[]): Promise<void> =>
      this.inTurn(() => this.write(added, removed));
    this.compactor = new ListCompactor(this.index, write, clock, log);
    this.compactor.resume(lists);
  }

  get writeFailure(): string | undefined {
    return this.file.disturbance ?? (isFull(this.file.directory) ? 'the disk is full' : this.failure);
  }

  async *load(): AsyncIterable<readonly StoredRecord[]> {
    yield* this.index.pages();
  }

  commit(writes: readonly RecordWrite[]): Promise<void> {
    return this.inTurn(async () => {
      const blocks = await encodeCommit(++this.sequence, writes);
      await this.write(blocks);
      this.compactor.afterCommit(blocks);
    });
  }

  /**
   * Clients send no writes to a controller that is not ready, so it has to test by itself whether writes work again.
   */
  probe(): Promise<void> {
    return this.inTurn(async () => {
      const { file } = this;
      const failure = file.disturbance ?? (await growthFailure(file.directory, file.size));
      if (failure) this.setFailure(failure);
      else if (this.failure) await this.write([]).catch(() => undefined);
    });
  }

  compactNow(): Promise<void> {
    return this.compactor.hurry();
  }

  async close(): Promise<void> {
    this.isClosed = true;
    this.cancelProbe?.();
    await this.compactor.close();
    await this.idle;
    await this.release();
  }

  private inTurn(transaction: () => Promise<void>): Promise<void> {
    const result = this.idle.then(transaction);
    this.idle = result.catch(() => undefined);
    return result;
  }

  private async write(added: readonly EncodedBlock[], removed?: readonly Block[]): Promise<void> {
    const { file } = this;
    const refusal = (cause: string): Error =>
      new StorageError(`cannot write to data folder ${file.directory}: ${cause}`);
    const { disturbance } = file;
    if (disturbance) throw refusal(`${disturbance}; put it back, or restart on the store as it now is`);
    try {
      await file.changedBy(() => this.index.write(added, removed));
    } catch (error) {
      // The rest of the library's message is positions in the file.
      this.setFailure(`the last write failed (${messageOf(error).split(':')[0]})`);
      throw refusal(isFull(file.directory) ? 'the disk is full' : messageOf(error));
    }
    if (this.failure) this.log.info('the data folder takes writes again');
    this.failure = undefined;
  }

  private setFailure(failure: string): void {
    this.failure = failure;
    this.cancelProbe?.();
    if (!this.isClosed) this.cancelProbe = this.clock.after(PROBE_MS, () => void this.probe());
  }
}
