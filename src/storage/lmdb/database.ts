import { join } from 'node:path';
import { open, type RootDatabase, type RootDatabaseOptions } from 'lmdb';
import { StorageError } from '../storage.js';

export type Database = RootDatabase<Buffer, Buffer>;

/**
 * The version of a data folder's layout. The records are the same as in format 1, which kept each under its own key.
 */
export const FOLDER_FORMAT = 2;
export const VERSION_KEY: Buffer = Buffer.from('format-version');
export const DATA_FILE = 'config.mdb';

export const dataFileIn = (directory: string): string => join(directory, DATA_FILE);

export function openDatabase(path: string, options: RootDatabaseOptions = {}): Database {
  // Without overlapping sync, a commit resolves only after the flush to disk. With event-turn batching, a failed commit
  // would also reject a promise that nobody can handle, which ends the process.
  return open({
    path,
    encoding: 'binary',
    keyEncoding: 'binary',
    overlappingSync: false,
    eventTurnBatching: false,
    ...options,
  });
}

export function damageError(directory: string, damage: string): StorageError {
  return new StorageError(
    `data folder ${directory} is damaged: ${damage}; move it aside, and put back a copy or "flowkeeper import" an export`,
  );
}
