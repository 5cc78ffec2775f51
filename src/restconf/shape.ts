import type { Pausable } from '../common/pausable.js';
import { type Data, type DataObject, DEFAULTED, sameData } from '../yang/data/data.js';
import { fallbackIn, fallbackOf } from '../yang/data/defaults.js';
import { KeyedList } from '../yang/data/keyed-list.js';
import type { DataPath } from '../yang/data/path.js';
import {
  type ContainerNode,
  type DataNode,
  isParent,
  type ListNode,
  type Parent,
  type Schema,
} from '../yang/schema.js';
import { type Instance, instanceIn, rootInstance } from '../yang/xpath/instance.js';
import { View } from '../yang/xpath/view.js';
import type { FieldSelection } from './fields.js';

export const DEFAULTS_MODES = ['explicit', 'trim', 'report-all', 'report-all-tagged'] as const;

/** The part of a node that a reader wants. */
export interface Shape {
  readonly selection: FieldSelection | true;
  /**
   * The levels to show, including the node's own. A node that `fields` names, and its ancestors, count as the first
   * level.
   */
  readonly depth: number;
  readonly defaults: (typeof DEFAULTS_MODES)[number];
}

/** The position of a node's parent in config, which is needed to evaluate the `when` of a default. */
export interface ShapeContext {
  readonly view: View;
  readonly parent: Instance;
}

/** Returns undefined if config lacks the path's parent. For the empty path, the parent is the root. */
export function* shapeContextAt(
  schema: Schema,
  config: DataObject,
  path: DataPath,
): Pausable<ShapeContext | undefined> {
  const view = new View(schema);
  const parent = yield* view.at(rootInstance(schema.root, config), path.slice(0, -1));
  return parent && { view, parent };
}

/** Without a context, a default that depends on a `when` is omitted. */
export function* defaultInEffect(
  holder: Parent,
  object: DataObject,
  child: DataNode,
  around: ShapeContext | undefined,
): Pausable<Data | undefined> {
  const fallback = isParent(child) ? undefined : fallbackIn(holder, object, child);
  if (fallback === undefined || !child.when) return fallback;
  return around && !(yield* around.view.unmet(around.parent, child.when, child)) ? fallback : undefined;
}

function* shapeObject(
  node: ContainerNode | ListNode,
  object: DataObject,
  { selection, depth, defaults }: Shape,
  around: ShapeContext | undefined,
): Pausable<DataObject> {
  const isRoot = node.children === around?.parent.schema?.children;
  const inside = around && !isRoot ? { ...around, parent: instanceIn(around.parent, node, object) } : around;
  const shaped: Record<string, Data> = {};
  const defaulted: string[] = [];
  for (const member of defaults.startsWith('report-all') ? node.children.keys() : Object.keys(object)) {
    const child = node.children.get(member);
    const below = selection === true ? depth > 1 : selection.get(member);
    // Keys are always included, since they identify the entry.
    if (!child || !(below || (node.kind === 'list' && node.keys.includes(member)))) continue;
    const value =
      object[member] ??
      (defaults.startsWith('report-all') ? yield* defaultInEffect(node, object, child, inside) : undefined);
    const isDefault = !isParent(child) && sameData(value, fallbackOf(child));
    if (value === undefined || (isDefault && defaults === 'trim')) continue;
    if (isDefault && defaults === 'report-all-tagged') defaulted.push(member);
    const wanted: Shape = { selection: below || true, depth: selection === true ? depth - 1 : depth, defaults };
    shaped[member] = yield* shape(child, value, wanted, inside);
  }
  return defaulted.length > 0 ? { ...shaped, [DEFAULTED]: defaulted } : shaped;
}

/** Applies `fields`, `depth` and `with-defaults`. */
export function* shape(node: DataNode, value: Data, wanted: Shape, around?: ShapeContext): Pausable<Data> {
  const isWhole =
    wanted.selection === true && wanted.depth === Number.POSITIVE_INFINITY && wanted.defaults === 'explicit';
  if (isWhole || !isParent(node)) return value;
  if (!(value instanceof KeyedList)) return yield* shapeObject(node, value as DataObject, wanted, around);
  const entries: DataObject[] = [];
  for (const entry of value) {
    entries.push(yield* shapeObject(node, entry, wanted, around));
    yield;
  }
  return value.like(entries);
}
