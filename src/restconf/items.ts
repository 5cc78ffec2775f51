import { type Edit, EntryEdit, editsOfRoot } from '../broker/commit/edit.js';
import type { Data, DataObject, LeafValue } from '../yang/data/data.js';
import type { ListItem } from '../yang/data/keyed-list.js';
import { CompactEntry, KeyedList } from '../yang/data/keyed-list.js';
import { type DataPath, entryStep, type PathStep, parentAt } from '../yang/data/path.js';
import { DataError } from '../yang/errors.js';
import { type DataNode, datastoreNode, type ListNode, only, type Parent, type Schema } from '../yang/schema.js';
import { notAllowed } from './errors.js';
import { isWholeList } from './read.js';

// Converts the data in a request to edits.

interface Item {
  readonly step: PathStep;
  readonly value: Data | ListItem;
}

type ParseBody = (parent: Parent, path: DataPath) => Promise<DataObject | undefined>;

export function checkWritable(path: DataPath): DataPath {
  const last = path.at(-1);
  if (last && !last.node.config) throw notAllowed(`"${last.node.name}" is state, and can only be read`);
  if (last && isWholeList(last))
    throw new DataError(
      'missing-element',
      `name one entry of "${last.node.name}" by its key, or write to the list's parent`,
      path,
    );
  return path;
}

/** Returns each container, leaf, list entry and leaf-list item at the top of the data. There must be at least one. */
export async function readItems(parse: ParseBody, parent: Parent, path: DataPath): Promise<[Item, ...Item[]]> {
  const [first, ...rest] = Object.entries((await parse(parent, path)) ?? {}).flatMap(([member, value]): Item[] => {
    const node = parent.children.get(member) as DataNode;
    if (value instanceof KeyedList)
      return Array.from(value.items(), (entry) => ({ step: entryStep(node as ListNode, entry), value: entry }));
    if (Array.isArray(value)) return value.map((item: LeafValue) => ({ step: { node, keys: [item] }, value: item }));
    return value === undefined ? [] : [{ step: { node }, value }];
  });
  if (!first) throw new DataError('missing-element', 'the request has no data in its body', path);
  return [first, ...rest];
}

export function editOf(operation: EntryEdit['operation'], path: DataPath, value: Item['value']): Edit {
  return value instanceof CompactEntry ? new EntryEdit(operation, path, value) : { operation, path, value };
}

/** Returns the edits for a body that holds exactly the node at the path. */
export async function editsAt(
  schema: Schema,
  operation: 'replace' | 'merge' | 'create',
  path: DataPath,
  parse: ParseBody,
): Promise<Edit[]> {
  const target = path.at(-1)?.node ?? datastoreNode(schema);
  const above = path.slice(0, -1);
  const parent = path.length === 0 ? only(target) : parentAt(schema, above);
  const [{ step, value }, extra] = await readItems(parse, parent, above);
  if (step.node !== target || extra) {
    throw new DataError(
      'invalid-value',
      `the data must hold exactly one "${target.name}", the one that the path names; POST to the parent takes several`,
      path,
    );
  }
  return path.length > 0 ? [editOf(operation, path, value)] : editsOfRoot(schema, operation, value as DataObject);
}

export function deletionAt(operation: 'delete' | 'remove', path: DataPath): Edit {
  if (path.length === 0) throw notAllowed('the datastore itself cannot be deleted');
  return { operation, path };
}
