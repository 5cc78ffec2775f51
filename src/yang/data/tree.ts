import type { ListNode } from '../schema.js';
import { conflictingChoice, type DataNode, isParent, type Parent } from '../schema.js';
import type { Data, DataObject, LeafValue } from './data.js';
import type { ListItem } from './keyed-list.js';
import { entryKey, joinKeys, KeyedList, treeOf, unpacked } from './keyed-list.js';
import { hasSameShape, packed } from './packed.js';
import { type DataPath, entryStep, type PathStep } from './path.js';

// Reads, edits and compares immutable trees. An edit copies only the path that leads to it.

function valueAtStep(parent: DataObject | undefined, { node, keys }: PathStep): Data | undefined {
  const value = parent?.[node.member];
  if (!keys || value === undefined) return value;
  if (value instanceof KeyedList) return value.get(joinKeys(keys));
  return (value as readonly LeafValue[]).find((item) => item === keys[0]);
}

/** Returns the entry at a path, in the form in which its list stores it. */
export function itemAt(root: DataObject, path: DataPath): ListItem | undefined {
  const { node, keys = [] } = path.at(-1) as PathStep;
  return (valueAt(root, path.with(-1, { node })) as KeyedList | undefined)?.item(joinKeys(keys));
}

export function valueAt(root: DataObject, path: DataPath): Data | undefined {
  let value: Data | undefined = root;
  for (const step of path) value = valueAtStep(value as DataObject | undefined, step);
  return value;
}

function withItem(current: Data | undefined, { node, keys = [] }: PathStep, item: Data | undefined): Data {
  if (node.kind === 'list') {
    const list = (current as KeyedList | undefined) ?? KeyedList.of(node.keys, [], node.userOrdered);
    return item === undefined ? list.without(joinKeys(keys)) : list.with(item as DataObject);
  }
  const items = (current ?? []) as readonly LeafValue[];
  return item === undefined ? items.filter((other) => other !== keys[0]) : [...new Set([...items, item as LeafValue])];
}

/** Setting a node of one case removes the nodes of the choice's other cases (RFC 7950 section 7.9). */
function withMember(schema: Parent, parent: DataObject, node: DataNode, value: Data | undefined): DataObject {
  const isEmpty =
    value === undefined ||
    (value instanceof KeyedList ? !value.isUnread && value.size === 0 : Array.isArray(value) && value.length === 0);
  if (!isEmpty && node.cases.length === 0) return { ...parent, [node.member]: value };
  const kept = Object.entries(parent).filter(
    ([member]) =>
      member !== node.member && (isEmpty || !conflictingChoice(node, schema.children.get(member) as DataNode)),
  );
  return Object.fromEntries(isEmpty ? kept : [...kept, [node.member, value]]);
}

/** Returns an empty container, or an entry with only its keys. */
export function bareNode({ node, keys = [] }: PathStep): DataObject {
  return node.kind === 'list' ? Object.fromEntries(node.keys.map((name, index) => [name, keys[index]])) : {};
}

/** Replaces what is at the path, or removes it when the value is undefined. Missing parents are created. */
export function withValueAt(
  schema: Parent,
  root: DataObject,
  path: DataPath,
  value: Data | undefined,
  depth: number = 0,
): DataObject {
  const step = path[depth];
  if (!step) return (value ?? {}) as DataObject;
  const current = valueAtStep(root, step);
  if (current === undefined && value === undefined) return root;
  const next =
    depth === path.length - 1
      ? value
      : withValueAt(step.node as Parent, (current as DataObject | undefined) ?? bareNode(step), path, value, depth + 1);
  if (next === current) return root;
  return withMember(schema, root, step.node, step.keys ? withItem(root[step.node.member], step, next) : next);
}

/** Returns `root` with the values that `source` has at some paths. */
export function withValuesFrom(
  schema: Parent,
  root: DataObject,
  source: DataObject,
  paths: readonly DataPath[],
): DataObject {
  return paths.reduce((result, path) => withValueAt(schema, result, path, valueAt(source, path)), root);
}

