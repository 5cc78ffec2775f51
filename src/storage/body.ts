import { promisify } from 'node:util';
import { deflate, deflateSync, inflateSync } from 'node:zlib';
import { pacer } from '../common/pausable.js';
import { type Pages, type RecordWrite, StorageError, type StoredRecord } from './storage.js';

// Encodes records as a sequence of blocks. Each is a four-byte length followed by zlib-compressed lines of key, tab and
// value. A deletion is a key alone.

export const BLOCK_CHARACTERS = 256 * 1024;
/** Below this size, handing data to another thread costs as much as compressing it. */
const MIN_OFF_THREAD_BYTES = 16 * 1024;
/**
 * The share of the uncompressed length that counts as weight, since merging records is cheaper than keeping them in
 * etcd.
 */
const PLAIN_SHARE = 1 / 8;

interface Body {
  readonly bytes: Buffer;
  /** The cost of storing and reading the body. */
  readonly weight: number;
}

const deflateOffThread = promisify(deflate);

export const lineOf = (key: string, value: string | undefined): string =>
  value === undefined ? key : `${key}\t${value}`;

export async function compress(text: Buffer): Promise<Buffer> {
  if (text.length < MIN_OFF_THREAD_BYTES) return deflateSync(text, { level: 1 });
  // The thread pauses after each output chunk until the main thread takes it, so use large chunks.
  return deflateOffThread(text, { level: 1, chunkSize: text.length >> 2 });
}

export async function encodeBody(pages: Pages): Promise<Body> {
  const blocks: Promise<Buffer>[] = [];
  const pause = pacer();
  let size = 0;
  let lines: string[] = [];
  let flushedSize = 0;
  const flush = async (): Promise<void> => {
    blocks.push(compress(Buffer.from(lines.join('\n'))));
    lines = [];
    flushedSize = size;
    await pause();
  };
  for await (const page of pages) {
    for (const { key, value } of page) {
      const line = lineOf(key, value);
      lines.push(line);
      size += line.length;
      if (size - flushedSize >= BLOCK_CHARACTERS) await flush();
    }
  }
  if (lines.length > 0) await flush();
  const bytes = Buffer.concat(
    (await Promise.all(blocks)).flatMap((block) => {
      const length = Buffer.alloc(4);
      length.writeUInt32BE(block.length);
      return [length, block];
    }),
  );
  return { bytes, weight: bytes.length + Math.ceil(size * PLAIN_SHARE) };
}

/** zlib checks the block's Adler-32. */
function textAt(bytes: Buffer, at: number): string {
  try {
    return inflateSync(bytes.subarray(at + 4, at + 4 + bytes.readUInt32BE(at))).toString();
  } catch {
    throw new StorageError(
      'the store is damaged: records do not match their checksum; "flowkeeper import" an export into a new one',
    );
  }
}

export async function* decodeBody(bytes: Buffer): AsyncGenerator<RecordWrite[]> {
  const pause = pacer();
  for (let at = 0; at < bytes.length; at += 4 + bytes.readUInt32BE(at)) {
    const text = textAt(bytes, at);
    await pause();
    yield text.split('\n').map((line) => {
      const tab = line.indexOf('\t');
      return tab < 0 ? { key: line } : { key: line.slice(0, tab), value: line.slice(tab + 1) };
    });
  }
}

/** Yields a snapshot's records with later writes applied, in key order. */
export async function* mergeBodies(snapshot: Buffer, later: readonly Buffer[]): AsyncGenerator<StoredRecord[]> {
  const overlay = new Map<string, string | undefined>();
  for (const body of later)
    for await (const page of decodeBody(body)) for (const { key, value } of page) overlay.set(key, value);
  const keys = [...overlay.keys()].sort();
  let next = 0;
  let merged: StoredRecord[] = [];
  const add = (key: string, value: string | undefined): unknown => value !== undefined && merged.push({ key, value });
  const addNext = (): unknown => add(keys[next] as string, overlay.get(keys[next++] as string));
  for await (const page of decodeBody(snapshot)) {
    for (const { key, value } of page) {
      while (next < keys.length && (keys[next] as string) <= key) addNext();
      if (!overlay.has(key)) add(key, value);
    }
    yield merged;
    merged = [];
  }
  while (next < keys.length) {
    while (next < keys.length && merged.length < 1000) addNext();
    yield merged;
    merged = [];
  }
}
