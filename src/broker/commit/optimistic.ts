import { type DataObject, sameData } from '../../yang/data/data.js';
import { valueAt } from '../../yang/data/tree.js';
import { OptimisticLockError } from '../errors.js';
import type { UpdateFn } from './draft.js';
import type { Edit } from './edit.js';

/** A merge or a move never conflicts over its own node; every other edit does. Any edit conflicts with the loss of a parent. */
function conflicts({ operation, path }: Edit, base: DataObject, latest: DataObject): boolean {
  // Nothing has been written at a place whose parent is the very same object.
  const parent = valueAt(base, path.slice(0, -1));
  if (parent !== undefined && parent === valueAt(latest, path.slice(0, -1))) return false;
  const depth = path.findLastIndex((_, length) => valueAt(base, path.slice(0, length)) !== undefined);
  if (valueAt(latest, path.slice(0, Math.max(depth, 0))) === undefined) return true;
  return operation !== 'merge' && operation !== 'move' && !sameData(valueAt(base, path), valueAt(latest, path));
}

/** Makes edits that were chosen on an earlier root, unless another commit has changed the same data since. */
export function optimistically(base: DataObject, edits: readonly Edit[]): UpdateFn {
  return (latest) => {
    const clash = latest.root === base ? undefined : edits.find((edit) => conflicts(edit, base, latest.root));
    if (clash) throw new OptimisticLockError(clash.path);
    latest.adopt(edits);
  };
}
