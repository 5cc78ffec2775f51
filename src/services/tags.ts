import type { Edit } from '../broker/commit/edit.js';
import { groupBy } from '../common/collections.js';
import type { EntryId } from '../forwarding/state/entry-id.js';
import { CREATORS, OWNER, ownerInTag } from '../model/creator-tags.js';
import { itemsIn, leafListIn, listIn, listOf, type ModelData, objectIn } from '../model/data.js';
import { KeyedList } from '../yang/data/keyed-list.js';
import { type DataPath, descend } from '../yang/data/path.js';

// Reads and writes the stored creator tags.

/** A flow, group or meter in config. */
export interface EntryRef {
  readonly nodeId: string;
  readonly id: EntryId;
}

/** A read-only view of the creator tags in one root. */
export class Tags {
  private readonly switches: KeyedList | undefined;
  private readonly instances: KeyedList | undefined;

  constructor(root: ModelData) {
    this.switches = listIn(objectIn(root, CREATORS), 'switch');
    this.instances = listIn(objectIn(root, CREATORS), 'instance');
  }

  /** Whether no service has made anything. */
  get isEmpty(): boolean {
    return this.instances === undefined;
  }

  hasAnyOn(nodeId: string): boolean {
    return listIn(this.switches?.get(nodeId), 'entry') !== undefined;
  }

  creatorsOf({ nodeId, id }: EntryRef): readonly string[] {
    return leafListIn(listIn(this.switches?.get(nodeId), 'entry')?.get(id), 'creator') as readonly string[];
  }

  instancesOf(entry: EntryRef): readonly string[] {
    return this.creatorsOf(entry).filter((tag) => !tag.startsWith(OWNER));
  }

  ownerOf(entry: EntryRef): string | undefined {
    const [tag] = this.creatorsOf(entry);
    return tag && ownerInTag(tag);
  }

  /** Returns the entries that services have made on a switch. */
  madeOn(nodeId: string): EntryId[] {
    const tagged = this.isEmpty ? [] : itemsIn(this.switches?.get(nodeId), 'entry').map(({ id }) => id as EntryId);
    return tagged.filter((id) => this.instancesOf({ nodeId, id }).length > 0);
  }

  /** Returns, by switch, the entries whose tags have been written since an earlier root. */
  changedSince(earlier: Tags): [nodeId: string, ids: EntryId[]][] {
    return KeyedList.diff(earlier.switches, this.switches).map(([was, is]) => [
      String((is ?? was)?.id),
      KeyedList.diff(listIn(was, 'entry'), listIn(is, 'entry')).map(([old, next]) => (next ?? old)?.id as EntryId),
    ]);
  }

  /** Returns the tags of the instances that make any entry on a switch. */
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

export function ownerReader(root: ModelData, nodeId: string): (id: EntryId) => string | undefined {
  const tags = new Tags(root);
  return (id) => tags.ownerOf({ nodeId, id });
}

/** Returns the edit that stores an entry's creators. `top` is the path of `CREATORS`. */
export function creatorsEdit(top: DataPath, { nodeId, id }: EntryRef, creator: readonly string[]): Edit {
  const path = descend(descend(top, 'switch', nodeId), 'entry', id);
  return creator.length > 0 ? { operation: 'replace', path, value: { id, creator } } : { operation: 'remove', path };
}

/**
 * Returns the edits that set or clear the owners of some entries on a switch. Entries that services made are skipped.
 */
export function ownerEdits(
  top: DataPath,
  tags: Tags,
  nodeId: string,
  owners: ReadonlyMap<EntryId, string | undefined>,
): Edit[] {
  const [edits, added]: [Edit[], ModelData[]] = [[], []];
  for (const [id, owner] of owners) {
    const entry = { nodeId, id };
    const former = tags.ownerOf(entry);
    if (owner === former || tags.instancesOf(entry).length > 0) continue;
    const creator = owner === undefined ? [] : [OWNER + owner];
    if (former === undefined) added.push({ id, creator });
    else edits.push(creatorsEdit(top, entry, creator));
  }
  // One merge for all new tags is far cheaper than an edit for each.
  const value = { id: nodeId, entry: listOf('id', added) };
  return added.length > 0 ? [...edits, { operation: 'merge', path: descend(top, 'switch', nodeId), value }] : edits;
}

/** Returns the edit that stores which entries an instance makes. */
export function madeEdit(top: DataPath, tag: string, entries: readonly EntryRef[]): Edit {
  const path = descend(top, 'instance', tag);
  const byNode = groupBy(entries, ({ nodeId }) => nodeId);
  const records = [...byNode].map(([id, own]) => ({ id, entry: own.map((each) => each.id).sort() }));
  return records.length > 0
    ? { operation: 'replace', path, value: { tag, switch: listOf('id', records) } }
    : { operation: 'remove', path };
}
