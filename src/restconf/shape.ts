import type { Work } from '../common/work.js';
import { type Data, type DataObject, DEFAULTED } from '../yang/data.js';
import { entryKey, KeyedList } from '../yang/keyed-list.js';
import { type ContainerNode, type DataNode, isParent, isStoredWhole, type ListNode } from '../yang/schema.js';
import type { Selection } from './fields.js';

export type DefaultsMode = 'explicit' | 'trim' | 'report-all' | 'report-all-tagged';

/** What a reader wants of a node. */
export interface Shape {
  readonly selection: Selection | true;
  /** Levels to show, counting the node's own. What `fields` names, and the way to it, counts as the first. */
  readonly depth: number;
  readonly defaults: DefaultsMode;
}

type Holder = ContainerNode | ListNode;

function* mapEntries(list: KeyedList, convert: (entry: DataObject) => Work<DataObject>): Work<KeyedList> {
  const entries: DataObject[] = [];
  for (const entry of list) {
    entries.push(yield* convert(entry));
    yield;
  }
  return KeyedList.of(list.keyNames, entries);
}

function defaultInEffect(node: Holder, child: DataNode, object: DataObject): Data | undefined {
  if (child.kind !== 'leaf' || child.default === undefined) return undefined;
  const chosen = Object.keys(object).flatMap((member) => node.children.get(member)?.cases ?? []);
  return child.cases.every((each) => chosen.includes(each)) ? child.default : undefined;
}

function* shapeObject(node: Holder, object: DataObject, { selection, depth, defaults }: Shape): Work<DataObject> {
  const shaped: Record<string, Data> = {};
  const defaulted: string[] = [];
  for (const member of defaults.startsWith('report-all') ? node.children.keys() : Object.keys(object)) {
    const child = node.children.get(member);
    const below = selection === true ? depth > 1 : selection.get(member);
    // Without its keys, an entry would have no name.
    if (!child || !(below || (node.kind === 'list' && node.keys.includes(member)))) continue;
    const value =
      object[member] ?? (defaults.startsWith('report-all') ? defaultInEffect(node, child, object) : undefined);
    const isDefault = child.kind === 'leaf' && value === child.default;
    if (value === undefined || (isDefault && defaults === 'trim')) continue;
    if (isDefault && defaults === 'report-all-tagged') defaulted.push(member);
    shaped[member] = yield* shape(child, value, {
      selection: below || true,
      depth: selection === true ? depth - 1 : depth,
      defaults,
    });
  }
  return defaulted.length > 0 ? { ...shaped, [DEFAULTED]: defaulted } : shaped;
}

/** Applies `fields`, `depth` and `with-defaults`. */
export function* shape(node: DataNode, value: Data, wanted: Shape): Work<Data> {
  const isWhole =
    wanted.selection === true && wanted.depth === Number.POSITIVE_INFINITY && wanted.defaults === 'explicit';
  if (isWhole || !isParent(node)) return value;
  if (value instanceof KeyedList) return yield* mapEntries(value, (entry) => shapeObject(node, entry, wanted));
  return yield* shapeObject(node, value as DataObject, wanted);
}

function* combineObjects(node: Holder, config: DataObject, state: DataObject, isInRule: boolean): Work<DataObject> {
  const combined: Record<string, Data | undefined> = { ...config };
  const asWritten = isInRule || isStoredWhole(node);
  for (const member in state) {
    const child = node.children.get(member);
    if (child && !(asWritten && child.config))
      combined[member] = yield* combine(child, config[member], state[member], false);
  }
  return combined;
}

/**
 * Config with the state laid beside it. A flow, group or meter that config has is shown as it was written, with its
 * counters: the switch's own spelling numbers actions anew, and merging the two would show each action twice.
 */
export function* combine(
  node: DataNode,
  config: Data | undefined,
  state: Data | undefined,
  isInRule: boolean,
): Work<Data | undefined> {
  if (config === undefined || state === undefined || !isParent(node)) return config ?? state;
  if (!(config instanceof KeyedList && state instanceof KeyedList))
    return yield* combineObjects(node, config as DataObject, state as DataObject, isInRule);
  if (isInRule) return config;
  const entries = [...state];
  for (const entry of config) {
    const counterpart = state.get(entryKey(state.keyNames, entry));
    entries.push(counterpart ? yield* combineObjects(node, entry, counterpart, false) : entry);
    yield;
  }
  return KeyedList.of(config.keyNames, entries);
}
