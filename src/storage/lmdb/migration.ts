import { chmodSync, chownSync, realpathSync, renameSync, rmSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import type { StoredRecord } from '../storage.js';
import { encodeCommit } from './block.js';
import type { DataFile } from './data-file.js';
import { dataFileIn, FOLDER_FORMAT, openDatabase, VERSION_KEY } from './database.js';
import { sync } from './disk.js';
import { inPages } from './lines.js';
import { Log } from './log.js';

const COMMIT_RECORDS = 20_000;

/** Format 1 keeps each record under its own key. */
export function* recordsOfFormat1({ database, transaction }: DataFile): Generator<StoredRecord> {
  for (const { key, value } of database.getRange({ start: Buffer.from('/'), end: Buffer.from('0'), transaction }))
    yield { key: key.toString(), value: value.toString() };
}

async function fill(path: string, records: Iterable<StoredRecord>): Promise<void> {
  const database = openDatabase(path, { noSync: true });
  try {
    const log = new Log(database, dirname(path));
    let sequence = 0;
    await log.write([]);
    for (const page of inPages(records, COMMIT_RECORDS)) await log.write(await encodeCommit(++sequence, page));
    database.putSync(VERSION_KEY, Buffer.from(String(FOLDER_FORMAT)));
  } finally {
    await database.close();
  }
}

/**
 * Replaces the data file of a claimed folder by one with these records. The new file is written beside the old one and
 * renamed once it is durable. After a crash the folder has one or the other, so an incomplete file always means damage.
 */
export async function replaceDataFile(directory: string, records: Iterable<StoredRecord>): Promise<void> {
  const name = dataFileIn(directory);
  const old = statSync(name, { throwIfNoEntry: false });
  const path = old ? realpathSync(name) : name;
  const partial = `${path}.partial`;
  const removePartial = (): void => {
    for (const each of [partial, `${partial}-lock`]) rmSync(each, { force: true });
  };
  removePartial();
  try {
    await fill(partial, records);
    if (old) chmodSync(partial, old.mode);
    if (old && process.getuid?.() === 0) chownSync(partial, old.uid, old.gid);
    await sync(partial);
    renameSync(partial, path);
  } finally {
    removePartial();
  }
  // An export of the old file may still be running, and the lock file records that file's last transaction.
  rmSync(`${name}-lock`, { force: true });
  await sync(dirname(path));
}
