import PQueue from 'p-queue';
import { type Clock, within } from './clock.js';
import { deferred } from './deferred.js';

/**
 * Runs a few jobs at a time. A slow job gives up its slot but keeps running, so that slow peers cannot block the rest.
 */
export class Limiter {
  readonly queue: PQueue;

  constructor(
    concurrency: number,
    private readonly heldMs: number,
    private readonly clock: Clock,
  ) {
    this.queue = new PQueue({ concurrency });
  }

  /** `onVacated` is called when the slot is freed, whether or not the work is done. */
  run<T>(work: () => Promise<T>, onVacated?: () => void): Promise<T> {
    const outcome = deferred<T>();
    const hold = async (): Promise<void> => {
      await within(this.clock, this.heldMs, work().then(outcome.resolve, outcome.reject));
      onVacated?.();
    };
    this.queue.add(hold).catch(outcome.reject);
    return outcome.promise;
  }
}
