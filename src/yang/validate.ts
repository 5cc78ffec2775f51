import type { Work } from '../common/work.js';
import type { DataObject } from './data.js';
import { DataError } from './errors.js';
import { type EntryChange, entryKey, KeyedList } from './keyed-list.js';
import { type DataPath, entryStep, type PathStep } from './path.js';
import { conflictingChoice, type DataNode, type ListNode, type Parent, POSITION } from './schema.js';

/** Lists longer than this are put off, so that the work can pause between their entries. */
const LONG_LIST = 64;

interface Task {
  readonly node: ListNode;
  readonly changes: readonly EntryChange[];
  readonly above: DataPath;
}

const requiredByParent: WeakMap<Parent, readonly DataNode[]> = new WeakMap();

/** Mandatory leaves, and the containers that exist only to hold some. */
function requiredChildren(schema: Parent): readonly DataNode[] {
  let nodes = requiredByParent.get(schema);
  if (!nodes) {
    nodes = [...schema.children.values()].filter(
      (node) =>
        node.config &&
        (node.kind === 'container'
          ? !node.presence && requiredChildren(node).some((child) => child.cases.length === 0)
          : node.kind === 'leaf' && node.mandatory),
    );
    requiredByParent.set(schema, nodes);
  }
  return nodes;
}

function checkEntry(
  node: ListNode,
  before: DataObject | undefined,
  after: DataObject,
  path: PathStep[],
  later: Task[],
): void {
  path.push(entryStep(node, after));
  checkObject(node, before, after, path, later);
  path.pop();
}

function checkList(
  node: ListNode,
  before: KeyedList | undefined,
  after: KeyedList,
  path: PathStep[],
  later: Task[],
): void {
  if (after.size > LONG_LIST) later.push({ node, changes: KeyedList.diff(before, after), above: [...path] });
  else {
    for (const entry of after) {
      const old = before?.get(entryKey(node.keys, entry));
      if (old !== entry) checkEntry(node, old, entry, path, later);
    }
  }
}

function checkObject(
  schema: Parent,
  before: DataObject | undefined,
  after: DataObject,
  path: PathStep[],
  later: Task[],
): void {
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
      path.push({ node });
      checkObject(node, before?.[member] as DataObject | undefined, value as DataObject, path, later);
      path.pop();
    } else if (node.kind === 'list') {
      checkList(node, before?.[member] as KeyedList | undefined, value as KeyedList, path, later);
    }
  }
  for (const node of requiredChildren(schema)) {
    const applies = node.cases.every((mine) => chosen.some((other) => other.cases.includes(mine)));
    if (applies && after[node.member] === undefined)
      throw new DataError('missing-element', `"${node.name}" is required here`, [...path, { node }]);
  }
}

/** Checks choices, mandatory leaves and `config false` in all that differs between two versions of an object. */
export function* validateChange(
  schema: Parent,
  before: DataObject | undefined,
  after: DataObject,
  path: DataPath = [],
): Work<void> {
  const tasks: Task[] = [];
  checkObject(schema, before, after, [...path], tasks);
  for (const { node, changes, above } of tasks) {
    const steps = [...above];
    for (const [old, entry] of changes) {
      if (entry) checkEntry(node, old, entry, steps, tasks);
      yield;
    }
  }
}

export const validateConfig = (
  schema: import('./schema.js').Schema,
  before: DataObject,
  after: DataObject,
): Work<void> => validateChange(schema.root, before, after);
export const validateMessage = (
  _: unknown,
  node: import('./schema.js').ContainerNode,
  content: DataObject,
  _c: DataObject,
): Work<void> => validateChange(node, undefined, content, [{ node }]);
