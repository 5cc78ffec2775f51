import type { Pausable } from '../../common/pausable.js';
import type { Data, DataObject, LeafValue } from '../data/data.js';
import { isEffectivelyAbsent } from '../data/defaults.js';
import { KeyedList } from '../data/keyed-list.js';
import { type DataNode, isParent, type Parent } from '../schema.js';
import type { Read } from './reads.js';

type Maybe = Data | undefined;

/** Whether some path that exists in `before` may be missing from `after`. */
function* hasLoss(schema: Parent, before: DataObject, after: DataObject): Pausable<boolean> {
  for (const node of schema.children.values()) {
    const [old, value] = [before[node.member], after[node.member]];
    if (old === value) continue;
    if (value === undefined) return true;
    // A new node can remove defaults: those of another case, or its own.
    if (old === undefined && (node.cases.length > 0 || (node.kind === 'leaf-list' && node.defaults))) return true;
    if (node.kind === 'leaf-list') {
      const kept = new Set(value as readonly LeafValue[]);
      if (((old ?? []) as readonly LeafValue[]).some((item) => !kept.has(item))) return true;
    } else if (node.kind === 'container') {
      if (yield* hasLoss(node, (old ?? {}) as DataObject, value as DataObject)) return true;
    } else if (node.kind === 'list' && old) {
      for (const [was, entry] of KeyedList.diff(old as KeyedList, value as KeyedList)) {
        if (was && (!entry || (yield* hasLoss(node, was, entry)))) return true;
        yield;
      }
    }
  }
  return false;
}

/**
 * Whether the data of a read differs between two versions of one instance. `way` leads from the instance to that data.
 * The cost is proportional to the change.
 */
export function* hasChanged(read: Read, way: readonly DataNode[], before: Maybe, after: Maybe): Pausable<boolean> {
  if (before === after) return false;
  if (before === undefined || after === undefined) return true;
  const [node, ...rest] = way;
  if (!node) {
    const { schema } = read.place;
    if (schema && read.aspect === 'loss') return yield* hasLoss(schema, before as DataObject, after as DataObject);
    return !schema || read.aspect === 'content';
  }
  const [old, value] = [(before as DataObject)[node.member], (after as DataObject)[node.member]];
  if (rest.length === 0 && read.aspect === 'member')
    return (
      (old === undefined) !== (value === undefined) ||
      isEffectivelyAbsent(node, old) !== isEffectivelyAbsent(node, value)
    );
  if (!isParent(node)) return old !== value;
  if (node.kind === 'container') return yield* hasChanged(read, rest, old, value);
  if (KeyedList.moved(old as KeyedList | undefined, value as KeyedList | undefined).length > 0) return true;
  for (const [was, entry] of KeyedList.diff(old as KeyedList | undefined, value as KeyedList | undefined)) {
    if ((was || !read.ignoresNewEntries) && (yield* hasChanged(read, rest, was, entry))) return true;
    yield;
  }
  return false;
}
