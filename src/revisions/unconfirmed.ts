import type { Draft } from '../broker/commit/draft.js';
import type { Edit } from '../broker/commit/edit.js';
import { MAX_DURATION_MS, parseDuration } from '../common/duration.js';
import { storable } from '../common/text.js';
import { leafListIn, type ModelData, objectIn, stringIn } from '../model/data.js';
import { descend, parsePath } from '../yang/data/path.js';
import { DataError } from '../yang/errors.js';
import type { Schema } from '../yang/schema.js';

// What goes back unless it is confirmed in time. There is one deadline, and each further such commit sets it anew.
export const UNCONFIRMED = 'flowkeeper-ledger:unconfirmed';

export interface Unconfirmed {
  readonly deadline: number;
  readonly author: string;
  readonly holder: string | undefined;
  readonly member: string | undefined;
  readonly isExpired: boolean;
  /** The oldest first. */
  readonly revisions: readonly number[];
  readonly nodeIds: readonly string[];
}

/** Only NETCONF has holders: a session, or the token of a persistent commit. */
interface ConfirmationTerms {
  readonly withinMs: number;
  readonly author: string;
  /** What the one who asks presents, and who holds it afterwards. */
  readonly presented?: string;
  readonly holder?: string;
  /** The member whose restart ends the holder's session. */
  readonly member?: string;
}

export function unconfirmedIn(root: ModelData): Unconfirmed | undefined {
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

export function checkHolder({ holder, author }: Unconfirmed, presented: string | undefined): void {
  if (holder !== presented)
    throw new DataError('in-use', `a commit by ${author} awaits its confirmation`, undefined, 'unconfirmed');
}

export function checkInTime({ isExpired, deadline }: Unconfirmed, now: number): void {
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
  const pending = unconfirmedIn(draft.root);
  if (pending) checkInTime(pending, now);
  if (pending) checkHolder(pending, presented);
  const deadline = BigInt(Math.floor(now + withinMs));
  draft.put(UNCONFIRMED, { ...objectIn(draft.root, UNCONFIRMED), deadline, author: storable(author), holder, member });
}

export function addUnconfirmed(schema: Schema, list: 'revision' | 'committed', item: bigint | string): Edit {
  return { operation: 'replace', path: descend(parsePath(schema, UNCONFIRMED), list, item), value: item };
}

/** For a switch that has been rolled back, or was not committed after all. */
export function dropUnconfirmed(draft: Draft, nodeId: string): void {
  const { nodeIds = [], revisions = [] } = unconfirmedIn(draft.root) ?? {};
  if (!nodeIds.includes(nodeId)) return;
  draft.remove(
    nodeIds.length + revisions.length > 1 ? `${UNCONFIRMED}/committed=${encodeURIComponent(nodeId)}` : UNCONFIRMED,
  );
}
