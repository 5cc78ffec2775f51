import type { Edit } from '../../broker/commit/edit.js';
import type { Clock } from '../../common/clock.js';
import { itemsIn, leafListIn, listIn, type ModelData, numberIn, objectIn } from '../../model/data.js';
import { latestRevision } from '../../revisions/log.js';
import { unconfirmedIn } from '../../revisions/unconfirmed.js';
import { type DataPath, descend, parsePath } from '../../yang/data/path.js';
import type { Schema } from '../../yang/schema.js';
import type { RuleKey } from '../rules/key.js';
import { isManaged, keyFromStored, storedKey } from './ledger.js';

// The way back from each switch's latest upgrade. `flowkeeper-ledger.yang` describes the states.
//
//     none, closed, rolled-back  -> open          a window opens, or a write is kept from the switch
//     open                       -> committing    just before the swap; back again if that did not happen
//     open, committing           -> abandoned     it is reconciled without a commit, and the guard trips
//     abandoned                  -> open          a window opens
//     open, committing, abandoned -> closed       it has taken the new config
//     any but rolled-back        -> rolling-back -> rolled-back
export const ROLLBACKS = 'flowkeeper-ledger:rollbacks';

type RollbackState = 'open' | 'committing' | 'abandoned' | 'closed' | 'rolling-back' | 'rolled-back';

export interface RollbackRecord {
  readonly nodeId: string;
  readonly state: RollbackState;
  readonly upgrade: number;
  /** The revision to which its config goes back. */
  readonly base: number;
  readonly time: number;
  readonly wasManaged: boolean;
  readonly witnesses: readonly RuleKey[];
  /** Its commit is not atomic. */
  readonly isOrdered: boolean;
  /** Once rolled back: the revision that did it, and whether the switch had got nothing since the base. */
  readonly through: number;
  readonly wasUntouched: boolean;
  readonly snapshot: { readonly content: string; readonly wasInSync: boolean } | undefined;
}

export function rollbackOf(root: ModelData, nodeId: string): RollbackRecord | undefined {
  const [record, snapshot] = (['switch', 'snapshot'] as const).map((list) =>
    listIn(objectIn(root, ROLLBACKS), list)?.get(nodeId),
  );
  return (
    record && {
      nodeId,
      state: record.state as RollbackState,
      upgrade: Number(record.upgrade),
      base: Number(record.base),
      time: Number(record.time),
      wasManaged: record['was-managed'] === true,
      witnesses: leafListIn(record, 'witness').map(keyFromStored),
      isOrdered: record.ordered === true,
      through: Number(record.through ?? 0),
      wasUntouched: record.untouched === true,
      snapshot: snapshot && { content: String(snapshot.content), wasInSync: snapshot['in-sync'] === true },
    }
  );
}

export function allRollbacks(root: ModelData): RollbackRecord[] {
  return itemsIn(objectIn(root, ROLLBACKS), 'switch').flatMap(({ id }) => rollbackOf(root, String(id)) ?? []);
}

/** Whether config has changes since its base that nobody has sent to the switch. */
export function isUncommitted(record: RollbackRecord | undefined): boolean {
  return record?.state === 'open' || record?.state === 'committing' || record?.state === 'abandoned';
}

/** Whether a rollback has dealt with what a revision did to the switch. */
export const isRolledBack = (record: RollbackRecord | undefined, revision: number): boolean =>
  record !== undefined && revision > record.base && revision <= record.through;

export const upgradesIn = (root: ModelData): number => numberIn(objectIn(root, ROLLBACKS), 'upgrades') ?? 0;

export function countUpgrade(schema: Schema, root: ModelData): Edit {
  return { operation: 'replace', path: descend(parsePath(schema, ROLLBACKS), 'upgrades'), value: upgradesIn(root) + 1 };
}

/** Builds the edits to one switch's record. */
export class RollbackEdits {
  private readonly record: DataPath;
  private readonly snapshot: DataPath;

  constructor(
    schema: Schema,
    private readonly nodeId: string,
    private readonly clock: Clock,
  ) {
    this.record = descend(parsePath(schema, ROLLBACKS), 'switch', nodeId);
    this.snapshot = descend(parsePath(schema, ROLLBACKS), 'snapshot', nodeId);
  }

  /** Joins the present upgrade. A record that is open already keeps its base and its snapshot. */
  open(root: ModelData): Edit[] {
    const previous = rollbackOf(root, this.nodeId);
    const upgrade = upgradesIn(root);
    if (previous?.state === 'open' || previous?.state === 'committing')
      return previous.upgrade === upgrade
        ? []
        : [{ operation: 'merge', path: this.record, value: { id: this.nodeId, upgrade } }];
    // The deadline of its last commit still needs the way back from that.
    if (previous?.state === 'closed' && unconfirmedIn(root)?.nodeIds.includes(this.nodeId))
      return [this.enter('committing', { upgrade, ordered: false })];
    const base = BigInt(previous?.state === 'abandoned' ? previous.base : latestRevision(root));
    const value = {
      id: this.nodeId,
      upgrade,
      base,
      state: 'open',
      time: this.now,
      'was-managed': isManaged(root, this.nodeId),
    };
    return [{ operation: 'replace', path: this.record, value }, this.dropSnapshot()];
  }

  enter(state: RollbackState, more: ModelData = {}): Edit {
    return { operation: 'merge', path: this.record, value: { id: this.nodeId, state, time: this.now, ...more } };
  }

  keepWitnesses(keys: readonly RuleKey[]): Edit {
    const path = descend(this.record, 'witness');
    return keys.length > 0 ? { operation: 'replace', path, value: keys.map(storedKey) } : { operation: 'remove', path };
  }

  keepSnapshot(content: string, wasInSync: boolean): Edit {
    return { operation: 'replace', path: this.snapshot, value: { id: this.nodeId, 'in-sync': wasInSync, content } };
  }

  dropSnapshot(): Edit {
    return { operation: 'remove', path: this.snapshot };
  }

  drop(): Edit[] {
    return [{ operation: 'remove', path: this.record }, this.dropSnapshot()];
  }

  private get now(): bigint {
    return BigInt(Math.floor(this.clock.now()));
  }
}
