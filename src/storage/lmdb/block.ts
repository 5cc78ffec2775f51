import { crc32, inflateSync } from 'node:zlib';
import { pacer } from '../../common/pausable.js';
import { BLOCK_CHARACTERS, compress, lineOf } from '../body.js';
import type { RecordWrite } from '../storage.js';

// A block holds writes to one list, as the lines of a body without the list's lead. No key occurs in it twice. Its LMDB
// key is `log`, the lead, a zero byte and the numbers of `Block`, so a list's blocks are adjacent, oldest first. Its
// value is a CRC-32 of the key and the content, a byte that marks compression, and the lines.

const PREFIX = 'log';
const NUMBERS_BYTES = 22;
const HEADER_BYTES = 5;
/** A smaller block is stored uncompressed, since it shares a page with others anyway. */
const MIN_COMPRESSED_BYTES = 2000;

interface BlockHeader {
  readonly lead: string;
  /** The number of the block's commit. A list's blocks with the same sequence number form a run. */
  readonly sequence: number;
  /** The block's position in its run. */
  readonly part: number;
  readonly puts: number;
  readonly deletions: number;
}

export interface Block extends BlockHeader {
  readonly key: Buffer;
  /** The size of the lines before compression. */
  readonly bytes: number;
}

export interface EncodedBlock extends Block {
  readonly value: Buffer;
}

/** Returns the range of LMDB keys of one list's blocks, or of all blocks. */
export function blockRange(lead?: string): { start: Buffer; end: Buffer } {
  const [start, end] = lead === undefined ? ['', '\xff'] : [`${lead}\0`, `${lead}\x01`];
  return { start: Buffer.from(PREFIX + start), end: Buffer.from(PREFIX + end) };
}

export function blockAt(key: Buffer): Block {
  const at = key.length - NUMBERS_BYTES;
  return {
    key,
    lead: key.toString('utf8', PREFIX.length, at - 1),
    sequence: key.readUIntBE(at, 6),
    part: key.readUInt32BE(at + 6),
    puts: key.readUInt32BE(at + 10),
    deletions: key.readUInt32BE(at + 14),
    bytes: key.readUInt32BE(at + 18),
  };
}

const checksumOf = (key: Buffer, value: Buffer): number => crc32(value.subarray(4), crc32(key));

export async function encodeBlock(header: BlockHeader, text: Buffer): Promise<EncodedBlock> {
  const { lead, sequence, part, puts, deletions } = header;
  const key = Buffer.allocUnsafe(PREFIX.length + Buffer.byteLength(lead) + 1 + NUMBERS_BYTES);
  let at = key.writeUIntBE(sequence, key.write(`${PREFIX}${lead}\0`), 6);
  for (const number of [part, puts, deletions, text.length]) at = key.writeUInt32BE(number, at);
  const isCompressed = text.length >= MIN_COMPRESSED_BYTES;
  const content = isCompressed ? await compress(text) : text;
  const value = Buffer.allocUnsafe(HEADER_BYTES + content.length);
  value[4] = Number(isCompressed);
  content.copy(value, HEADER_BYTES);
  value.writeUInt32BE(checksumOf(key, value));
  return { lead, sequence, part, puts, deletions, bytes: text.length, key, value };
}

/** Returns a block's lines, or undefined if they are damaged. */
export function decodeBlock({ key, bytes }: Block, value: Buffer | undefined): Buffer | undefined {
  if (!value || value.length < HEADER_BYTES || value.readUInt32BE() !== checksumOf(key, value)) return undefined;
  const content = value.subarray(HEADER_BYTES);
  return value[4] ? inflateSync(content, { chunkSize: bytes + 1 }) : content;
}

/** The block of a list that is being filled. */
interface Filling {
  readonly lead: string;
  readonly values: Map<string, string | undefined>;
  part: number;
  size: number;
}

/** Encodes one run for each list that a commit writes to. Full blocks are compressed while the next ones are filled. */
export async function encodeCommit(sequence: number, writes: readonly RecordWrite[]): Promise<EncodedBlock[]> {
  const blocks: Promise<EncodedBlock>[] = [];
  const lists = new Map<string, Filling>();
  const pause = pacer();
  const flush = (list: Filling): Promise<void> | undefined => {
    const lines: string[] = [];
    let puts = 0;
    list.values.forEach((value, id) => {
      lines.push(lineOf(id, value));
      if (value !== undefined) puts++;
    });
    const header = { lead: list.lead, sequence, part: list.part++, puts, deletions: lines.length - puts };
    // The final line break distinguishes a deletion of the empty id from no line.
    lines.push('');
    blocks.push(encodeBlock(header, Buffer.from(lines.join('\n'))));
    list.values.clear();
    list.size = 0;
    return pause();
  };
  let list: Filling | undefined;
  for (const { key, value } of writes) {
    // An `=` inside a key is percent-encoded.
    const lead = key.slice(0, key.lastIndexOf('=') + 1);
    if (list?.lead !== lead) {
      list = lists.get(lead) ?? { lead, values: new Map(), part: 0, size: 0 };
      lists.set(lead, list);
    }
    list.values.set(key.slice(lead.length), value);
    list.size += key.length + (value?.length ?? 0);
    if (list.size >= BLOCK_CHARACTERS) await flush(list);
  }
  for (const each of lists.values()) if (each.values.size > 0) await flush(each);
  return Promise.all(blocks);
}
