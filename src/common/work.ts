import { setImmediate } from 'node:timers/promises';

/** A long computation that yields wherever it may be paused. */
export type Work<T> = Generator<void, T, void>;

const SLICE_MS = 10;

/** Work that must see one instant, and so pauses only before it starts. */
export function* atOnce<T>(compute: () => T): Work<T> {
  yield;
  return compute();
}

export function runNow<T>(work: Work<T>): T {
  for (;;) {
    const step = work.next();
    if (step.done) return step.value;
  }
}

/** Runs work in slices, so that echoes and small requests are answered meanwhile. */
export async function runPaced<T>(work: Work<T>): Promise<T> {
  let sliceStart = performance.now();
  for (;;) {
    const step = work.next();
    if (step.done) return step.value;
    if (performance.now() - sliceStart > SLICE_MS) {
      await setImmediate();
      sliceStart = performance.now();
    }
  }
}

/** Resolves after sockets have been read. One immediate may come before that. */
export async function letOthersIn(): Promise<void> {
  await setImmediate();
  await setImmediate();
}
