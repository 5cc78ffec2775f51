import type { Edit } from '../broker/commit/edit.js';
import { groupBy } from '../common/collections.js';
import type { EntryId } from '../forwarding/state/entry-id.js';
import { itemsIn, leafListIn, listIn, listOf, type ModelData, objectIn } from '../model/data.js';
import type { KeyedList } from '../yang/data/keyed-list.js';
import { type DataPath, descend } from '../yang/data/path.js';

// Access to the stored creator tags: which instance made which flow, group or meter.

export const CREATORS = 'flowkeeper-ledger:creators';

/** A flow, group or meter in config. */
export interface EntryRef {
  readonly nodeId: string;
  readonly id: EntryId;
}

/** The tags in one root. */
export class Tags {
  private readonly switches: KeyedList | undefined;
  private readonly instances: KeyedList | undefined;

  constructor(root: ModelData) {
    this.switches = listIn(objectIn(root, CREATORS), 'switch');
    this.instances = listIn(objectIn(root, CREATORS), 'instance');
  }

  get isEmpty(): boolean {
    return this.instances === undefined;
  }

  hasAnyOn(nodeId: string): boolean {
    return listIn(this.switches?.get(nodeId), 'entry') !== undefined;
  }

  creatorsOf({ nodeId, id }: EntryRef): readonly string[] {
    return leafListIn(listIn(this.switches?.get(nodeId), 'entry')?.get(id), 'creator') as readonly string[];
  }

  madeOn(nodeId: string): EntryId[] {
    return itemsIn(this.switches?.get(nodeId), 'entry').map(({ id }) => id as EntryId);
  }

  /** The tags of the instances that make anything on a switch. */
  creatorsOn(nodeId: string): string[] {
    return [...new Set(this.madeOn(nodeId).flatMap((id) => this.creatorsOf({ nodeId, id })))];
  }

  madeBy(tag: string): EntryRef[] {
    return itemsIn(this.instances?.get(tag), 'switch').flatMap((record) =>
      leafListIn(record, 'entry').map((id) => ({ nodeId: String(record.id), id: id as EntryId })),
    );
  }

  *all(): Generator<EntryRef> {
    for (const record of this.switches ?? []) {
      for (const { id } of listIn(record, 'entry') ?? []) yield { nodeId: String(record.id), id: id as EntryId };
    }
  }
}

/** The edit that stores who makes an entry. `top` is the path of `CREATORS`. */

export function creatorsEdit(top: DataPath, { nodeId, id }: EntryRef, creator: readonly string[]): Edit {
  const path = descend(descend(top, 'switch', nodeId), 'entry', id);
  return creator.length > 0 ? { operation: 'replace', path, value: { id, creator } } : { operation: 'remove', path };
}

/** The edit that stores what an instance makes. */
export function madeEdit(top: DataPath, tag: string, entries: readonly EntryRef[]): Edit {
  const path = descend(top, 'instance', tag);
  const byNode = groupBy(entries, ({ nodeId }) => nodeId);
  const records = [...byNode].map(([id, own]) => ({ id, entry: own.map((each) => each.id).sort() }));
  return records.length > 0
    ? { operation: 'replace', path, value: { tag, switch: listOf('id', records) } }
    : { operation: 'remove', path };
}
