import type { Edit } from '../../broker/commit/edit.js';
import { EntryEdit } from '../../broker/commit/edit.js';
import { type EntryId, entryIdAt } from '../../forwarding/state/entry-id.js';
import type { ModelData } from '../../model/data.js';
import { itemsIn, listIn, listOf } from '../../model/data.js';
import type { MemberName } from '../../model/generated-names.js';
import { sameData } from '../../yang/data/data.js';
import type { ListItem } from '../../yang/data/keyed-list.js';
import { entryKey, KeyedList } from '../../yang/data/keyed-list.js';
import { hasSameShape } from '../../yang/data/packed.js';
import type { DataPath } from '../../yang/data/path.js';
import { descend } from '../../yang/data/path.js';
import type { PresentSwitch } from '../support/config.js';

// Only what differs from a switch's present config is sent, and as few edits.

const ENTRY_LISTS = ['group', 'meter', 'tunnel-option'] as const;

function holdsOnlyEntries(node: ModelData | undefined): boolean {
  const has = (object: ModelData, members: readonly string[]): boolean =>
    Object.keys(object).every((member) => members.includes(member));
  return (
    has(node ?? {}, ['id', 'table', ...ENTRY_LISTS]) &&
    itemsIn(node, 'table').every((table) => has(table, ['id', 'flow']))
  );
}

/** Undefined if the config is better sent whole. `path` is the switch's. */
export function switchEdits(
  path: DataPath,
  wanted: ModelData,
  { node: stored, isSettled, warned }: PresentSwitch,
  prunes: boolean,
): Edit[] | undefined {
  if (!holdsOnlyEntries(wanted) || (prunes && !(isSettled && holdsOnlyEntries(stored)))) return undefined;
  const edits: Edit[] = [];
  let kept = 0;

  /** Returns the entries for which a merge is a replacement. */
  function toMerge(
    above: DataPath,
    member: MemberName,
    old: ModelData | undefined,
    next: ModelData | undefined,
  ): KeyedList | undefined {
    const [before, after] = [listIn(old, member), listIn(next, member)];
    if (!before) return after;
    const pathOf = (item: ListItem): DataPath => descend(above, member, entryKey(before.keyNames, item));
    const merged: ListItem[] = [];
    for (const item of after?.items() ?? []) {
      const present = before.item(entryKey(before.keyNames, item));
      // An entry that is not installed is written again, so that a wait is for it too. So is one with a warning, for the report.
      if (isSettled && sameData(present, item) && !warned?.has(entryIdAt(pathOf(item)) as EntryId)) kept++;
      else if (!present || hasSameShape(present, item)) merged.push(item);
      else edits.push(new EntryEdit('replace', pathOf(item), item));
    }
    for (const [was, is] of prunes ? KeyedList.changedItems(before, after) : [])
      if (!is) edits.push({ operation: 'remove', path: pathOf(was as ListItem) });
    return merged.length > 0 ? KeyedList.of(before.keyNames, merged) : undefined;
  }

  const tables = itemsIn(wanted, 'table').flatMap((table) => {
    const id = table.id as number;
    const flow = toMerge(descend(path, 'table', id), 'flow', listIn(stored, 'table')?.get(id), table);
    return flow ? { id, flow } : [];
  });
  for (const { id } of prunes ? itemsIn(stored, 'table') : [])
    if (!listIn(wanted, 'table')?.get(id as number))
      edits.push({ operation: 'remove', path: descend(path, 'table', id as number) });
  const others = ENTRY_LISTS.map((member) => [member, toMerge(path, member, stored, wanted)]);
  if (prunes && edits.length >= kept) return undefined;
  return [
    { operation: 'merge', path, value: { id: wanted.id, table: listOf('id', tables), ...Object.fromEntries(others) } },
    ...edits,
  ];
}
