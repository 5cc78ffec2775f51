import type { Draft } from '../broker/commit/draft.js';
import type { Edit } from '../broker/commit/edit.js';
import { MAX_DURATION_MS, parseDuration } from '../common/duration.js';
import { storable } from '../common/text.js';
import { itemsIn, leafListIn, type ModelData, objectIn, stringIn } from '../model/data.js';
import { descend, parsePath } from '../yang/data/path.js';
import { DataError } from '../yang/errors.js';
import type { Schema } from '../yang/schema.js';

// Tracks the commits that are reverted unless confirmed in time. There is one deadline, and each further such commit
// resets it.
export const UNCONFIRMED = 'flowkeeper-ledger:unconfirmed';

export interface PendingConfirmation {
  readonly deadline: number;
  readonly author: string;
  readonly holder: string | undefined;
  readonly member: string | undefined;
  readonly isExpired: boolean;
  /** Oldest first. */
  readonly revisions: readonly number[];
  readonly nodeIds: readonly string[];
}

/** Only NETCONF commits have a holder: a session, or the token of a persistent commit. */
interface ConfirmationTerms {
  readonly withinMs: number;
  readonly author: string;
  /** `presented` is the holder that the requester claims to be, and `holder` the holder afterwards. */
  readonly presented?: string;
  readonly holder?: string;
  /** The member whose restart ends the holder's session. */
  readonly member?: string;
}

export function pendingConfirmationIn(root: ModelData): PendingConfirmation | undefined {
  const record = objectIn(root, UNCONFIRMED);
  return (
    record && {
      deadline: Number(record.deadline),
      author: String(record.author),
      holder: stringIn(record, 'holder'),
      member: stringIn(record, 'member'),
      isExpired: record.expired === true,
      revisions: leafListIn(record, 'revision')
        .map(Number)
        .sort((a, b) => a - b),
      nodeIds: leafListIn(record, 'committed').map(String),
    }
  );
}

export function confirmationTime(text: string): number {
  const ms = parseDuration(text);
  if (ms) return ms;
  throw new DataError(
    'invalid-value',
    `"confirm-within" takes a time such as 30s or 2m, above 0 and up to ${MAX_DURATION_MS / 3_600_000}h`,
  );
}

export function checkHolder({ holder, author }: PendingConfirmation, presented: string | undefined): void {
  if (holder !== presented)
    throw new DataError('in-use', `a commit by ${author} awaits its confirmation`, undefined, 'unconfirmed');
}

export function checkInTime({ isExpired, deadline }: PendingConfirmation, now: number): void {
  if (isExpired || now >= deadline)
    throw new DataError(
      'operation-failed',
      'the time for a confirmation is up, and the commit is being reverted',
      undefined,
      'expired',
    );
}

export function setDeadline(
  draft: Draft,
  now: number,
  { withinMs, author, presented, holder, member }: ConfirmationTerms,
): void {
  const pending = pendingConfirmationIn(draft.root);
  if (pending) checkInTime(pending, now);
  if (pending) checkHolder(pending, presented);
  const deadline = BigInt(Math.floor(now + withinMs));
  draft.put(UNCONFIRMED, { ...objectIn(draft.root, UNCONFIRMED), deadline, author: storable(author), holder, member });
}

/** For a commit that may still fail: joins a pending deadline without moving it, or else sets a new one. */
export function joinDeadline(draft: Draft, now: number, terms: ConfirmationTerms): void {
  const pending = pendingConfirmationIn(draft.root);
  if (!pending) setDeadline(draft, now, terms);
  else {
    checkInTime(pending, now);
    checkHolder(pending, terms.presented);
  }
}

/** For a switch whose commit succeeded: resets the deadline, unless it was confirmed or has passed meanwhile. */
export function extendDeadline(draft: Draft, now: number, nodeId: string, terms: ConfirmationTerms): void {
  const pending = pendingConfirmationIn(draft.root);
  if (pending?.nodeIds.includes(nodeId) && !pending.isExpired && now < pending.deadline) setDeadline(draft, now, terms);
}

export function addUnconfirmed(schema: Schema, list: 'revision' | 'committed', item: bigint | string): Edit {
  return { operation: 'replace', path: descend(parsePath(schema, UNCONFIRMED), list, item), value: item };
}

export const isUnconfirmedSwitch = (root: ModelData, nodeId: string): boolean =>
  leafListIn(objectIn(root, UNCONFIRMED), 'committed').includes(nodeId);

/** The deadline is removed together with the last switch or revision that awaits confirmation. */
export function dropUnconfirmedSwitch(schema: Schema, root: ModelData, nodeId: string): Edit {
  const { nodeIds = [], revisions = [] } = pendingConfirmationIn(root) ?? {};
  const path = parsePath(schema, UNCONFIRMED);
  return {
    operation: 'remove',
    path: nodeIds.length + revisions.length > 1 ? descend(path, 'committed', nodeId) : path,
  };
}

/** Records a rollback beside the unconfirmed writes, because the switch's next window erases its own record of it. */
export function noteRollback(schema: Schema, root: ModelData, id: string, after: number, through: number): Edit[] {
  if (!pendingConfirmationIn(root)?.revisions.length) return [];
  const base = BigInt(after);
  const path = descend(parsePath(schema, UNCONFIRMED), 'rolled-back', id, base);
  return [{ operation: 'replace', path, value: { id, base, through: BigInt(through) } }];
}

/** Whether a rollback has undone a revision on a switch since the first unconfirmed write. */
export function isRollbackNoted(root: ModelData, nodeId: string, revision: number): boolean {
  return itemsIn(objectIn(root, UNCONFIRMED), 'rolled-back').some(
    ({ id, base, through }) => id === nodeId && revision > Number(base) && revision <= Number(through),
  );
}

/** Returns the oldest revision that is reverted in config, but whose rules are still in some switch's old tables. */
export function oldestUncorrected(root: ModelData): number | undefined {
  const switches = itemsIn(objectIn(root, 'flowkeeper-ledger:rollback-details'), 'switch');
  const numbers = switches.flatMap((each) => leafListIn(objectIn(each, 'correction'), 'revision').map(Number));
  return numbers.length > 0 ? numbers.reduce((a, b) => Math.min(a, b)) : undefined;
}
