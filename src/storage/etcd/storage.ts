import type { IKeyValue } from 'etcd3';
import { CleanupStack } from '../../common/cleanup.js';
import { every } from '../../common/clock.js';
import { Signal } from '../../common/signal.js';
import { decodeBody } from '../body.js';
import {
  OvertakenError,
  type RecordWrite,
  type RemoteCommit,
  type Sharing,
  type Storage,
  StorageError,
  type StoredRecord,
  UnavailableError,
} from '../storage.js';
import type { Etcd } from './client.js';
import { Compactor } from './compactor.js';
import { EtcdRefusal } from './errors.js';
import { type CommitHeader, headerIn, Journal, ORIGIN } from './journal.js';
import { foundBy, get } from './keys.js';
import type { Lease } from './lease.js';
import { WriteProbe } from './write-probe.js';
import { WriterQueue } from './writer-queue.js';

/** Polling also detects an endpoint that has fallen silent, which moves the watches. */
const POLL_MS = 1000;
/** For this long after a conflict, a writer takes its turn before preparing a commit, to avoid preparing it twice. */
const CONTENDED_MS = 1000;

const ignore = (): void => undefined;
const outcomeUnknown = (cause: string): Error => new UnavailableError(`the write may or may not be stored: ${cause}`);

/** Config in etcd. A commit is stored only if it follows the very last one, so every member has the same history. */
export class EtcdStorage implements Storage, Sharing {
  readonly sharing: Sharing = this;
  readonly writeProbe: WriteProbe;
  onBehind: () => void = ignore;
  private readonly journal: Journal;
  private readonly writers: WriterQueue;
  private readonly compactor: Compactor;
  private readonly timers: CleanupStack = new CleanupStack();
  /** `position` is the last commit that the datastore has applied, and `head` the last one known to exist. */
  private position: CommitHeader = ORIGIN;
  private head: CommitHeader = ORIGIN;
  private contendedUntil: number = 0;
  private wasOvertaken: boolean = false;
  private polls: { running: Promise<unknown>; next?: Promise<void> } = { running: Promise.resolve() };
  private failure: StorageError | undefined;

  constructor(
    private readonly etcd: Etcd,
    lease: Lease,
    compacts: boolean,
  ) {
    const signal = new Signal(etcd.clock);
    this.journal = new Journal(etcd);
    this.writers = new WriterQueue(etcd, lease, signal);
    this.compactor = new Compactor(etcd, this.journal, compacts);
    this.writeProbe = new WriteProbe(etcd, etcd.keys.one('probe'));
    this.timers.add(this.compactor.close);
    this.timers.add(this.writeProbe.close);
    this.timers.add(every(etcd.clock, POLL_MS, () => void this.poll().catch(ignore)));
    etcd.watch(
      etcd.keys.under('config/watched'),
      () => this.readHead(),
      (events) => {
        for (const { kv, type } of events) if (type === 'Put') this.learn(kv);
        signal.notify();
      },
    );
  }

  get writeFailure(): string | undefined {
    return this.writeProbe.failure;
  }

  get isBehind(): boolean {
    return this.failure !== undefined || this.position.sequence < this.head.sequence;
  }

  async *load(): AsyncIterable<readonly StoredRecord[]> {
    const { head, pages } = await this.journal.readAll();
    yield* pages;
    this.position = head;
  }

  /** Calls that arrive during a read share the next read. */
  poll(): Promise<void> {
    const { polls } = this;
    polls.next ??= polls.running.then(async () => {
      const read = this.readHead();
      this.polls = { running: read.catch(ignore) };
      await read;
    });
    return polls.next;
  }

