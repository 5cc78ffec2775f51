import { getHeapSpaceStatistics, getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import type { Clock } from './clock.js';
import { every } from './clock.js';

/** The share that config may use of the heap, and of its old space. The rest is for garbage, readers and deletions. */
const USABLE_SHARE = { ofHeap: 0.7, ofOldSpace: 0.83 };
/**
 * Shares of the old space. Above `withGarbage` a collection is forced, and work is abandoned if more than `live`
 * remains.
 */
const FULL_SHARE = { live: 0.86, withGarbage: 0.91 };
/** Forced collections take at most 1/TIME_PER_COLLECTION of the time. */
const TIME_PER_COLLECTION = 5;
/** If usage exceeds the usable share by more than this, the result of the last collection is no longer trusted. */
const GARBAGE_SHARE = 0.1;
/** The share of the old space that its pages, plus all young objects, must stay below. */
const PAGES_SHARE = 0.93;
const MIB = 1024 * 1024;

/** The bytes that were free after the last collection, minus those reserved since. */
let spare = 0;
let nextCollection = 0;

/** If the option is given several times, Node uses the last. */
const OLD_SPACE_OPTION = [
  ...[process.env.NODE_OPTIONS, ...process.execArgv].join(' ').matchAll(/--max[-_]old[-_]space[-_]size[= ]([1-9]\d*)/g),
].at(-1);

/**
 * V8 aborts when its old space is full, but reports only a limit that includes the young space of 48 to 192 MiB.
 * Without the option, V8 sizes both from the memory of the machine or container, and the young space stays small.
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
 * V8 counts the old space's pages against its limit even if they are nearly empty, and a full collection moves young
 * objects to new pages. Minor collections move twice-surviving objects into the gaps instead. Returns whether the heap
 * was crowded.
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

/** Returns why this many more bytes would not fit in the heap, or undefined. With `isKept`, the bytes are reserved. */
export function noRoomReason(bytes: number, isKept: boolean = false): string | undefined {
  const { free, limit } = usableBytes();
  // The heap's used size includes garbage.
  if (free >= bytes) spare = free;
  else if ((spare < bytes || free < -GARBAGE_SHARE * limit) && performance.now() >= nextCollection) collectGarbage();
  if (spare < bytes) {
    const [needed, left, all] = [bytes, Math.max(0, spare), limit].map((each) => Math.ceil(each / MIB));
    return `it would not fit in memory: it needs at least ${needed} MiB, and ${left} MiB of the heap's ${all} can be used; write less, or start Node with a larger --max-old-space-size`;
  }
  if (isKept) spare -= bytes;
  return undefined;
}

/** Whether a write might be refused now. Garbage counts too, so use this only to decide what not to cache. */
export const isShortOfRoom = (): boolean => usableBytes().free < 0;

/**
 * Returns how many bytes are lacking for work that needs `bytes` more, or 0. Unlike `noRoomReason`, it may use the
 * reserve.
 */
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

/**
 * By default V8 lets the heap grow to four times the live data. This allows a smaller factor as the heap gets larger.
 */
export function boundGarbage(clock: Clock): void {
  const flag = '--heap-growing-percent';
  const review = (): void => {
    const percent = Math.round((100 * GARBAGE.bytes) / getHeapStatistics().used_heap_size);
    setFlagsFromString(`${flag}=${Math.min(GARBAGE.mostPercent, Math.max(GARBAGE.leastPercent, percent))}`);
  };
  // V8 would abort a process whose heap stays over 80 % full, which `bytesLacking` allows.
  setFlagsFromString('--no-detect-ineffective-gcs-near-heap-limit');
  if (process.execArgv.some((given) => given.startsWith(flag))) return;
  review();
  every(clock, GARBAGE.reviewMs, review);
}
