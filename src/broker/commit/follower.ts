import PQueue from 'p-queue';
import { runPaced } from '../../common/pausable.js';
import { type RemoteCommit, type Sharing, StorageError } from '../../storage/storage.js';
import type { DataObject } from '../../yang/data/data.js';
import type { Schema } from '../../yang/schema.js';
import { applyRecords, recordsForChange } from './records.js';

/** The follower's access to its store. */
interface Followed {
  stored(): DataObject;
  /** Makes another member's commit visible. That member has already validated it. */
  adopt(stored: DataObject): Promise<void>;
  /** Called if the store can never catch up again. */
  fail(error: StorageError): void;
}

/**
 * Keeps a store up to date with the commits of other cluster members. A store has one only if its storage is shared.
 */
export class Follower {
  /** Keeps other members' commits from being applied while this member is storing one of its own. */
  readonly exclusive: PQueue = new PQueue({ concurrency: 1 });
  private queued: Promise<void> | undefined;

  constructor(
    readonly sharing: Sharing,
    private readonly schema: Schema,
    private readonly tree: Followed,
  ) {
    // If the commits cannot be read now, the next poll reads them.
    sharing.onBehind = () => void this.catchUp().catch(() => undefined);
  }

  /** Resolves once every commit that was made before the call is visible. */
  async sync(): Promise<void> {
    await this.sharing.poll();
    await this.catchUp();
  }

  /** Like `sync`, but only for the commits that this member already knows of. */
  async catchUp(): Promise<void> {
    if (!this.sharing.isBehind) return;
    this.queued ??= this.exclusive.add(async () => {
      // The queue may start this task synchronously, before `queued` has been assigned.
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
    // Unchanged data must keep its identity, or listeners would see it as written again.
    const writes = isWhole
      ? [await runPaced(recordsForChange(schema, before, await applyRecords(schema, {}, pages), true))]
      : pages;
    await tree.adopt(await applyRecords(schema, before, writes));
  }
}
