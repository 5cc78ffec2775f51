import type { Pausable } from '../../common/pausable.js';
import type { Data, DataObject } from '../data/data.js';
import { KeyedList } from '../data/keyed-list.js';
import type { DataNode } from '../schema.js';
import { type Instance, instanceIn } from '../xpath/instance.js';
import type { View } from '../xpath/view.js';
import { hasChanged } from './changes.js';
import type { SchemaPosition } from './position.js';
import { type Read, ReadSet, startAt } from './reads.js';

/** Throws a `DataError` on failure. `before` is the context's previous value, if it had one. */
export type Check = (view: View, context: Instance, before: Data | undefined) => Pausable<void>;

/** A constraint that looks beyond one object, and so is checked separately from the walk over the written data. */
export class Constraint {
  readonly namesState: boolean;
  private readonly chain: readonly DataNode[];
  /** The reads, indexed by the depth of their anchor, each with the path down from there. */
  private readonly reads: (readonly [Read, readonly DataNode[]])[][];

  constructor(
    readonly context: SchemaPosition,
    describeReads: (reads: ReadSet) => void,
    readonly check: Check,
  ) {
    const set = new ReadSet();
    describeReads(set);
    this.namesState = set.namesState;
    set.addExistence(startAt(context), 0);
    this.chain = context.chain;
    this.reads = Array.from({ length: context.depth + 1 }, (_, depth) =>
      set.reads.filter(({ anchor }) => anchor === depth).map((read) => [read, read.place.chain.slice(depth)]),
    );
  }

  /** Checks the contexts that are new, and those where something that the constraint reads has changed. */
  *enforce(
    view: View,
    instance: Instance,
    before: Data | undefined,
    depth: number = 0,
    isDue: boolean = false,
  ): Pausable<void> {
    let due = isDue || before === undefined;
    for (const [read, way] of this.reads[depth] ?? []) due ||= yield* hasChanged(read, way, before, instance.value);
    const node = this.chain[depth];
    if (!node) {
      if (due) yield* this.check(view, instance, before);
      return;
    }
    const old = (before as DataObject | undefined)?.[node.member];
    const value = (instance.value as DataObject)[node.member];
    if (!due && old === value) return;
    if (node.kind === 'list' && !due) {
      for (const [was, entry] of KeyedList.diff(old as KeyedList | undefined, value as KeyedList | undefined)) {
        if (entry) yield* this.enforce(view, instanceIn(instance, node, entry), was, depth + 1);
        yield;
      }
      return;
    }
    for (const child of yield* view.instances(instance, node)) {
      const was = old instanceof KeyedList ? old.counterpartOf(child.value as DataObject) : old;
      yield* this.enforce(view, child, was, depth + 1, due || node.kind !== 'container' || value === undefined);
      yield;
    }
  }
}
