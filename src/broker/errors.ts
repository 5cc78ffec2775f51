import { listSome } from '../common/text.js';
import type { DataPath } from '../yang/data/path.js';
import { DataError } from '../yang/errors.js';

/** Another commit changed the same data first. A new transaction may succeed. */
export class OptimisticLockError extends DataError {
  /** @internal */
  constructor(path: DataPath) {
    super('in-use', 'another transaction changed this first', path);
  }
}

/** The schema, a validator or a commit handler refused the data. Trying it again would not help. */
export class ValidationError extends DataError {
  /** Every refusal. The tag and the path are those of the first. */
  readonly errors: readonly DataError[];

  /** @internal */
  constructor(errors: readonly [DataError, ...DataError[]]) {
    const [{ tag, path, appTag }] = errors;
    super(tag, listSome(errors.map(({ message }) => message)), path, appTag);
    this.errors = errors;
  }
}

/** The data belongs to a producer. */
export class ClaimError extends DataError {
  /** @internal */
  constructor(message: string, path: DataPath) {
    super('in-use', message, path, 'claimed');
  }
}

/** An earlier transaction of the chain failed, and is the `cause`. This one was built on it, so it was not committed. */
export class ChainFailedError extends DataError {
  /** @internal */
  constructor(cause: unknown) {
    super('operation-failed', 'an earlier transaction of the chain failed');
    this.cause = cause;
  }
}

/** Nothing implements the RPC, at least not for the entry that its input names. */
export class RpcNotAvailableError extends DataError {
  /** @internal */
  constructor(message: string) {
    super('operation-not-supported', message);
  }
}

/** The schema's refusal as a `ValidationError`. */
export function asValidationError(error: unknown): unknown {
  return error instanceof DataError && !(error instanceof ValidationError) ? new ValidationError([error]) : error;
}
