import { bytesLacking } from '../common/memory.js';

/**
 * Limits concurrent rollbacks to what fits in the heap. A commit checks only that its own switch can be rolled back, so
 * rolling back many switches at once could run out of memory.
 */
export class RollbackLimiter {
  private readonly running: Set<Promise<void>> = new Set();
  /** The sum of the running rollbacks' estimates, in bytes. */
  private reserved: number = 0;
  /** The tail of the queue. Rollbacks are admitted one at a time, in order of arrival. */
  private admission: Promise<unknown> = Promise.resolve();

  /** Runs `rollBack` once `bytes` fit in the heap. If no other rollback is running, it runs whatever the estimate. */
  async run<T>(bytes: number, rollBack: () => Promise<T>): Promise<T> {
    const admitted = this.admission.then(async () => {
      while (this.running.size > 0 && bytesLacking(this.reserved + bytes) > 0) await Promise.race(this.running);
      return [this.start(bytes, rollBack)] as const;
    });
    this.admission = admitted;
    return (await admitted)[0];
  }

  private start<T>(bytes: number, rollBack: () => Promise<T>): Promise<T> {
    const result = rollBack();
    const release = (): void => {
      this.running.delete(ended);
      this.reserved -= bytes;
    };
    const ended: Promise<void> = result.then(release, release);
    this.running.add(ended);
    this.reserved += bytes;
    return result;
  }
}
