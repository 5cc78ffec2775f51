// The stored urgent writes. An urgent write goes into config like any other, and so into the window. Its entries are
// also recorded here, and are applied to the old tables, and to every snapshot of them, whenever those are read.
// Applying them twice changes nothing, so no record says whether the switch has them, and any owner can send them
// again.

import type { Commit } from '../../broker/commit/commit.js';
import { leafListIn, type ModelData, stringIn } from '../../model/data.js';
import type { EntryId } from '../state/entry-id.js';
import { URGENT_WRITES } from '../state/entry-lists.js';
import { involvementOf } from './rollout.js';
import { syncModeOf } from './stored.js';

/** The ledger's record of the latest urgent write of one entry. It lasts as long as the switch's restore point. */
export interface UrgentEntry {
  readonly id: EntryId;
  /** When the write was made. This increases with every write to the switch, and the entries of one write share it. */
  readonly time: number;
  /**
   * The base of the window in which the write was made. It is applied to restore points up to this base; later ones
   * already have it from config.
   */
  readonly base: number;
  /** The entry's stored record. Undefined for a deletion. */
  readonly content: string | undefined;
  /** The records of the entry's earlier versions, whose rules the write removes from the switch. */
  readonly formers: readonly string[];
  /** Marks a group, meter or tunnel option that a written entry needs. It is sent only if the old tables lack it. */
  readonly isNeeded: boolean;
  readonly isTransient: boolean;
  /** Why the switch refused the write. A refused write counts as only staged. */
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

/** Returns the urgent writes that apply to a restore point with this base. */
export function urgentEntriesOf(root: ModelData, nodeId: string, base: number): UrgentEntry[] {
  return Array.from(URGENT_WRITES.of(root, nodeId) ?? [], urgentEntryIn).filter((entry) => entry.base >= base);
}

/** Returns the time of a switch's last urgent write, or 0 if it has had none. */
export const lastUrgentWrite = (root: ModelData, nodeId: string): number =>
  Number(URGENT_WRITES.switchesIn(root)?.get(nodeId)?.latest ?? 0);

export const isUrgentOn = ({ before, after }: Commit, nodeId: string): boolean =>
  lastUrgentWrite(after, nodeId) > lastUrgentWrite(before, nodeId);

/**
 * Whether a switch forwards with tables that are not its config. On any other switch an urgent write is an ordinary
 * one.
 */
export const hasOldTables = (root: ModelData, nodeId: string): boolean =>
  syncModeOf(root, nodeId) !== 'live' || involvementOf(root, nodeId) !== undefined;
