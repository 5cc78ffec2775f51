import type { Cleanup } from '../../common/cleanup.js';
import { every } from '../../common/clock.js';
import { messageOf } from '../../common/text.js';
import type { Etcd } from './client.js';
import { isRefusal } from './errors.js';
import { type CommitHeader, type Journal, ORIGIN } from './journal.js';

const MIN_LOG_WEIGHT = 4 * 1024 * 1024;
const COMPACT_MS = 60_000;
/**
 * etcd checks the permission before the revision, so compacting to this revision tests the permission and drops
 * nothing.
 */
const BEFORE_ALL_REVISIONS = '-1';
const DENIED_ALARM =
  'etcd does not let this user compact its history, so it will fill up and refuse every write; ' +
  'run etcd with --auto-compaction-retention=5m and the members with --etcd-compaction off, or give the user the role root';

/** Keeps etcd's size bounded: folds the log into a snapshot once it outweighs the last, and drops etcd's own history. */
export class Compactor {
  /** The latest etcd revision seen. */
  revision: string | undefined;
  private snapshot: CommitHeader = ORIGIN;
  /** The snapshot that is being written, and the log's weight when it began. */
  private writing: { readonly since: number; readonly done: Promise<void> } | undefined;
  /** History is kept for one more round, so that a reader or a watch that is slightly behind need not restart. */
  private compactable: string | undefined;
  readonly close: Cleanup;

  constructor(
    private readonly etcd: Etcd,
    private readonly journal: Journal,
    private readonly compacts: boolean,
  ) {
    this.close = every(etcd.clock, COMPACT_MS, () => void this.compact());
    void this.compact();
  }

  learn(snapshot: CommitHeader): void {
    if (snapshot.sequence > this.snapshot.sequence) this.snapshot = snapshot;
  }

  /** The member whose commit crosses the threshold writes the snapshot. If it fails to, any member does so later. */
  afterCommit(previous: CommitHeader, commit: CommitHeader): void {
    const { maxLogWeight } = this;
    const line = this.snapshot.total + maxLogWeight;
    const isDue = commit.total > line && (previous.total <= line || commit.total > line + maxLogWeight);
    if (isDue) this.writing ??= { since: commit.total, done: this.writeSnapshot() };
  }

  /** Waits for a running snapshot if the log has grown too much, or each snapshot would take longer than the last. */
  async throttle(head: CommitHeader): Promise<void> {
    if (this.writing && head.total - this.writing.since > this.maxLogWeight) await this.writing.done;
  }

  private get maxLogWeight(): number {
    return Math.max(MIN_LOG_WEIGHT, this.snapshot.weight);
  }

  private async writeSnapshot(): Promise<void> {
    try {
      const { head, snapshot, pages } = await this.journal.readAll();
      await this.journal.writeSnapshot(snapshot, head, pages);
      await this.compact();
    } catch (error) {
      if (!this.etcd.isClosed) this.etcd.log.warn(`a snapshot of config was not written to etcd: ${messageOf(error)}`);
    }
    this.writing = undefined;
  }

  private async compact(): Promise<void> {
    const { etcd, compactable: revision = BEFORE_ALL_REVISIONS } = this;
    this.compactable = this.revision;
    if (!this.compacts) return;
    try {
      await etcd.call((endpoint, options) => endpoint.call('KV/Compact', { revision }, options));
      this.setAlarm(undefined);
    } catch (error) {
      if (isRefusal(error, 'compacted')) this.setAlarm(undefined);
      else if (isRefusal(error, 'denied')) this.setAlarm(DENIED_ALARM);
      else if (!etcd.isClosed) etcd.log.warn(`etcd's history was not compacted: ${messageOf(error)}`);
    }
  }

  private setAlarm(alarm: string | undefined): void {
    const { etcd } = this;
    if (alarm === etcd.alarm) return;
    etcd.alarm = alarm;
    if (alarm) etcd.log.error(alarm);
    else etcd.log.info("etcd's history is compacted again");
  }
}
