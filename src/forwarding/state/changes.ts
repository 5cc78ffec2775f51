// Computes what a commit has written, by switch and by entry.

import { itemsIn, listIn, type ModelData, objectIn } from '../../model/data.js';
import { NODES } from '../../model/node-id.js';
import type { ListItem } from '../../yang/data/keyed-list.js';
import { type CompactEntry, entryKey, KeyedList, unpacked } from '../../yang/data/keyed-list.js';
import { leafOfItem } from '../../yang/data/packed.js';
import type { EntryId } from './entry-id.js';

/** An entry's data as config holds it. */
export type EntrySource = ModelData | CompactEntry;

export const dataOf = (source: EntrySource): ModelData => unpacked(source);

export function textOf(source: EntrySource | undefined): string | undefined {
  return source && (leafOfItem(source, 'text') as string | undefined);
}

export interface EntryChange {
  readonly id: EntryId;
  readonly before: EntrySource | undefined;
  readonly after: EntrySource | undefined;
}

export interface NodeChange {
  readonly nodeId: string;
  readonly before: ModelData | undefined;
  readonly after: ModelData | undefined;
}

/** Returns the entries that were written or deleted. */
export function entryChanges({ before, after }: NodeChange): EntryChange[] {
  const changes: EntryChange[] = [];
  const collect = (prefix: string, key: string, old: KeyedList | undefined, current: KeyedList | undefined): void => {
    const keys = [key];
    for (const [was, is] of KeyedList.changedItems(old, current))
      changes.push({
        id: [prefix, entryKey(keys, (is ?? was) as ListItem)].join('/') as EntryId,
        before: was,
        after: is,
      });
  };
  collect('tunnel-option', 'index', listIn(before, 'tunnel-option'), listIn(after, 'tunnel-option'));
  collect('meter', 'meter-id', listIn(before, 'meter'), listIn(after, 'meter'));
  collect('group', 'group-id', listIn(before, 'group'), listIn(after, 'group'));
  for (const [was, is] of KeyedList.diff(listIn(before, 'table'), listIn(after, 'table'))) {
    collect(`flow/${(is ?? was)?.id}`, 'id', listIn(was, 'flow'), listIn(is, 'flow'));
  }
  return changes;
}

export const removedIds = (changes: readonly EntryChange[]): EntryId[] =>
  changes.filter(({ after }) => !after).map(({ id }) => id);

/** Returns the switches whose config differs between two roots. */
export function nodeChanges(before: ModelData, after: ModelData): NodeChange[] {
  const nodesOf = (root: ModelData): KeyedList | undefined => listIn(objectIn(root, NODES), 'node');
  return KeyedList.diff(nodesOf(before), nodesOf(after)).map(([was, is]) => ({
    nodeId: String((is ?? was)?.id),
    before: was,
    after: is,
  }));
}

/** Returns the lists in a switch's config that hold entries. */
export function entryListsIn(node: ModelData | undefined): KeyedList[] {
  const flows = itemsIn(node, 'table').map((table) => listIn(table, 'flow'));
  return [...flows, listIn(node, 'group'), listIn(node, 'meter'), listIn(node, 'tunnel-option')].filter(
    (list) => list !== undefined,
  );
}
