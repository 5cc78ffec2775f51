import { DataError } from '../errors.js';
import { asParent, type DataNode, isUserOrdered, type Parent } from '../schema.js';
import type { Data, DataObject, LeafValue } from './data.js';
import { entryKey, joinKeys, KeyedList } from './keyed-list.js';
import { type DataPath, formatPath, type PathStep } from './path.js';
import { valueAt, withValueAt } from './tree.js';

// Lists and leaf-lists that are `ordered-by user`.

export const WHERE = ['first', 'last', 'before', 'after'] as const;

export type Where = (typeof WHERE)[number];

/** Moves an existing entry. `before` and `after` need `point`, which is an entry of the same list. */
export interface EntryMove {
  readonly operation: 'move';
  readonly path: DataPath;
  readonly where: Where;
  readonly point?: DataPath;
}

const stepOf = (path: DataPath): PathStep => path.at(-1) as PathStep;
const listOf = (path: DataPath): DataPath => path.with(-1, { node: stepOf(path).node });
const keyOf = (path: DataPath): LeafValue => joinKeys(stepOf(path).keys ?? []);

/** Refuses a move that is invalid regardless of the data. */
export function checkedMove(path: DataPath, where: Where, point?: DataPath): EntryMove {
  const refuse = (message: string): DataError => new DataError('invalid-value', message, path);
  if (!isUserOrdered(path.at(-1)?.node) || !stepOf(path).keys)
    throw refuse('only an entry of a list or leaf-list that is "ordered-by user" can be given a place');
  if (!WHERE.includes(where)) throw refuse(`an entry's place is one of ${WHERE.join(', ')}`);
  if ((where === 'before' || where === 'after') !== (point !== undefined))
    throw refuse(point ? `"${where}" takes no point` : `"${where}" needs a point, which names another entry`);
  if (point && (!point.at(-1)?.keys || formatPath(listOf(point)) !== formatPath(listOf(path))))
    throw refuse(`the point ${formatPath(point)} is not an entry of the same list`);
  return { operation: 'move', path, where, point };
}

/** Returns undefined for data without a user order. */
function keysIn(value: Data | undefined): readonly LeafValue[] | undefined {
  return value instanceof KeyedList ? value.order?.keys : Array.isArray(value) ? value : undefined;
}

const withKeys = (value: Data | undefined, keys: readonly LeafValue[]): Data =>
  value instanceof KeyedList ? value.reordered(keys) : keys;

export function withMove(schema: Parent, root: DataObject, { path, where, point }: EntryMove): DataObject {
  const list = valueAt(root, listOf(path));
  const [keys, key] = [keysIn(list) ?? [], keyOf(path)];
  const from = keys.indexOf(key);
  if (from < 0) throw new DataError('data-missing', 'there is nothing here to move', path);
  const others = keys.toSpliced(from, 1);
  const beside = point ? others.indexOf(keyOf(point)) : 0;
  if (point && beside < 0)
    throw new DataError('bad-attribute', `there is no other entry ${formatPath(point)}`, path, 'missing-instance');
  const to = where === 'last' ? others.length : beside + Number(where === 'after');
  return to === from ? root : withValueAt(schema, root, listOf(path), withKeys(list, others.toSpliced(to, 0, key)));
}

/** Whether the later version's order cannot be explained by removing entries and appending others. */
export function isRearranged(before: Data | undefined, after: Data | undefined): boolean {
  const [was, is] = [keysIn(before), keysIn(after)];
  if (!was || !is || was === is) return false;
  const kept = new Set(is);
  return was.filter((key) => kept.has(key)).some((key, index) => key !== is[index]);
}

const holding: WeakMap<DataNode, boolean> = new WeakMap();

function holdsOrder(node: DataNode): boolean {
  if (!holding.has(node))
    holding.set(node, isUserOrdered(node) || [...asParent(node).children.values()].some(holdsOrder));
  return holding.get(node) as boolean;
}

function valueInOrderOf(node: DataNode, part: Data, whole: Data): Data {
  if (node.kind === 'container') return inOrderOf(node, part as DataObject, whole as DataObject);
  let value = part;
  if (part instanceof KeyedList && whole instanceof KeyedList) {
    const sorted = (entry: DataObject): DataObject =>
      inOrderOf(asParent(node), entry, whole.counterpartOf(entry) ?? entry);
    value = part.withAll(new Map(Array.from(part, (entry) => [entryKey(part.keyNames, entry), sorted(entry)])));
  }
  const own = new Set(keysIn(value));
  return isUserOrdered(node)
    ? withKeys(
        value,
        [...new Set([...(keysIn(whole) ?? []), ...own])].filter((key) => own.has(key)),
      )
    : value;
}

/** Restores the order that `whole` has in data that was picked from it piece by piece. */
export function inOrderOf(schema: Parent, part: DataObject, whole: DataObject): DataObject {
  const members = Object.entries(part).map(([member, value]) => {
    const [node, source] = [schema.children.get(member), whole[member]];
    return [
      member,
      node && value && source && value !== source && holdsOrder(node) ? valueInOrderOf(node, value, source) : value,
    ];
  });
  return Object.fromEntries(members);
}
