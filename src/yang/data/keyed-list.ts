import type btree from 'sorted-btree';
import { bulkLoad } from 'sorted-btree/extended/bulkLoad.js';
import diffing from 'sorted-btree/extended/diffAgainst.js';
import type { Pausable } from '../../common/pausable.js';
import { KeyOrder } from './key-order.js';
import { compareKeys, sortedIndexes } from './key-sort.js';
import type { LeafValue } from './leaf-value.js';

export type Data = LeafValue | readonly LeafValue[] | DataObject | KeyedList;

/** A container, a list entry or a datastore's root. It is immutable. */
export interface DataObject {
  readonly [member: string]: Data | undefined;
}

/** An entry that is stored in less memory than its tree would take. */
export abstract class CompactEntry {
  private shown: WeakRef<DataObject> | undefined;
  /** @internal What the writer of a new entry has made of it already, until the commit's handler takes that over. */
  prepared: object | undefined;

  constructor(readonly key: LeafValue) {}

  /** Returns the same object for as long as anyone holds it, because a tree's identity is its version. */
  get tree(): DataObject {
    let tree = this.shown?.deref();
    if (!tree) {
      tree = this.unpack();
      this.shown = new WeakRef(tree);
    }
    return tree;
  }

  /** Builds a new tree each time, for callers that only read it. */
  abstract unpack(): DataObject;
  /** Whether another entry has the same content, or undefined if only their trees can tell. */
  abstract equals(other: CompactEntry): boolean | undefined;
}

/** An entry in the form in which its list stores it. */
export type ListItem = DataObject | CompactEntry;

type Tree = btree.default<LeafValue, ListItem>;
type Items = readonly ListItem[] | Tree;
export type EntryPair = readonly [before: DataObject | undefined, after: DataObject | undefined];
export type ItemPair = readonly [before: ListItem | undefined, after: ListItem | undefined];

/** Up to this size a plain array is much smaller than a B-tree, and every flow contains such lists. */
const ARRAY_LIMIT = 32;
const TREE_NODE_SIZE = 32;
/** If one entry in this many changes, hardly any B-tree node survives, so rebuilding is faster. */
const REBUILT_FROM = 4;

/** Several keys are joined by a character that no YANG string can contain. */
export function joinKeys(keys: readonly LeafValue[]): LeafValue {
  return keys.length === 1 ? (keys[0] as LeafValue) : keys.join('\0');
}

export function entryKey(keyNames: readonly string[], entry: ListItem): LeafValue {
  if (entry instanceof CompactEntry) return entry.key;
  if (keyNames.length === 1) return entry[keyNames[0] as string] as LeafValue;
  return joinKeys(keyNames.map((name) => entry[name] as LeafValue));
}

export function treeOf(item: ListItem): DataObject;
export function treeOf(item: ListItem | undefined): DataObject | undefined;
export function treeOf(item: ListItem | undefined): DataObject | undefined {
  return item instanceof CompactEntry ? item.tree : item;
}

/** Returns an entry's tree for reading only. Its identity is not a version. */
export function unpacked(item: ListItem): DataObject;
export function unpacked(item: ListItem | undefined): DataObject | undefined;
export function unpacked(item: ListItem | undefined): DataObject | undefined {
  return item instanceof CompactEntry ? item.unpack() : item;
}

/** If entries have the same key, the last one wins. */
function itemsOf(keyNames: readonly string[], entries: readonly ListItem[]): Items {
  if (entries.length <= 1) return entries.slice();
  const given = entries.map((entry) => entryKey(keyNames, entry));
  const [keys, sorted]: [LeafValue[], ListItem[]] = [[], []];
  for (const index of sortedIndexes(given)) {
    const key = given[index] as LeafValue;
    if (keys.length === 0 || key !== keys[keys.length - 1]) keys.push(key);
    sorted[keys.length - 1] = entries[index] as ListItem;
  }
  return sorted.length <= ARRAY_LIMIT ? sorted.slice() : bulkLoad(keys, sorted, TREE_NODE_SIZE, compareKeys);
}

function rebuilt(tree: Tree, changes: ReadonlyMap<LeafValue, ListItem | undefined>): Items {
  const [keys, items]: [LeafValue[], ListItem[]] = [[], []];
  let met = 0;
  tree.forEachPair((key, old) => {
    const isChanged = changes.has(key);
    const item = isChanged ? changes.get(key) : old;
    if (isChanged) met++;
    if (item) items[keys.push(key) - 1] = item;
  });
  const result: Tree = bulkLoad(keys, items, TREE_NODE_SIZE, compareKeys);
  for (const [key, item] of met < changes.size ? changes : []) if (item) result.set(key, item, false);
  return result;
}

