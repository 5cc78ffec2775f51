import { type Clock, within } from './clock.js';
import { type Deferred, deferred } from './deferred.js';

/** Wakes up waiters so that they check their condition again. */
export class Signal {
  private next: Deferred<void> | undefined;

  constructor(private readonly clock: Clock) {}

  notify(): void {
    this.next?.resolve();
    this.next = undefined;
  }

  /** Resolves at the next `notify`, or after the timeout. */
  async wait(ms: number): Promise<void> {
    this.next ??= deferred();
    await within(this.clock, ms, this.next.promise);
  }
}
