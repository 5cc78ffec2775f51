import { addTo, type Registration } from '../../common/cleanup.js';
import { runPaced } from '../../common/pausable.js';
import { validateMessage } from '../../yang/constraints/validate.js';
import type { DataObject } from '../../yang/data/data.js';
import type { DataPath } from '../../yang/data/path.js';
import { type Input, Path, type Place, resolvePlace } from '../../yang/data/typed-path.js';
import type { ContainerNode } from '../../yang/schema.js';
import type { ModelShape, UntypedModel } from '../api/model.js';
import type { Store } from '../commit/store.js';
import { TwoPhaseCommit } from '../commit/two-phase.js';
import { asValidationError } from '../errors.js';
import type { Caller, Scope } from '../scope.js';
import { checkExists, instanceFor } from './instances.js';
import type { RpcRoutes } from './routes.js';

type Name<M extends ModelShape> = keyof M['rpcs'] & string;
type InputOf<M extends ModelShape, N extends Name<M>> = M['rpcs'][N]['input'];
type OutputOf<M extends ModelShape, N extends Name<M>> = M['rpcs'][N]['output'];

// biome-ignore lint/suspicious/noConfusingVoidType: an RPC without output need not return anything
type HandlerResult<Output> = Input<Output> | void | Promise<Input<Output> | void>;

/** Calls and implements RPCs and actions. An RPC's name is `module:name`, and an action's is `module:top/list/name`. */
export class Rpcs<M extends ModelShape = UntypedModel> {
  /** @internal */
  constructor(
    private readonly routes: RpcRoutes,
    private readonly stores: Readonly<Record<Store['kind'], Store>>,
    private readonly scope: Scope,
  ) {}

  /**
   * Calls an RPC or an action.
   * @param instance - The container or list entry that an action is called on. If it does not exist, the error is
   * `data-missing`.
   * @param signal - Tells the implementation that its answer is no longer wanted. It may still run to the end.
   * @returns The output, which is `{}` if there is none.
   * @throws {ValidationError} If the schema or a validator refuses the input.
   * @throws {RpcNotAvailableError} If nothing implements it. An error that the implementation throws is passed on.
   */
  invoke<N extends Name<M>>(
    name: N,
    input: Input<InputOf<M, N>>,
    instance?: Place<unknown>,
    signal?: AbortSignal,
  ): Promise<OutputOf<M, N>> {
    return this.scope.answer(this.call(name, input, instance, signal));
  }

  private async call(
    name: string,
    input: unknown,
    instance?: Place<unknown>,
    signal?: AbortSignal,
  ): Promise<DataObject> {
    this.scope.checkOpen();
    const route = this.routes.get(name);
    const path = instanceFor(this.scope, route.rpc, instance);
    if (path.length > 0) await checkExists(this.stores, this.scope, path);
    const bound = await this.checked(route.input, input, path);
    if (route.validators.size > 0)
      await new TwoPhaseCommit().ask([...route.validators].map((cohortFor) => cohortFor(bound)));
    return (await route.find(bound, path)(bound, this.scope.caller, path, signal)) ?? {};
  }

  /**
   * Implements an RPC or an action.
   * @param handler - Receives the validated input, the caller, an action's instance, and a signal that fires if the
   * caller gives up. A {@link DataError} that it throws is passed to the caller.
   * @param instance - Limits the handler to calls whose `context-reference` names this entry, or to an action on this
   * entry. Without it, the handler gets all calls that have no more specific one.
   * @throws {RangeError} If the RPC, or that instance of it, already has an implementation.
   */
  implement<N extends Name<M>>(
    name: N,
    handler: (
      input: InputOf<M, N>,
      caller: Caller,
      instance: Path<unknown>,
      signal?: AbortSignal,
    ) => HandlerResult<OutputOf<M, N>>,
    instance?: Place<unknown>,
  ): Registration {
    const { scope } = this;
    const route = this.routes.get(name);
    const implementation = async (
      input: DataObject,
      caller: Caller,
      path: DataPath = [],
      signal?: AbortSignal,
    ): Promise<DataObject | undefined> => {
      const output = await handler(input, caller, new Path(scope.schema, path), signal);
      if (scope.role === 'controller') return output as DataObject | undefined;
      // Invalid output is the implementation's fault, so the caller must not get a validation error.
      return this.checked(route.output, output ?? {}, path).catch((error) => {
        throw scope.fault(`the output of ${name}`, error);
      });
    };
    return scope.provide(() =>
      route.add(implementation, instance === undefined ? undefined : resolvePlace(scope.schema, instance)),
    );
  }

  /** Adds a check of an RPC's input, whoever implements the RPC. It refuses a call by throwing a {@link DataError}. */
  addValidator<N extends Name<M>>(name: N, validate: (input: InputOf<M, N>) => unknown): Registration {
    const { scope } = this;
    const { validators } = this.routes.get(name);
    return scope.provide(() =>
      addTo(validators, (input) => ({
        scope,
        what: 'an RPC validator',
        ask: async () => void (await validate(input)),
      })),
    );
  }

  private async checked(node: ContainerNode, content: unknown, instance: DataPath): Promise<DataObject> {
    const bound = this.scope.bindMessage(node, content);
    try {
      await runPaced(validateMessage(this.scope.schema, node, bound, this.stores.config.root, instance));
      return bound;
    } catch (error) {
      throw asValidationError(error);
    }
  }
}
