import type { Pausable } from '../common/pausable.js';
import { quote } from '../common/text.js';
import type { Data, DataObject, LeafValue } from '../yang/data/data.js';
import { joinKeys, KeyedList } from '../yang/data/keyed-list.js';
import type { DataPath } from '../yang/data/path.js';
import { mergeObjects } from '../yang/data/tree.js';
import { MAX_NESTING } from '../yang/encoding/builder.js';
import { runBounded } from '../yang/heap.js';
import {
  asParent,
  type ContainerNode,
  type DataNode,
  isParent,
  type ListNode,
  type Parent,
  type Schema,
} from '../yang/schema.js';
import { Mismatch } from '../yang/types.js';
import { BASE, type Element, readElements } from './elements.js';
import { ProtocolError } from './errors.js';

// Subtree filters, as defined in RFC 6241 section 6.

/** A filter is tried on every entry of a list, so its size multiplies the work. */
const MAX_FILTER_LENGTH = 64 * 1024;

/** One element of a filter, with a schema node that it names. */
export interface FilterTerm {
  readonly node: DataNode;
  /** Set for a content match. It is a `Mismatch` if no value of the leaf could equal the text. */
  readonly equals?: LeafValue | Mismatch;
  /** Set for a containment node. A term with neither member is a selection node. */
  readonly inside?: FilterSiblings;
}

interface FilterSiblings {
  readonly terms: readonly FilterTerm[];
  /** True if a content match names no schema node, and so can never hold. */
  readonly matchesNothing: boolean;
  /** True if there are only content matches, which select the whole of every match. */
  readonly selectsAll: boolean;
}

const isContentMatch = ({ children, text }: Element): boolean => children.length === 0 && text.trim() !== '';

function termOf(schema: Schema, element: Element, node: DataNode): FilterTerm {
  if (element.children.length > 0) return { node, inside: siblingsOf(schema, asParent(node), element.children) };
  if (!isContentMatch(element)) return { node };
  const resolve = (prefix: string): string | undefined =>
    [...schema.modules.values()].find(({ namespace }) => namespace === element.namespaces[prefix])?.name;
  return { node, equals: isParent(node) ? new Mismatch('a leaf') : node.type.parse(element.text.trim(), resolve) };
}

function siblingsOf(schema: Schema, parent: Parent, elements: readonly Element[]): FilterSiblings {
  const nodes = [...parent.children.values()];
  const named = ({ name, namespace, attributes }: Element): DataNode[] =>
    // Data has no attributes, so an element with attributes matches nothing.
    nodes.filter(
      (node) => node.name === name && ['', BASE, node.module.namespace].includes(namespace) && attributes.length === 0,
    );
  return {
    terms: elements.flatMap((element) => named(element).map((node) => termOf(schema, element, node))),
    matchesNothing: elements.some((element) => isContentMatch(element) && named(element).length === 0),
    selectsAll: elements.every(isContentMatch),
  };
}

/** Returns the top-level elements of a `filter` element. */
export async function filterElements(filter: Element): Promise<Element[]> {
  const type = filter.attribute('type') ?? 'subtree';
  if (type !== 'subtree')
    throw new ProtocolError('bad-attribute', `a filter's type must be subtree, not ${quote(type)}`, {
      'bad-attribute': 'type',
      'bad-element': 'filter',
    });
  if (filter.content.length > MAX_FILTER_LENGTH)
    throw new ProtocolError('too-big', `a filter is limited to ${MAX_FILTER_LENGTH} characters`);
  return (await runBounded(readElements(filter.content, MAX_NESTING, filter.namespaces))).children;
}

/** Each top-level term selects independently. */
export function termsOf(schema: Schema, parent: Parent, elements: readonly Element[]): readonly FilterTerm[] {
  return siblingsOf(schema, parent, elements).terms;
}

function keysIn(node: ListNode, inside: FilterSiblings | undefined): LeafValue[] | undefined {
  const keys = node.keys.map((key) => inside?.terms.find((term) => term.node.member === key)?.equals);
  return keys.every((key): key is LeafValue => key !== undefined && !(key instanceof Mismatch)) ? keys : undefined;
}

/** Returns the longest path that contains everything a term can select, so that no other state has to be gathered. */
export function reachOf({ node, inside }: FilterTerm): DataPath {
  const keys = node.kind === 'list' ? keysIn(node, inside) : undefined;
  if (node.kind === 'list' && !keys) return [{ node }];
  const [next, other] =
    inside?.terms.filter((term) => !(node.kind === 'list' && node.keys.includes(term.node.member))) ?? [];
  return [{ node, keys }, ...(next && !other && next.equals === undefined ? reachOf(next) : [])];
}

function* selectIn(
  node: ContainerNode | ListNode,
  object: DataObject,
  { terms, matchesNothing, selectsAll }: FilterSiblings,
): Pausable<DataObject | undefined> {
  const holds = ({ node: leaf, equals }: FilterTerm): boolean =>
    equals === undefined || [object[leaf.member]].flat().includes(equals as LeafValue);
  if (matchesNothing || !terms.every(holds)) return undefined;
  if (selectsAll) return object;
  const selected = yield* select(node, object, terms);
  if (Object.keys(selected).length === 0) return undefined;
  return node.kind === 'list'
    ? { ...Object.fromEntries(node.keys.map((key) => [key, object[key]])), ...selected }
    : selected;
}

function* selectBy({ node, equals, inside }: FilterTerm, value: Data): Pausable<Data | undefined> {
  if (equals !== undefined) {
    const matching = [value].flat().filter((item) => item === equals) as LeafValue[];
    return Array.isArray(value) && matching.length > 0 ? matching : matching[0];
  }
  if (!inside) return value;
  if (!isParent(node)) return undefined;
  if (!(value instanceof KeyedList)) return yield* selectIn(node, value as DataObject, inside);
  const keys = keysIn(node as ListNode, inside);
  const entries: DataObject[] = [];
  for (const entry of keys ? [value.get(joinKeys(keys))] : value) {
    const selected = entry && (yield* selectIn(node, entry, inside));
    if (selected) entries.push(selected);
    yield;
  }
  return entries.length > 0 ? value.like(entries) : undefined;
}

/** Returns what any of the terms selects among an object's members. */
export function* select(parent: Parent, object: DataObject, terms: readonly FilterTerm[]): Pausable<DataObject> {
  let selected: DataObject = {};
  for (const term of terms) {
    const value = object[term.node.member];
    selected = mergeObjects(parent, selected, {
      [term.node.member]: value === undefined ? undefined : yield* selectBy(term, value),
    });
  }
  return selected;
}
