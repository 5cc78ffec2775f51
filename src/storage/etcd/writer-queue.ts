import { randomBytes } from 'node:crypto';
import type { ICompare, IRequestOp } from 'etcd3';
import { sleep } from '../../common/clock.js';
import type { Signal } from '../../common/signal.js';
import { UnavailableError } from '../storage.js';
import type { Etcd } from './client.js';
import { createdAt, foundBy, get, isAbsent, put, type Range, remove } from './keys.js';
import type { Lease } from './lease.js';

const RETRY_MS = 200;

/**
 * The queue of writers. Without it, small commits could forever overtake one that is slow to prepare. A place is held
 * under the lease, so a writer that dies blocks the others only until its lease expires.
 */
export class WriterQueue {
  private readonly queue: Range;
  private place: { readonly key: Range; revision?: string } | undefined;

  constructor(
    private readonly etcd: Etcd,
    private readonly lease: Lease,
    private readonly signal: Signal,
  ) {
    this.queue = etcd.keys.under('config/watched/turns');
  }

  /** The condition and operations for a commit: nobody is ahead in the queue, and the writer's place is released. */
  get commitGuard(): { compare: ICompare; release: IRequestOp[] } {
    const { place, queue } = this;
    if (!place?.revision) return { compare: isAbsent(queue), release: [] };
    return { compare: createdAt(queue, String(BigInt(place.revision) - 1n), 'Greater'), release: [remove(place.key)] };
  }

  /** Resolves once nobody is ahead in the queue. */
  async wait(): Promise<'contended' | 'uncontended'> {
    const { etcd, queue } = this;
    for (let polls = 0; ; polls++) {
      const notified = this.signal.wait(RETRY_MS);
      const joining = this.place ? [] : [this.join()];
      const place = this.place as NonNullable<WriterQueue['place']>;
      const waiting = foundBy(await etcd.txn({ success: [...joining, get(queue)] }), -1);
      place.revision = waiting.find(({ key }) => key.equals(place.key.key))?.create_revision;
      const own = Number(place.revision);
      if (!place.revision) this.place = undefined;
      else if (waiting.every(({ create_revision }) => Number(create_revision) >= own))
        return polls > 0 ? 'contended' : 'uncontended';
      await notified;
    }
  }

  /** Call this after a commit has released the place. */
  released(): void {
    this.place = undefined;
  }

  /** Retries in the background, because a place that stayed would block every writer. */
  leave(): void {
    const { etcd, place } = this;
    this.place = undefined;
    if (!place) return;
    const attempt = (): Promise<unknown> =>
      etcd
        .txn({ success: [remove(place.key)] })
        .catch(() => etcd.isClosed || sleep(etcd.clock, RETRY_MS).then(attempt));
    void attempt();
  }

  private join(): IRequestOp {
    if (!this.lease.id) throw new UnavailableError('this member has lost its lease in etcd');
    this.place = { key: this.etcd.keys.one(`config/watched/turns/${randomBytes(8).toString('hex')}`) };
    return put(this.place.key, '', this.lease.id);
  }
}
