import { crc32 } from 'node:zlib';
import type { Transaction } from 'lmdb';
import { groupBy } from '../../common/collections.js';
import { messageOf } from '../../common/text.js';
import type { RecordIndex, StoredRecord } from '../storage.js';
import { type Block, blockAt, blockRange, decodeBlock, type EncodedBlock } from './block.js';
import { DATA_FILE, type Database, damageError } from './database.js';
import { type BlockLine, isPut, lastWrites, recordOf, sortedPages } from './lines.js';

/** The key of the sum of the CRC-32 of all block keys. Without it, a lost block would look like a deletion. */
const CHECKSUM_KEY = Buffer.from('checksum');
const MAX_LMDB_KEY_BYTES = 1978;

const sumOf = (keys: readonly Buffer[]): number => keys.reduce((sum, key) => (sum + crc32(key)) >>> 0, 0);
const keyOf = ({ key }: Block): Buffer => key;

/** Whether the counts alone prove that a list has a record: some block puts more than all later blocks delete. */
function hasSurvivor(blocks: readonly Block[]): boolean {
  let deleted = 0;
  return blocks.toReversed().some(({ puts, deletions }) => {
    const survives = puts > deleted;
    deleted += deletions;
    return survives;
  });
}

interface LogOptions {
  /** The snapshot to read. The default is the latest. */
  readonly transaction?: Transaction;
  /** Throws if the file must not be read. */
  readonly beforeReading?: () => void;
}

/** The blocks in a database. Each list has its own log, so that it can be read without the others. */
export class Log implements RecordIndex {
  private checksum: number = 0;

  constructor(
    private readonly database: Database,
    private readonly directory: string,
    private readonly options: LogOptions = {},
  ) {}

  /**
   * Checks that no block is missing, and returns the blocks of each list. An existing log must be opened before it is
   * written.
   */
  open(): Map<string, Block[]> {
    const { transaction } = this.options;
    const keys = this.keysOf();
    this.checksum = sumOf(keys);
    if (String(this.database.get(CHECKSUM_KEY, { transaction })) !== String(this.checksum))
      throw damageError(this.directory, `the keys in ${DATA_FILE} do not match their checksum`);
    return byList(keys);
  }

  lists(): Map<string, number> {
    const counts = new Map<string, number>();
    for (const [lead, blocks] of byList(this.keysOf())) {
      const puts = blocks.reduce((sum, block) => sum + block.puts, 0);
      if (hasSurvivor(blocks) || !this.putsOf(lead).next().done) counts.set(lead, puts);
    }
    return counts;
  }

  *recordsOf(lead: string): Generator<StoredRecord> {
    for (const line of this.putsOf(lead)) yield recordOf(lead, line);
  }

  /** Yields every record in key order, and verifies every block. */
  pages(): Iterable<StoredRecord[]> {
    return sortedPages(byList(this.keysOf()).keys(), (lead) => this.putsOf(lead));
  }

  blocksOf(lead: string): Block[] {
    return this.keysOf(lead).map(blockAt);
  }

  /** The blocks are fetched at once and decoded lazily, so a compaction in between does no harm. */
  lastWritesIn(blocks: readonly Block[]): Generator<BlockLine> {
    const { database, directory } = this;
    const { transaction } = this.options;
    const values = blocks.map(({ key }) => database.get(key, { transaction }));
    function* newestFirst(): Generator<Buffer> {
      for (const block of blocks.toReversed()) {
        const text = decodeBlock(block, values.pop());
        const list = block.lead.slice(0, -1) || 'the top level';
        if (!text) throw damageError(directory, `records of ${list} do not match their checksum`);
        yield text;
      }
    }
    return lastWrites(newestFirst());
  }

  /** Writes one transaction, which must not overlap with another. */
  async write(added: readonly EncodedBlock[], removed: readonly Block[] = []): Promise<void> {
    const { database } = this;
    // The library would write the part of a batch that precedes a key which it refuses.
    if (added.some(({ key }) => key.length > MAX_LMDB_KEY_BYTES)) throw new Error('a key is too long');
    const checksum = (this.checksum + sumOf(added.map(keyOf)) - sumOf(removed.map(keyOf))) >>> 0;
    try {
      await database.batch(() => {
        for (const { key } of removed) void database.remove(key);
        for (const { key, value } of added) void database.put(key, value);
        void database.put(CHECKSUM_KEY, Buffer.from(String(checksum)));
      });
    } catch (error) {
      // The library puts the cause, such as a full disk, in a second promise.
      const cause = await (error as { commitError?: Promise<never> }).commitError?.catch(messageOf);
      throw cause ? new Error(cause) : error;
    }
    this.checksum = checksum;
  }

  private *putsOf(lead: string): Generator<BlockLine> {
    for (const line of this.lastWritesIn(this.blocksOf(lead))) if (isPut(line)) yield line;
  }

  private keysOf(lead?: string): Buffer[] {
    const { transaction, beforeReading } = this.options;
    beforeReading?.();
    return [...this.database.getKeys({ ...blockRange(lead), transaction })];
  }
}

function byList(keys: readonly Buffer[]): Map<string, Block[]> {
  return groupBy(keys.map(blockAt), ({ lead }) => lead);
}
