/** A function that releases a timer, listener, claim or server. Everything that must be released returns one. */
export type Cleanup = () => unknown;

/** Something that stays in force until it is closed. Closing it again does nothing. It works with `using`. */
export interface Registration extends Disposable {
  close(): void;
}

/** Adds an item to a set, and returns the function that removes it. */
export function addTo<T>(set: Set<T>, item: T): Cleanup {
  set.add(item);
  return () => set.delete(item);
}

/** The cleanups of one owner. Each runs at most once. */
export class CleanupStack {
  private readonly steps: Set<{ readonly run: Cleanup }> = new Set();
  /** True from the first call of `close`. */
  isClosing: boolean = false;

  get isEmpty(): boolean {
    return this.steps.size === 0;
  }

  /** Closing the result runs this cleanup early. The public API also hands out cleanups in this form. */
  add(run: Cleanup): Registration {
    const remove = addTo(this.steps, { run });
    const close = (): void => void (remove() && run());
    return { close, [Symbol.dispose]: close };
  }

  /**
   * Runs the cleanups from newest to oldest, continues after a failure, and finally rejects with the first failure.
   * Only promises are awaited, so synchronous cleanups have all run when the call returns.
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
