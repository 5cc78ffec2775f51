import { quote } from '../../common/text.js';
import { DataError } from '../errors.js';
import { findQualified } from '../lookup.js';
import type { Schema } from '../schema.js';
import type { Data, LeafValue } from './data.js';
import { formatInstanceIdentifier } from './instance-identifier.js';
import { type DataPath, formatPath, parentAt, parseKeys, parsePath } from './path.js';

/** A YANG list as a read returns it. It is immutable, and in key order unless it is `ordered-by user`. */
export interface List<Entry, Keys extends readonly LeafValue[] = readonly LeafValue[]> extends Iterable<Entry> {
  readonly size: number;
  get(...keys: Keys): Entry | undefined;
}

/** The form in which data is written. It is the form that reads return, except that a list may be an array. */
export type Input<T> = T extends Iterable<infer Item> & object
  ? Iterable<Input<Item>> & object
  : T extends object
    ? { readonly [Member in keyof T]: Input<T[Member]> }
    : T;

type Child<T, Member extends keyof T> = Exclude<T[Member], undefined>;
type KeysOf<T> = [Data] extends [T] ? readonly LeafValue[] : T extends List<unknown, infer Keys> ? Keys : [];
type EntryOf<T> = [Data] extends [T] ? Data : T extends List<infer Entry, infer _> ? Entry : T;
type ListsOf<T> = {
  [Member in keyof T]-?: Child<T, Member> extends { size: number } & Iterable<unknown> ? Member : never;
}[keyof T];

/** A typed path to a place in a datastore. A path that uses `each` is a pattern, for listeners and handlers. */
export class Path<T = Data, IsPattern extends boolean = false> {
  /** Never set. It exists only to carry the type parameters. */
  declare readonly types?: [T, IsPattern];
  /** @internal */
  readonly schema: Schema;
  readonly steps: DataPath;

  /** @internal */
  constructor(schema: Schema, steps: DataPath) {
    this.schema = schema;
    this.steps = steps;
  }

  /** Returns the path of a child. With keys, it is the path of one entry of a child list. */
  at<Member extends keyof T & string>(
    member: Member,
    ...keys: KeysOf<Child<T, Member>>
  ): Path<EntryOf<Child<T, Member>>, IsPattern> {
    return this.extend(member, keys, false);
  }

  /** Returns a pattern that matches every entry of a child list. */
  each<Member extends ListsOf<T> & string>(member: Member): Path<EntryOf<Child<T, Member>>, true> {
    return this.extend(member, [], true);
  }

  /** Returns the keys with which the path passes through the named list. */
  keysOf(list: string): readonly LeafValue[] {
    const keys = this.steps.findLast(({ node }) => node.member === list)?.keys;
    if (!keys) throw new RangeError(`${this} names no entry of ${quote(list)}`);
    return keys;
  }

  /** Returns the path as the value of an `instance-identifier` leaf. */
  toIdentifier(): string {
    return formatInstanceIdentifier(this.steps);
  }

  /** Returns the path as it appears in a RESTCONF URL. */
  toString(): string {
    return formatPath(this.steps);
  }

  private extend<Below, Wild extends boolean>(
    member: string,
    keys: readonly LeafValue[],
    isWildcard: boolean,
  ): Path<Below, Wild> {
    const parent = parentAt(this.schema, this.steps);
    const node = parent.children.get(member) ?? findQualified(this.schema, parent, member);
    const hasKeys = keys.length > 0 || (node.kind === 'list' && !isWildcard);
    return new Path(this.schema, [
      ...this.steps,
      hasKeys ? { node, keys: parseKeys(node, keys.map(String)) } : { node },
    ]);
  }
}

/** The type of the data at a path: `DataOf<typeof path>`. */
export type DataOf<P> = P extends Path<infer T, boolean> ? T : never;

/** A `Path` without its methods, so that a path of any type is assignable to a path of `unknown`. */
interface Typed<T, IsPattern extends boolean> {
  readonly types?: [T, IsPattern];
  /** @internal */
  readonly schema: Schema;
  readonly steps: DataPath;
}

/** One place in a datastore: a typed path, or a RESTCONF path as text, whose data is untyped. */
export type Place<T = Data> = Typed<T, false> | string | DataPath;

/** Any number of places in a datastore. A list without its key matches every entry. */
export type Pattern<T = Data> = Typed<T, boolean> | string | DataPath;

export function resolvePattern(schema: Schema, pattern: Pattern<unknown>): DataPath {
  if (typeof pattern === 'string') return parsePath(schema, pattern, { wildcards: true });
  if (!('steps' in pattern)) return pattern;
  if (pattern.schema.modules !== schema.modules)
    throw new DataError('invalid-value', `${pattern} was built from the root of another controller or mount point`);
  return pattern.steps;
}

export function resolvePlace(schema: Schema, place: Place<unknown>): DataPath {
  const path = resolvePattern(schema, place);
  const wildcard = path.find(({ node, keys }, depth) => node.kind === 'list' && !keys && depth < path.length - 1);
  if (wildcard) throw new DataError('missing-element', `list "${wildcard.node.name}" needs its key here`, path);
  return path;
}
