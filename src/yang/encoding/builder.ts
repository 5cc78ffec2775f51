import { detached, octalWarning } from '../../common/text.js';
import type { Data, DataObject, LeafValue } from '../data/data.js';
import type { ListItem } from '../data/keyed-list.js';
import { entryKey, KeyedList } from '../data/keyed-list.js';
import { packed } from '../data/packed.js';
import { type DataPath, entryStep, type PathStep } from '../data/path.js';
import { DataError, type ErrorTag } from '../errors.js';
import type { PrefixResolver } from '../prefixes.js';
import type { ContainerNode, DataNode, LeafNode, ListNode, Parent } from '../schema.js';
import { isStoredWhole } from '../schema.js';
import { Mismatch } from '../types.js';
import type { RequestBudget } from './budget.js';

/** Far deeper than any schema. It only bounds the memory that a malformed document can use. */
export const MAX_NESTING = 128;

interface Frame {
  readonly schema: Parent;
  readonly node: ContainerNode | ListNode | undefined;
  readonly above: Frame | undefined;
  readonly members: Record<string, Data>;
  lists: Map<ListNode, ListItem[]> | undefined;
  /** Used with a log: the offset where the frame begins, and the number of errors before it. */
  readonly offset: number;
  readonly faultsBefore: number;
}

/** Receives every error with its position, for a reader that also wants the valid rest of the document. */
export interface ReadLog {
  report(severity: 'error' | 'warning', message: string, offset: number): void;
  /** Called for each entry of a list that is stored whole, in the form in which its list stores it. */
  noteEntry(entry: ListItem, offset: number): void;
}

export interface ReadOptions {
  readonly log?: ReadLog;
  readonly budget?: RequestBudget;
}

interface BuildFailure {
  readonly tag: ErrorTag;
  readonly message: string;
  readonly appTag: string | undefined;
  readonly frame: Frame;
  readonly step: PathStep | undefined;
}

/** An edit of a YANG Patch is not counted itself, only its content. */
function countsAsEntry({ module }: ListNode, within: Frame): boolean {
  for (let frame: Frame | undefined = within; frame?.node; frame = frame.above)
    if (isStoredWhole(frame.node)) return false;
  return module.name !== 'ietf-yang-patch';
}

export function mismatchMessage(node: LeafNode, mismatch: Mismatch, text: string): string {
  return mismatch.message ?? `"${node.name}": ${mismatch.describe(text)}`;
}

/**
 * Builds a tree from the events of a JSON or XML parser. The first error is kept until `finish`, because the key that
 * identifies the faulty entry may come after it. With a log, each error goes there instead, and its list entry is left
 * out.
 */
export class TreeBuilder {
  private readonly log: ReadLog | undefined;
  private readonly budget: RequestBudget | undefined;
  private frame: Frame;
  private faultCount: number = 0;
  /** Filled only with a log. */
  private readonly offsets: Map<ListItem, number> = new Map();
  private readonly badKeys: Set<Frame> = new Set();
  private failure: BuildFailure | undefined;

  constructor(
    schema: Parent,
    private readonly basePath: DataPath,
    { log, budget }: ReadOptions = {},
    /** Returns the offset of what is being read. */
    private readonly offset: () => number = () => 0,
  ) {
    [this.log, this.budget] = [log, budget];
    this.frame = {
      schema,
      node: undefined,
      above: undefined,
      members: {},
      lists: undefined,
      offset: 0,
      faultsBefore: 0,
    };
  }

  /** The schema of the object being filled. */
  get schema(): Parent {
    return this.frame.schema;
  }

  fail(tag: ErrorTag, message: string, step?: PathStep, appTag?: string): void {
    if (this.log) this.report('error', message, this.offset());
    else this.failure ??= { tag, message, appTag, frame: this.frame, step };
  }

  /** Records why a name could not be resolved. */
  reject(error: unknown): undefined {
    if (!(error instanceof DataError)) throw error;
    this.fail(error.tag, error.message);
    return undefined;
  }

