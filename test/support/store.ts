import { join } from 'node:path';
import { open } from 'lmdb';
import { pino } from 'pino';
import type { Clock } from '../../src/common/clock.js';
import { openLmdbStorage, readLmdbStorage } from '../../src/storage/lmdb/open.js';
import type { Pages, RecordWrite } from '../../src/storage/storage.js';
import { temporaryFolder } from './lab.js';
import { ManualClock } from './manual-clock.js';

export type Records = Record<string, string>;

export const openFolder = (data: string, clock: Clock = new ManualClock()) =>
  openLmdbStorage(data, clock, pino({ level: 'silent' }));

/** Creates a data folder as releases up to 0.2.0 wrote it. */
export async function folderOfFormat1(records: Records): Promise<string> {
  const data = temporaryFolder();
  const database = open({ path: join(data, 'config.mdb'), encoding: 'string', keyEncoding: 'binary' });
  await database.batch(() => {
    for (const [key, value] of Object.entries({ ...records, 'format-version': '1' }))
      void database.put(Buffer.from(key), value);
  });
  await database.close();
  return data;
}

/** Returns the records in the order in which they arrive. */
export async function recordsIn(pages: Pages): Promise<Records> {
  const records: Records = {};
  for await (const page of pages) for (const { key, value } of page) records[key] = value;
  return records;
}

export const exported = (data: string) => recordsIn(readLmdbStorage(data));

export function withWrites(records: Records, writes: readonly RecordWrite[]): Records {
  const result = { ...records };
  for (const { key, value } of writes) {
    if (value === undefined) delete result[key];
    else result[key] = value;
  }
  return result;
}

/** The text is equal for equal records, and is quicker to compare than the records. */
export const sortedText = (records: Records): string =>
  JSON.stringify(Object.entries(records).sort(([a], [b]) => (a < b ? -1 : 1)));
