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

/** Flushes a file's content, or a folder's entries, to disk. */
export async function sync(path: string): Promise<void> {
  const file = await open(path, 'r');
  await file.sync().finally(() => file.close());
}

/**
 * Returns why a file of this size could not grow, found by growing a sparse file. LMDB is no use as a test: a failed
 * write prints to stderr, and a successful one may just have reused a page. The reason names no path, because anyone
 * may read it.
 */
export async function growthFailure(directory: string, size: number): Promise<string | undefined> {
  const path = join(directory, 'probe');
  try {
    const file = await open(path, 'w');
    try {
      const bytes = Buffer.alloc(MIN_FREE_BYTES);
      // A write that hits a limit is short, and only the next write reports the error.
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