  async absorb(apply: (commit: RemoteCommit) => Promise<void>): Promise<void> {
    const target = this.head.sequence;
    while (!this.failure && this.position.sequence < target) {
      const entries = await this.journal.entriesAfter(this.position.sequence);
      for (const { header, body } of entries) {
        await apply({ isWhole: false, pages: decodeBody(body) });
        this.position = header;
      }
      if (entries.length > 0) continue;
      const { head, pages } = await this.journal.readAll();
      await apply({ isWhole: true, pages });
      this.position = head;
    }
    if (this.failure) throw this.failure;
  }

  async awaitTurn(): Promise<void> {
    const { clock } = this.etcd;
    await this.compactor.throttle(this.position);
    // Taking a turn is itself a write, so it is skipped while writes fail. A dry run then still works.
    if (this.writeFailure || (!this.wasOvertaken && clock.now() >= this.contendedUntil)) return;
    if ((await this.writers.wait()) === 'contended' || this.wasOvertaken)
      this.contendedUntil = clock.now() + CONTENDED_MS;
    this.wasOvertaken = false;
    await this.poll();
  }

  yieldTurn(): void {
    this.writers.leave();
    this.wasOvertaken = true;
  }

  async commit(writes: readonly RecordWrite[]): Promise<void> {
    if (writes.length > 0) return this.append(writes);
    await this.poll();
    this.writers.leave();
    if (this.isBehind) throw new OvertakenError();
  }

  close(): Promise<void> {
    return this.timers.close();
  }

  private async append(writes: readonly RecordWrite[]): Promise<void> {
    const { etcd, journal, position, writers } = this;
    const { header, operations } = await journal.stage(position, writes);
    const { compare, release } = writers.commitGuard;
    const readEntry = get(journal.entryKey(header.sequence));
    let attempts = 0;
    let refusal: EtcdRefusal | undefined;
    const reply = await etcd
      .txn(
        { compare: [journal.isAt(position), compare], success: [...operations, ...release], failure: [readEntry] },
        () => attempts++,
      )
      .catch(async (error) => {
        if (!(error instanceof EtcdRefusal)) throw error;
        refusal = error;
        await this.writeProbe.probe();
        // The write that fills etcd is reported as refused, but is stored anyway.
        if (attempts === 1 && error.kind !== 'no-space') return undefined;
        return { ...(await etcd.txn({ success: [readEntry] })), succeeded: false };
      })
      .catch((error) => {
        throw error instanceof UnavailableError ? outcomeUnknown(error.message) : error;
      });
    if (!reply) throw refusal;
    if (!reply.succeeded) {
      const [winner] = foundBy(reply, 0).map(headerIn);
      // After a lost reply, only the log entry under the commit's number shows whether the attempt succeeded.
      if (!winner && attempts > 1) throw outcomeUnknown(refusal?.message ?? 'a reply from etcd was lost');
      if (winner?.id !== header.id) {
        await journal.unstage(header);
        throw refusal ?? new OvertakenError();
      }
    }
    writers.released();
    this.position = header;
    this.compactor.revision = reply.header.revision;
    this.compactor.afterCommit(position, header);
  }

  /** Resolves to the revision of the read. */
  private async readHead(): Promise<string> {
    const known = Math.max(this.position.sequence, this.head.sequence);
    const reply = await this.etcd.txn({ success: [get(this.journal.head), get(this.journal.snapshot)] });
    const [head] = foundBy(reply, 0);
    if (!head || headerIn(head).sequence < known) {
      this.failure = new StorageError(
        'the config in etcd has been deleted or put back to an earlier state; restart this member',
      );
      this.onBehind();
    }
    for (const stored of [...foundBy(reply, 0), ...foundBy(reply, 1)]) this.learn(stored);
    this.compactor.revision = reply.header.revision;
    return reply.header.revision;
  }

  private learn(stored: IKeyValue): void {
    if (stored.key.equals(this.journal.snapshot.key)) this.compactor.learn(headerIn(stored));
    if (stored.key.equals(this.journal.head.key) && headerIn(stored).sequence > this.head.sequence)
      this.head = headerIn(stored);
    if (this.isBehind) this.onBehind();
  }
}
