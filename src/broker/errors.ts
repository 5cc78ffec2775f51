import { listSome } from '../common/text.js';
import type { DataPath } from '../yang/data/path.js';
import { DataError } from '../yang/errors.js';

/** Another commit changed the same data first. Retrying in a new transaction may succeed. */
export class OptimisticLockError extends DataError {
  /** @internal */
  constructor(path: DataPath) {
    super('in-use', 'another transaction changed this first; read it again and retry', path);
  }
}

/** The schema, a validator or a commit handler refused the data. Retrying the same data will not help. */
export class ValidationError extends DataError {
  /** All refusals. This error takes its tag and path from the first. */
  readonly errors: readonly DataError[];

  /** @internal */
  constructor(errors: readonly [DataError, ...DataError[]]) {
    const [{ tag, path, appTag }] = errors;
    super(tag, listSome(errors.map(({ message }) => message)), path, appTag);
    this.errors = errors;
  }
}

/** The write or the claim conflicts with a subtree that a producer has claimed. */
export class ClaimError extends DataError {
  /** @internal */
  constructor(message: string, path: DataPath) {
    super('in-use', message, path, 'claimed');
  }
}

/** This transaction was not committed, because an earlier one in its chain failed. `cause` is that failure. */
export class ChainFailedError extends DataError {
  /** @internal */
  constructor(cause: unknown) {
    super('operation-failed', 'an earlier transaction of the chain failed');
    this.cause = cause;
  }
}

/** The RPC has no implementation, or none for the entry that its input names. */
export class RpcNotAvailableError extends DataError {
  /** @internal */
  constructor(message: string) {
    super('operation-not-supported', message);
  }
}

/** Wraps a `DataError` from the schema in a `ValidationError`. Any other error is returned unchanged. */
export function asValidationError(error: unknown): unknown {
  return error instanceof DataError && !(error instanceof ValidationError) ? new ValidationError([error]) : error;
}
