import { randomBytes } from 'node:crypto';
import type { ICompare, IKeyValue, IRequestOp } from 'etcd3';
import { encodeBody, mergeBodies } from '../body.js';
import { type Pages, type RecordWrite, StorageError, type StoredRecord } from '../storage.js';
import type { Etcd } from './client.js';
import { isRefusal } from './errors.js';
import { foundBy, get, hasValue, put, type Range, remove } from './keys.js';

// Config in etcd: a snapshot, and a numbered log of the commits since. docs/design/storage.md has the keys.

/** Well within etcd's limit on the size of a request. */
const PART_BYTES = 512 * 1024;
const ENTRIES_PER_READ = 64;
/** etcd's overhead per key. Counting it makes many small commits trigger a snapshot too. */
const ENTRY_WEIGHT = 1024;

/** The header of a commit or a snapshot. Its parts count only once the header is stored. */
export interface CommitHeader {
  readonly sequence: number;
  /** Distinguishes the commit from competing ones with the same sequence number. */
  readonly id: string;
  readonly parts: number;
  /** The weight of the body. */
  readonly weight: number;
  /** The total weight of all commits up to this one. */
  readonly total: number;
}

interface LogEntry {
  readonly header: CommitHeader;
  readonly body: Buffer;
}

/** Every record at one instant, with the commit and the snapshot that they reflect. */
interface JournalContent {
  readonly head: CommitHeader;
  readonly snapshot: CommitHeader;
  readonly pages: AsyncIterable<StoredRecord[]>;
}

export const ORIGIN: CommitHeader = { sequence: 0, id: '', parts: 0, weight: 0, total: 0 };

const numbered = (sequence: number): string => String(sequence).padStart(16, '0');
const logKey = (sequence: number): string => `config/log/${numbered(sequence)}`;
const encodeHeader = (header: CommitHeader): string => `${JSON.stringify(header)}\n`;
export const headerIn = ({ value }: IKeyValue): CommitHeader =>
  JSON.parse(value.toString('utf8', 0, value.indexOf('\n')));

type Folder = 'parts' | 'snapshots';

export class Journal {
  readonly head: Range;
  readonly snapshot: Range;

  constructor(private readonly etcd: Etcd) {
    this.head = etcd.keys.one('config/watched/head');
    this.snapshot = etcd.keys.one('config/watched/snapshot');
  }

  /** Returns the operations that initialise a new store. */
  creation(): IRequestOp[] {
    return [put(this.head, encodeHeader(ORIGIN)), put(this.snapshot, encodeHeader(ORIGIN))];
  }

  isAt(header: CommitHeader): ICompare {
    return hasValue(this.head, encodeHeader(header));
  }

  entryKey(sequence: number): Range {
    return this.etcd.keys.one(logKey(sequence));
  }

  /** Uploads the parts that do not fit in one request, and returns the operations that make it the next commit. */
  async stage(
    after: CommitHeader,
    writes: readonly RecordWrite[],
  ): Promise<{ header: CommitHeader; operations: IRequestOp[] }> {
    const { bytes, weight } = await encodeBody([writes]);
    const isInline = bytes.length <= PART_BYTES;
    const position = { sequence: after.sequence + 1, total: after.total + weight + ENTRY_WEIGHT };
    const header = await this.upload('parts', position, weight, isInline ? Buffer.alloc(0) : bytes);
    const entry = Buffer.concat([Buffer.from(encodeHeader(header)), ...(isInline ? [bytes] : [])]);
    return { header, operations: [put(this.entryKey(header.sequence), entry), put(this.head, encodeHeader(header))] };
  }

  /** Removes a staged commit whose sequence number another commit took. */
  async unstage(header: CommitHeader): Promise<void> {
    if (header.parts > 0) await this.etcd.txn({ success: [remove(this.partsOf('parts', header))] });
  }

