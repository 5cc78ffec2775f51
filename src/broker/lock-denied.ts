import { DataError } from '../yang/errors.js';
import type { Caller } from './scope.js';

/** @internal A datastore cannot be locked. `holder` is set only if a caller on this member holds the lock. */
export class LockDeniedError extends DataError {
  constructor(
    message: string,
    readonly holder?: Caller,
  ) {
    super('lock-denied', message);
  }
}
