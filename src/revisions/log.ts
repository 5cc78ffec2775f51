import { itemsIn, listIn, type ModelData, objectIn, stringIn } from '../model/data.js';
import { decodeBody } from '../storage/body.js';
import type { RecordWrite } from '../storage/storage.js';
import type { KeyedList } from '../yang/data/keyed-list.js';
import { checkHeap } from '../yang/heap.js';

// The revision log. Revisions are config that clients cannot see, so each is committed atomically with its write. A
// revision stores only the records that it replaced. What it wrote is in the next revision that touched them, or in
// config.
export const REVISIONS = 'flowkeeper-ledger:revisions';
/** The id of the part of a revision that belongs to no switch. */
export const OTHER_CONFIG = '';

/** The previous text of each record by key, or undefined if the record did not exist. */
export type PastRecords = Map<string, string | undefined>;

export const numberOf = (revision: ModelData): number => Number(revision.number);

const listOfRevisions = (root: ModelData): KeyedList | undefined => listIn(objectIn(root, REVISIONS), 'revision');

/** Returns the number of the newest revision that is no longer kept, or 0. */
export const lastDropped = (root: ModelData): number => Number(objectIn(root, REVISIONS)?.dropped ?? 0);

export function latestRevision(root: ModelData): number {
  const last = listOfRevisions(root)?.last;
  return last ? numberOf(last) : lastDropped(root);
}

export function revisionNumbered(root: ModelData, number: number): ModelData | undefined {
  return listOfRevisions(root)?.get(BigInt(number));
}

/** Returns the kept revisions after `number`, oldest first. */
export function revisionsAfter(root: ModelData, number: number): ModelData[] {
  const first = Math.max(number, lastDropped(root)) + 1;
  const length = latestRevision(root) - first + 1;
  return Array.from({ length }, (_, index) => revisionNumbered(root, first + index) as ModelData);
}

export const partsOf = (revision: ModelData): string[] => itemsIn(revision, 'part').map(({ id }) => String(id));

/** Yields the records that a revision replaced, in all of its parts or in the given ones. */
export async function* replacedBy(
  revision: ModelData,
  parts: readonly string[] = partsOf(revision),
): AsyncGenerator<RecordWrite[]> {
  for (const id of parts) {
    const previous = stringIn(listIn(revision, 'part')?.get(id), 'previous');
    if (previous) yield* decodeBody(Buffer.from(previous, 'base64'));
  }
}

/**
 * Collects the records that some revisions touched, each as it was before the first of them. Entries already in
 * `records` win.
 */
export async function recordsBefore(
  revisions: readonly ModelData[],
  parts?: readonly string[],
  records: PastRecords = new Map(),
): Promise<PastRecords> {
  for (const revision of revisions)
    for await (const page of replacedBy(revision, parts)) {
      checkHeap();
      for (const { key, value } of page) if (!records.has(key)) records.set(key, value);
    }
  return records;
}

/**
 * Whether a switch's config changed after a revision. True as well if the revisions that could tell are no longer kept.
 */
export function hasChangedSince(root: ModelData, nodeId: string, revision: number): boolean {
  if (revision < lastDropped(root) || revision > latestRevision(root)) return true;
  return revisionsAfter(root, revision).some((each) => listIn(each, 'part')?.get(nodeId) !== undefined);
}
