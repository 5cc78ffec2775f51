import PQueue from 'p-queue';
import { runPaced } from '../../common/pausable.js';
import { type RemoteCommit, type Sharing, StorageError } from '../../storage/storage.js';
import type { DataObject } from '../../yang/data/data.js';
import type { Schema } from '../../yang/schema.js';
import { applyRecords, recordsForChange } from './records.js';

/** The stored part of a tree, as the follower sees it. */
interface Followed {
  stored(): DataObject;
  /** Makes another member's commit visible. It has been checked there. */
  adopt(stored: DataObject): Promise<void>;
  /** The tree can never be up to date again. */
  fail(error: StorageError): void;
}

/** Keeps a tree up with what other members commit. */
export class Follower {
  /** Absorbing takes turns with this member's own commits. */
  readonly exclusive: PQueue = new PQueue({ concurrency: 1 });
  private queued: Promise<void> | undefined;

  constructor(
    readonly sharing: Sharing,
    private readonly schema: Schema,
    private readonly tree: Followed,
  ) {
    // What cannot be read now is read at the next poll.
    sharing.onBehind = () => void this.catchUp().catch(() => undefined);
  }

  /** Resolves once every commit that was made before the call is visible. */
  async sync(): Promise<void> {
    await this.sharing.poll();
    await this.catchUp();
  }

  /** The same for those that are known of. */
  async catchUp(): Promise<void> {
    if (!this.sharing.isBehind) return;
    this.queued ??= this.exclusive.add(async () => {
      // The queue may start this before it has returned.
      await undefined;
      this.queued = undefined;
      try {
        await this.sharing.absorb((arrival) => this.absorb(arrival));
      } catch (error) {
        if (error instanceof StorageError) this.tree.fail(error);
        throw error;
      }
    });
    await this.queued;
  }

  private async absorb({ isWhole, pages }: RemoteCommit): Promise<void> {
    const { schema, tree } = this;
    const before = tree.stored();
    // What has not changed must stay the same object, or it would count as written again.
    const writes = isWhole
      ? [await runPaced(recordsForChange(schema, before, await applyRecords(schema, {}, pages), true))]
      : pages;
    await tree.adopt(await applyRecords(schema, before, writes));
  }
}