/** Compares two arrays in key order. Additions come last in the result. */
function comparedInOrder(
  before: readonly ListItem[],
  after: readonly ListItem[],
  keyOf: (item: ListItem) => LeafValue,
): ItemPair[] {
  const [changes, added]: [ItemPair[], ItemPair[]] = [[], []];
  for (let from = 0, to = 0; from < before.length || to < after.length; ) {
    const [was, is] = [before[from], after[to]];
    const order = was === is ? 0 : !was ? 1 : !is ? -1 : compareKeys(keyOf(was), keyOf(is));
    if (order > 0) added.push([undefined, is]);
    else if (was !== is) changes.push([was, order < 0 ? undefined : is]);
    if (order <= 0) from++;
    if (order >= 0) to++;
  }
  return added.length > 0 ? changes.concat(added) : changes;
}

/** The entries of a list that are still in storage. */
class UnreadItems {
  readonly read: ListItem[] = [];
  failure: unknown;

  constructor(readonly rest: Iterator<ListItem>) {}
}

interface ListDifference {
  readonly before: KeyedList | undefined;
  readonly after: KeyedList | undefined;
  readonly pairs: readonly ItemPair[];
}

/**
 * An immutable YANG list, in key order or in the user's order. Versions share structure, so an edit or a diff costs
 * only as much as the change. The user's order is a separate array, which is copied when an entry is added, removed or
 * moved.
 */
export class KeyedList implements Iterable<DataObject> {
  /**
   * The last comparison that led to this version, or that removed it. A commit's validation, compilation, revision,
   * records and listeners all reuse it. The reference is weak, because the comparison holds the other version.
   */
  #difference: WeakRef<ListDifference> | undefined;

  private constructor(
    readonly keyNames: readonly string[],
    private content: Items | UnreadItems,
    /** @internal Only in a list that is `ordered-by user`. */
    readonly order?: KeyOrder,
  ) {}

  /** If entries have the same key, the last one wins. */
  static of(keyNames: readonly string[], entries: readonly ListItem[], userOrdered: boolean = false): KeyedList {
    const order = userOrdered
      ? new KeyOrder([...new Set(entries.map((entry) => entryKey(keyNames, entry)))])
      : undefined;
    return new KeyedList(keyNames, itemsOf(keyNames, entries), order);
  }

  /** @internal One that is read when it is first needed. It has at least one entry. */
  static unread(keyNames: readonly string[], entries: Iterator<ListItem>): KeyedList {
    return new KeyedList(keyNames, new UnreadItems(entries));
  }

  /** Returns the pairs of entries that are not the same object in both lists. */
  static diff(before: KeyedList | undefined, after: KeyedList | undefined): EntryPair[] {
    return KeyedList.changedItems(before, after).map(([was, is]) => [treeOf(was), treeOf(is)]);
  }

  /** @internal The keys of the entries that have another place among those that both lists hold. */
  static moved(before: KeyedList | undefined, after: KeyedList | undefined): LeafValue[] {
    return before?.order && after?.order ? after.order.movedSince(before.order) : [];
  }

  /** @internal `diff`, without building any tree. */
  static changedItems(before: KeyedList | undefined, after: KeyedList | undefined): readonly ItemPair[] {
    if (before === after) return [];
    if (Math.max(before?.size ?? 0, after?.size ?? 0) <= ARRAY_LIMIT) return KeyedList.compare(before, after);
    const holder = (after ?? before) as KeyedList;
    const known = holder.#difference?.deref();
    if (known && known.before === before && known.after === after) return known.pairs;
    const pairs = KeyedList.compare(before, after);
    holder.#difference = new WeakRef({ before, after, pairs });
    return pairs;
  }

  private static compare(before: KeyedList | undefined, after: KeyedList | undefined): ItemPair[] {
    const changes: ItemPair[] = [];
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
    if (!before || !after) {
      const add = (item: ListItem): void => void changes.push(after ? [undefined, item] : [item, undefined]);
      const { store, order } = (before ?? after) as KeyedList;
      if (isTree(store) && !order) store.forEachPair((_, item) => add(item));
      else for (const item of (before ?? after)?.items() ?? []) add(item);
      return changes;
    }
    const keyOf = (item: ListItem): LeafValue => entryKey(after.keyNames, item);
    if (!before.order && !after.order && !isTree(before.store) && !isTree(after.store))
      return comparedInOrder(before.store, after.store, keyOf);
    for (const item of before.items()) {
      const counterpart = after.item(keyOf(item));
      if (counterpart !== item) changes.push([item, counterpart]);
    }
    for (const item of after.items()) if (!before.item(keyOf(item))) changes.push([undefined, item]);
    return changes;
  }

