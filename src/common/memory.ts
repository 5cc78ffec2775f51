import { getHeapSpaceStatistics, getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import type { Clock } from './clock.js';
import { every } from './clock.js';

/** Of the heap, and of the part of it that can hold lasting objects. The rest is for garbage, readers and deletions. */
const USABLE_SHARE = { ofHeap: 0.7, ofOldSpace: 0.83 };
/** Of the old space. Beyond the second share garbage is collected, and work that then still exceeds the first is given up. */
const FULL_SHARE = { live: 0.86, withGarbage: 0.91 };
/** Collections that we ask for take at most one part in this many of the time. */
const TIME_PER_COLLECTION = 5;
/** With more than this beyond the usable share, what the last collection found is not trusted. */
const GARBAGE_SHARE = 0.1;
/** Of the old space: its pages, with all young objects added, stay below this. */
const PAGES_SHARE = 0.93;
const MIB = 1024 * 1024;

/** What the last collection found to be free, less what has been promised since. */
let spare = 0;
let nextCollection = 0;

/** The last of Node's options counts. */
const OLD_SPACE_OPTION = [
  ...[process.env.NODE_OPTIONS, ...process.execArgv].join(' ').matchAll(/--max[-_]old[-_]space[-_]size[= ]([1-9]\d*)/g),
].at(-1);

/**
 * V8 ends the process when its old space is full, and reports only a limit that includes the young one, which has 48 to
 * 192 MiB. Without an option it sizes both by the memory of the machine or its container, and the young one stays small.
 */
const oldSpaceLimit = (heapLimit: number): number =>
  Math.min(OLD_SPACE_OPTION ? Number(OLD_SPACE_OPTION[1]) * MIB : 0.9 * heapLimit, heapLimit);

export const oldSpaceMib = (): number => Math.floor(oldSpaceLimit(getHeapStatistics().heap_size_limit) / MIB);

function usableBytes(): { free: number; limit: number } {
  const { heap_size_limit: limit, used_heap_size: used } = getHeapStatistics();
  const usable = Math.min(USABLE_SHARE.ofHeap * limit, USABLE_SHARE.ofOldSpace * oldSpaceLimit(limit));
  return { free: usable - used, limit };
}

let exposedGc: ((options?: { type: 'minor' }) => void) | undefined;

function gc(): NonNullable<typeof exposedGc> {
  if (exposedGc) return exposedGc;
  setFlagsFromString('--expose-gc');
  exposedGc = runInNewContext('gc') as NonNullable<typeof exposedGc>;
  return exposedGc;
}

/**
 * V8 holds the old space's pages against its limit, however empty they are, and a full collection moves young objects to
 * new pages. A minor one moves them into the gaps, once they have survived another. Returns whether it was crowded.
 */
function promoteIfCrowded(limit: number): boolean {
  let pages = 0;
  for (const space of getHeapSpaceStatistics())
    pages += space.space_name.startsWith('new_') ? space.space_used_size : space.space_size;
  if (pages <= PAGES_SHARE * limit) return false;
  gc()({ type: 'minor' });
  gc()({ type: 'minor' });
  return true;
}

function collectGarbage(): void {
  const start = performance.now();
  promoteIfCrowded(oldSpaceLimit(getHeapStatistics().heap_size_limit));
  gc()();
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

/** Whether a write might be refused now. It counts garbage too, so it is for deciding what not to keep. */
export const isShortOfRoom = (): boolean => usableBytes().free < 0;

/** How many bytes are lacking for work to go on with so many more, or 0. Unlike `whyNoRoom`, it counts the reserve too. */
export function bytesLacking(bytes: number): number {
  const { heap_size_limit: heapLimit, total_heap_size: total, used_heap_size: used } = getHeapStatistics();
  const limit = oldSpaceLimit(heapLimit);
  const isCrowded = total > PAGES_SHARE * limit && promoteIfCrowded(limit);
  const now = isCrowded ? getHeapStatistics().used_heap_size : used;
  if (now + bytes <= (bytes > 0 || isCrowded ? FULL_SHARE.live : FULL_SHARE.withGarbage) * limit) return 0;
  collectGarbage();
  return Math.max(0, getHeapStatistics().used_heap_size + bytes - FULL_SHARE.live * limit);
}

const GARBAGE = { bytes: 128 * MIB, leastPercent: 15, mostPercent: 100, reviewMs: 1000 };

/** Left alone, V8 lets the heap grow to as much as four times what is live. The larger it is, the smaller a share we allow. */
export function boundGarbage(clock: Clock): void {
  const flag = '--heap-growing-percent';
  const review = (): void => {
    const percent = Math.round((100 * GARBAGE.bytes) / getHeapStatistics().used_heap_size);
    setFlagsFromString(`${flag}=${Math.min(GARBAGE.mostPercent, Math.max(GARBAGE.leastPercent, percent))}`);
  };
  // V8 would end a process whose heap stays over 80 % full, which `bytesLacking` allows.
  setFlagsFromString('--no-detect-ineffective-gcs-near-heap-limit');
  if (process.execArgv.some((given) => given.startsWith(flag))) return;
  review();
  every(clock, GARBAGE.reviewMs, review);
}
