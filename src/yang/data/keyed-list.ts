import type btree from 'sorted-btree';
import { bulkLoad } from 'sorted-btree/extended/bulkLoad.js';
import diffing from 'sorted-btree/extended/diffAgainst.js';
import type { DataObject, LeafValue } from './data.js';

type Tree = btree.default<LeafValue, DataObject>;
export type EntryPair = readonly [before: DataObject | undefined, after: DataObject | undefined];

/** Up to this size a plain array is far smaller than a tree, and every flow holds such lists. */
const ARRAY_LIMIT = 32;
const TREE_NODE_SIZE = 32;

export function compareKeys(a: LeafValue, b: LeafValue): number {
  if (typeof a !== typeof b) return typeof a < typeof b ? -1 : 1;
  return a < b ? -1 : a > b ? 1 : 0;
}

/** Several keys are joined by a character that no YANG string can hold. */
export function joinKeys(keys: readonly LeafValue[]): LeafValue {
  return keys.length === 1 ? (keys[0] as LeafValue) : keys.join('\0');
}

export function entryKey(keyNames: readonly string[], entry: DataObject): LeafValue {
  if (keyNames.length === 1) return entry[keyNames[0] as string] as LeafValue;
  return joinKeys(keyNames.map((name) => entry[name] as LeafValue));
}

/** An immutable YANG list, in key order. Versions share structure, so an edit and a diff cost only what changed. */
export class KeyedList implements Iterable<DataObject> {
  private constructor(
    readonly keyNames: readonly string[],
    private readonly store: readonly DataObject[] | Tree,
  ) {}

  /** Of entries with the same key, the last one stays. */
  static of(keyNames: readonly string[], entries: readonly DataObject[]): KeyedList {
    if (entries.length <= 1) return new KeyedList(keyNames, entries.slice());
    const order = (a: DataObject, b: DataObject): number => compareKeys(entryKey(keyNames, a), entryKey(keyNames, b));
    const sorted = entries
      .toSorted(order)
      .filter((entry, index, all) => index + 1 === all.length || order(entry, all[index + 1] as DataObject) !== 0);
    if (sorted.length <= ARRAY_LIMIT) return new KeyedList(keyNames, sorted.slice());
    const keys = sorted.map((entry) => entryKey(keyNames, entry));
    return new KeyedList(keyNames, bulkLoad(keys, sorted, TREE_NODE_SIZE, compareKeys));
  }

  /** The entries that are not the very same object in both lists. */
  static diff(before: KeyedList | undefined, after: KeyedList | undefined): EntryPair[] {
    const changes: EntryPair[] = [];
    if (before === after) return changes;
    if (before && after && isTree(before.store) && isTree(after.store)) {
      diffing.default(
        before.store,
        after.store,
        (_, gone) => void changes.push([gone, undefined]),
        (_, added) => void changes.push([undefined, added]),
        (_, old, changed) => void changes.push([old, changed]),
      );
      return changes;
    }
    for (const entry of before ?? []) {
      const counterpart = after?.counterpartOf(entry);
      if (counterpart !== entry) changes.push([entry, counterpart]);
    }
    for (const entry of after ?? []) {
      if (!before?.counterpartOf(entry)) changes.push([undefined, entry]);
    }
    return changes;
  }

  get size(): number {
    return isTree(this.store) ? this.store.size : this.store.length;
  }

  /** The entry with the highest key. */
  get last(): DataObject | undefined {
    return isTree(this.store) ? this.store.get(this.store.maxKey() as LeafValue) : this.store.at(-1);
  }

  /** Several keys may come apart or joined. */
  get(first: LeafValue, ...more: LeafValue[]): DataObject | undefined {
    const key = more.length > 0 ? joinKeys([first, ...more]) : first;
    return isTree(this.store)
      ? this.store.get(key)
      : this.store.find((entry) => entryKey(this.keyNames, entry) === key);
  }

  /** The entry with the same keys as one of another version. */
  counterpartOf(entry: DataObject): DataObject | undefined {
    return this.get(entryKey(this.keyNames, entry));
  }

  with(entry: DataObject): KeyedList {
    if (!isTree(this.store)) return KeyedList.of(this.keyNames, [...this.store, entry]);
    const tree = this.store.clone();
    tree.set(entryKey(this.keyNames, entry), entry);
    return new KeyedList(this.keyNames, tree);
  }

  without(key: LeafValue): KeyedList {
    if (isTree(this.store)) return new KeyedList(this.keyNames, this.store.without(key));
    return new KeyedList(
      this.keyNames,
      this.store.filter((entry) => entryKey(this.keyNames, entry) !== key),
    );
  }

  [Symbol.iterator](): Iterator<DataObject> {
    return this.store.values();
  }
}

function isTree(store: readonly DataObject[] | Tree): store is Tree {
  return !Array.isArray(store);
}
