import type { Cleanup } from '../../common/cleanup.js';
import { every } from '../../common/clock.js';
import { messageOf } from '../../common/text.js';
import type { Etcd } from './client.js';
import { EtcdRefusal } from './errors.js';
import { get, put, type Range } from './keys.js';

const PROBE_MS = 1000;

/**
 * Tests whether a write would succeed, without writing. etcd needs a quorum for a transaction with a put, and checks
 * alarms and permissions, even if the put is in the branch that is not taken.
 */
export class WriteProbe {
  /** Why the last probe failed. The text names no address, because anyone may read it. */
  failure: string | undefined;
  readonly close: Cleanup;
  private running: Promise<void> | undefined;

  constructor(
    private readonly etcd: Etcd,
    private readonly key: Range,
  ) {
    this.close = every(etcd.clock, PROBE_MS, () => void this.probe());
  }

  probe(): Promise<void> {
    this.running ??= this.run().finally(() => {
      this.running = undefined;
    });
    return this.running;
  }

  private async run(): Promise<void> {
    const { etcd, key, failure: former } = this;
    try {
      await etcd.txn({ success: [get(key)], failure: [put(key, '')] });
      this.failure = undefined;
      if (former) etcd.log.info('etcd takes writes again');
    } catch (error) {
      this.failure = error instanceof EtcdRefusal ? error.message : 'etcd is unreachable or has no quorum';
      if (this.failure !== former && !etcd.isClosed) etcd.log.error(`no write can be stored: ${messageOf(error)}`);
    }
  }
}
