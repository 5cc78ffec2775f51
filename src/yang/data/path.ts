import { detached, quote } from '../../common/text.js';
import { DataError } from '../errors.js';
import { findQualified } from '../lookup.js';
import type { PrefixResolver } from '../prefixes.js';
import {
  asParent,
  type DataNode,
  type DataPath,
  type LeafNode,
  type ListNode,
  type Parent,
  type PathStep,
  POSITION,
  type Schema,
} from '../schema.js';
import { Mismatch } from '../types.js';
import type { LeafValue } from './data.js';
import { formatPath } from './format-path.js';
import type { ListItem } from './keyed-list.js';
import { CompactEntry } from './keyed-list.js';

// Errors contain paths and parsing a path throws errors, so these are defined in a module below both.
export type { DataPath, PathStep } from '../schema.js';
export { formatKey, formatPath, formatStep } from './format-path.js';

/** Returns the schema of the children of a path. */
export function parentAt(schema: Schema, path: DataPath): Parent {
  const node = path.at(-1)?.node;
  return node ? asParent(node) : schema.root;
}

export function entryStep(node: ListNode, entry: ListItem): PathStep {
  if (entry instanceof CompactEntry) return { node, keys: [entry.key] };
  const keys = node.keys.map((key) => entry[key] as LeafValue | undefined);
  return node.keys[0] !== POSITION && keys.every((key) => key !== undefined) ? { node, keys } : { node };
}

/** Extends a non-root path by one step, for code that knows the schema. */
export function descend(path: DataPath, member: string, ...keys: LeafValue[]): DataPath {
  const parent = path.at(-1)?.node;
  const node = parent && asParent(parent).children.get(member);
  if (!node) throw new RangeError(`${formatPath(path)} has no child "${member}"`);
  return [...path, keys.length > 0 ? { node, keys } : { node }];
}

/** Whether one path is a prefix of the other. A step without keys matches every entry. */
export function overlaps(a: DataPath, b: DataPath): boolean {
  return a.every(({ node, keys }, depth) => {
    const other = b[depth];
    return (
      !other ||
      (other.node === node && (!keys || !other.keys || keys.every((key, index) => key === other.keys?.[index])))
    );
  });
}

/** Returns the leaves whose values identify one entry of a node. */
export function keyLeaves(node: DataNode): LeafNode[] {
  if (node.kind !== 'list') return node.kind === 'leaf-list' ? [node] : [];
  return node.keys.map((key) => node.children.get(key) as LeafNode | undefined).filter((leaf) => leaf !== undefined);
}

export function parseKeys(node: DataNode, texts: readonly string[], resolve?: PrefixResolver): LeafValue[] {
  const leaves = keyLeaves(node);
  if (texts.length !== leaves.length) {
    const expected =
      leaves.length > 0
        ? `the key ${leaves.map((leaf) => leaf.name).join(',')}; write a comma inside a key as %2C`
        : 'no key';
    throw new DataError('invalid-value', `"${node.name}" takes ${expected}`);
  }
  return leaves.map((leaf, index) => {
    const text = texts[index] as string;
    const value = leaf.type.parse(text, resolve);
    if (value instanceof Mismatch)
      throw new DataError(
        'invalid-value',
        `key "${leaf.name}" of "${node.name}": ${value.describe(text)}`,
        undefined,
        value.appTag,
      );
    return value;
  });
}

export function percentDecode(text: string): string {
  try {
    return text.includes('%') ? decodeURIComponent(text) : text;
  } catch {
    throw new DataError('invalid-value', `${quote(text)} is not percent-encoded UTF-8`);
  }
}

/** Parses the text after the `=` of a step. */
export function parseEncodedKeys(node: DataNode, text: string): LeafValue[] {
  return parseKeys(node, text.split(',').map(percentDecode));
}

function parseStep(schema: Schema, above: DataPath, segment: string, wildcards: boolean): PathStep {
  const last = above.at(-1);
  if (last?.node.kind === 'list' && !last.keys && !wildcards) {
    throw new DataError(
      'missing-element',
      `list "${last.node.name}" needs its key, as in ${last.node.name}=${quote(segment).slice(1, -1)}`,
    );
  }
  if (segment === '') throw new DataError('invalid-value', 'the path has an empty segment');
  const equals = segment.indexOf('=');
  const name = percentDecode(equals < 0 ? segment : segment.slice(0, equals));
  const node = findQualified(schema, parentAt(schema, above), name);
  return equals < 0 ? { node } : { node, keys: parseEncodedKeys(node, segment.slice(equals + 1)) };
}

/**
 * Caches the last parent, because the paths of a patch's edits or a store's records usually differ only in their last
 * step.
 */
let lastParent: { readonly schema: Schema; readonly text: string; readonly path: DataPath } | undefined;

/** Parses the form of RFC 8040 section 3.5.3, such as `/module:top/list=key/leaf`. In a pattern, any list may lack its key. */
export function parsePath(schema: Schema, text: string, { wildcards = false } = {}): DataPath {
  const trimmed = text.slice(text.startsWith('/') ? 1 : 0, text.endsWith('/') ? -1 : undefined);
  if (trimmed === '') return [];
  const parent = trimmed.slice(0, trimmed.lastIndexOf('/') + 1);
  const known = !wildcards && lastParent?.schema === schema && lastParent.text === parent ? lastParent.path : undefined;
  const path: PathStep[] = known ? [...known] : [];
  try {
    for (const segment of known ? [trimmed.slice(parent.length)] : trimmed.split('/'))
      path.push(parseStep(schema, path, segment, wildcards));
  } catch (error) {
    throw error instanceof DataError ? new DataError(error.tag, error.message, path) : error;
  }
  if (!known && !wildcards) lastParent = { schema, text: detached(parent), path: path.slice(0, -1) };
  return path;
}

/** Removes trailing non-presence containers, which exist without any data. */
export function withoutImplied(path: DataPath): DataPath {
  return path.slice(0, path.findLastIndex(({ node }) => node.kind !== 'container' || node.presence) + 1);
}
