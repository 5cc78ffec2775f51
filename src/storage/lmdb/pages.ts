import { fstatSync, readSync } from 'node:fs';

// LMDB maps its file and trusts it, so a missing or garbled page ends the process with SIGBUS or SIGSEGV. This file
// checks the trees with plain reads first. The offsets are those of MDB_page, MDB_meta, MDB_db and MDB_node in mdb.c,
// for data version 2 on a 64-bit little-endian machine.

const IS_KNOWN_LAYOUT = process.arch === 'x64' || process.arch === 'arm64';
const MAGIC = 0xbeefc0de;
const DATA_VERSION = 2;
const PAGE = { number: 0, txnid: 8, flags: 18, lower: 20, upper: 22, bytes: 24 } as const;
const META = { magic: 24, version: 28, pageSize: 48, free: 48, main: 96, txnid: 152, bytes: 160 } as const;
const TREE = { flags: 4, depth: 6, entries: 32, root: 40 } as const;
const NODE = { flags: 4, keySize: 6, bytes: 8 } as const;
const OVERFLOW = { number: 0, pages: 16, bytes: 24 } as const;
const [P_BRANCH, P_LEAF, F_BIGDATA] = [1, 2, 1];
const MAX_PAGE_BYTES = 65536;

const numberAt = (bytes: Buffer, at: number): number => bytes.readUInt32LE(at) + bytes.readUInt32LE(at + 4) * 2 ** 32;

function read(fd: number, position: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafe(length);
  return bytes.subarray(0, readSync(fd, bytes, 0, length, position));
}

/** The message completes a sentence whose subject is the file. */
class Damage extends Error {}

const cutShort = (size: number): Damage => new Damage(size === 0 ? 'is empty' : `is cut short at ${size} bytes`);

/**
 * Returns the newer of the two meta pages. Both are read at once, since a controller may be writing them alternately.
 */
function latestMeta(fd: number): Buffer {
  const start = read(fd, 0, 2 * MAX_PAGE_BYTES);
  const metaAt = (at: number): Buffer => {
    if (start.length < at + META.bytes) throw cutShort(start.length);
    const meta = start.subarray(at);
    if (meta.readUInt32LE(META.magic) !== MAGIC || meta.readUInt16LE(META.version) !== DATA_VERSION)
      throw new Damage("does not begin with LMDB's header");
    return meta;
  };
  const first = metaAt(0);
  const pageSize = first.readUInt32LE(META.pageSize);
  if (pageSize === 0 || pageSize > MAX_PAGE_BYTES) throw new Damage('has a garbled header');
  const second = metaAt(pageSize);
  if (start.length < 2 * pageSize) throw cutShort(start.length);
  const ahead = numberAt(second, META.txnid) - numberAt(first, META.txnid);
  // Transactions write the two pages alternately, except that the first page of a new or compacted file is still
  // unused.
  const isNew = numberAt(first, META.txnid) === 0;
  if ((Math.abs(ahead) !== 1 && !isNew) || second.readUInt32LE(META.pageSize) !== pageSize)
    throw new Damage('has a garbled header');
  return ahead > 0 ? second : first;
}

function checkTree(fd: number, meta: Buffer, tree: number): void {
  const { size } = fstatSync(fd);
  const pageSize = meta.readUInt32LE(META.pageSize);
  const depth = meta.readUInt16LE(tree + TREE.depth);
  const isMain = tree === META.main;
  let entries = 0;
  let previous: Buffer = Buffer.alloc(0);
  const visit = (number: number, level: number): void => {
    if ((number + 1) * pageSize > size) throw cutShort(size);
    const page = read(fd, number * pageSize, pageSize);
    const require = (condition: boolean): void => {
      if (!condition) throw new Damage(`is garbled in the page at byte ${number * pageSize}`);
    };
    const isLeaf = level === depth;
    const [lower, upper] = [page.readUInt16LE(PAGE.lower), page.readUInt16LE(PAGE.upper)];
    require(numberAt(page, PAGE.number) === number && numberAt(page, PAGE.txnid) <= numberAt(meta, META.txnid));
    require((page.readUInt16LE(PAGE.flags) & 0xff) === (isLeaf ? P_LEAF : P_BRANCH));
    require(lower >= 2 && lower <= upper && PAGE.bytes + upper <= pageSize);
    for (let index = 0; index < lower >> 1; index++) {
      const node = PAGE.bytes + page.readUInt16LE(PAGE.bytes + 2 * index);
      require(node >= PAGE.bytes + upper && node + NODE.bytes <= pageSize);
      const data = node + NODE.bytes + page.readUInt16LE(node + NODE.keySize);
      require(data <= pageSize);
      // A key that is out of order would mislead a search. The first key of a branch page is unused.
      if (isMain && (isLeaf || index > 0)) {
        const key = page.subarray(node + NODE.bytes, data);
        require(isLeaf ? key.compare(previous) >= 0 : key.compare(previous) > 0);
        previous = key;
      }
      if (!isLeaf) {
        visit(page.readUIntLE(node, 6), level + 1);
        continue;
      }
      entries++;
      const [dataSize, flags] = [page.readUInt32LE(node), page.readUInt16LE(node + NODE.flags)];
      require(flags <= F_BIGDATA && data + (flags ? OVERFLOW.bytes : dataSize) <= pageSize);
      if (!flags) continue;
      require(PAGE.bytes + dataSize <= numberAt(page, data + OVERFLOW.pages) * pageSize);
      if (numberAt(page, data + OVERFLOW.number) * pageSize + PAGE.bytes + dataSize > size) throw cutShort(size);
    }
  };
  if (depth > 0) visit(numberAt(meta, tree + TREE.root), 1);
  if (isMain && (entries !== numberAt(meta, tree + TREE.entries) || meta.readUInt16LE(tree + TREE.flags) !== 0))
    throw new Damage('has a garbled header');
}

function damageFrom(check: () => unknown): string | undefined {
  try {
    if (IS_KNOWN_LAYOUT) check();
    return undefined;
  } catch (error) {
    if (error instanceof Damage) return error.message;
    throw error;
  }
}

/** Describes the damage that keeps LMDB from opening the file, if any. */
export const headerDamage = (fd: number): string | undefined => damageFrom(() => latestMeta(fd));

/**
 * Describes the damage that keeps LMDB from reading the file, if any. If it is being written, the caller must hold a
 * reader, so that no page is reused.
 */
export function treeDamage(fd: number): string | undefined {
  return damageFrom(() => {
    const meta = latestMeta(fd);
    for (const tree of [META.main, META.free]) checkTree(fd, meta, tree);
  });
}

/** The length of the file's start that holds the fields of both meta pages, some of which every transaction changes. */
export const headerBytes = (pageSize: number): number => pageSize + META.bytes;
