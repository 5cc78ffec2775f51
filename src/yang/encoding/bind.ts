import type { Data, DataObject } from '../data/data.js';
import { KeyedList } from '../data/keyed-list.js';
import type { DataPath } from '../data/path.js';
import { findQualified } from '../lookup.js';
import { type DataNode, isParent, type LeafNode, only, type Parent, POSITION, type Schema } from '../schema.js';
import { TreeBuilder } from './builder.js';

// Converts a program's own objects to trees. They get the same checks as documents, and the tree shares nothing with
// them.

const isIterable = (value: unknown): value is Iterable<unknown> =>
  typeof value === 'object' && value !== null && Symbol.iterator in value;

const isRecord = (value: unknown): value is object => typeof value === 'object' && value !== null && !isIterable(value);

class Binder {
  constructor(
    private readonly schema: Schema,
    private readonly builder: TreeBuilder,
  ) {}

  members(object: unknown, name: string): void {
    if (!isRecord(object)) {
      this.builder.fail('invalid-value', `${name} must be an object`);
      return;
    }
    for (const [member, value] of Object.entries(object)) {
      const node = value === undefined || member === POSITION ? undefined : this.find(member);
      if (node) this.node(node, value);
    }
  }

  private find(member: string): DataNode | undefined {
    try {
      return this.builder.schema.children.get(member) ?? findQualified(this.schema, this.builder.schema, member);
    } catch (error) {
      return this.builder.reject(error);
    }
  }

  private node(node: DataNode, value: unknown): void {
    // A list that was read from this same node is already checked and immutable.
    if (node.kind === 'list' && value instanceof KeyedList && value.keyNames === node.keys)
      this.builder.set(node, value);
    else if (node.kind === 'container' || node.kind === 'leaf') this.one(node, value);
    else if (isIterable(value)) for (const item of value) this.one(node, item);
    else this.builder.fail('invalid-value', `"${node.name}" must be an array`, { node });
  }

  private one(node: DataNode, value: unknown): void {
    if (isParent(node)) {
      this.builder.enter(node);
      this.members(value, `"${node.name}"`);
      this.builder.leave();
    } else this.leaf(node, value);
  }

  private leaf(node: LeafNode, value: unknown): void {
    if (!['string', 'number', 'bigint', 'boolean'].includes(typeof value))
      this.builder.fail('invalid-value', `"${node.name}" must be a single value${value === null ? ', not null' : ''}`, {
        node,
      });
    else if (typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER)
      this.builder.fail('invalid-value', `"${node.name}": ${value} may have been rounded; use a bigint`, { node });
    else this.builder.leaf(node, value === true && node.type.base === 'empty' ? '' : String(value));
  }
}

/** Binds an object whose members are children of `parent`, which is at `path`. */
export function bindObject(schema: Schema, parent: Parent, path: DataPath, object: unknown): DataObject {
  const builder = new TreeBuilder(parent, path);
  new Binder(schema, builder).members(object, 'the data');
  return builder.finish();
}

/** Binds the value for a path. An entry may omit the keys that the path gives. Returns undefined for an empty list. */
export function bindValue(schema: Schema, path: DataPath, value: unknown): Data | undefined {
  const step = path.at(-1);
  if (!step) return bindObject(schema, schema.root, path, value);
  const { node, keys } = step;
  const named =
    node.kind === 'list' && keys && isRecord(value) ? node.keys.map((key, index) => [key, keys[index]]) : [];
  const item = named.length > 0 ? { ...Object.fromEntries(named), ...(value as object) } : (value ?? null);
  const bound = bindObject(schema, only(node), path.slice(0, -1), { [node.member]: keys ? [item] : item })[node.member];
  return keys ? [...(bound as Iterable<Data>)][0] : bound;
}
