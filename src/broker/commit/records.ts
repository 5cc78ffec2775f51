import { type Pausable, pacer, runNow, runPaced } from '../../common/pausable.js';
import { messageOf } from '../../common/text.js';
import { MAX_KEY_BYTES, type Pages, type RecordWrite, StorageError } from '../../storage/storage.js';
import type { Data, DataObject, LeafValue } from '../../yang/data/data.js';
import { sameData } from '../../yang/data/data.js';
import type { ItemPair, ListItem } from '../../yang/data/keyed-list.js';
import { CompactEntry, entryKey, joinKeys, KeyedList } from '../../yang/data/keyed-list.js';
import { PackedEntry } from '../../yang/data/packed.js';
import {
  type DataPath,
  entryStep,
  formatKey,
  formatStep,
  type PathStep,
  parseEncodedKeys,
  parsePath,
} from '../../yang/data/path.js';
import { changesBelow, type DataChange, valueAt, wholeChange, withValueAt } from '../../yang/data/tree.js';
import { readEntry, readJson } from '../../yang/encoding/json-reader.js';
import { packedJson, writeJson } from '../../yang/encoding/json-writer.js';
import { DataError } from '../../yang/errors.js';
import {
  type ContainerNode,
  type DataNode,
  isPacked,
  isParent,
  isStoredWhole,
  isUserOrdered,
  type ListNode,
  only,
  type Schema,
} from '../../yang/schema.js';

// The stored format. Each top-level container and each list entry is one record: its key is the node's RESTCONF path,
// and its value is the node's RFC 7951 JSON without the lists whose entries are records of their own. A top-level leaf
// or leaf-list is a record too, whose value is a document with that one member. A list that is `ordered-by user` is
// stored as a leaf-list is: whole, in the record around it or at the top in one of its own.

/** How many records are made between two chances to pause. */
const STEP = 256;

type RecordNode = ContainerNode | ListNode;

const isRecordNode = (node: DataNode): node is RecordNode => isParent(node) && !isUserOrdered(node);
const hasRecords = (node: DataNode | undefined): boolean => node?.kind === 'list' && !node.userOrdered;

function withoutLists(node: RecordNode, object: DataObject): DataObject {
  const own: Record<string, Data | undefined> = {};
  for (const [member, value] of Object.entries(object)) {
    const child = node.children.get(member);
    if (child?.kind === 'container' && value) own[member] = withoutLists(child, value as DataObject);
    else if (!hasRecords(child)) own[member] = value;
  }
  return own;
}

/** Whether the lists inside a node are stored as records of their own. */
export const hasParts = (node: DataNode): node is RecordNode => isRecordNode(node) && !isStoredWhole(node);

/** Returns the part of a node's value that is stored in the node's own record. */
export function ownData(node: DataNode, value: Data | undefined): Data | undefined {
  return value !== undefined && hasParts(node) ? withoutLists(node, value as DataObject) : value;
}

export function encodeRecord(node: DataNode, value: Data | ListItem | undefined): string | undefined {
  if (value === undefined) return undefined;
  if (value instanceof PackedEntry) return packedJson(value);
  if (!isRecordNode(node)) return writeJson(only(node), { [node.member]: value as Data }).toString();
  return writeJson(node, value as DataObject, { module: node.module }).toString();
}

/** Decodes a record's path and value. An entry of a packed list is returned packed, so no tree is built for it. */
export function decodeStored(
  schema: Schema,
  { key, value }: RecordWrite,
): { path: DataPath; data: Data | ListItem | undefined } {
  const path = parsePath(schema, key);
  const { node } = path.at(-1) as PathStep;
  if (value === undefined) return { path, data: undefined };
  if (isPacked(node)) return { path, data: readEntry(schema, node, path, value) };
  const object = runNow(readJson(schema, isRecordNode(node) ? node : only(node), path, value));
  return { path, data: isRecordNode(node) ? object : object[node.member] };
}

export function decodeRecord(schema: Schema, record: RecordWrite): { path: DataPath; data: Data | undefined } {
  const { path, data } = decodeStored(schema, record);
  return { path, data: data instanceof CompactEntry ? data.unpack() : data };
}

