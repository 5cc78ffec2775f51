import type { Pausable } from '../../common/pausable.js';
import type { DataObject } from '../data/data.js';
import { KeyedList } from '../data/keyed-list.js';
import type { DataPath } from '../data/path.js';
import { DataError } from '../errors.js';
import type { ListNode } from '../schema.js';
import { type Instance, instanceIn, pathOf } from '../xpath/instance.js';
import type { View } from '../xpath/view.js';
import { Constraint } from './constraint.js';
import type { SchemaPosition } from './position.js';
import { ReadSet, startAt } from './reads.js';

const NONE_TAKEN = KeyedList.of(['values'], []);

/** Returns undefined for an entry that lacks one of the leaves, since `unique` does not apply to it. */
function* valuesOf(view: View, entry: Instance, leaves: readonly DataPath[]): Pausable<string | undefined> {
  const values: string[] = [];
  for (const path of leaves) {
    const leaf = yield* view.at(entry, path);
    if (!leaf) return undefined;
    values.push(String(leaf.value));
  }
  return values.join('\0');
}

/** Each version of the list gets an index of its values, derived from the previous version's index and the changes. */
export function uniqueConstraint(place: SchemaPosition, list: ListNode, leaves: readonly DataPath[]): Constraint {
  const parent = place.parent as SchemaPosition;
  const targets = place.subtree().filter(({ node }) => leaves.some((path) => path.at(-1)?.node === node));
  const ofEntry = new ReadSet();
  for (const target of targets) ofEntry.addExistence(startAt(target), place.depth);
  // A default whose `when` looks outside the entry can change while the entry does not.
  const isIndexable = ofEntry.reads.every(({ anchor }) => anchor >= place.depth);
  const indexes: WeakMap<KeyedList, KeyedList> = new WeakMap();
  const names = leaves.map((path) => `"${path.map(({ node }) => node.name).join('/')}"`).join(' and ');
  return new Constraint(
    parent,
    (reads) => {
      reads.add({ place, anchor: parent.depth }, 'content');
      for (const target of targets) reads.addExistence({ place: target, anchor: parent.depth });
    },
    function* (view, context, before): Pausable<void> {
      const entries = (context.value as DataObject)[list.member] as KeyedList | undefined;
      if (!entries) return;
      const old = (before as DataObject | undefined)?.[list.member] as KeyedList | undefined;
      const earlier = old && indexes.get(old);
      const changes = KeyedList.diff(earlier && old, entries);
      let taken = earlier ?? NONE_TAKEN;
      for (const [was] of changes) {
        const values = was && (yield* valuesOf(view, instanceIn(context, list, was), leaves));
        if (values !== undefined) taken = taken.without(values);
        yield;
      }
      for (const [, entry] of changes) {
        yield;
        const instance = entry && instanceIn(context, list, entry);
        const values = instance && (yield* valuesOf(view, instance, leaves));
        if (!instance || values === undefined) continue;
        if (taken.get(values)) {
          const message = `two entries of "${list.name}" have the same ${names}`;
          throw new DataError('operation-failed', message, pathOf(instance), 'data-not-unique');
        }
        taken = taken.with({ values });
      }
      if (isIndexable) indexes.set(entries, taken);
    },
  );
}