  /** Reads some of the commits after `sequence`. Returns none if a snapshot has replaced the next one. */
  async entriesAfter(sequence: number, revision?: string): Promise<LogEntry[]> {
    const range = this.etcd.keys.between(logKey(sequence + 1), logKey(sequence + 1 + ENTRIES_PER_READ));
    const entries: LogEntry[] = [];
    for (const stored of (await this.etcd.read(range, ENTRIES_PER_READ, revision)).found) {
      const header = headerIn(stored);
      const body =
        header.parts > 0
          ? await this.download('parts', header, revision)
          : stored.value.subarray(stored.value.indexOf('\n') + 1);
      if (header.sequence !== sequence + entries.length + 1 || !body) break;
      entries.push({ header, body });
    }
    return entries;
  }

  async readAll(): Promise<JournalContent> {
    for (;;) {
      try {
        return await this.readAllOnce();
      } catch (error) {
        if (!isRefusal(error, 'compacted')) throw error;
      }
    }
  }

  /** Replaces the last snapshot and the log up to `head`, unless another member has done so meanwhile. */
  async writeSnapshot(previous: CommitHeader, head: CommitHeader, pages: Pages): Promise<void> {
    const { keys } = this.etcd;
    const { bytes, weight } = await encodeBody(pages);
    const header = await this.upload('snapshots', head, weight, bytes);
    const own = `config/snapshots/${numbered(header.sequence)}/${header.id}`;
    const upToHead = (folder: string): IRequestOp =>
      remove(keys.between(`config/${folder}/`, `config/${folder}/${numbered(head.sequence + 1)}`));
    const reply = await this.etcd.txn({
      compare: [hasValue(this.snapshot, encodeHeader(previous))],
      success: [
        put(this.snapshot, encodeHeader(header)),
        upToHead('log'),
        upToHead('parts'),
        remove(keys.between('config/snapshots/', `${own}/`)),
        remove(keys.between(`${own}0`, 'config/snapshots0')),
      ],
      failure: [get(this.snapshot)],
    });
    const rival = foundBy(reply, 0).find((stored) => headerIn(stored).id !== header.id);
    if (rival) await this.etcd.txn({ success: [remove(keys.under(own))] });
  }

  private async readAllOnce(): Promise<JournalContent> {
    const reply = await this.etcd.txn({ success: [get(this.head), get(this.snapshot)] });
    const [head, snapshot] = [0, 1].map((position) => foundBy(reply, position).map(headerIn)[0]);
    const { revision } = reply.header;
    const base = snapshot && (await this.download('snapshots', snapshot, revision));
    const damaged = new StorageError(
      'part of the config in etcd is missing; import a backup under a new --etcd-prefix',
    );
    if (!head || !snapshot || !base) throw damaged;
    const later: Buffer[] = [];
    while (snapshot.sequence + later.length < head.sequence) {
      const entries = await this.entriesAfter(snapshot.sequence + later.length, revision);
      if (entries.length === 0) throw damaged;
      later.push(...entries.map(({ body }) => body));
    }
    return { head, snapshot, pages: mergeBodies(base, later) };
  }

  private partsOf(folder: Folder, { sequence, id }: CommitHeader): Range {
    return this.etcd.keys.under(`config/${folder}/${numbered(sequence)}/${id}`);
  }

  private async upload(
    folder: Folder,
    { sequence, total }: Pick<CommitHeader, 'sequence' | 'total'>,
    weight: number,
    bytes: Buffer,
  ): Promise<CommitHeader> {
    const id = randomBytes(8).toString('hex');
    const header = { sequence, id, parts: Math.ceil(bytes.length / PART_BYTES), weight, total };
    for (let part = 0; part < header.parts; part++) {
      const key = Buffer.concat([this.partsOf(folder, header).key, Buffer.from(numbered(part))]);
      try {
        await this.etcd.txn({ success: [put({ key }, bytes.subarray(part * PART_BYTES, (part + 1) * PART_BYTES))] });
      } catch (error) {
        // The parts uploaded so far may be what filled etcd.
        if (isRefusal(error, 'no-space')) await this.etcd.txn({ success: [remove(this.partsOf(folder, header))] });
        throw error;
      }
    }
    return header;
  }

  private async download(folder: Folder, header: CommitHeader, revision?: string): Promise<Buffer | undefined> {
    const { found } =
      header.parts > 0 ? await this.etcd.read(this.partsOf(folder, header), 8, revision) : { found: [] };
    return found.length === header.parts ? Buffer.concat(found.map(({ value }) => value)) : undefined;
  }
}
