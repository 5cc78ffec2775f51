import type { Datastore } from '../broker/api/datastore.js';
import type { Commit } from '../broker/commit/commit.js';
import type { UpdateFn } from '../broker/commit/draft.js';
import { applyEdit, applyEdits, type Edit, EntryEdit } from '../broker/commit/edit.js';
import { decodeStored, hasParts, ownData, withLists } from '../broker/commit/records.js';
import type { CommitNote } from '../broker/commit/request.js';
import { OptimisticLockError } from '../broker/errors.js';
import type { Caller } from '../broker/scope.js';
import { atOnce, type Pausable } from '../common/pausable.js';
import { type Data, type DataObject, sameData } from '../yang/data/data.js';
import type { ListItem } from '../yang/data/keyed-list.js';
import type { DataPath, PathStep } from '../yang/data/path.js';
import { itemAt, valueAt } from '../yang/data/tree.js';
import { isStoredWhole, type Schema } from '../yang/schema.js';
import type { PastRecords } from './log.js';

// Restores records to earlier values. Undo, rollback and the revert of an unconfirmed commit all use this.
const MAX_ATTEMPTS = 10;

export interface Restoration {
  readonly edits: Edit[];
  /** Computes the resulting root, which a plain undo does not need. */
  after(): Pausable<DataObject>;
}

/** Whether the value contains anything that is stored as a separate record. */
const holdsEntries = (path: DataPath, value: Data | undefined): boolean =>
  !sameData(ownData((path.at(-1) as PathStep).node, value), value);

/** A node or table that did not exist before is kept if others have added entries to it since. */
export function* restorationOf(schema: Schema, root: DataObject, records: PastRecords): Pausable<Restoration> {
  const edits: Edit[] = [];
  const parents: DataPath[] = [];
  let after = root;
  const put = (path: DataPath, value: Data | undefined): void => {
    if (sameData(value, valueAt(after, path))) return;
    const edit: Edit = value === undefined ? { operation: 'remove', path } : { operation: 'replace', path, value };
    edits.push(edit);
    after = applyEdit(schema, after, edit);
  };
  const entryEdits: Edit[] = [];
  for (const [key, value] of records) {
    const { path, data } = decodeStored(schema, { key, value });
    const { node } = path.at(-1) as PathStep;
    if (isStoredWhole(node)) {
      if (!sameData(data, itemAt(root, path)))
        entryEdits.push(data ? new EntryEdit('replace', path, data as ListItem) : { operation: 'remove', path });
    } else if (!hasParts(node)) put(path, data as Data | undefined);
    else if (data === undefined) parents.push(path);
    else put(path, withLists(node, data as DataObject, valueAt(after, path) as DataObject | undefined));
    yield;
  }
  for (const edit of entryEdits) edits.push(edit);
  // The edits of one list are applied together, which is much cheaper than one by one.
  const withEntries = (): Pausable<DataObject> => applyEdits(schema, after, entryEdits);
  if (parents.length === 0) return { edits, after: withEntries };
  after = yield* withEntries();
  for (const path of parents.sort((a, b) => b.length - a.length))
    if (!holdsEntries(path, valueAt(after, path))) put(path, undefined);
  return { edits, after: () => atOnce(() => after) };
}

/** Commits edits that are slow to compute, and recomputes them if another commit changed the same data meanwhile. */
export async function commitRestoration(
  config: Datastore,
  updateFor: (root: DataObject) => Promise<{ update: UpdateFn; note: CommitNote }>,
  caller?: Caller,
): Promise<Commit> {
  for (let attempt = 1; ; attempt++) {
    await config.sync();
    const { update, note } = await updateFor(config.root);
    try {
      return await config.revise(update, { ...note, isRestore: true }, caller);
    } catch (error) {
      if (attempt === MAX_ATTEMPTS || !(error instanceof OptimisticLockError)) throw error;
    }
  }
}
