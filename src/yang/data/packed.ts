import { detached } from '../../common/text.js';
import type { ListNode } from '../schema.js';
import { POSITION } from '../schema.js';
import type { Data, DataObject, LeafValue } from './data.js';
import type { ListItem } from './keyed-list.js';
import { CompactEntry, KeyedList, unpacked } from './keyed-list.js';

// Flows come by the thousand with the same members, and mostly with the same values. Such an entry is therefore stored
// as the few leaves in which it differs from the first entry of its shape, the sample.

/** With this limit, a leaf's index fits in one character. */
const MAX_LEAVES = 250;
const MAX_SHAPES = 10_000;
const SEPARATOR = '\0';

export interface ShapeLeaf {
  readonly owner: DataObject;
  readonly member: string;
  /** Whether the leaf is the key of an inner list, so that another value means another shape. */
  readonly isFixed: boolean;
}

/** Collects the leaves in tree order. Returns the text of the shape, or undefined for a tree that cannot be packed. */
function collectLeaves(object: DataObject, keys: readonly string[], into: ShapeLeaf[]): string | undefined {
  let text = '{';
  for (const member in object) {
    const value = object[member];
    if (value === undefined) continue;
    if (Array.isArray(value) || member === POSITION || into.length === MAX_LEAVES) return undefined;
    text += `${member} `;
    if (typeof value !== 'object') {
      const isFixed = keys.includes(member);
      into.push({ owner: object, member, isFixed });
      text += isFixed ? `${typeof value} ${value}${SEPARATOR}` : `${typeof value},`;
      continue;
    }
    const isList = value instanceof KeyedList;
    for (const inner of isList ? value.items() : [value as DataObject]) {
      const part = inner instanceof CompactEntry ? undefined : collectLeaves(inner, isList ? value.keyNames : [], into);
      if (part === undefined) return undefined;
      text += part;
    }
  }
  return `${text}}`;
}

/** The range of a sample's values that belongs to one of its objects or lists. */
export interface SampleBranch {
  readonly sample: DataObject | KeyedList;
  /** The index of the first leaf. */
  readonly start: number;
  /** The index after the last leaf. */
  readonly end: number;
  /** The members that are present, or a list's entries. A leaf is given by its index. */
  readonly parts: readonly { readonly member: string; readonly part: SampleBranch | number }[];
}

function branchOf(sample: DataObject | KeyedList, first: number): SampleBranch {
  const parts: SampleBranch['parts'][number][] = [];
  let end = first;
  for (const [member, value] of Object.entries(sample instanceof KeyedList ? sample.toArray() : sample)) {
    if (value === undefined) continue;
    const part = typeof value === 'object' ? branchOf(value as DataObject | KeyedList, end) : end;
    end = typeof part === 'number' ? end + 1 : part.end;
    parts.push({ member, part });
  }
  return { sample, start: first, end, parts };
}

/** Builds the part of an entry's tree for a branch, given all of the entry's values. */
export function treeOfBranch({ sample, parts }: SampleBranch, values: readonly LeafValue[]): DataObject | KeyedList {
  const dataOf = (part: SampleBranch | number): Data =>
    typeof part === 'number' ? (values[part] as LeafValue) : treeOfBranch(part, values);
  if (sample instanceof KeyedList) return sample.withSameKeys(parts.map(({ part }) => dataOf(part) as DataObject));
  const object: Record<string, Data> = {};
  for (const { member, part } of parts) object[member] = dataOf(part);
  return object;
}

/** Builds an entry's tree from its changes, in order. Unchanged subtrees are shared with the sample. */
class Unpacker {
  private at: number = 0;
  /** The leaf index of the next change. */
  private place: number;

  constructor(
    private readonly shape: EntryShape,
    private readonly changes: string,
  ) {
    this.place = this.nextPlace();
  }

  object({ sample, end, parts }: SampleBranch): Record<string, Data | undefined> {
    const copy: Record<string, Data | undefined> = { ...(sample as DataObject) };
    for (let index = 0; this.place < end; index++) {
      const { member, part } = parts[index] as SampleBranch['parts'][number];
      if (part === this.place) copy[member] = this.leaf();
      else if (typeof part !== 'number' && this.place < part.end)
        copy[member] = part.sample instanceof KeyedList ? this.list(part, part.sample) : this.object(part);
    }
    return copy;
  }

  private list({ parts }: SampleBranch, sample: KeyedList): KeyedList {
    const entries: DataObject[] = [];
    for (const { part } of parts) {
      const branch = part as SampleBranch;
      entries.push(this.place < branch.end ? this.object(branch) : (branch.sample as DataObject));
    }
    return sample.withSameKeys(entries);
  }

  private leaf(): LeafValue {
    const end = this.changes.indexOf(SEPARATOR, this.at);
    const value = revived(this.changes.slice(this.at + 1, end), this.shape.values[this.place]);
    this.at = end + 1;
    this.place = this.nextPlace();
    return value;
  }

  private nextPlace(): number {
    return this.at < this.changes.length ? this.changes.charCodeAt(this.at) - 1 : MAX_LEAVES;
  }
}

function revived(text: string, like: LeafValue | undefined): LeafValue {
  if (typeof like === 'string') return text;
  return typeof like === 'number' ? Number(text) : typeof like === 'bigint' ? BigInt(text) : text === 'true';
}

