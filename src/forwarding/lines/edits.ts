// Builds the edits that put the entries of some lines into a switch's config. Unchanged entries are not written.

import { type Edit, EntryEdit } from '../../broker/commit/edit.js';
import { groupBy } from '../../common/collections.js';
import type { Pausable } from '../../common/pausable.js';
import { itemsIn, listOf, type ModelData } from '../../model/data.js';
import { KeyedList } from '../../yang/data/keyed-list.js';
import { type DataPath, descend } from '../../yang/data/path.js';
import type { Entry } from '../state/entry.js';
import { type EntryId, entryPath, KEY_LEAVES, parseId, tableInId } from '../state/entry-id.js';

const STEP = 256;

type WrittenEntry = Pick<Entry, 'id' | 'source'>;

export interface LineChanges {
  readonly added: readonly WrittenEntry[];
  readonly replaced: readonly WrittenEntry[];
  readonly removed: readonly EntryId[];
  /** The tables that keep a flow. Given only if everything else in the switch's config is to be removed. */
  readonly tables?: ReadonlySet<number>;
}

/** Identifies the list that holds an entry: a flow's table, or the kind of any other entry. */
const listOfId = (id: EntryId): number | string => (id.startsWith('flow/') ? tableInId(id) : parseId(id).kind);

/** Groups items by list, because the store batches the edits of one list only if they are consecutive. */
function byList<T>(items: readonly T[], idOf: (item: T) => EntryId): T[] {
  return ([] as T[]).concat(...groupBy(items, (item) => listOfId(idOf(item))).values());
}

/** Builds one value with all added entries, because one merge is far cheaper than an edit for each. */
function* nodeWith(nodeId: string, added: LineChanges['added']): Pausable<ModelData> {
  const lists = groupBy(added, ({ id }) => listOfId(id));
  const node: Record<string, KeyedList> = {};
  const tables: ModelData[] = [];
  for (const [list, entries] of lists) {
    const items = entries.map(({ source }) => source);
    if (typeof list === 'number') tables.push({ id: list, flow: KeyedList.of(['id'], items) });
    else node[list] = KeyedList.of([KEY_LEAVES[list as keyof typeof KEY_LEAVES]], items);
    yield;
  }
  return { id: nodeId, table: listOf('id', tables), ...node };
}

/**
 * Returns the paths that a full prune also removes: data that is not an entry, and tables that are left without a flow.
 */
function othersIn(path: DataPath, node: ModelData | undefined, tables: ReadonlySet<number>): DataPath[] {
  const beside = (object: ModelData, at: DataPath, kept: readonly string[]): DataPath[] =>
    Object.entries(object).flatMap(([member, value]) =>
      value === undefined || kept.includes(member) ? [] : [descend(at, member)],
    );
  return [
    ...beside(node ?? {}, path, ['id', 'table', ...Object.keys(KEY_LEAVES)]),
    ...itemsIn(node, 'table').flatMap((table) => {
      const at = descend(path, 'table', table.id as number);
      return tables.has(table.id as number) ? beside(table, at, ['id', 'flow']) : [at];
    }),
  ];
}

/** Returns the edits for some changes. `path` is the switch's path, and `node` is its config so far. */
export function* editsFor(
  path: DataPath,
  node: ModelData | undefined,
  { added, replaced, removed, tables }: LineChanges,
): Pausable<Edit[]> {
  const nodeId = String(path.at(-1)?.keys?.[0]);
  const edits: Edit[] = [{ operation: 'merge', path, value: yield* nodeWith(nodeId, added) }];
  for (const { id, source } of byList(replaced, ({ id }) => id))
    if (edits.push(new EntryEdit('replace', entryPath(path, id), source)) % STEP === 0) yield;
  for (const id of byList(removed, (each) => each)) {
    const { kind, number } = parseId(id);
    if (kind !== 'flow' || !tables || tables.has(number))
      edits.push({ operation: 'remove', path: entryPath(path, id) });
    if (edits.length % STEP === 0) yield;
  }
  for (const other of tables ? othersIn(path, node, tables) : []) edits.push({ operation: 'remove', path: other });
  return edits;
}
