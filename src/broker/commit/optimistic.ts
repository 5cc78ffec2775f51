import { type DataObject, sameData } from '../../yang/data/data.js';
import { valueAt } from '../../yang/data/tree.js';
import { OptimisticLockError } from '../errors.js';
import type { UpdateFn } from './draft.js';
import type { Edit } from './edit.js';

/**
 * Whether an edit conflicts with the commits since `base`. Every edit conflicts with the removal of a parent. All but a
 * merge and a move also conflict with a change to their own node.
 */
function conflicts({ operation, path }: Edit, base: DataObject, latest: DataObject): boolean {
  // If the parent is the same object, nothing below it has been written.
  const parent = valueAt(base, path.slice(0, -1));
  if (parent !== undefined && parent === valueAt(latest, path.slice(0, -1))) return false;
  const depth = path.findLastIndex((_, length) => valueAt(base, path.slice(0, length)) !== undefined);
  if (valueAt(latest, path.slice(0, Math.max(depth, 0))) === undefined) return true;
  return operation !== 'merge' && operation !== 'move' && !sameData(valueAt(base, path), valueAt(latest, path));
}

/**
 * Returns an update that applies edits made on an earlier root. It throws if another commit has changed the same data
 * since.
 */
export function optimistically(base: DataObject, edits: readonly Edit[]): UpdateFn {
  return (latest) => {
    const clash = latest.root === base ? undefined : edits.find((edit) => conflicts(edit, base, latest.root));
    if (clash) throw new OptimisticLockError(clash.path);
    latest.adopt(edits);
  };
}
