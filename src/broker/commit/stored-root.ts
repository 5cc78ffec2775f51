import type { Storage, StoredRecord } from '../../storage/storage.js';
import type { DataObject } from '../../yang/data/data.js';
import type { ListItem } from '../../yang/data/keyed-list.js';
import { KeyedList } from '../../yang/data/keyed-list.js';
import type { DataPath, PathStep } from '../../yang/data/path.js';
import { parsePath } from '../../yang/data/path.js';
import { withValueAt } from '../../yang/data/tree.js';
import { readEntry } from '../../yang/encoding/json-reader.js';
import type { ListNode, Schema } from '../../yang/schema.js';
import { isPacked } from '../../yang/schema.js';
import { applyRecords, schemaMismatchError } from './records.js';

/** A store with up to this many records is read whole, and so is checked against the schema before anything starts. */
const MAX_READ_AT_ONCE = 20_000;

/**
 * Reads a list's entries lazily. The records cannot change before that, because a commit first reads the list to
 * compare it.
 */
function* entriesBehind(schema: Schema, path: DataPath, records: Iterable<StoredRecord>): Generator<ListItem> {
  const node = path.at(-1)?.node as ListNode;
  for (const record of records) {
    let entry: ListItem;
    try {
      entry = readEntry(schema, node, path, record.value);
    } catch (error) {
      throw schemaMismatchError(record, error);
    }
    yield entry;
  }
}

/**
 * Returns the path of a list if it is packed. A key that does not fit the schema is left for the full read to report.
 */
function packedListAt(schema: Schema, lead: string): DataPath | undefined {
  try {
    const path = lead ? parsePath(schema, lead.slice(0, -1)) : [];
    return isPacked(path.at(-1)?.node) ? path : undefined;
  } catch {
    return undefined;
  }
}

/**
 * Loads the stored config. In a large store, each list of flows, groups or meters is read only when it is first needed.
 */
export async function storedRoot(schema: Schema, storage: Storage): Promise<DataObject> {
  const { index } = storage;
  const lists = [...(index?.lists() ?? [])];
  if (!index || lists.reduce((sum, [, count]) => sum + count, 0) <= MAX_READ_AT_ONCE)
    return applyRecords(schema, {}, storage.load());
  const paths = lists.map(([lead]) => ({ lead, path: packedListAt(schema, lead) }));
  const others = paths.flatMap(({ lead, path }) => (path ? [] : [...index.recordsOf(lead)]));
  let root = await applyRecords(schema, {}, [others]);
  for (const { lead, path } of paths) {
    if (!path) continue;
    const { keys } = (path.at(-1) as PathStep).node as ListNode;
    const list = KeyedList.unread(keys, entriesBehind(schema, path, index.recordsOf(lead)));
    root = withValueAt(schema.root, root, path, list);
  }
  return root;
}
