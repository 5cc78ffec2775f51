/** The layout of keys and values. A release that changes it raises this number and migrates older stores. */
export const FORMAT_VERSION = 1;

/** Keys of any storage fit in this many bytes. */
export const MAX_KEY_BYTES = 1900;

/** A record to store, or without a value to delete. */
export interface RecordWrite {
  readonly key: string;
  readonly value?: string;
}

export interface Storage {
  /** Every record, in pages, in the byte order of the keys. Nothing may be committed meanwhile. */
  load(): AsyncIterable<readonly Required<RecordWrite>[]>;
  /** Resolves once all of the writes are durable. After a crash either all are there or none is. */
  commit(writes: readonly RecordWrite[]): Promise<void>;
  close(): Promise<void>;
}

/** A store that cannot be opened. The message says what to do. */
export class StorageError extends Error {}
