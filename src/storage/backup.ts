import { crc32 } from 'node:zlib';
import {
  checkFormat,
  FORMAT_VERSION,
  type Pages,
  type RecordWrite,
  type Storage,
  StorageError,
  type StoredRecord,
} from './storage.js';

// A backup is JSON lines: a header with the store's format, a key and its text for each record, and a trailer with
// their count and the CRC-32 of their lines. Releases up to 0.2.0 neither write nor read that checksum.

const MARK = 'flowkeeper-backup';

export async function* backupText(pages: Pages<StoredRecord>): AsyncGenerator<string> {
  let [records, checksum] = [0, 0];
  let lead = `${JSON.stringify({ [MARK]: FORMAT_VERSION })}\n`;
  for await (const page of pages) {
    const lines = page.map(({ key, value }) => `${JSON.stringify([key, value])}\n`).join('');
    checksum = crc32(lines, checksum);
    yield lead + lines;
    lead = '';
    records += page.length;
  }
  yield `${lead}${JSON.stringify({ records, checksum })}\n`;
}

function parseLine(line: string): unknown {
  try {
    return JSON.parse(line);
  } catch {
    return undefined;
  }
}

function isRecord(item: unknown): item is [string, string] {
  const isText = (part: unknown): boolean => typeof part === 'string' && !/[\t\n]/.test(part);
  return Array.isArray(item) && item.length === 2 && item.every(isText) && item[0].startsWith('/');
}

/** Refuses a backup that is truncated or altered. */
export function parseBackup(text: string, name: string): StoredRecord[] {
  const lines = text.split(/[\r\n]+/).filter((line) => line.trim() !== '');
  const [header, ...items] = lines.map(parseLine);
  const version = (header as Record<string, unknown> | undefined)?.[MARK];
  if (version === undefined) throw new StorageError(`${name} is not a backup that "flowkeeper export" has written`);
  checkFormat(String(version), name);
  const trailer = items.pop() as { records?: number; checksum?: number } | undefined;
  if (trailer?.records !== items.length)
    throw new StorageError(`${name} is incomplete: it does not end with the count of its records`);
  const records = items.map((item, index) => {
    if (!isRecord(item)) throw new StorageError(`record ${index + 1} of ${name} is damaged`);
    return { key: item[0], value: item[1] };
  });
  const checksum = lines.slice(1, -1).reduce((sum, line) => crc32(`${line}\n`, sum), 0);
  if (trailer.checksum === undefined || trailer.checksum === checksum) return records;
  throw new StorageError(
    `${name} is damaged: its records do not match their checksum; if you have edited it, remove that from its last line`,
  );
}

/** Events do not count as data, since a store has them as soon as any switch has connected. */
const isData = ({ key }: RecordWrite): boolean => !key.startsWith('/flowkeeper-ledger:events');

/** Returns the writes that make a store hold exactly these records. Records that it already has are skipped. */
export async function writesToRestore(
  storage: Storage,
  records: readonly StoredRecord[],
): Promise<{ writes: RecordWrite[]; dropsData: boolean }> {
  const wanted = new Map(records.map(({ key, value }) => [key, value]));
  const writes: RecordWrite[] = [];
  let wasEmpty = true;
  for await (const page of storage.load()) {
    for (const { key, value } of page) {
      wasEmpty &&= !isData({ key });
      if (!wanted.has(key)) writes.push({ key });
      else if (wanted.get(key) === value) wanted.delete(key);
    }
  }
  for (const [key, value] of wanted) writes.push({ key, value });
  return { writes, dropsData: !wasEmpty && writes.some(isData) };
}
