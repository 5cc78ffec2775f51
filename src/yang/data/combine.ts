import type { Pausable } from '../../common/pausable.js';
import { type ContainerNode, type DataNode, isParent, isStoredWhole, type ListNode } from '../schema.js';
import type { Data, DataObject } from './data.js';
import { KeyedList } from './keyed-list.js';
import type { DataPath } from './path.js';
import { valueAt } from './tree.js';

function* combineObjects(
  node: ContainerNode | ListNode,
  config: DataObject,
  state: DataObject,
  isInRule: boolean,
): Pausable<DataObject> {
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
 * Merges config with state. A flow, group or meter in config is shown as written, plus its counters: the switch's
 * version renumbers the actions, so a merge would show each action twice.
 */
function* combine(
  node: DataNode,
  config: Data | undefined,
  state: Data | undefined,
  isInRule: boolean,
): Pausable<Data | undefined> {
  if (config === undefined || state === undefined || !isParent(node)) return config ?? state;
  if (!(config instanceof KeyedList && state instanceof KeyedList))
    return yield* combineObjects(node, config as DataObject, state as DataObject, isInRule);
  if (isInRule) return config;
  // In a user-ordered list, entries that only state has come last.
  const entries = config.order ? [] : [...state];
  for (const entry of config) {
    const counterpart = state.counterpartOf(entry);
    entries.push(counterpart ? yield* combineObjects(node, entry, counterpart, false) : entry);
    yield;
  }
  if (config.order) for (const entry of state) if (!config.counterpartOf(entry)) entries.push(entry);
  return config.like(entries);
}

/** Returns what a reader of both datastores sees at a path. `node` is the node of its last step. */
export function combineAt(
  node: DataNode,
  path: DataPath,
  config: DataObject,
  state: Data | undefined,
): Pausable<Data | undefined> {
  const isInRule = path.slice(0, -1).some((above) => isStoredWhole(above.node));
  return combine(node, valueAt(config, path), state, isInRule);
}
