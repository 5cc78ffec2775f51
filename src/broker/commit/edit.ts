import type { Pausable } from '../../common/pausable.js';
import type { Data, DataObject, LeafValue } from '../../yang/data/data.js';
import type { ListItem } from '../../yang/data/keyed-list.js';
import { entryKey, joinKeys, KeyedList, unpacked } from '../../yang/data/keyed-list.js';
import { type EntryMove, withMove } from '../../yang/data/order.js';
import { packed } from '../../yang/data/packed.js';
import type { DataPath, PathStep } from '../../yang/data/path.js';
import { mergeObjects, mergeValues, valueAt, withValueAt } from '../../yang/data/tree.js';
import { DataError } from '../../yang/errors.js';
import type { Schema } from '../../yang/schema.js';

/** The edit operations of RFC 6241. `create` fails if the data exists, and `delete` if it does not. */
export type Edit =
  | { readonly operation: 'replace' | 'merge' | 'create'; readonly path: DataPath; readonly value: Data }
  | { readonly operation: 'delete' | 'remove'; readonly path: DataPath }
  | EntryMove;

/** An edit of the actions datastore, with the tag of the service instance that makes it. */
export type TaggedEdit = Edit & { readonly creator?: string };

/** Throws if an edit would change a list entry's key in place, because the key identifies the entry. */
function checkKeys(path: DataPath, value: Data | undefined): void {
  const [owner, last] = [path.at(-2), path.at(-1)];
  if (owner?.node.kind === 'list' && last && owner.node.keys.includes(last.node.member)) {
    if (value === owner.keys?.[owner.node.keys.indexOf(last.node.member)]) return;
    throw new DataError(
      'invalid-value',
      `"${last.node.name}" is the key of its entry, and cannot be changed or deleted`,
      path,
    );
  }
  if (value === undefined || !last?.keys) return;
  const { node, keys } = last;
  const given = node.kind === 'list' ? node.keys.map((key) => (value as DataObject)[key]) : [value];
  if (given.some((key, index) => key !== keys[index])) {
    throw new DataError(
      'invalid-value',
      `the path names ${node.name} "${keys.join(',')}", but the data names "${given.join(',')}"`,
      path,
    );
  }
}

export function applyEdit(schema: Schema, root: DataObject, edit: Edit): DataObject {
  if (edit.operation === 'move') return withMove(schema.root, root, edit);
  const { operation, path } = edit;
  const current = valueAt(root, path);
  if (operation === 'create' && current !== undefined)
    throw new DataError('data-exists', 'this already exists; replace it, as PUT does', path);
  if (operation === 'delete' && current === undefined)
    throw new DataError('data-missing', 'there is nothing here to delete', path);
  let value = 'value' in edit ? edit.value : undefined;
  checkKeys(path, value);
  if (operation === 'merge') {
    const node = path.at(-1)?.node;
    value = node ? mergeValues(node, current, value) : mergeObjects(schema.root, root, value as DataObject);
  }
  return withValueAt(schema.root, root, path, value);
}

/** An edit whose value is a list entry in its stored, possibly packed form, so that no tree has to be built for it. */
export class EntryEdit {
  constructor(
    readonly operation: 'replace' | 'merge' | 'create',
    readonly path: DataPath,
    readonly item: ListItem,
  ) {}

  get value(): Data {
    return unpacked(this.item);
  }
}

/** The most edits of one list that are applied in one step. */
const RUN_LENGTH = 32_768;

const sameStep = (a: PathStep | undefined, b: PathStep | undefined): boolean =>
  a === b || (a?.node === b?.node && joinKeys(a?.keys ?? []) === joinKeys(b?.keys ?? []));

function isInList({ path }: Edit, list: DataPath): boolean {
  const last = list.length - 1;
  if (path.length !== list.length || path[last]?.node !== list[last]?.node || !path[last]?.keys) return false;
  for (let depth = 0; depth < last; depth++) if (!sameStep(path[depth], list[depth])) return false;
  return true;
}

/**
 * Applies the edit at index `from`. If it is to an entry that is stored whole, the following edits of the same list are
 * applied with it, up to the first that fails, so that the path is copied only once. Returns the new root and the
 * number of edits applied.
 */
export function applyRun(schema: Schema, root: DataObject, edits: readonly Edit[], from: number): [DataObject, number] {
  const first = edits[from] as Edit;
  const node = first.path.at(-1)?.node;
  if (node?.kind !== 'list' || !node.storedWhole) return [applyEdit(schema, root, first), 1];
  const path = first.path.with(-1, { node });
  const list = (valueAt(root, path) as KeyedList | undefined) ?? KeyedList.of(node.keys, []);
  const changes = new Map<LeafValue, ListItem | undefined>();
  let count = 0;
  for (let edit = edits[from]; edit && count < RUN_LENGTH && isInList(edit, path); edit = edits[from + ++count]) {
    const key = joinKeys(edit.path.at(-1)?.keys ?? []);
    const { operation } = edit;
    const current = operation === 'replace' ? undefined : changes.has(key) ? changes.get(key) : list.item(key);
    const given = edit instanceof EntryEdit ? edit.item : 'value' in edit ? (edit.value as DataObject) : undefined;
    if (operation === (current ? 'create' : 'delete') || (given && entryKey(node.keys, given) !== key)) break;
    const item = given && current ? mergeObjects(node, unpacked(current), unpacked(given)) : given;
    if (item || current) changes.set(key, item && packed(node, item));
  }
  if (count === 0) return [applyEdit(schema, root, first), 1];
  return [changes.size > 0 ? withValueAt(schema.root, root, path, list.withAll(changes)) : root, count];
}

export function* applyEdits(schema: Schema, root: DataObject, given: Iterable<Edit>): Pausable<DataObject> {
  const edits = [...given];
  let edited = root;
  for (let at = 0, count = 0; at < edits.length; at += count) {
    [edited, count] = applyRun(schema, edited, edits, at);
    yield;
  }
  return edited;
}

/**
 * Splits an edit of a whole datastore into one edit per top-level node of `schema`, so that internal nodes are
 * untouched.
 */
export function editsOfRoot(schema: Schema, operation: 'replace' | 'merge' | 'create', root: DataObject): Edit[] {
  return [...schema.root.children.values()].flatMap((node): Edit[] => {
    const value = root[node.member];
    if (value !== undefined) return [{ operation, path: [{ node }], value }];
    return operation === 'replace' ? [{ operation: 'remove', path: [{ node }] }] : [];
  });
}
