import type { Edit } from '../../broker/commit/edit.js';
import { bigintIn, booleanIn, listIn, listOf, type ModelData, numberIn, objectIn, stringIn } from '../../model/data.js';
import { KeyedList } from '../../yang/data/keyed-list.js';
import { type DataPath, descend, parsePath } from '../../yang/data/path.js';
import type { Schema } from '../../yang/schema.js';
import type { RuleKey } from '../rules/key.js';
import { withRegistersApart, withRegistersPaired } from '../rules/spellings.js';
import type { Lifetime } from './entry.js';
import type { EntryId } from './entry-id.js';

// The ledger, module `flowkeeper-ledger`, holds what must be remembered about a switch across restarts and members. It
// is config that clients cannot see, so the edits that a write causes are committed atomically with that write. The
// writer adds what the switch causes, such as an expiry, in later commits.

export const LEDGER = 'flowkeeper-ledger:ledger';
export const GUARD = 'flowkeeper-ledger:guard';

export function ledgerRecords(root: ModelData): KeyedList | undefined {
  return listIn(objectIn(root, LEDGER), 'switch');
}

/** Returns a root that has only one switch's ledger record, which is small enough to send to another member. */
export function ledgerOf(root: ModelData, nodeId: string): ModelData {
  const record = ledgerRecords(root)?.get(nodeId);
  return { [LEDGER]: { switch: listOf('id', record ? [record] : []) } };
}

export function isManaged(root: ModelData, nodeId: string): boolean {
  return booleanIn(ledgerRecords(root)?.get(nodeId), 'managed') ?? false;
}

export function confirmedRevision(root: ModelData, nodeId: string): number {
  return Number(listIn(objectIn(root, GUARD), 'confirmed')?.get(nodeId)?.revision ?? 0);
}

export const storedKey = (key: RuleKey): string => Buffer.from(key, 'latin1').toString('base64url');
export const keyFromStored = (text: unknown): RuleKey =>
  withRegistersApart(Buffer.from(String(text), 'base64url').toString('latin1') as RuleKey);

type RuleList = 'retired' | 'left-out';

/** A read-only view of the retired or the left-out rules in one switch's ledger record, as of one root. */
export class LedgerRules {
  private readonly records: KeyedList | undefined;

  constructor(
    readonly list: RuleList,
    root: ModelData = {},
    nodeId: string = '',
  ) {
    this.records = listIn(ledgerRecords(root)?.get(nodeId), list);
  }

  get size(): number {
    return this.records?.size ?? 0;
  }

  get(key: RuleKey): ModelData | undefined {
    return this.records?.get(storedKey(key)) ?? this.records?.get(storedKey(withRegistersPaired(key)));
  }

  successorOf(key: RuleKey): EntryId | undefined {
    return stringIn(this.get(key), 'successor') as EntryId | undefined;
  }

  keys(): RuleKey[] {
    return Array.from(this.records ?? [], (record) => keyFromStored(record.rule));
  }
}

/** Returns the lifetimes that differ between two versions of a switch's record. */
export function changedLifetimes(
  before: ModelData | undefined,
  after: ModelData | undefined,
): { entryId: EntryId; part: number; lifetime: Lifetime | undefined }[] {
  return KeyedList.diff(listIn(before, 'timed'), listIn(after, 'timed')).map(([was, is]) => ({
    entryId: (is ?? was)?.entry as EntryId,
    part: numberIn(is ?? was, 'part') ?? 0,
    lifetime: is && { since: Number(bigintIn(is, 'since')), expired: booleanIn(is, 'expired') ?? false },
  }));
}

export class LedgerEdits {
  private readonly path: DataPath;

  constructor(
    private readonly schema: Schema,
    private readonly nodeId: string,
  ) {
    this.path = descend(parsePath(schema, LEDGER), 'switch', nodeId);
  }

  managed(): Edit {
    return { operation: 'replace', path: descend(this.path, 'managed'), value: true };
  }

  unmanaged(): Edit {
    return { operation: 'remove', path: descend(this.path, 'managed') };
  }

  confirmed(revision: number): Edit {
    const path = descend(parsePath(this.schema, GUARD), 'confirmed', this.nodeId);
    return { operation: 'replace', path, value: { id: this.nodeId, revision: BigInt(revision) } };
  }

  guarded(isTripped: boolean): Edit {
    const path = descend(parsePath(this.schema, GUARD), 'tripped', this.nodeId);
    return isTripped ? { operation: 'replace', path, value: this.nodeId } : { operation: 'remove', path };
  }

  mark(value: string | undefined): Edit {
    const path = descend(this.path, 'upgrade');
    return value ? { operation: 'replace', path, value } : { operation: 'remove', path };
  }

  retire(key: RuleKey, successor: EntryId | undefined): Edit {
    const rule = storedKey(key);
    return { operation: 'replace', path: descend(this.path, 'retired', rule), value: { rule, successor } };
  }

  leaveOut(key: RuleKey, reason: string): Edit {
    const rule = storedKey(key);
    return { operation: 'replace', path: descend(this.path, 'left-out', rule), value: { rule, reason } };
  }

  forget(list: RuleList, key: RuleKey): Edit[] {
    const spellings = [...new Set([key, withRegistersPaired(key)])];
    return spellings.map((each) => ({ operation: 'remove', path: descend(this.path, list, storedKey(each)) }));
  }

  lifetime(entry: EntryId, part: number, lifetime: Lifetime | undefined): Edit {
    const path = descend(this.path, 'timed', entry, part);
    if (!lifetime) return { operation: 'remove', path };
    return {
      operation: 'replace',
      path,
      value: { entry, part, since: BigInt(Math.floor(lifetime.since)), expired: lifetime.expired },
    };
  }
}
