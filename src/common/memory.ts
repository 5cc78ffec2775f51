import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import type { Clock } from './clock.js';
import { every } from './clock.js';

/** The rest is for garbage, readers and deletions. */
const USABLE_SHARE = 0.7;
/** Collections that we ask for take at most one part in this many of the time. */
const TIME_PER_COLLECTION = 5;
/** With more than this beyond the usable share, what the last collection found is not trusted. */
const GARBAGE_SHARE = 0.1;
const MIB = 1024 * 1024;

/** What the last collection found to be free, less what has been promised since. */
let spare = 0;
let nextCollection = 0;

/** V8 sets its limit by the machine's memory, or by its container's. */
function usableBytes(): { free: number; limit: number } {
  const { heap_size_limit: limit, used_heap_size: used } = getHeapStatistics();
  return { free: USABLE_SHARE * limit - used, limit };
}

function collectGarbage(): void {
  const start = performance.now();
  setFlagsFromString('--expose-gc');
  runInNewContext('gc')();
  nextCollection = start + TIME_PER_COLLECTION * (performance.now() - start);
  spare = usableBytes().free;
}

/** Why so many more bytes would not fit in the heap, if that is so. With `isKept` they are about to be taken. */
export function whyNoRoom(bytes: number, isKept: boolean = false): string | undefined {
  const { free, limit } = usableBytes();
  // What counts as used is partly garbage.
  if (free >= bytes) spare = free;
  else if ((spare < bytes || free < -GARBAGE_SHARE * limit) && performance.now() >= nextCollection) collectGarbage();
  if (spare < bytes) {
    const [needed, left, all] = [bytes, Math.max(0, spare), limit].map((each) => Math.ceil(each / MIB));
    return `it would not fit in memory: it needs at least ${needed} MiB, and ${left} MiB of the heap's ${all} can be used; write less, or start Node with a larger --max-old-space-size`;
  }
  if (isKept) spare -= bytes;
  return undefined;
}

const GARBAGE = { bytes: 128 * MIB, leastPercent: 15, mostPercent: 100, reviewMs: 1000 };

/** Left alone, V8 lets the heap grow to as much as four times what is live. The larger it is, the smaller a share we allow. */
export function boundGarbage(clock: Clock): void {
  const flag = '--heap-growing-percent';
  const review = (): void => {
    const percent = Math.round((100 * GARBAGE.bytes) / getHeapStatistics().used_heap_size);
    setFlagsFromString(`${flag}=${Math.min(GARBAGE.mostPercent, Math.max(GARBAGE.leastPercent, percent))}`);
  };
  if (process.execArgv.some((given) => given.startsWith(flag))) return;
  review();
  every(clock, GARBAGE.reviewMs, review);
}
