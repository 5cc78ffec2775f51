/** Undoes something: a timer, a listener, a claim, a server. Whatever has to be undone returns one. */
export type Cleanup = () => unknown;

/** Something that stays in force until it is closed. Closing it again does nothing. It works with `using`. */
export interface Registration extends Disposable {
  close(): void;
}

/** Adds an item, and returns what takes it out again. */
export function addTo<T>(set: Set<T>, item: T): Cleanup {
  set.add(item);
  return () => set.delete(item);
}

/** What an owner has to undo. Each step runs at most once. */
export class CleanupStack {
  private readonly steps: Set<{ readonly run: Cleanup }> = new Set();
  /** True from the first call of `close`. */
  isClosing: boolean = false;

  get isEmpty(): boolean {
    return this.steps.size === 0;
  }

  /** Closing the result runs this one step early. It is also how the public API hands a `Cleanup` out. */
  add(run: Cleanup): Registration {
    const remove = addTo(this.steps, { run });
    const close = (): void => void (remove() && run());
    return { close, [Symbol.dispose]: close };
  }

  /**
   * Runs the steps from the newest to the oldest, and goes on after one fails. It rejects at the end with the first
   * failure. Only a step that returns a promise is waited for, so without any all has happened when this returns.
   */
  async close(): Promise<void> {
    this.isClosing = true;
    const failures: unknown[] = [];
    for (const step of [...this.steps].reverse()) {
      try {
        const result = this.steps.delete(step) && step.run();
        if (result instanceof Promise) await result;
      } catch (error) {
        failures.push(error);
      }
    }
    if (failures.length > 0) throw failures[0];
  }
}
