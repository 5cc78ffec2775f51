import type { Pausable } from '../../common/pausable.js';
import type { Data, DataObject } from '../../yang/data/data.js';
import type { DataPath } from '../../yang/data/path.js';
import { mergeObjects, mergeValues, valueAt, withValueAt } from '../../yang/data/tree.js';
import { DataError } from '../../yang/errors.js';
import type { Schema } from '../../yang/schema.js';

/** The edit operations of RFC 6241. `create` fails on what exists, and `delete` on what does not. */
export type Edit =
  | { readonly operation: 'replace' | 'merge' | 'create'; readonly path: DataPath; readonly value: Data }
  | { readonly operation: 'delete' | 'remove'; readonly path: DataPath };

/** An edit of the actions datastore, with the tag of the service instance that makes it. */
export type TaggedEdit = Edit & { readonly creator?: string };

/** A key is its entry's name, so no edit may alter it in place. */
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

export function* applyEdits(schema: Schema, root: DataObject, edits: Iterable<Edit>): Pausable<DataObject> {
  let edited = root;
  for (const edit of edits) {
    edited = applyEdit(schema, edited, edit);
    yield;
  }
  return edited;
}

/** Edits that have a whole datastore as their value. One for each top-level node, so that internal ones stay. */
export function editsOfRoot(schema: Schema, operation: 'replace' | 'merge' | 'create', root: DataObject): Edit[] {
  return [...schema.root.children.values()].flatMap((node): Edit[] => {
    const value = root[node.member];
    if (value !== undefined) return [{ operation, path: [{ node }], value }];
    return operation === 'replace' ? [{ operation: 'remove', path: [{ node }] }] : [];
  });
}
