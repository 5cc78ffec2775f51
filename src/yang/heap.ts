// Work whose memory grows with config or with a switch's tables checks the heap as it goes, if it can be abandoned. It
// then fails with an error for its caller before V8 would abort the process.

import { bytesLacking } from '../common/memory.js';
import { type Pacer, type Pausable, pacer, runPaced } from '../common/pausable.js';
import { DataError } from './errors.js';

const ITEMS_PER_CHECK = 256;
const OUT_OF_MEMORY = 'out-of-memory';

export const outOfMemory = (message: string): DataError => new DataError('too-big', message, undefined, OUT_OF_MEMORY);
export const isOutOfMemory = (error: unknown): error is DataError =>
  error instanceof DataError && error.appTag === OUT_OF_MEMORY;

/** Throws unless the heap has room for the work to continue with this many more bytes. */
export function checkHeap(bytes: number = 0): void {
  if (bytesLacking(bytes) > 0)
    throw outOfMemory(
      'it was given up, since it would not fit in memory; ask for less at a time, or start Node with a larger --max-old-space-size',
    );
}

/** Like `Array.from`, but checks the heap. A short list never fails. */
export function boundedList<Item, Result>(items: Iterable<Item>, map: (item: Item, index: number) => Result): Result[] {
  const results: Result[] = [];
  for (const item of items) if (results.push(map(item, results.length)) % ITEMS_PER_CHECK === 0) checkHeap();
  return results;
}

/** A `pacer` that also checks the heap. */
export function boundedPacer(): Pacer {
  const pause = pacer();
  return () => {
    const paused = pause();
    if (paused) checkHeap();
    return paused;
  };
}

/** Like `runPaced`, for work that may be abandoned at any pause. */
export const runBounded = <T>(work: Pausable<T>): Promise<T> => runPaced(work, boundedPacer());
