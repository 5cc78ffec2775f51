import { messageOf } from '../common/text.js';
import { runNow, type Work } from '../common/work.js';
import { MAX_KEY_BYTES, type RecordWrite, type Storage, StorageError } from '../storage/storage.js';
import type { Data, DataObject } from '../yang/data.js';
import { DataError } from '../yang/errors.js';
import { readJson } from '../yang/json-reader.js';
import { writeJson } from '../yang/json-writer.js';
import { KeyedList } from '../yang/keyed-list.js';
import { type DataPath, formatStep, type PathStep, parsePath } from '../yang/path.js';
import { Repeats } from '../yang/repeats.js';
import {
  type ContainerNode,
  type DataNode,
  isParent,
  isStoredWhole,
  type ListNode,
  only,
  type Schema,
} from '../yang/schema.js';
import { changesBelow, type DataChange, withValueAt } from '../yang/tree.js';

// The stored format. Each top-level container and each list entry is one record: its key is the node's RESTCONF path,
// and its value is the node's RFC 7951 JSON without the lists whose entries are records of their own. A top-level leaf
// or leaf-list is a record too, whose value is a document with that one member.

type Holder = ContainerNode | ListNode;

function withoutLists(node: Holder, object: DataObject): DataObject {
  const own: Record<string, Data | undefined> = {};
  for (const [member, value] of Object.entries(object)) {
    const child = node.children.get(member);
    if (child?.kind === 'container' && value) own[member] = withoutLists(child, value as DataObject);
    else if (child?.kind !== 'list') own[member] = value;
  }
  return own;
}

function encode(node: Holder, value: Data | undefined): string | undefined {
  if (value === undefined) return undefined;
  const object = value as DataObject;
  return writeJson(node, isStoredWhole(node) ? object : withoutLists(node, object), { module: node.module }).toString();
}

function* collect(change: DataChange, above: string, writes: RecordWrite[]): Work<void> {
  const { path } = change;
  const step = path.at(-1) as PathStep;
  const { node } = step;
  const key = above + formatStep(step, path.at(-2));
  if (!isParent(node)) {
    const document = { [node.member]: change.after };
    writes.push({ key, value: change.after === undefined ? undefined : writeJson(only(node), document).toString() });
    return;
  }
  if (node.kind === 'list' || path.length === 1) {
    if (key.length > MAX_KEY_BYTES) {
      throw new DataError(
        'invalid-value',
        `the entry's path takes ${key.length} bytes, and the limit is ${MAX_KEY_BYTES}; use a shorter key`,
        path.slice(0, -1),
      );
    }
    const value = encode(node, change.after);
    // A parent is on the path of every write below it, and its own record seldom changes.
    if (isStoredWhole(node) || value !== encode(node, change.before)) writes.push({ key, value });
    yield;
  }
  if (isStoredWhole(node)) return;
  for (const child of node.children.values()) {
    if (isParent(child)) for (const below of changesBelow(change, { node: child })) yield* collect(below, key, writes);
  }
}

/** The writes that turn the stored form of one root into that of another. */
export function* recordsForChange(schema: Schema, before: DataObject, after: DataObject): Work<RecordWrite[]> {
  const writes: RecordWrite[] = [];
  for (const node of schema.root.children.values()) {
    for (const change of changesBelow({ path: [], before, after }, { node })) yield* collect(change, '', writes);
  }
  return writes;
}

/** Rebuilds a root. In key order a parent comes before its children. */
export async function rootFromRecords(schema: Schema, pages: ReturnType<Storage['load']>): Promise<DataObject> {
  const siblings = new Map<string, { path: DataPath; node: DataNode; objects: DataObject[] }>();
  const repeats = new Repeats();
  const read = ({ key, value }: Required<RecordWrite>): void => {
    try {
      const equals = key.lastIndexOf('=');
      const place = equals < 0 ? key : key.slice(0, equals);
      let group = siblings.get(place);
      if (!group) {
        const path = parsePath(schema, place);
        group = { path, node: (path.at(-1) as PathStep).node, objects: [] };
        siblings.set(place, group);
      }
      const { node, path, objects } = group;
      objects.push(runNow(readJson(schema, isParent(node) ? node : only(node), path, value, repeats)));
    } catch (error) {
      throw new StorageError(
        `stored record ${key} does not fit the loaded YANG modules: ${messageOf(error)}; start with the plugins that the data was written with`,
      );
    }
  };
  for await (const page of pages) for (const record of page) read(record);
  let root: DataObject = {};
  for (const { path, node, objects } of siblings.values()) {
    const single = isParent(node) ? objects[0] : objects[0]?.[node.member];
    root = withValueAt(schema.root, root, path, node.kind === 'list' ? KeyedList.of(node.keys, objects) : single);
  }
  return root;
}
