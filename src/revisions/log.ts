import { itemsIn, listIn, type ModelData, objectIn, stringIn } from '../model/data.js';
import { decodeBody } from '../storage/body.js';
import type { RecordWrite } from '../storage/storage.js';
import type { KeyedList } from '../yang/data/keyed-list.js';
import { checkHeap } from '../yang/heap.js';

// The revisions in a root. They are config that clients cannot see, so each is committed with the write that it
// describes. One holds the records that it replaced: what it wrote is in the next that touched them, or in config.
export const REVISIONS = 'flowkeeper-ledger:revisions';
/** The part of a revision that belongs to no switch. */
export const OTHER_CONFIG = '';

/** By key, the text that a record had, or undefined if there was none. */
export type PastRecords = Map<string, string | undefined>;

export const numberOf = (revision: ModelData): number => Number(revision.number);

const listOfRevisions = (root: ModelData): KeyedList | undefined => listIn(objectIn(root, REVISIONS), 'revision');

/** The number of the last one that is no longer kept, or 0. */
export const lastDropped = (root: ModelData): number => Number(objectIn(root, REVISIONS)?.dropped ?? 0);

export function latestRevision(root: ModelData): number {
  const last = listOfRevisions(root)?.last;
  return last ? numberOf(last) : lastDropped(root);
}

export function revisionNumbered(root: ModelData, number: number): ModelData | undefined {
  return listOfRevisions(root)?.get(BigInt(number));
}

/** Those that are kept, the oldest first. */
export function revisionsAfter(root: ModelData, number: number): ModelData[] {
  const first = Math.max(number, lastDropped(root)) + 1;
  const length = latestRevision(root) - first + 1;
  return Array.from({ length }, (_, index) => revisionNumbered(root, first + index) as ModelData);
}

export const partsOf = (revision: ModelData): string[] => itemsIn(revision, 'part').map(({ id }) => String(id));

/** What a revision replaced, in all of its parts or in some. */
export async function* replacedBy(
  revision: ModelData,
  parts: readonly string[] = partsOf(revision),
): AsyncGenerator<RecordWrite[]> {
  for (const id of parts) {
    const previous = stringIn(listIn(revision, 'part')?.get(id), 'previous');
    if (previous) yield* decodeBody(Buffer.from(previous, 'base64'));
  }
}

/** The records that some revisions touched, as they were before the first that did. They are added to any earlier `records`. */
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

/** Whether a later revision has changed a switch's config, or may have, because it is no longer kept. */
export function hasChangedSince(root: ModelData, nodeId: string, revision: number): boolean {
  if (revision < lastDropped(root) || revision > latestRevision(root)) return true;
  return revisionsAfter(root, revision).some((each) => listIn(each, 'part')?.get(nodeId) !== undefined);
}
