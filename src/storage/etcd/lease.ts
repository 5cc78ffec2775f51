import type { ILeaseKeepAliveResponse } from 'etcd3';
import { EventEmitter } from 'eventemitter3';
import type { Cleanup } from '../../common/cleanup.js';
import { within } from '../../common/clock.js';
import { Signal } from '../../common/signal.js';
import { messageOf } from '../../common/text.js';
import type { Etcd } from './client.js';
import type { Endpoint } from './endpoint.js';
import { isRefusal } from './errors.js';

const RENEWALS_PER_TERM = 4;
const RETRY_MS = 200;

/** One process's lease. It is considered lost no later than etcd could expire it, and a new one is then requested. */
export class Lease extends EventEmitter<{ granted: []; lost: [] }> {
  /** Undefined while there is no lease. */
  id: string | undefined;
  private expired: string | undefined;
  /** Renewals are numbered, because their answers can arrive out of order. */
  private readonly renewals: { asked: number; answered: number } = { asked: 0, answered: 0 };
  private cancelExpiry: Cleanup | undefined;
  private isClosed: boolean = false;
  private readonly signal: Signal;

  constructor(
    private readonly etcd: Etcd,
    readonly ttlMs: number,
  ) {
    super();
    this.signal = new Signal(etcd.clock);
  }

  /** A full etcd grants no lease but can still be read, so the lease is then requested in the background. */
  async start(): Promise<void> {
    try {
      await this.grant();
    } catch (error) {
      if (!isRefusal(error, 'no-space')) throw error;
    }
    void this.keep();
  }

  /** Revokes the lease, which deletes all of its keys. If etcd is unreachable, they are deleted when it expires. */
  async close(): Promise<void> {
    const { id } = this;
    this.isClosed = true;
    this.id = undefined;
    this.cancelExpiry?.();
    this.signal.notify();
    if (id)
      await this.revoke(id).catch((error) => this.etcd.log.warn(`the lease was left to expire: ${messageOf(error)}`));
  }

  private async keep(): Promise<void> {
    for (let pause = this.ttlMs / RENEWALS_PER_TERM; ; ) {
      await this.signal.wait(pause);
      if (this.isClosed) return;
      try {
        await (this.id ? this.renew(this.id) : this.grant());
        pause = this.id ? this.ttlMs / RENEWALS_PER_TERM : 0;
      } catch {
        pause = RETRY_MS;
      }
    }
  }

  private async grant(): Promise<void> {
    // After an outage etcd extends old leases, and the keys under the old one would block this member.
    if (this.expired) await this.revoke(this.expired);
    this.expired = undefined;
    const { ID, asked } = await this.etcd.call(async (endpoint, options) => ({
      asked: this.etcd.clock.now(),
      ...(await endpoint.call('Lease/LeaseGrant', { TTL: Math.ceil(this.ttlMs / 1000) }, options)),
    }));
    if (this.isClosed) return;
    this.id = ID;
    this.extend(asked);
    this.emit('granted');
  }

  /**
   * After a slow answer the next endpoint is tried, but the answer still counts, since under load every answer may be
   * slow.
   */
  private async renew(id: string): Promise<void> {
    await this.etcd.call(async (endpoint) => {
      const answer = this.askToRenew(endpoint, id).then(() => true);
      if (!(await within(this.etcd.clock, this.ttlMs / RENEWALS_PER_TERM, answer)))
        throw new Error('the renewal has no answer yet');
    });
  }

  private async askToRenew(endpoint: Endpoint, id: string): Promise<void> {
    const [asked, number] = [this.etcd.clock.now(), ++this.renewals.asked];
    const stream = await endpoint.stream('Lease/LeaseKeepAlive', { deadline: Date.now() + this.ttlMs });
    const { TTL } = await new Promise<ILeaseKeepAliveResponse>((resolve, reject) => {
      stream
        .on('data', resolve)
        .on('error', reject)
        .on('end', () => reject(new Error('etcd ended the renewal')));
      stream.write({ ID: id });
      stream.end();
    });
    if (this.id !== id || number < this.renewals.answered) return;
    this.renewals.answered = number;
    if (Number(TTL) > 0) this.extend(asked);
    else this.lose();
  }

  private extend(asked: number): void {
    const { clock } = this.etcd;
    this.cancelExpiry?.();
    this.cancelExpiry = clock.after(Math.min(this.ttlMs, asked + this.ttlMs - clock.now()), () => this.lose());
  }

  private lose(): void {
    this.cancelExpiry?.();
    this.expired = this.id;
    this.id = undefined;
    this.emit('lost');
    this.signal.notify();
  }

  private async revoke(id: string): Promise<void> {
    try {
      await this.etcd.call((endpoint, options) => endpoint.call('Lease/LeaseRevoke', { ID: id }, options));
    } catch (error) {
      if (!isRefusal(error, 'no-lease')) throw error;
    }
  }
}
