import { decodeRecord, ownData, type RecordChange } from '../broker/commit/records.js';
import { listSome } from '../common/text.js';
import { leafListIn, listIn, type ModelData } from '../model/data.js';
import { recordLabel } from '../model/summaries.js';
import { type Data, sameData } from '../yang/data/data.js';
import { unpacked } from '../yang/data/keyed-list.js';
import type { DataPath, PathStep } from '../yang/data/path.js';
import { itemAt, valueAt } from '../yang/data/tree.js';
import { DataError } from '../yang/errors.js';
import { boundedPacer } from '../yang/heap.js';
import { isPacked, type Schema } from '../yang/schema.js';
import {
  lastDropped,
  numberOf,
  type PastRecords,
  partsOf,
  recordsBefore,
  replacedBy,
  revisionNumbered,
  revisionsAfter,
} from './log.js';
import { isShown } from './recorder.js';

// Works out what one revision changed, and whether it can be undone.
export function requiredRevision(root: ModelData, number: number): ModelData {
  const revision = revisionNumbered(root, number);
  if (revision) return revision;
  const cause =
    number > 0 && number <= lastDropped(root)
      ? `revision ${number} is no longer kept; the settings revisions.max-age and revisions.max-size say how many are`
      : `there is no revision ${number}; "flowkeeper revisions" lists them`;
  throw new DataError('invalid-value', cause);
}

export const rollbackMessage = (nodeId: string): string => `Rollback of ${nodeId}`;

/** Returns the switch that a revision rolled back, if the revision is a rollback. */
export const rolledBackSwitchOf = (revision: ModelData): string | undefined =>
  partsOf(revision).find((id) => revision.message === rollbackMessage(id));

/**
 * Finds the other switches of the same rollback, each of which has its own revision: rollbacks since the last write
 * that this one dropped.
 */
function rollbacksBeside(all: readonly ModelData[], rollback: ModelData, nodeId: string): ModelData[] {
  const lastWrite = all.findLastIndex((each) => numberOf(each) < numberOf(rollback) && partsOf(each).includes(nodeId));
  return all.slice(lastWrite + 1).filter((each) => (rolledBackSwitchOf(each) ?? nodeId) !== nodeId);
}

/**
 * Chooses the revision for an undo without a number. Refuses if that would revert only one switch of a multi-switch
 * rollback.
 */
export function lastOfClients(root: ModelData, owners?: readonly string[]): ModelData {
  const all = revisionsAfter(root, 0);
  const isOwn = (each: ModelData): boolean => owners?.some((name) => leafListIn(each, 'owner').includes(name)) ?? true;
  const revision = all.findLast((each) => (each.kind === 'client' || each.kind === 'adoption') && isOwn(each));
  const author = owners ? `of ${listSome(owners)}` : 'by a client';
  if (!revision) throw new DataError('invalid-value', `there is nothing to undo: no revision ${author} is kept`);
  const nodeId = rolledBackSwitchOf(revision);
  const others = nodeId === undefined ? [] : rollbacksBeside(all, revision, nodeId);
  if (others.length === 0) return revision;
  const numbers = [...others, revision].map(numberOf).sort((a, b) => a - b);
  throw new DataError(
    'in-use',
    `the last change was a rollback of several switches, and an undo would apply the upgrade again on ${nodeId} alone; ` +
      `to apply it again, run "flowkeeper upgrade begin", and undo these revisions by number: ${listSome(numbers.map(String))}`,
    undefined,
    'undo-refused',
  );
}

/** For each record of a revision that was changed again: the value that the revision left, and the later revisions. */
async function laterWrites(
  root: ModelData,
  revision: ModelData,
  own: PastRecords,
): Promise<Map<string, { value: string | undefined; numbers: number[] }>> {
  const writes = new Map<string, { value: string | undefined; numbers: number[] }>();
  for (const later of revisionsAfter(root, numberOf(revision))) {
    const shared = partsOf(later).filter((id) => listIn(revision, 'part')?.get(id));
    for await (const page of replacedBy(later, shared)) {
      for (const { key, value } of page.filter((record) => own.has(record.key))) {
        if (!writes.has(key)) writes.set(key, { value, numbers: [] });
        writes.get(key)?.numbers.push(numberOf(later));
      }
    }
  }
  return writes;
}

/** Returns a record's current data. A packed entry is unpacked without caching, since a revision may have a million. */
function recordAt(root: ModelData, path: DataPath): Data | undefined {
  const { node } = path.at(-1) as PathStep;
  return isPacked(node) ? unpacked(itemAt(root, path)) : ownData(node, valueAt(root, path));
}

/** Lists the changes of a revision that users see, without mere containers. */
export async function changesIn(
  schema: Schema,
  root: ModelData,
  revision: ModelData,
  limit: number,
): Promise<RecordChange[]> {
  const records = await recordsBefore([revision]);
  const later = await laterWrites(root, revision, records);
  const changes: RecordChange[] = [];
  const pause = boundedPacer();
  for (const [key, value] of records) {
    if (changes.length >= limit) break;
    const { path, data: before } = decodeRecord(schema, { key, value });
    const { node } = path.at(-1) as PathStep;
    const next = later.get(key);
    const after = next ? decodeRecord(schema, { key, value: next.value }).data : recordAt(root, path);
    if (isShown({ path, node, before, after })) changes.push({ key, path, node, before, after });
    await pause();
  }
  return changes;
}

/**
 * A later revision blocks the undo only if it left an entry different from both its value before and after this
 * revision.
 */
export async function checkUndoable(schema: Schema, root: ModelData, revision: ModelData): Promise<void> {
  const refuse = (cause: string): DataError =>
    new DataError('in-use', `revision ${revision.number} cannot be undone: ${cause}`, undefined, 'undo-refused');
  if (revision.kind === 'adoption')
    throw refuse(
      'it is an adoption, so undoing it would remove rules that the switch already had; use "flowkeeper delete" for that',
    );
  const sharesPart = (later: ModelData): boolean => partsOf(later).some((id) => listIn(revision, 'part')?.get(id));
  if (!revisionsAfter(root, numberOf(revision)).some(sharesPart)) return;
  const records = await recordsBefore([revision]);
  const clashes: string[] = [];
  const pause = boundedPacer();
  for (const [key, { value, numbers }] of await laterWrites(root, revision, records)) {
    const { path, data: left } = decodeRecord(schema, { key, value });
    const current = recordAt(root, path);
    const found = decodeRecord(schema, { key, value: records.get(key) }).data;
    if (!sameData(current, left) && !sameData(current, found))
      clashes.push(`${recordLabel(key)} was changed by revision ${listSome(numbers.map(String))}`);
    await pause();
  }
  if (clashes.length > 0) throw refuse(`${listSome(clashes)}; undo those first`);
}