/** One record before and after a commit. The values are the record's own data, without the records below it. */
export interface RecordChange<Value = Data> {
  readonly key: string;
  readonly node: DataNode;
  readonly path: DataPath;
  readonly before: Value | undefined;
  readonly after: Value | undefined;
}

/** A record change in which an entry that is stored whole keeps its list's form, which may be packed. */
export type StoredChange = RecordChange<Data | ListItem>;

/**
 * The change of one entry that is stored whole. A commit may have a million of these, so the path is built only on
 * demand.
 */
class EntryRecordChange implements StoredChange, RecordWrite {
  readonly key: string;

  constructor(
    lead: string,
    private readonly above: DataPath,
    readonly node: ListNode,
    readonly before: ListItem | undefined,
    readonly after: ListItem | undefined,
  ) {
    const item = (after ?? before) as ListItem;
    this.key =
      lead + (item instanceof PackedEntry ? formatKey(item.key) : entryStep(node, item).keys?.map(formatKey).join(','));
  }

  get path(): DataPath {
    return [...this.above, entryStep(this.node, (this.after ?? this.before) as ListItem)];
  }

  /** Encoded when the storage asks for it, so that the text of all records is never in memory at once. */
  get value(): string | undefined {
    return encodeRecord(this.node, this.after);
  }
}

/** Caches the changes of a large list by its difference, because a commit's revision and its storage both need them. */
const RECORD_CHANGES: WeakMap<readonly ItemPair[], StoredChange[]> = new WeakMap();

function entryChangesIn({ path, before, after }: DataChange, node: ListNode, above: string): StoredChange[] {
  const listOf = (parent: Data | undefined): KeyedList | undefined =>
    (parent as DataObject | undefined)?.[node.member] as KeyedList | undefined;
  const pairs = KeyedList.changedItems(listOf(before), listOf(after));
  if (pairs.length === 0) return [];
  const lead = `${above}${formatStep({ node }, path.at(-1))}=`;
  const known = RECORD_CHANGES.get(pairs);
  if (known?.[0]?.key.startsWith(lead)) return known;
  const changes = pairs.map((pair) => new EntryRecordChange(lead, path, node, pair[0], pair[1]));
  if (pairs.length >= STEP) RECORD_CHANGES.set(pairs, changes);
  return changes;
}

function* recordChangesBelow(change: DataChange, above: string): Generator<readonly StoredChange[]> {
  const { path } = change;
  const step = path.at(-1) as PathStep;
  const { node } = step;
  const key = above + formatStep(step, path.at(-2));
  if (node.kind === 'list' || path.length === 1) {
    const [before, after] = [ownData(node, change.before), ownData(node, change.after)];
    // A parent changes identity with every write below it, but its own record seldom changes.
    if (!hasParts(node) || !sameData(before, after)) yield [{ key, node, path, before, after }];
  }
  if (!hasParts(node)) return;
  for (const child of node.children.values()) {
    if (child.kind === 'list' && child.storedWhole) yield entryChangesIn(change, child, key);
    else if (isRecordNode(child))
      for (const below of changesBelow(change, { node: child })) yield* recordChangesBelow(below, key);
  }
}

/**
 * Yields the changed records, parents before their contents. The entries of a list that is stored whole come in one
 * array. Such an entry counts as changed even if it was written again with equal content.
 */
export function* recordChanges(
  top: Iterable<DataNode>,
  before: DataObject,
  after: DataObject,
): Generator<readonly StoredChange[]> {
  for (const node of top)
    for (const change of (isRecordNode(node) ? changesBelow : wholeChange)({ path: [], before, after }, { node }))
      yield* recordChangesBelow(change, '');
}

/** Returns the writes that turn the stored form of one root into that of another. */
export function* recordsForChange(
  schema: Schema,
  before: DataObject,
  after: DataObject,
  skipsRewrites: boolean = false,
): Pausable<RecordWrite[]> {
  const writes: RecordWrite[] = [];
  for (const siblings of recordChanges(schema.root.children.values(), before, after)) {
    let count = 0;
    for (const change of siblings) {
      const { key, node } = change;
      if (key.length > MAX_KEY_BYTES) {
        throw new DataError(
          'invalid-value',
          `the entry's path takes ${key.length} bytes, and the limit is ${MAX_KEY_BYTES}; use a shorter key`,
          change.path.slice(0, -1),
        );
      }
      if (!skipsRewrites || !sameData(change.before, change.after))
        writes.push(change instanceof EntryRecordChange ? change : { key, value: encodeRecord(node, change.after) });
      if (++count % STEP === 0) yield;
    }
  }
  return writes;
}

