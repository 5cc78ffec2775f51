import { UserError } from '../common/errors.js';
import { DataError } from '../yang/errors.js';

/** The format of exports and of etcd. A release that changes it raises this number and migrates older stores. */
export const FORMAT_VERSION = 1;

/** The longest key that every kind of storage accepts. */
export const MAX_KEY_BYTES = 1900;

/** A record to store or, without a value, to delete. Neither key nor value may contain a tab or a line break. */
export interface RecordWrite {
  readonly key: string;
  readonly value?: string;
}

export type StoredRecord = Required<RecordWrite>;

export type Pages<Item extends RecordWrite = RecordWrite> = AsyncIterable<readonly Item[]> | Iterable<readonly Item[]>;

export interface Storage {
  /** Yields every record in pages, in the byte order of the keys. Nothing may be committed meanwhile. */
  load(): AsyncIterable<readonly StoredRecord[]>;
  /** Resolves once all writes are durable. After a crash, either all of them are stored or none is. */
  commit(writes: readonly RecordWrite[]): Promise<void>;
  close(): Promise<void>;
  /** Compacts immediately, for a process that exits before the pause that compaction normally waits for. */
  compactNow?(): Promise<void>;
  /** Why a commit would fail now, if that is known. */
  readonly writeFailure?: string;
  /** Present if records can be read at any time. */
  readonly index?: RecordIndex;
  /**
   * Present if other members write to the storage too. Even an empty commit is then checked, and may fail with an
   * `OvertakenError`.
   */
  readonly sharing?: Sharing;
}

/**
 * Reads records by list. A list's lead is the common start of its keys, up to their last `=`. Keys without `=` have the
 * lead ''.
 */
export interface RecordIndex {
  /** Returns the lead of each non-empty list, parents first, with an upper bound on its number of records. */
  lists(): ReadonlyMap<string, number>;
  /** Yields the records in any order, as of the time when the first is read. */
  recordsOf(lead: string): Iterable<StoredRecord>;
}

/** Another member's commit or, with `isWhole`, every current record. */
export interface RemoteCommit {
  readonly isWhole: boolean;
  readonly pages: Pages;
}

export interface Sharing {
  /** Whether there are known commits that have not been absorbed. */
  readonly isBehind: boolean;
  /** Set by the datastore, and called when `isBehind` becomes true. */
  onBehind: () => void;
  /** Learns of every commit that was made before the call. */
  poll(): Promise<void>;
  /** Applies the known commits in order. It must not overlap with itself or with a commit. */
  absorb(apply: (commit: RemoteCommit) => Promise<void>): Promise<void>;
  /** If writers are competing, waits for this one's turn, which lasts until the next commit or `yieldTurn`. */
  awaitTurn(): Promise<void>;
  yieldTurn(): void;
}

/** The store cannot be opened, or can no longer be followed. The message says what to do. */
export class StorageError extends UserError {}

export class FolderInUseError extends StorageError {
  constructor(
    message: string,
    readonly pid: number,
  ) {
    super(message);
  }
}

/** Another member committed first, and nothing was stored. */
export class OvertakenError extends Error {}

/** Something that the request needs is currently unreachable. */
export class UnavailableError extends DataError {
  constructor(message: string) {
    super('operation-failed', message, undefined, 'unavailable');
  }
}

export function checkFormat(version: string, place: string, expected: number = FORMAT_VERSION): void {
  if (version === String(expected)) return;
  if (!/^[1-9]\d*$/.test(version))
    throw new StorageError(`${place} is damaged: its format is ${JSON.stringify(version)}, which is not a version`);
  throw new StorageError(
    `${place} has format ${version}, and this release reads format ${expected}; run a newer flowkeeper`,
  );
}
