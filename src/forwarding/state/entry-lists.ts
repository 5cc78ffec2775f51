import type { Edit } from '../../broker/commit/edit.js';
import { listIn, type MemberName, type ModelData, objectIn } from '../../model/data.js';
import type { KeyedList } from '../../yang/data/keyed-list.js';
import { type DataPath, descend, parsePath } from '../../yang/data/path.js';
import type { Schema } from '../../yang/schema.js';
import type { EntryId } from './entry-id.js';

/**
 * Reads and edits a container of the ledger that has one list per switch, with records for some of the switch's
 * entries.
 */
export class EntryLists {
  constructor(readonly member: MemberName) {}

  switchesIn(root: ModelData): KeyedList | undefined {
    return listIn(objectIn(root, this.member), 'switch');
  }

  of(root: ModelData, nodeId: string): KeyedList | undefined {
    return listIn(this.switchesIn(root)?.get(nodeId), 'entry');
  }

  has(root: ModelData, nodeId: string, id: EntryId): boolean {
    return this.of(root, nodeId)?.item(id) !== undefined;
  }

  pathOf(schema: Schema, nodeId: string): DataPath {
    return descend(parsePath(schema, this.member), 'switch', nodeId);
  }

  /**
   * Returns the edits that put records, and remove those whose value is undefined. A switch with none left is removed.
   */
  edits(schema: Schema, root: ModelData, nodeId: string, records: ReadonlyMap<EntryId, ModelData | undefined>): Edit[] {
    if (records.size === 0) return [];
    const path = this.pathOf(schema, nodeId);
    const edits = Array.from(records, ([id, value]): Edit => {
      const at = descend(path, 'entry', id);
      return value ? { operation: 'replace', path: at, value: { ...value, id } } : { operation: 'remove', path: at };
    });
    const removesAll =
      records.size >= (this.of(root, nodeId)?.size ?? 0) &&
      [...records].every(([id, value]) => !value && this.has(root, nodeId, id));
    return removesAll ? this.clearing(schema, root, nodeId) : edits;
  }

  /** Removes a switch's list. An empty container is removed too, so that release 0.2.0 can read the store again. */
  clearing(schema: Schema, root: ModelData, nodeId: string): Edit[] {
    const switches = this.switchesIn(root);
    if (!switches?.get(nodeId)) return [];
    const path = this.pathOf(schema, nodeId);
    return [{ operation: 'remove', path: switches.size > 1 ? path : path.slice(0, 1) }];
  }
}

/** The flows that have no revision, and that leave config when they expire. */
export const TRANSIENT_FLOWS = new EntryLists('flowkeeper-ledger:transient-flows');

/** The entries that were written urgently during each switch's latest upgrade. */
export const URGENT_WRITES = new EntryLists('flowkeeper-ledger:urgent-writes');
