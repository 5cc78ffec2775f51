import { UserError } from '../common/errors.js';
import { DataError } from '../yang/errors.js';

/** The format of exports and of etcd. A release that changes it raises this number and migrates older stores. */
export const FORMAT_VERSION = 1;

/** Keys of any storage fit in this many bytes. */
export const MAX_KEY_BYTES = 1900;

/** A record to store, or without a value to delete. Neither holds a tab or a line break. */
export interface RecordWrite {
  readonly key: string;
  readonly value?: string;
}

export type StoredRecord = Required<RecordWrite>;

export type Pages<Item extends RecordWrite = RecordWrite> = AsyncIterable<readonly Item[]> | Iterable<readonly Item[]>;

export interface Storage {
  /** Every record, in pages, in the byte order of the keys. Nothing may be committed meanwhile. */
  load(): AsyncIterable<readonly StoredRecord[]>;
  /** Resolves once all of the writes are durable. After a crash either all are there or none is. */
  commit(writes: readonly RecordWrite[]): Promise<void>;
  close(): Promise<void>;
  /** For a process that never lives to see the pause which compaction waits for. */
  compactNow?(): Promise<void>;
  /** Why a commit would fail now, if that is known. */
  readonly writeFailure?: string;
  /** Present when records can be read at any time. */
  readonly index?: RecordIndex;
  /** Present when others write to it too. Then even an empty commit is checked, and may fail with an `OvertakenError`. */
  readonly sharing?: Sharing;
}

/** Records by list. A list's lead is what its keys begin with, up to their last `=`. Keys without one have the lead ''. */
export interface RecordIndex {
  /** The lead of each list that has records, parents first, and a number of records that it does not exceed. */
  lists(): ReadonlyMap<string, number>;
  /** In any order, and as of when the first is taken. */
  recordsOf(lead: string): Iterable<StoredRecord>;
}

/** What somebody else has committed, or with `isWhole` every record that there now is. */
export interface RemoteCommit {
  readonly isWhole: boolean;
  readonly pages: Pages;
}

export interface Sharing {
  /** Whether commits are known of that have not been absorbed. */
  readonly isBehind: boolean;
  /** Set by the user, and called when `isBehind` is found to be true. */
  onBehind: () => void;
  /** Learns of every commit that was made before the call. */
  poll(): Promise<void>;
  /** Hands over the known commits in order. It must not overlap with itself or with a commit. */
  absorb(apply: (commit: RemoteCommit) => Promise<void>): Promise<void>;
  /** Among busy writers, waits for this one's turn, which lasts until the next commit or `yieldTurn`. */
  awaitTurn(): Promise<void>;
  yieldTurn(): void;
}

/** A store that cannot be opened, or followed any further. The message says what to do. */
export class StorageError extends UserError {}

export class FolderInUseError extends StorageError {
  constructor(
    message: string,
    readonly pid: number,
  ) {
    super(message);
  }
}

/** Somebody else has committed first, and nothing was stored. */
export class OvertakenError extends Error {}

/** What is needed cannot be reached at present. */
export class UnavailableError extends DataError {
  constructor(message: string) {
    super('operation-failed', message, undefined, 'unavailable');
  }
}

export function checkFormat(version: string, place: string, expected: number = FORMAT_VERSION): void {
  if (version === String(expected)) return;
  if (!/^[1-9]\d*$/.test(version))
    throw new StorageError(`${place} is damaged: its format is ${JSON.stringify(version)}, which is no version`);
  throw new StorageError(
    `${place} has format ${version}, and this release reads format ${expected}; run a newer flowkeeper`,
  );
}
