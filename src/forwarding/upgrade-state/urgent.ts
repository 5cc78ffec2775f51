// The stored urgent writes. A write that is urgent goes into config like any other, and so into the window. Its entries are
// also recorded here, and laid over the old tables and over every snapshot of them when those are read. Laying them over
// twice changes nothing, so no record says whether the switch has them, and any owner can send them again.

import type { Commit } from '../../broker/commit/commit.js';
import { leafListIn, type ModelData, stringIn } from '../../model/data.js';
import type { EntryId } from '../state/entry-id.js';
import { URGENT_WRITES } from '../state/entry-lists.js';
import { involvementOf } from './rollout.js';
import { syncModeOf } from './stored.js';

/** The latest urgent write of one entry. It lasts as long as its switch's restore point. */
export interface UrgentEntry {
  readonly id: EntryId;
  /** It grows with each write to the switch, and the entries of one write share it. */
  readonly time: number;
  /** That of the window in which it was written. Earlier restore points get it, and later ones have it from config. */
  readonly base: number;
  /** The entry's record. Absent for a deletion. */
  readonly content: string | undefined;
  /** The records of earlier versions, whose rules it takes off the switch. */
  readonly formers: readonly string[];
  /** It is a group, a meter or a tunnel option that another needs, and is sent only if the old tables lack it. */
  readonly isNeeded: boolean;
  readonly isTransient: boolean;
  /** Why the switch did not take it. It then counts as staged. */
  readonly refusal: string | undefined;
}

export function urgentEntryIn(record: ModelData): UrgentEntry {
  return {
    id: record.id as EntryId,
    time: Number(record.time),
    base: Number(record.base),
    content: stringIn(record, 'content'),
    formers: leafListIn(record, 'former').map(String),
    isNeeded: record.needed === true,
    isTransient: record.transient === true,
    refusal: stringIn(record, 'refusal'),
  };
}

export function urgentEntryData(entry: UrgentEntry): ModelData {
  const { id, content, formers, refusal } = entry;
  return {
    ...{ id, content, refusal },
    time: BigInt(entry.time),
    base: BigInt(entry.base),
    former: formers.length > 0 ? formers : undefined,
    needed: entry.isNeeded || undefined,
    transient: entry.isTransient || undefined,
  };
}

/** Those that belong on the tables of a restore point with this base. */
export function urgentEntriesOf(root: ModelData, nodeId: string, base: number): UrgentEntry[] {
  return Array.from(URGENT_WRITES.of(root, nodeId) ?? [], urgentEntryIn).filter((entry) => entry.base >= base);
}

/** The time of a switch's last urgent write, or 0. */
export const lastUrgentWrite = (root: ModelData, nodeId: string): number =>
  Number(URGENT_WRITES.switchesIn(root)?.get(nodeId)?.latest ?? 0);

export const isUrgentOn = ({ before, after }: Commit, nodeId: string): boolean =>
  lastUrgentWrite(after, nodeId) > lastUrgentWrite(before, nodeId);

/** Whether an urgent write needs a record. For any other switch it is an ordinary write. */
export const hasOldTables = (root: ModelData, nodeId: string): boolean =>
  syncModeOf(root, nodeId) !== 'live' || involvementOf(root, nodeId) !== undefined;
