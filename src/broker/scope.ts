import type { Logger } from 'pino';
import { type Cleanup, CleanupStack, type Registration } from '../common/cleanup.js';
import { type Clock, within } from '../common/clock.js';
import { messageOf } from '../common/text.js';
import type { Data, DataObject } from '../yang/data/data.js';
import type { DataPath } from '../yang/data/path.js';
import { bindObject, bindValue } from '../yang/encoding/bind.js';
import { DataError } from '../yang/errors.js';
import { type ContainerNode, publicSchema, type Schema } from '../yang/schema.js';
import { asValidationError, ValidationError } from './errors.js';

/**
 * A consumer uses what providers offer. The controller is a provider whose data is bound to the schema already, whose
 * work has no time limit, and which sees the internal containers.
 */
export type Role = 'consumer' | 'provider' | 'controller';

export interface BrokerEnv {
  readonly clock: Clock;
  readonly log: Logger;
  /** How long an application's validator, commit handler or refresher may take. */
  readonly timeoutMs: number;
}

/** Who asks for something. One registration is always the same object. */
export interface Caller {
  /** An application's name, or a user's with the protocol. */
  readonly name: string;
  /** @internal A user who is bound to owners writes only their entries. */
  readonly owners?: readonly string[];
}

/** For each error with which a request of an application has failed, that application. */
const FAILED_FOR: WeakMap<object, Scope> = new WeakMap();

export const scopeThatGot = (error: unknown): Scope | undefined => FAILED_FOR.get(Object(error));

/** One registered user of the broker: who it is, and all that it holds. */
export class Scope {
  readonly schema: Schema;
  readonly caller: Caller;
  private readonly cleanups: CleanupStack = new CleanupStack();
  private isClosed: boolean = false;

  constructor(
    readonly name: string,
    readonly role: Role,
    schema: Schema,
    readonly env: BrokerEnv,
    owners?: readonly string[],
  ) {
    this.schema = role === 'controller' ? schema : publicSchema(schema);
    this.caller = owners ? { name, owners } : { name };
  }

  checkOpen(): void {
    if (this.isClosed) throw new Error(`the registration of ${this.name} is closed`);
  }

  /** Takes something that is released with the scope at the latest. `take` returns what releases it. */
  hold(take: () => Cleanup): Registration {
    this.checkOpen();
    return this.cleanups.add(take());
  }

  /** `hold`, for what only a provider may do. */
  provide(take: () => Cleanup): Registration {
    this.checkProvider();
    return this.hold(take);
  }

  checkProvider(): void {
    this.checkOpen();
    if (this.role === 'consumer')
      throw new Error(`${this.name} is registered as a consumer, and this needs a provider`);
  }

  close(): void {
    this.isClosed = true;
    this.notify('the clean-up', () => this.cleanups.close());
  }

  bindValue(path: DataPath, value: unknown): Data | undefined {
    return this.bound(value, () => bindValue(this.schema, path, value));
  }

  bindMessage(node: ContainerNode, content: unknown): DataObject {
    return this.bound(content, () => bindObject(this.schema, node, [{ node }], content));
  }

  /** Calls this scope's code, and fails when it takes too long. */
  async call<T>(what: string, code: () => T | Promise<T>): Promise<T> {
    const result = code();
    if (!(result instanceof Promise) || this.role === 'controller') return result;
    const { clock, timeoutMs } = this.env;
    const outcome = await within(
      clock,
      timeoutMs,
      result.then((value) => ({ value })),
    );
    if (outcome) return outcome.value;
    throw new DataError(
      'operation-failed',
      `${what} of ${this.name} gave no answer within ${timeoutMs / 1000} s`,
      undefined,
      'timeout',
    );
  }

  /** Passes the outcome of a request on, and notes whose request has failed, in case that nobody awaits it. */
  answer<T>(outcome: Promise<T>): Promise<T> {
    if (this.role === 'controller') return outcome;
    return outcome.catch((error) => {
      FAILED_FOR.set(Object(error), this);
      throw error;
    });
  }

  /** A `DataError` is a refusal. Anything else is a fault. */
  refusals(what: string, error: unknown): readonly DataError[] {
    if (error instanceof DataError) return error instanceof ValidationError ? error.errors : [error];
    return [this.fault(what, error)];
  }

  /** Logs a fault of this scope's code, and returns it as the error for whoever was waiting. */
  fault(what: string, error: unknown): DataError {
    this.report(what, error);
    return new DataError('operation-failed', `${what} of ${this.name} failed: ${messageOf(error)}`, undefined, 'fault');
  }

  report(what: string, error: unknown): void {
    this.env.log.error({ err: error }, `${what} of ${this.name} failed: ${messageOf(error)}`);
  }

  /** Calls code that nobody waits for, so that its failure can only be logged. */
  notify(what: string, code: () => unknown): void {
    try {
      const result = code();
      if (result instanceof Promise) result.catch((error) => this.report(what, error));
    } catch (error) {
      this.report(what, error);
    }
  }

  private bound<T>(given: unknown, bind: () => T): T {
    if (this.role === 'controller') return given as T;
    try {
      return bind();
    } catch (error) {
      throw asValidationError(error);
    }
  }
}