/** The structure that some entries of one list share, at every depth. */
export class EntryShape {
  private static readonly known: WeakMap<ListNode, Map<string, EntryShape>> = new WeakMap();
  /** The sample's values, in tree order. */
  readonly values: readonly LeafValue[];
  readonly keyAt: number;
  /** The indexes of the entry's top-level leaves. */
  readonly places: ReadonlyMap<string, number>;
  private branches: SampleBranch | undefined;

  private constructor(
    readonly node: ListNode,
    readonly sample: DataObject,
    leaves: readonly ShapeLeaf[],
  ) {
    this.values = valuesOf(leaves);
    this.places = new Map(leaves.flatMap(({ owner, member }, index) => (owner === sample ? [[member, index]] : [])));
    this.keyAt = this.places.get(node.keys[0] as string) as number;
  }

  /**
   * Returns undefined for an entry that stays a tree: one that is large, has a leaf-list or a keyless list, or lacks
   * its key.
   */
  static of(node: ListNode, entry: DataObject, leaves: ShapeLeaf[]): EntryShape | undefined {
    const hasKey = node.keys.length === 1 && entry[node.keys[0] as string] !== undefined;
    const text = hasKey && node.packed ? collectLeaves(entry, [], leaves) : undefined;
    if (text === undefined) return undefined;
    let shapes = EntryShape.known.get(node);
    if (!shapes || shapes.size === MAX_SHAPES) {
      shapes = new Map();
      EntryShape.known.set(node, shapes);
    }
    if (!shapes.has(text)) shapes.set(text, new EntryShape(node, entry, leaves));
    return shapes.get(text);
  }

  pack(values: readonly LeafValue[]): PackedEntry {
    const parts: string[] = [];
    for (let index = 0; index < values.length; index++) {
      const value = values[index];
      if (index !== this.keyAt && value !== this.values[index]) parts.push(`${String.fromCharCode(index + 1)}${value}`);
    }
    // Joining makes a copy, so that no part keeps its source document in memory.
    parts.push('');
    return new PackedEntry(this, values[this.keyAt] as LeafValue, parts.join(SEPARATOR));
  }

  get root(): SampleBranch {
    this.branches ??= branchOf(this.sample, 0);
    return this.branches;
  }

  treeWith(key: LeafValue, changes: string): DataObject {
    const tree = new Unpacker(this, changes).object(this.root);
    tree[this.node.keys[0] as string] = key;
    return tree;
  }
}

export const valuesOf = (leaves: readonly ShapeLeaf[]): LeafValue[] =>
  leaves.map(({ owner, member }) => owner[member] as LeafValue);

export class PackedEntry extends CompactEntry {
  constructor(
    readonly shape: EntryShape,
    key: LeafValue,
    /** The index and value of each leaf that differs from the sample. */
    private readonly changes: string,
  ) {
    super(key);
  }

  /** Visits the key and the leaves that differ from the sample, in tree order. */
  forEachOwnValue(visit: (place: number, value: LeafValue) => void): void {
    const { changes, shape } = this;
    let hasKey = false;
    for (let at = 0, end = 0; at < changes.length; at = end + 1) {
      const place = changes.charCodeAt(at) - 1;
      if (!hasKey && place > shape.keyAt) visit(shape.keyAt, this.key);
      hasKey = place > shape.keyAt;
      end = changes.indexOf(SEPARATOR, at);
      visit(place, revived(changes.slice(at + 1, end), shape.values[place]));
    }
    if (!hasKey) visit(shape.keyAt, this.key);
  }

  /** All values, in tree order. */
  get values(): LeafValue[] {
    const values = this.shape.values.slice();
    this.forEachOwnValue((place, value) => {
      values[place] = value;
    });
    return values;
  }

  valueAt(place: number): LeafValue {
    const { changes, shape } = this;
    if (place === shape.keyAt) return this.key;
    for (let at = 0, end = 0; at < changes.length; at = end + 1) {
      end = changes.indexOf(SEPARATOR, at);
      if (changes.charCodeAt(at) - 1 === place) return revived(changes.slice(at + 1, end), shape.values[place]);
    }
    return shape.values[place] as LeafValue;
  }

  withKey(key: LeafValue): PackedEntry {
    return new PackedEntry(this.shape, typeof key === 'string' ? detached(key) : key, this.changes);
  }

  unpack(): DataObject {
    return this.shape.treeWith(this.key, this.changes);
  }

  equals(other: CompactEntry): boolean | undefined {
    if (!(other instanceof PackedEntry) || other.shape !== this.shape) return undefined;
    return other.key === this.key && other.changes === this.changes;
  }
}

/** Returns an entry in the form in which its list stores it. */
export function packed(node: ListNode, entry: ListItem): ListItem {
  if (entry instanceof CompactEntry) return entry;
  const leaves: ShapeLeaf[] = [];
  const shape = EntryShape.of(node, entry, leaves);
  const values = shape && valuesOf(leaves);
  return values?.every((value) => typeof value !== 'string' || !value.includes(SEPARATOR))
    ? (shape as EntryShape).pack(values)
    : entry;
}

/** Reads a top-level leaf of an entry, without building its tree. */
export function leafOfItem(item: ListItem, member: string): Data | undefined {
  if (!(item instanceof PackedEntry)) return unpacked(item)[member];
  const place = item.shape.places.get(member);
  return place === undefined ? undefined : item.valueAt(place);
}

/** With the same shape, `b` has every leaf of `a`, so a merge is a replacement. */
export function hasSameShape(a: ListItem | undefined, b: ListItem): boolean {
  return a instanceof PackedEntry && b instanceof PackedEntry && a.shape === b.shape;
}
