// A write for an owner leaves everything else on its switches alone, even if it replaces or deletes a whole switch or
// table.

import { type Edit, EntryEdit } from '../../broker/commit/edit.js';
import type { NodeChange } from '../../forwarding/state/changes.js';
import { type EntryId, entryIdAt, entryPath } from '../../forwarding/state/entry-id.js';
import { listIn, type ModelData } from '../../model/data.js';
import { NODES } from '../../model/node-id.js';
import { type Data, sameData } from '../../yang/data/data.js';
import { KeyedList, type ListItem } from '../../yang/data/keyed-list.js';
import { type DataPath, descend } from '../../yang/data/path.js';
import { NODE_MEMBERS } from '../outcome.js';

const TABLE_MEMBERS = ['id', 'flow'];

/** A change to config of a switch or a table that is not an entry, such as table features. */
export interface SettingChange {
  readonly path: DataPath;
  readonly before: Data | undefined;
  readonly after: Data | undefined;
}

function changesBeside(
  path: DataPath,
  members: readonly string[],
  before: ModelData = {},
  after: ModelData = {},
): SettingChange[] {
  const [was, is]: Readonly<Record<string, Data | undefined>>[] = [before, after];
  return Object.keys({ ...before, ...after })
    .filter((member) => !members.includes(member) && !sameData(was?.[member], is?.[member]))
    .map((member) => ({ path: descend(path, member), before: was?.[member], after: is?.[member] }));
}

/** Returns the changes to a switch's config outside its entries. `path` is the switch's path. */
export function settingChanges(path: DataPath, { before, after }: NodeChange): SettingChange[] {
  return [
    ...changesBeside(path, NODE_MEMBERS, before, after),
    ...KeyedList.diff(listIn(before, 'table'), listIn(after, 'table')).flatMap(([was, is]) =>
      changesBeside(descend(path, 'table', Number((is ?? was)?.id)), TABLE_MEMBERS, was, is),
    ),
  ];
}

/** Returns a test for whether an edit deleted an entry by its own path, rather than along with a switch or a table. */
export function namedDeletions(edits: readonly Edit[]): (nodeId: string, id: EntryId) => boolean {
  const named = new Set<string>();
  for (const { operation, path } of edits) {
    const id = (operation === 'delete' || operation === 'remove') && path[0]?.node.member === NODES && entryIdAt(path);
    if (id) named.add(`${path[1]?.keys?.[0]} ${id}`);
  }
  return (nodeId, id) => named.has(`${nodeId} ${id}`);
}

/** Puts back the same object that config had, so that the entry counts as untouched. */
export const editToKeepEntry = (path: DataPath, id: EntryId, item: ListItem): Edit =>
  new EntryEdit('replace', entryPath(path, id), item);