  /** Starts a container or one list entry. */
  enter(node: ContainerNode | ListNode): void {
    const offset = this.log ? this.offset() : 0;
    this.frame = {
      schema: node,
      node,
      above: this.frame,
      members: {},
      lists: undefined,
      offset,
      faultsBefore: this.faultCount,
    };
  }

  /** Ends a container or entry. With `isApart`, it is not added to its parent. */
  leave(isApart: boolean = false): DataObject {
    const { node, above, offset, faultsBefore } = this.frame;
    if (!node || !above) throw new RangeError('leave() without enter()');
    if (node.kind === 'list' && node.numbered)
      this.frame.members[node.keys[0] as string] ??= above.lists?.get(node)?.length ?? 0;
    const object = this.closeFrame();
    const missingKey = node.kind === 'list' ? node.keys.find((key) => object[key] === undefined) : undefined;
    // A key that is present but invalid has been reported already.
    if (missingKey !== undefined && !this.badKeys.delete(this.frame))
      this.failAt(offset, 'missing-element', `an entry of "${node.name}" lacks its key "${missingKey}"`);
    this.frame = above;
    if (isApart) return object;
    if (node.kind === 'container') {
      this.set(node, object);
      return object;
    }
    if (this.log && (missingKey !== undefined || (node.storedWhole && this.faultCount > faultsBefore))) return object;
    this.addEntry(node, node.packed ? packed(node, object) : object, offset);
    return object;
  }

  /** `offset` is where the entry begins. */
  addEntry(node: ListNode, entry: ListItem, offset: number): void {
    if (this.log) this.offsets.set(entry, offset);
    if (node.storedWhole) this.log?.noteEntry(entry, offset);
    if (this.budget && countsAsEntry(node, this.frame)) this.budget.countEntry();
    else this.budget?.countValue();
    this.frame.lists ??= new Map();
    const entries = this.frame.lists.get(node);
    if (entries) entries.push(entry);
    else this.frame.lists.set(node, [entry]);
  }

  /** The object that is being filled. */
  get object(): DataObject {
    return this.frame.members;
  }

  /** Whether everything read so far is valid. */
  get isSound(): boolean {
    return !this.failure && this.faultCount === 0;
  }

  /** Sets a leaf, or adds one item to a leaf-list. */
  leaf(node: LeafNode, text: string, resolve?: PrefixResolver): void {
    const value = node.type.parse(detached(text), resolve);
    if (value instanceof Mismatch) {
      if (this.frame.node?.kind === 'list' && this.frame.node.keys.includes(node.member)) this.badKeys.add(this.frame);
      this.fail('invalid-value', mismatchMessage(node, value, text), { node }, value.appTag);
      return;
    }
    const warning = this.log && typeof value !== 'string' && octalWarning(text.trim());
    if (warning) this.report('warning', `"${node.name}": ${warning}`, this.offset());
    this.value(node, value);
  }

  /** Like `leaf`, for a value that needs no parsing. */
  value(node: LeafNode, value: LeafValue): void {
    this.budget?.countValue();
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

  /** Returns a function for the path of the current object. Call that only after the keys have been read. */
  place(): () => DataPath {
    const { frame } = this;
    return () => this.pathOf(frame);
  }

  set(node: DataNode, value: Data): void {
    if (this.frame.members[node.member] === undefined) this.frame.members[node.member] = value;
    else this.fail('bad-element', `"${node.name}" is given twice`, { node });
  }

  private failAt(offset: number, tag: ErrorTag, message: string, step?: PathStep): void {
    if (this.log) this.report('error', message, offset);
    else this.fail(tag, message, step);
  }

  private report(severity: 'error' | 'warning', message: string, offset: number): void {
    if (severity === 'error') this.faultCount++;
    this.log?.report(severity, message, offset);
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
      const list = KeyedList.of(node.keys, entries, node.userOrdered);
      members[node.member] = list;
      const twins =
        list.size < entries.length ? entries.filter((entry) => list.item(entryKey(node.keys, entry)) !== entry) : [];
      for (const twin of twins) {
        const message = `two entries of "${node.name}" have the same ${node.keys.join(' and ')}`;
        this.failAt(this.offsets.get(twin) ?? 0, 'bad-element', message, entryStep(node, twin));
      }
    }
    return members;
  }
}
