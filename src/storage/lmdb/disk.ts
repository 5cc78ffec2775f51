import { existsSync, statfsSync } from 'node:fs';
import { open, rm } from 'node:fs/promises';
import { join } from 'node:path';

/** LMDB maps new files before it has written them, and on a full disk that kills the process. */
const MIN_FREE_BYTES = 128 * 1024;

export function isFull(directory: string): boolean {
  if (!existsSync(directory)) return false;
  const { bavail, bsize, blocks } = statfsSync(directory);
  return blocks > 0 && bavail * bsize < MIN_FREE_BYTES;
}

/** Makes a file's content durable, or the names in a folder. */
export async function sync(path: string): Promise<void> {
  const file = await open(path, 'r');
  await file.sync().finally(() => file.close());
}

/**
 * Why a file of this size could not grow, found by growing a sparse one. A write that fails in LMDB prints to stderr,
 * and one that succeeds there may only have found a free page. The reason names no path, since anyone may ask for it.
 */
export async function growthFailure(directory: string, size: number): Promise<string | undefined> {
  const path = join(directory, 'probe');
  try {
    const file = await open(path, 'w');
    try {
      const bytes = Buffer.alloc(MIN_FREE_BYTES);
      // A write that meets a limit is short, and only the next one says why.
      for (let at = 0; at < bytes.length; ) at += (await file.write(bytes, at, undefined, size + at)).bytesWritten;
    } finally {
      await file.close();
      await rm(path, { force: true });
    }
    return undefined;
  } catch (error) {
    return `the data file cannot grow (${(error as Error).message.split(',')[0]})`;
  }
}
