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
 * What a scope may do. A consumer uses what providers offer. The controller is a provider with three privileges: its
 * data is not checked against the schema again, its callbacks have no time limit, and it sees the internal containers.
 */
export type Role = 'consumer' | 'provider' | 'controller';

export interface BrokerEnv {
  readonly clock: Clock;
  readonly log: Logger;
  /** How long an application's validator, commit handler or refresher may take. */
  readonly timeoutMs: number;
}

/** The application or user that makes a request. All requests of one registration have the same object. */
export interface Caller {
  /** The application's name, or the user's name with the protocol. */
  readonly name: string;
  /** @internal If set, the user may write only the entries of these owners. */
  readonly owners?: readonly string[];
}

/** Maps an error to the application whose request failed with it, so that an unhandled rejection can be attributed. */
const FAILED_FOR: WeakMap<object, Scope> = new WeakMap();

export const scopeOfFailedRequest = (error: unknown): Scope | undefined => FAILED_FOR.get(Object(error));

/**
 * One registered user of the broker: its identity, its role and everything it has registered.
 *
 * Each `Broker` has one scope. Closing the scope releases all its registrations, and any later use throws. The broker
 * calls application code only through `call` and `notify`, which limit its time and log its failures under its name.
 */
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

  /**
   * Registers something that is released when the scope closes, at the latest. `take` acquires it and returns its
   * clean-up.
   */
  hold(take: () => Cleanup): Registration {
    this.checkOpen();
    return this.cleanups.add(take());
  }

  /** Like `hold`, but throws if the scope is only a consumer. */
  provide(take: () => Cleanup): Registration {
    this.checkProvider();
    return this.hold(take);
  }

  checkProvider(): void {
    this.checkOpen();
    if (this.role === 'consumer')
      throw new Error(`${this.name} is registered as a consumer, and this needs a provider; use registerProvider`);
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

  /** Calls this scope's code. Rejects if an application's code takes longer than the timeout. */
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

  /** Passes on a request's outcome. A failure is recorded as this scope's, in case nobody awaits the promise. */
  answer<T>(outcome: Promise<T>): Promise<T> {
    if (this.role === 'controller') return outcome;
    return outcome.catch((error) => {
      FAILED_FOR.set(Object(error), this);
      throw error;
    });
  }

  /**
   * Converts what this scope's code threw to refusals. A `DataError` is a deliberate refusal, and anything else a
   * fault.
   */
  refusals(what: string, error: unknown): readonly DataError[] {
    if (error instanceof DataError) return error instanceof ValidationError ? error.errors : [error];
    return [this.fault(what, error)];
  }

  /** Logs a fault in this scope's code, and returns the error to give to the waiting caller. */
  fault(what: string, error: unknown): DataError {
    this.report(what, error);
    return new DataError('operation-failed', `${what} of ${this.name} failed: ${messageOf(error)}`, undefined, 'fault');
  }

  report(what: string, error: unknown): void {
    this.env.log.error({ err: error }, `${what} of ${this.name} failed: ${messageOf(error)}`);
  }

  /** Calls code whose result nobody waits for. A failure is logged. */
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
