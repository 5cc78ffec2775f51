import { setImmediate } from 'node:timers/promises';

/** A long computation that yields wherever it may be paused. */
export type Pausable<T> = Generator<void, T, void>;

export type Pacer = () => Promise<void> | undefined;

export const SLICE_MS = 10;

/** Wraps short work, which pauses only before it starts. */
export function* atOnce<T>(compute: () => T): Pausable<T> {
  yield;
  return compute();
}

export function* mapPausing<Item, Result>(
  items: Iterable<Item>,
  map: (item: Item, index: number) => Result,
): Pausable<Result[]> {
  const results: Result[] = [];
  for (const item of items) yield void results.push(map(item, results.length));
  return results;
}

export function runNow<T>(work: Pausable<T>): T {
  for (;;) {
    const step = work.next();
    if (step.done) return step.value;
  }
}

/** For long loops: await the result at each step, and it yields to the event loop whenever a time slice is used up. */
export function pacer(): Pacer {
  let sliceStart = performance.now();
  const pause = async (): Promise<void> => {
    await setImmediate();
    sliceStart = performance.now();
  };
  return () => (performance.now() - sliceStart > SLICE_MS ? pause() : undefined);
}

/** Runs work in slices, so that echoes and small requests are answered meanwhile. */
export async function runPaced<T>(work: Pausable<T>, pause: Pacer = pacer()): Promise<T> {
  for (;;) {
    const step = work.next();
    if (step.done) return step.value;
    const paused = pause();
    if (paused) await paused;
  }
}

/** Resolves after sockets have been polled. A single `setImmediate` may fire before that. */
export async function yieldToEventLoop(): Promise<void> {
  await setImmediate();
  await setImmediate();
}
