import { existsSync, mkdirSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import type { Logger } from 'pino';
import { CleanupStack } from '../../common/cleanup.js';
import type { Clock } from '../../common/clock.js';
import { messageOf } from '../../common/text.js';
import { type Storage, StorageError, type StoredRecord } from '../storage.js';
import { claimDirectory } from './claim.js';
import { DataFile } from './data-file.js';
import { dataFileIn, FOLDER_FORMAT } from './database.js';
import { isFull, sync } from './disk.js';
import { inPages } from './lines.js';
import { Log } from './log.js';
import { recordsOfFormat1, replaceDataFile } from './migration.js';
import { LmdbStorage } from './storage.js';

function unusable(directory: string, error: unknown): StorageError {
  if (error instanceof StorageError) return error;
  return new StorageError(`cannot open data folder ${directory}: ${messageOf(error)}`);
}

/** A new folder survives a power loss only once its parent is flushed. */
async function makeFolder(directory: string): Promise<void> {
  const first = mkdirSync(resolve(directory), { recursive: true });
  for (let made = resolve(directory); first && made.startsWith(first); made = dirname(made)) await sync(dirname(made));
}

async function migrate(file: DataFile, log: Logger): Promise<void> {
  const { directory } = file;
  try {
    await replaceDataFile(directory, recordsOfFormat1(file));
  } catch (error) {
    throw new StorageError(`cannot migrate data folder ${directory} to format ${FOLDER_FORMAT}: ${messageOf(error)}`);
  }
  log.info(`data folder ${directory} now has format ${FOLDER_FORMAT}, which releases up to 0.2.0 cannot open`);
}

export async function openLmdbStorage(directory: string, clock: Clock, log: Logger): Promise<Storage> {
  const cleanups = new CleanupStack();
  const openFile = async (): Promise<DataFile> => {
    const file = await DataFile.open(directory, 'write');
    cleanups.add(file.close);
    return file;
  };
  try {
    await makeFolder(directory);
    const isNew = (): boolean => !existsSync(dataFileIn(directory));
    if (isNew() && isFull(directory)) throw new Error('the disk is full');
    claimDirectory(directory, cleanups);
    if (isNew()) await replaceDataFile(directory, []);
    let file = await openFile();
    if (file.format() < FOLDER_FORMAT) {
      await migrate(file, log);
      await file.close();
      file = await openFile();
    }
    // The previous process may have been killed between renaming the file and flushing the folder.
    await sync(directory);
    const storage = new LmdbStorage(file, () => cleanups.close(), clock, log);
    await storage.probe();
    return storage;
  } catch (error) {
    await cleanups.close();
    throw unusable(directory, error);
  }
}

/**
 * Yields every record at one instant, without claiming or changing the folder, so a controller may be running on it.
 */
export async function* readLmdbStorage(directory: string): AsyncIterable<readonly StoredRecord[]> {
  if (!existsSync(dataFileIn(directory))) throw new StorageError(`there is no store in data folder ${directory}`);
  let file: DataFile | undefined;
  try {
    file = await DataFile.open(directory, 'read');
    if (file.format() < FOLDER_FORMAT) return yield* inPages(recordsOfFormat1(file));
    const log = new Log(file.database, directory, { transaction: file.transaction });
    log.open();
    yield* log.pages();
  } catch (error) {
    throw unusable(directory, error);
  } finally {
    await file?.close();
  }
}
