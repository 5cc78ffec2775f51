import type { Pausable } from '../../common/pausable.js';
import { quote } from '../../common/text.js';
import type { DataObject, LeafValue } from '../data/data.js';
import { isEffectivelyAbsent } from '../data/defaults.js';
import type { ItemPair, ListItem } from '../data/keyed-list.js';
import { entryKey, KeyedList, unpacked } from '../data/keyed-list.js';
import { type EntryShape, PackedEntry } from '../data/packed.js';
import { type DataPath, entryStep, type PathStep } from '../data/path.js';
import { DataError } from '../errors.js';
import { conflictingChoice, type DataNode, type LeafNode, type ListNode, type Parent, POSITION } from '../schema.js';
import { missing, requirementsOf, tooFew } from './required.js';

/** Longer lists are deferred, so that the work can pause between their entries. */
const LONG_LIST = 64;

/** The shapes that passed. No check here depends on a leaf's value, so each shape is checked once. */
const SOUND_SHAPES: WeakSet<EntryShape> = new WeakSet();

interface Task {
  readonly node: ListNode;
  readonly changes: readonly ItemPair[];
  readonly above: DataPath;
}

function checkCount(node: ListNode | LeafNode, count: number, above: DataPath): void {
  const { minElements = 0, maxElements = count } = node;
  if (count < minElements) throw tooFew(node, minElements, above);
  if (count <= maxElements) return;
  const message = `"${node.name}" takes at most ${maxElements} ${maxElements === 1 ? 'entry' : 'entries'}`;
  throw new DataError('operation-failed', message, [...above, { node }], 'too-many-elements');
}

function checkLeafList(node: LeafNode, items: readonly LeafValue[], above: DataPath): void {
  checkCount(node, items.length, above);
  if (!node.distinct) return;
  const seen = new Set<LeafValue>();
  const twin = items.find((item) => seen.size === seen.add(item).size);
  if (twin !== undefined)
    throw new DataError('bad-element', `"${node.name}" holds ${quote(String(twin))} twice`, [...above, { node }]);
}

class StructureWalk {
  constructor(
    /** The walk's current path, which is changed in place. */
    private readonly path: PathStep[],
    private readonly later: Task[],
  ) {}

  checkEntry(node: ListNode, before: ListItem | undefined, after: ListItem): void {
    const shape = after instanceof PackedEntry ? after.shape : undefined;
    if (shape && SOUND_SHAPES.has(shape)) return;
    const { length } = this.later;
    this.path.push(entryStep(node, after));
    this.checkObject(node, shape ? undefined : unpacked(before), unpacked(after));
    this.path.pop();
    if (shape && this.later.length === length) SOUND_SHAPES.add(shape);
  }

  private checkList(node: ListNode, before: KeyedList | undefined, after: KeyedList): void {
    checkCount(node, after.size, this.path);
    if (after.size > LONG_LIST)
      this.later.push({ node, changes: KeyedList.changedItems(before, after), above: [...this.path] });
    else {
      for (const entry of after.items()) {
        const old = before?.item(entryKey(node.keys, entry));
        if (old !== entry) this.checkEntry(node, old, entry);
      }
    }
  }

  checkObject(schema: Parent, before: DataObject | undefined, after: DataObject): void {
    const { path } = this;
    const chosen: DataNode[] = [];
    for (const member in after) {
      const value = after[member];
      if (value === undefined || member === POSITION) continue;
      const node = schema.children.get(member);
      if (!node) throw new DataError('unknown-element', `there is no "${member}" here`, [...path]);
      if (!node.config)
        throw new DataError('invalid-value', `"${node.name}" is state, and cannot be written as config`, [
          ...path,
          { node },
        ]);
      if (node.cases.length > 0) {
        const rival = chosen.find((other) => conflictingChoice(node, other));
        if (rival) {
          throw new DataError(
            'bad-element',
            `"${rival.name}" and "${node.name}" cannot stand together: they are different cases of the choice "${conflictingChoice(node, rival)}"`,
            [...path],
          );
        }
        chosen.push(node);
      }
      if (value === before?.[member]) continue;
      if (node.kind === 'container') {
        // The container's `when` decides whether such an empty container counts.
        if (node.when && isEffectivelyAbsent(node, value)) continue;
        path.push({ node });
        this.checkObject(node, before?.[member] as DataObject | undefined, value as DataObject);
        path.pop();
      } else if (node.kind === 'list') {
        this.checkList(node, before?.[member] as KeyedList | undefined, value as KeyedList);
      } else if (node.kind === 'leaf-list') checkLeafList(node, value as readonly LeafValue[], path);
    }
    for (const each of requirementsOf(schema)) {
      const isMet =
        'kind' in each
          ? after[each.member] !== undefined
          : chosen.some(({ cases }) => cases.some(({ choice }) => choice === each));
      if (!isMet && each.cases.every((mine) => chosen.some((other) => other.cases.includes(mine))))
        throw missing(each, path);
    }
  }
}

/** Checks the rules that each object can answer alone, such as choices and counts, wherever two versions differ. */
export function* checkStructure(
  schema: Parent,
  before: DataObject | undefined,
  after: DataObject,
  path: DataPath,
): Pausable<void> {
  const tasks: Task[] = [];
  new StructureWalk([...path], tasks).checkObject(schema, before, after);
  for (const { node, changes, above } of tasks) {
    const walk = new StructureWalk([...above], tasks);
    for (const [old, entry] of changes) {
      if (entry) walk.checkEntry(node, old, entry);
      yield;
    }
  }
}
