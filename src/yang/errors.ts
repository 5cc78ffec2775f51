import { UserError } from '../common/errors.js';
import { formatPath } from './data/format-path.js';
import type { DataPath } from './schema.js';

/** The error tags of RFC 6241 and RFC 8040. */
export type ErrorTag =
  | 'invalid-value'
  | 'malformed-message'
  | 'missing-element'
  | 'bad-element'
  | 'unknown-element'
  | 'unknown-namespace'
  | 'too-big'
  | 'access-denied'
  | 'in-use'
  | 'lock-denied'
  | 'resource-denied'
  | 'missing-attribute'
  | 'bad-attribute'
  | 'unknown-attribute'
  | 'data-exists'
  | 'data-missing'
  | 'operation-not-supported'
  | 'operation-failed';

/** An error that refuses a request or some data. RESTCONF and NETCONF pass it on to their clients. */
export class DataError extends UserError {
  /** Hidden from loggers, since it leads to the whole schema. */
  readonly #path: DataPath | undefined;
  /** The RESTCONF path of the data at fault. */
  readonly location: string | undefined;

  constructor(
    /** The error tag of RFC 6241, which decides the HTTP status. */
    readonly tag: ErrorTag,
    message: string,
    path?: DataPath | { readonly steps: DataPath },
    /** Tells a program which of the tag's possible causes applies. */
    readonly appTag?: string,
  ) {
    super(message);
    this.name = new.target.name;
    this.#path = path && 'steps' in path ? path.steps : path;
    this.location = this.path && formatPath(this.path);
  }

  /** @internal */
  get path(): DataPath | undefined {
    return this.#path;
  }
}

/** A document that is not valid JSON, XML or YAML. */
export class MalformedDocument extends DataError {
  /** `problem` is the message without its position. */
  constructor(
    message: string,
    readonly offset: number,
    readonly problem: string = message,
  ) {
    super('malformed-message', message);
  }
}
