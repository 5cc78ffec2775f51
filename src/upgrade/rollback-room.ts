import { bytesLacking } from '../common/memory.js';

/** A commit is checked for the way back of its own switch. So rollbacks run side by side only as far as the heap allows. */
export class RollbackRoom {
  private readonly running: Set<Promise<void>> = new Set();
  /** The sum of their estimates. */
  private reserved: number = 0;
  /** They are let in one by one, in order. */
  private admission: Promise<unknown> = Promise.resolve();

  /** One that is alone is tried whatever its estimate. */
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