/**
 * Combines a record's own data with the lists of the object that it replaces, because those lists have their own
 * records.
 */
export function withLists(node: RecordNode, own: DataObject, previous: DataObject | undefined): DataObject {
  if (!previous || isStoredWhole(node)) return own;
  const object: Record<string, Data | undefined> = { ...own };
  for (const [member, value] of Object.entries(previous)) {
    const child = node.children.get(member);
    if (hasRecords(child)) object[member] = value;
    else if (child?.kind === 'container' && own[member])
      object[member] = withLists(child, own[member] as DataObject, value as DataObject);
  }
  return object;
}

/**
 * The records of one list, or the one record of a top-level node, in the order written. A deletion is an array of keys.
 */
interface SiblingRecords {
  readonly path: DataPath;
  readonly node: DataNode;
  readonly items: (ListItem | LeafValue[])[];
}

function* updatedList(
  node: ListNode,
  items: SiblingRecords['items'],
  current: KeyedList | undefined,
): Pausable<KeyedList> {
  if (!current && !items.some(Array.isArray)) return KeyedList.of(node.keys, items as ListItem[]);
  const changes = new Map<LeafValue, ListItem | undefined>();
  for (const item of items) {
    const key = Array.isArray(item) ? joinKeys(item) : entryKey(node.keys, item);
    if (Array.isArray(item)) changes.set(key, undefined);
    else changes.set(key, node.storedWhole ? item : withLists(node, item as DataObject, current?.get(key)));
    yield;
  }
  return (current ?? KeyedList.of(node.keys, [])).withAll(changes);
}

function* applySiblings(schema: Schema, root: DataObject, groups: Iterable<SiblingRecords>): Pausable<DataObject> {
  let result = root;
  for (const { path, node, items } of groups) {
    const current = valueAt(result, path);
    const last = items.at(-1) as DataObject | LeafValue[];
    let value: Data | undefined;
    if (node.kind === 'list' && hasRecords(node))
      value = yield* updatedList(node, items, current as KeyedList | undefined);
    else if (!Array.isArray(last))
      value = node.kind === 'container' ? withLists(node, last, current as DataObject | undefined) : last[node.member];
    result = withValueAt(schema.root, result, path, value instanceof KeyedList && value.size === 0 ? undefined : value);
    yield;
  }
  return result;
}

export function schemaMismatchError({ key }: RecordWrite, error: unknown): StorageError {
  return new StorageError(
    `stored record ${key} does not fit the loaded YANG modules: ${messageOf(error)}; start with the plugins that the data was written with`,
  );
}

/** Applies records to a root. The last write of each key wins, and the order among different keys does not matter. */
export async function applyRecords(schema: Schema, root: DataObject, pages: Pages): Promise<DataObject> {
  const groups = new Map<string, SiblingRecords>();
  const read = ({ key, value }: RecordWrite): void => {
    // A key's own `=` and `/` are percent-encoded.
    const equals = key.lastIndexOf('=');
    const place = equals < 0 ? key : key.slice(0, equals);
    let group = groups.get(place);
    if (!group) {
      const path = parsePath(schema, place);
      group = { path, node: (path.at(-1) as PathStep).node, items: [] };
      groups.set(place, group);
    }
    const { node, path, items } = group;
    if (value === undefined) items.push(equals < 0 ? [] : parseEncodedKeys(node, key.slice(equals + 1)));
    else if (isPacked(node)) items.push(readEntry(schema, node, path, value));
    else items.push(runNow(readJson(schema, isRecordNode(node) ? node : only(node), path, value)));
  };
  const pause = pacer();
  for await (const page of pages) {
    for (const record of page) {
      try {
        read(record);
      } catch (error) {
        throw schemaMismatchError(record, error);
      }
      const paused = pause();
      if (paused) await paused;
    }
  }
  return runPaced(applySiblings(schema, root, groups.values()));
}
