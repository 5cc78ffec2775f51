import { accessSync, closeSync, constants, existsSync, openSync, realpathSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import type { CleanupStack } from '../../common/cleanup.js';
import { addTo } from '../../common/cleanup.js';
import { FolderInUseError } from '../storage.js';
import { type Database, openDatabase } from './database.js';
import { headerDamage } from './pages.js';

// LMDB lets many processes share a file, but two controllers would each trust their own copy in memory. Each controller
// therefore holds a reader on a second, empty database: LMDB lists its readers, and drops those of dead processes. LMDB
// identifies processes by id, so of two containers that use the same id, the second cannot become a reader.

const OWNER_FILE = 'owner.mdb';

/** The folders that this process has claimed. */
const claimed = new Set<string>();

function readersOf(owners: Database): number[] {
  owners.readerCheck();
  return [...owners.readerList().matchAll(/^\s*(\d+)\s/gm)].map((row) => Number(row[1]));
}

function openOwners(directory: string): Database {
  const path = join(directory, OWNER_FILE);
  if (existsSync(path)) {
    const fd = openSync(path, 'r');
    // A damaged file can be deleted: it holds no data, and the readers are in its lock file.
    if (headerDamage(fd)) rmSync(path);
    closeSync(fd);
  }
  return openDatabase(path);
}

export function claimDirectory(directory: string, cleanups: CleanupStack): void {
  const name = realpathSync(directory);
  const refuse = (pid: number | undefined): void => {
    if (pid === undefined) return;
    const where = pid === process.pid && !claimed.has(name) ? ' of another container' : '';
    throw new FolderInUseError(
      `data folder ${directory} is in use by process ${pid}${where}; stop it, or choose another with --data`,
      pid,
    );
  };
  const owners = openOwners(directory);
  cleanups.add(() => owners.close());
  refuse(readersOf(owners)[0]);
  try {
    const claim = owners.useReadTransaction();
    cleanups.add(() => claim.done());
  } catch (error) {
    refuse(readersOf(owners)[0]);
    throw error;
  }
  // Check again: two processes that start together both found the list empty.
  refuse(readersOf(owners).find((pid) => pid !== process.pid));
  cleanups.add(addTo(claimed, name));
}

/**
 * Whether the folder's controller runs in another container with this process's id, which prevents reading the folder.
 */
export async function sharesOwnersPid(directory: string): Promise<boolean> {
  if (!existsSync(join(directory, `${OWNER_FILE}-lock`)) || claimed.has(realpathSync(directory))) return false;
  try {
    accessSync(join(directory, OWNER_FILE), constants.W_OK);
  } catch {
    // A process without write access reads the folder without LMDB's locks.
    return false;
  }
  const owners = openOwners(directory);
  const isShared = readersOf(owners).includes(process.pid);
  await owners.close();
  return isShared;
}