  get size(): number {
    const { store } = this;
    return isTree(store) ? store.size : store.length;
  }

  /** @internal */
  get isUnread(): boolean {
    return this.content instanceof UnreadItems;
  }

  /** The entry with the highest key. */
  get last(): DataObject | undefined {
    const { store } = this;
    return treeOf(isTree(store) ? store.get(store.maxKey() as LeafValue) : store.at(-1));
  }

  /** Several keys may be given separately or joined. */
  get(first: LeafValue, ...more: LeafValue[]): DataObject | undefined {
    return treeOf(this.item(more.length > 0 ? joinKeys([first, ...more]) : first));
  }

  /** @internal */
  item(key: LeafValue): ListItem | undefined {
    const { store, keyNames } = this;
    return isTree(store) ? store.get(key) : store.find((entry) => entryKey(keyNames, entry) === key);
  }

  /** @internal */
  items(): Iterable<ListItem> {
    return this.order?.keys.map((key) => this.item(key) as ListItem) ?? this.store.values();
  }

  /** @internal The same list with entries that have the keys of its own, in its order. */
  withSameKeys(entries: ListItem[]): KeyedList {
    return this.order || isTree(this.store) ? this.like(entries) : new KeyedList(this.keyNames, entries);
  }

  /** @internal A list of the same kind with other entries. */
  like(entries: readonly ListItem[]): KeyedList {
    return KeyedList.of(this.keyNames, entries, this.order !== undefined);
  }

  /** @internal The same entries in another order. */
  reordered(keys: readonly LeafValue[]): KeyedList {
    return new KeyedList(this.keyNames, this.store, new KeyOrder(keys));
  }

  /** Returns the entry with the same keys as an entry of another version. */
  counterpartOf(entry: DataObject): DataObject | undefined {
    return this.get(entryKey(this.keyNames, entry));
  }

  with(entry: ListItem): KeyedList {
    const { store, keyNames, order } = this;
    const key = entryKey(keyNames, entry);
    // This fast path matters, because every write replaces one entry in each list on its path.
    const index = isTree(store) ? -1 : store.findIndex((each) => entryKey(keyNames, each) === key);
    if (index >= 0) return new KeyedList(keyNames, (store as readonly ListItem[]).with(index, entry), order);
    return this.withAll(new Map([[key, entry]]));
  }

  without(key: LeafValue): KeyedList {
    return this.withAll(new Map([[key, undefined]]));
  }

  /** @internal By key, what takes each entry's place, if anything. */
  withAll(changes: ReadonlyMap<LeafValue, ListItem | undefined>): KeyedList {
    const { store, keyNames } = this;
    const order = this.order?.after(changes, (key) => this.item(key) !== undefined);
    if (!isTree(store)) {
      const items = store.filter((entry) => !changes.has(entryKey(keyNames, entry)));
      for (const item of changes.values()) if (item) items.push(item);
      return new KeyedList(keyNames, itemsOf(keyNames, items), order);
    }
    if (changes.size * REBUILT_FROM >= store.size) return new KeyedList(keyNames, rebuilt(store, changes), order);
    const tree = store.clone();
    for (const [key, item] of changes) {
      if (item) tree.set(key, item);
      else tree.delete(key);
    }
    return new KeyedList(keyNames, tree, order);
  }

  /** @internal For a short list, this is several times as fast as its iterator. */
  toArray(): DataObject[] {
    const { store } = this;
    return this.order || isTree(store) ? [...this] : store.map((item) => treeOf(item));
  }

  *[Symbol.iterator](): Iterator<DataObject> {
    for (const item of this.items()) yield treeOf(item);
  }

  /** @internal Reads what is still in storage, which anything else would do at once. */
  *read(): Pausable<void> {
    for (let { content } = this; content instanceof UnreadItems; { content } = this) {
      if (content.failure) throw content.failure;
      try {
        const { done, value } = content.rest.next();
        if (done) this.content = itemsOf(this.keyNames, content.read);
        else content.read.push(value);
      } catch (error) {
        content.failure = error;
      }
      yield;
    }
  }

  private get store(): Items {
    if (this.content instanceof UnreadItems) for (const _ of this.read());
    return this.content as Items;
  }
}

function isTree(store: Items): store is Tree {
  return !Array.isArray(store);
}
