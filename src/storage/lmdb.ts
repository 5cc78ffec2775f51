import { existsSync, mkdirSync, statfsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { open, type RootDatabase } from 'lmdb';
import { CleanupStack } from '../common/cleanup.js';
import { messageOf } from '../common/text.js';
import type { RecordIndex } from './storage.js';
import {
  checkFormat,
  FORMAT_VERSION,
  type RecordWrite,
  type Storage,
  StorageError,
  type StoredRecord,
} from './storage.js';

type Database = RootDatabase<string, Buffer>;

/** Record keys start with `/`, so this one cannot clash. */
const VERSION_KEY = Buffer.from('format-version');

const PAGE_RECORDS = 500;
/** What has been touched of a mapped file stays resident until the file is closed, and we seldom touch it again. */
const BYTES_PER_MAPPING = 24 * 1024 * 1024;
/** A commit also touches the pages that lead to its records. */
const BYTES_PER_COMMIT = 8 * 1024;
const USUAL_RECORD_BYTES = 500;

function openDatabase(path: string): Database {
  // Without overlapping sync, a commit's promise resolves only after the flush to disk.
  // With batching by turns, a failed commit also rejects a promise that nobody can handle, which ends the process.
  return open({ path, encoding: 'string', keyEncoding: 'binary', overlappingSync: false, eventTurnBatching: false });
}

/** LMDB maps new files before it has written them, and on a full disk that kills the process. */
const MIN_FREE_BYTES = 128 * 1024;

function isFull(directory: string): boolean {
  if (!existsSync(directory)) return false;
  const { bavail, bsize, blocks } = statfsSync(directory);
  return blocks > 0 && bavail * bsize < MIN_FREE_BYTES;
}

/**
 * LMDB lets many processes share a file, but two controllers would each believe their own copy in memory.
 * So each holds a reader on a second, empty database: LMDB lists readers, and drops those of dead processes.
 */
function claimDirectory(directory: string, cleanups: CleanupStack): void {
  const owners = openDatabase(join(directory, 'owner.mdb'));
  cleanups.add(() => owners.close());
  owners.readerCheck();
  const claim = owners.useReadTransaction();
  cleanups.add(() => claim.done());
  const pids = [...owners.readerList().matchAll(/^\s*(\d+)\s/gm)].map((row) => Number(row[1]));
  const other = pids.find((pid) => pid !== process.pid);
  if (other === undefined) return;
  throw new StorageError(
    `data folder ${directory} is in use by process ${other}; stop it, or choose another with --data`,
  );
}

class LmdbStorage implements Storage {
  private mapped: Database | undefined;
  private touchedBytes: number = 0;
  private isWriting: boolean = false;
  private unmapping: Promise<void> | undefined;

  readonly index: RecordIndex = {
    count: () => (this.database.getStats() as { entryCount: number }).entryCount,
    from: (key) => this.recordsFrom(key),
  };

  constructor(
    private readonly path: string,
    private readonly cleanups: CleanupStack,
  ) {
    cleanups.add(async () => {
      await this.unmapping;
      await this.database.close();
    });
  }

  get writeFailure(): string | undefined {
    return isFull(dirname(this.path)) ? 'the disk is full' : undefined;
  }

  private get database(): Database {
    this.mapped ??= openDatabase(this.path);
    return this.mapped;
  }

  async ensureFormat(place: string): Promise<void> {
    const version = this.database.get(VERSION_KEY);
    if (version === undefined) await this.database.put(VERSION_KEY, String(FORMAT_VERSION));
    else checkFormat(version, place);
  }

  async *load(): AsyncIterable<readonly StoredRecord[]> {
    for (let start = '/'; ; ) {
      const page: StoredRecord[] = [];
      for (const record of this.recordsFrom(start)) if (page.push(record) === PAGE_RECORDS) break;
      if (page.length === 0) return;
      yield page;
      start = `${page.at(-1)?.key}\0`;
      await this.unmapping;
    }
  }

  private *recordsFrom(start: string): Generator<StoredRecord> {
    try {
      for (const { key, value } of this.database.getRange({ start: Buffer.from(start), end: Buffer.from('0') })) {
        this.touchedBytes += key.length + value.length;
        yield { key: key.toString(), value };
      }
    } finally {
      this.unmapIfDue();
    }
  }

  private unmapIfDue(): void {
    const { mapped } = this;
    if (!mapped || this.touchedBytes < BYTES_PER_MAPPING || this.isWriting || this.unmapping) return;
    [this.mapped, this.touchedBytes] = [undefined, 0];
    this.unmapping = mapped.close().finally(() => {
      this.unmapping = undefined;
    });
  }

  async commit(writes: readonly RecordWrite[]): Promise<void> {
    this.isWriting = true;
    try {
      if (this.unmapping) await this.unmapping;
      const { database } = this;
      this.touchedBytes += BYTES_PER_COMMIT;
      await database.batch(() => {
        for (const { key, value } of writes) {
          this.touchedBytes += key.length + (value?.length ?? USUAL_RECORD_BYTES);
          if (value === undefined) void database.remove(Buffer.from(key));
          else void database.put(Buffer.from(key), value);
        }
      });
    } catch (error) {
      // The library puts the cause, such as a full disk, in a second promise.
      const cause = await (error as { commitError?: Promise<never> }).commitError?.catch(messageOf);
      throw new StorageError(
        `cannot write to data folder ${dirname(this.path)}: ${this.writeFailure ?? cause ?? messageOf(error)}`,
      );
    } finally {
      this.isWriting = false;
      this.unmapIfDue();
    }
  }

  close(): Promise<void> {
    return this.cleanups.close();
  }
}

export async function openLmdbStorage(directory: string): Promise<Storage> {
  const cleanups = new CleanupStack();
  try {
    mkdirSync(directory, { recursive: true });
    const path = join(directory, 'config.mdb');
    if (!existsSync(path) && isFull(directory)) throw new Error('the disk is full');
    claimDirectory(directory, cleanups);
    const storage = new LmdbStorage(path, cleanups);
    await storage.ensureFormat(`data folder ${directory}`);
    return storage;
  } catch (error) {
    await cleanups.close();
    throw error instanceof StorageError
      ? error
      : new StorageError(`cannot open data folder ${directory}: ${messageOf(error)}`);
  }
}

/** Every record at one instant, without claiming the folder: a controller may be running on it. */
export async function* readLmdbStorage(directory: string): AsyncIterable<readonly StoredRecord[]> {
  const path = join(directory, 'config.mdb');
  if (!existsSync(path)) throw new StorageError(`there is no store in data folder ${directory}`);
  const database: Database = open({ path, encoding: 'string', keyEncoding: 'binary', readOnly: true });
  try {
    checkFormat(database.get(VERSION_KEY) ?? String(FORMAT_VERSION), `data folder ${directory}`);
    let page: StoredRecord[] = [];
    for (const { key, value } of database.getRange({ start: Buffer.from('/'), end: Buffer.from('0') })) {
      if (page.push({ key: key.toString(), value }) < PAGE_RECORDS) continue;
      yield page;
      page = [];
    }
    yield page;
  } finally {
    await database.close();
  }
}
