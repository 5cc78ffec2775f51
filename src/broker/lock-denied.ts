import { DataError } from '../yang/errors.js';
import type { Caller } from './scope.js';

/** @internal A datastore cannot be locked. There is no `holder` when the cause is not a caller on this member. */
export class LockDeniedError extends DataError {
  constructor(
    message: string,
    readonly holder?: Caller,
  ) {
    super('lock-denied', message);
  }
}
