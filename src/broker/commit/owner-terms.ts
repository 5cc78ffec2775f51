import { isPlainName, listSome, PLAIN_NAME_RULE, quote } from '../../common/text.js';
import { DataError } from '../../yang/errors.js';
import type { Caller } from '../scope.js';
import type { CommitNote } from './request.js';

/** The owners that a write acts for. A write without these terms applies to all entries. */
export interface OwnerTerms {
  /** The owner of the entries that the write adds. */
  readonly owner: string;
  /** The owners whose entries the write may change, and whose entries a prune removes. */
  readonly own: readonly string[];
  /** Whether the write may also take the entries of another owner. Undefined stands for entries without an owner. */
  mayTake(other: string | undefined): boolean;
  readonly takesOver: boolean;
  /** Whether the caller is a user who may write nothing but the entries of certain owners. */
  readonly isBound: boolean;
}

export function ownerTermsOf(
  { name, owners: bound }: Caller,
  { owner: given, takesOver = false }: Pick<CommitNote, 'owner' | 'takesOver'> = {},
): OwnerTerms | undefined {
  if (given !== undefined && !isPlainName(given))
    throw new DataError('invalid-value', `an owner's name takes ${PLAIN_NAME_RULE}, and not ${quote(given)}`);
  if (given !== undefined && bound && !bound.includes(given))
    throw new DataError('access-denied', `${name} may write only for ${listSome(bound)}, and not for ${given}`);
  const own = given === undefined ? bound : [given];
  if (!own?.[0]) {
    if (takesOver) throw new DataError('invalid-value', '"take-over" needs an "owner" to take the entries');
    return undefined;
  }
  const mayTake = (other: string | undefined): boolean =>
    other === undefined ? !bound : takesOver && (bound?.includes(other) ?? true);
  return { owner: own[0], own, mayTake, takesOver, isBound: bound !== undefined };
}
