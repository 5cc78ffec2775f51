import type { Data, DataObject, LeafValue } from '../data/data.js';
import { KeyedList } from '../data/keyed-list.js';
import { type DataPath, entryStep, type PathStep } from '../data/path.js';
import { DataError, type ErrorTag } from '../errors.js';
import type { ContainerNode, DataNode, LeafNode, ListNode, Parent } from '../schema.js';
import { Mismatch, type PrefixResolver } from '../types.js';

/** Far deeper than any schema; it only bounds what a malformed document can make us hold. */
export const MAX_NESTING = 128;

interface Frame {
  readonly schema: Parent;
  readonly node: ContainerNode | ListNode | undefined;
  readonly above: Frame | undefined;
  readonly members: Record<string, Data>;
  lists: Map<ListNode, DataObject[]> | undefined;
}

interface BuildFailure {
  readonly tag: ErrorTag;
  readonly message: string;
  readonly appTag: string | undefined;
  readonly frame: Frame;
  readonly step: PathStep | undefined;
}

/** V8 keeps a longer substring as a view, so one leaf would keep its whole document in memory. */
const detached = (text: string): string => (text.length < 13 ? text : [text[0], text.slice(1)].join(''));

export function mismatchMessage(node: LeafNode, mismatch: Mismatch, text: string): string {
  return mismatch.message ?? `"${node.name}": ${mismatch.describe(text)}`;
}

/**
 * Builds a tree from the events of a JSON or XML parser.
 * The first fault is kept until `finish`, because the key that names the faulty entry may come after it.
 */
export class TreeBuilder {
  private frame: Frame;
  private failure: BuildFailure | undefined;

  constructor(
    schema: Parent,
    private readonly basePath: DataPath,
  ) {
    this.frame = { schema, node: undefined, above: undefined, members: {}, lists: undefined };
  }

  /** The schema of the object being filled. */
  get schema(): Parent {
    return this.frame.schema;
  }

  fail(tag: ErrorTag, message: string, step?: PathStep, appTag?: string): void {
    this.failure ??= { tag, message, appTag, frame: this.frame, step };
  }

  /** Records why a name could not be resolved. */
  reject(error: unknown): undefined {
    if (!(error instanceof DataError)) throw error;
    this.fail(error.tag, error.message);
    return undefined;
  }

  /** Starts a container or one list entry. */
  enter(node: ContainerNode | ListNode): void {
    this.frame = { schema: node, node, above: this.frame, members: {}, lists: undefined };
  }

  /** What is left apart does not become part of its parent. */
  leave(isApart: boolean = false): DataObject {
    const { node, above } = this.frame;
    if (!node || !above) throw new RangeError('leave() without enter()');
    if (node.kind === 'list' && node.numbered)
      this.frame.members[node.keys[0] as string] ??= above.lists?.get(node)?.length ?? 0;
    const object = this.closeFrame();
    const missingKey = node.kind === 'list' ? node.keys.find((key) => object[key] === undefined) : undefined;
    if (missingKey !== undefined)
      this.fail('missing-element', `an entry of "${node.name}" lacks its key "${missingKey}"`);
    this.frame = above;
    if (isApart) return object;
    if (node.kind === 'container') {
      this.set(node, object);
      return object;
    }
    above.lists ??= new Map();
    const entries = above.lists.get(node);
    if (entries) entries.push(object);
    else above.lists.set(node, [object]);
    return object;
  }

  /** Sets a leaf, or adds one item to a leaf-list. */
  leaf(node: LeafNode, text: string, resolve?: PrefixResolver): void {
    const value = node.type.parse(detached(text), resolve);
    if (value instanceof Mismatch)
      this.fail('invalid-value', mismatchMessage(node, value, text), { node }, value.appTag);
    else this.value(node, value);
  }

  /** As `leaf`, for a value that needs no parsing. */
  value(node: LeafNode, value: LeafValue): void {
    if (node.kind === 'leaf') this.set(node, value);
    else {
      this.frame.members[node.member] ??= [];
      (this.frame.members[node.member] as LeafValue[]).push(value);
    }
  }

  finish(): DataObject {
    const object = this.closeFrame();
    if (!this.failure) return object;
    const { tag, message, appTag, frame, step } = this.failure;
    throw new DataError(tag, message, [...this.pathOf(frame), ...(step ? [step] : [])], appTag);
  }

  /** Gives the path of the object that is being filled now. Ask it only once the keys have been read. */
  place(): () => DataPath {
    const { frame } = this;
    return () => this.pathOf(frame);
  }

  set(node: DataNode, value: Data): void {
    if (this.frame.members[node.member] === undefined) this.frame.members[node.member] = value;
    else this.fail('bad-element', `"${node.name}" is given twice`, { node });
  }

  private pathOf({ node, above, members }: Frame): DataPath {
    return node && above
      ? [...this.pathOf(above), node.kind === 'list' ? entryStep(node, members) : { node }]
      : this.basePath;
  }

  private closeFrame(): DataObject {
    const { members, lists } = this.frame;
    for (const [node, entries] of lists ?? []) {
      if (this.failure) break;
      const list = KeyedList.of(node.keys, entries);
      members[node.member] = list;
      const twin = list.size < entries.length && entries.find((entry) => list.counterpartOf(entry) !== entry);
      if (twin)
        this.fail(
          'bad-element',
          `two entries of "${node.name}" have the same ${node.keys.join(' and ')}`,
          entryStep(node, twin),
        );
    }
    return members;
  }
}
