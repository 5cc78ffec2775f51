import type { Data, DataObject } from '../data/data.js';
import { compareKeys } from '../data/key-sort.js';
import { entryKey, type KeyedList } from '../data/keyed-list.js';
import { type DataPath, entryStep, type PathStep } from '../data/path.js';
import type { DataNode, Parent } from '../schema.js';

/**
 * One node of the tree that an expression sees. Instances are created on demand, so two objects may be the same node.
 */
export interface Instance {
  /** Undefined at the root. */
  readonly node: DataNode | undefined;
  /** Undefined for a leaf. */
  readonly schema: Parent | undefined;
  /** An object, or one leaf value. */
  readonly value: Data;
  readonly parent: Instance | undefined;
  /** The index in its leaf-list. */
  readonly index: number;
}

export function rootInstance(schema: Parent, value: DataObject): Instance {
  return { node: undefined, schema, value, parent: undefined, index: 0 };
}

export function instanceIn(parent: Instance, node: DataNode, value: Data, index: number = 0): Instance {
  return { node, schema: 'children' in node ? node : undefined, value, parent, index };
}

/** Returns the nodes from the root down to `node`. */
export function ancestorsOrSelf<Node extends { readonly parent: Node | undefined }>(node: Node): Node[] {
  return node.parent ? [...ancestorsOrSelf(node.parent), node] : [node];
}

export function pathOf(instance: Instance): DataPath {
  return ancestorsOrSelf(instance).flatMap(({ node, value }): PathStep[] => {
    if (node?.kind === 'list') return [entryStep(node, value as DataObject)];
    if (node?.kind === 'leaf-list') return [{ node, keys: [value as string] }];
    return node ? [{ node }] : [];
  });
}

function compareSiblings(a: Instance, b: Instance): number {
  if (a.node !== b.node) {
    const order: (DataNode | undefined)[] = [...(a.parent?.schema?.children.values() ?? [])];
    return order.indexOf(a.node) - order.indexOf(b.node);
  }
  if (a.node?.kind !== 'list') return a.index - b.index;
  const [left, right] = [entryKey(a.node.keys, a.value as DataObject), entryKey(a.node.keys, b.value as DataObject)];
  const { order } = ((a.parent as Instance).value as Record<string, KeyedList | undefined>)[a.node.member] ?? {};
  return order ? order.indexOf(left) - order.indexOf(right) : compareKeys(left, right);
}

/** Compares in document order: siblings in schema order, and entries in list order. Returns zero for the same node. */
export function compareInstances(a: Instance, b: Instance): number {
  if (a === b) return 0;
  const [left, right] = [ancestorsOrSelf(a), ancestorsOrSelf(b)];
  for (const [depth, mine] of left.entries()) {
    const other = right[depth];
    const order = other ? compareSiblings(mine, other) : 1;
    if (order !== 0) return order;
  }
  return left.length - right.length;
}

export function inDocumentOrder(instances: readonly Instance[]): Instance[] {
  return instances
    .toSorted(compareInstances)
    .filter((each, index, all) => index === 0 || compareInstances(each, all[index - 1] as Instance) !== 0);
}
