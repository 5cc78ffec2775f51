import type { StoredRecord } from '../storage.js';

const TAB = 9;
const LINE_BREAK = 10;
const PAGE_RECORDS = 500;

/** A write, as a position in a block's text. Its value stays off the heap until it is read. */
export interface BlockLine {
  /** The key without its list's lead. */
  readonly id: string;
  readonly text: Buffer;
  readonly start: number;
  /** The position where the id ends. For a deletion it equals `end`. */
  readonly tab: number;
  readonly end: number;
}

export const isPut = ({ tab, end }: BlockLine): boolean => tab < end;

export function recordOf(lead: string, { id, text, tab, end }: BlockLine): StoredRecord {
  return { key: lead + id, value: text.toString('utf8', tab + 1, end) };
}

/** Yields the last write of each key in a list's blocks, which must come newest first. */
export function* lastWrites(texts: Iterable<Buffer>): Generator<BlockLine> {
  const seen = new Set<string>();
  for (const text of texts) {
    for (let start = 0, end = 0; start < text.length; start = end + 1) {
      let tab = start;
      while (text[tab] !== TAB && text[tab] !== LINE_BREAK) tab++;
      end = text.indexOf(LINE_BREAK, tab);
      const id = text.toString('utf8', start, tab);
      if (seen.size < seen.add(id).size) yield { id, text, start, tab, end };
    }
  }
}

/** A list whose records are being yielded. */
interface OpenList {
  readonly lead: string;
  /** Sorted in descending order, so that the next record is at the end. */
  readonly rest: BlockLine[];
}

/**
 * Yields the records of all lists in key order, given the leads in order. A list lies entirely between two records of
 * its parent list, so only the lists on one path are in memory at a time.
 */
function* inKeyOrder(leads: Iterable<string>, putsOf: (lead: string) => Iterable<BlockLine>): Generator<StoredRecord> {
  const path: OpenList[] = [];
  function* before(next: string | undefined): Generator<StoredRecord> {
    for (let list = path.at(-1); list; list = path.at(-1)) {
      const { lead, rest } = list;
      const below = next?.startsWith(lead) ? next.slice(lead.length) : undefined;
      for (let line = rest.at(-1); line && (below === undefined || line.id < below); line = rest.at(-1))
        yield recordOf(lead, rest.pop() as BlockLine);
      if (below !== undefined) return;
      path.pop();
    }
  }
  for (const lead of leads) {
    yield* before(lead);
    path.push({ lead, rest: [...putsOf(lead)].sort((a, b) => (a.id < b.id ? 1 : -1)) });
  }
  yield* before(undefined);
}

export function* inPages(records: Iterable<StoredRecord>, size: number = PAGE_RECORDS): Generator<StoredRecord[]> {
  let page: StoredRecord[] = [];
  for (const record of records) {
    if (page.push(record) < size) continue;
    yield page;
    page = [];
  }
  if (page.length > 0) yield page;
}

export function sortedPages(
  leads: Iterable<string>,
  putsOf: (lead: string) => Iterable<BlockLine>,
): Iterable<StoredRecord[]> {
  return inPages(inKeyOrder(leads, putsOf));
}