/** Merges two objects. Lists merge by key, and where both have a leaf, `upper` wins. */
export function mergeObjects(schema: Parent, lower: DataObject, upper: DataObject): DataObject {
  let merged = lower;
  for (const [member, value] of Object.entries(upper)) {
    const node = schema.children.get(member);
    if (node && value !== undefined)
      merged = withMember(schema, merged, node, mergeValues(node, merged[member], value));
  }
  return merged;
}

export function mergeValues(node: DataNode, lower: Data | undefined, upper: Data | undefined): Data | undefined {
  if (lower === undefined || upper === undefined) return upper ?? lower;
  if (Array.isArray(lower) && Array.isArray(upper)) return [...new Set([...lower, ...upper])];
  if (!isParent(node)) return upper;
  if (!(lower instanceof KeyedList && upper instanceof KeyedList))
    return mergeObjects(node, lower as DataObject, upper as DataObject);
  const merged = new Map<LeafValue, ListItem>();
  for (const entry of upper.items()) {
    const key = entryKey(upper.keyNames, entry);
    const old = lower.item(key);
    const counterpart = hasSameShape(old, entry) ? undefined : unpacked(old);
    merged.set(key, counterpart ? packed(node as ListNode, mergeObjects(node, counterpart, unpacked(entry))) : entry);
  }
  return lower.withAll(merged);
}

export interface DataChange {
  readonly path: DataPath;
  readonly before: Data | undefined;
  readonly after: Data | undefined;
}

/** Lists the changes one step below a change. */
type ChangeStepper = (change: DataChange, step: PathStep) => Iterable<DataChange>;

function* changesFrom(change: DataChange, pattern: DataPath, lastStep: ChangeStepper): Generator<DataChange> {
  const step = pattern[change.path.length];
  if (!step) return yield change;
  const isLast = change.path.length === pattern.length - 1;
  for (const below of (isLast ? lastStep : changesBelow)(change, step)) yield* changesFrom(below, pattern, lastStep);
}

/**
 * Yields what was written between two roots at the nodes that a pattern names. A rewrite with equal content counts, and
 * so does a move. `lastStep` can split the changes at the pattern's last step in another way.
 */
export function* changesAt(
  pattern: DataPath,
  before: DataObject,
  after: DataObject,
  lastStep: ChangeStepper = changesBelow,
): Generator<DataChange> {
  if (before !== after) yield* changesFrom({ path: [], before, after }, pattern, lastStep);
}

export function touches(pattern: DataPath, before: DataObject, after: DataObject): boolean {
  return !changesAt(pattern, before, after).next().done;
}

/** Like `changesBelow`, but treats a list as one value. */
export function wholeChange(change: DataChange, step: PathStep): DataChange[] {
  const [before, after] = [change.before, change.after].map((side) =>
    valueAtStep(side as DataObject | undefined, step),
  );
  return before === after ? [] : [{ path: [...change.path, step], before, after }];
}

/** Yields the changes one step further down. */
export function* changesBelow(change: DataChange, step: PathStep): Generator<DataChange> {
  const before = valueAtStep(change.before as DataObject | undefined, step);
  const after = valueAtStep(change.after as DataObject | undefined, step);
  const { node } = step;
  if (before === after) return;
  if (node.kind !== 'list' || step.keys) {
    yield { path: [...change.path, step], before, after };
    return;
  }
  const [was, is] = [before as KeyedList | undefined, after as KeyedList | undefined];
  // Trees are built lazily, since the caller may want only the first.
  for (const [old, item] of KeyedList.changedItems(was, is))
    yield {
      path: [...change.path, entryStep(node, (item ?? old) as ListItem)],
      before: treeOf(old),
      after: treeOf(item),
    };
  for (const key of KeyedList.moved(was, is)) {
    const entry = is?.get(key) as DataObject;
    if (entry === was?.get(key)) yield { path: [...change.path, entryStep(node, entry)], before: entry, after: entry };
  }
}

/** Wraps a node's value as the only member of a document. */
export function documentOf({ node, keys }: PathStep, value: Data | ListItem): DataObject {
  if (!keys) return { [node.member]: value as Data };
  return {
    [node.member]: node.kind === 'list' ? KeyedList.of(node.keys, [value as ListItem]) : [value as LeafValue],
  };
}
