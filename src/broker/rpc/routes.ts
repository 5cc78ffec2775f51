import type { Cleanup } from '../../common/cleanup.js';
import { quote, suggestion } from '../../common/text.js';
import type { DataObject } from '../../yang/data/data.js';
import { formatInstanceIdentifier } from '../../yang/data/instance-identifier.js';
import { isInstanceFor } from '../../yang/data/messages.js';
import type { DataPath } from '../../yang/data/path.js';
import type { ContainerNode, LeafNode, Schema } from '../../yang/schema.js';
import type { Cohort } from '../commit/two-phase.js';
import { RpcNotAvailableError } from '../errors.js';
import type { Caller } from '../scope.js';

/** `instance` is given only for an action. `signal` fires if the caller gives up. */
export type Implementation = (
  input: DataObject,
  caller: Caller,
  instance?: DataPath,
  signal?: AbortSignal,
) => Promise<DataObject | undefined>;

const GLOBAL = '';

/** The implementations and input validators of one RPC or action. */
class RpcRoute {
  readonly validators: Set<(input: DataObject) => Cohort> = new Set();
  /** Returns the function that runs a call for an instance elsewhere, or undefined to use the local implementation. */
  router: ((instance: string) => Implementation | undefined) | undefined;
  /** By context instance, written as the value of the `context-reference` leaf would be. */
  private readonly implementations: Map<string, Implementation> = new Map();

  constructor(readonly rpc: ContainerNode) {}

  get input(): ContainerNode {
    return this.rpc.children.get('input') as ContainerNode;
  }

  get output(): ContainerNode {
    return this.rpc.children.get('output') as ContainerNode;
  }

  /** The input's `context-reference` leaf, if the RPC is routed. */
  private get reference(): LeafNode | undefined {
    return [...this.input.children.values()].find(
      (node): node is LeafNode => node.kind === 'leaf' && node.context !== undefined,
    );
  }

  add(implementation: Implementation, instance: DataPath | undefined): Cleanup {
    const key = instance ? this.keyOf(instance) : GLOBAL;
    if (this.implementations.has(key))
      throw new RangeError(`the RPC ${this.rpc.member} already has an implementation${instance ? ` for ${key}` : ''}`);
    this.implementations.set(key, implementation);
    return () => void this.implementations.delete(key);
  }

  get isImplemented(): boolean {
    return this.implementations.size > 0;
  }

  /** Finds the implementation for a call. An action is never routed, and runs on the member that received the call. */
  find(input: DataObject, path: DataPath): Implementation {
    if (this.rpc.within) return this.findHere(input, this.keyOf(path));
    const instance = this.instanceIn(input);
    return (instance === undefined ? undefined : this.router?.(instance)) ?? this.findHere(input);
  }

  /** Finds a local implementation. The global one serves every instance that has none of its own. */
  findHere(input: DataObject, instance: string | undefined = this.instanceIn(input)): Implementation {
    const found = this.implementations.get(instance ?? GLOBAL) ?? this.implementations.get(GLOBAL);
    if (found) return found;
    throw new RpcNotAvailableError(
      `nothing implements the RPC ${this.rpc.member}${instance ? ` for ${instance}` : ''}`,
    );
  }

  private instanceIn(input: DataObject): string | undefined {
    return this.reference && (input[this.reference.member] as string | undefined);
  }

  private keyOf(instance: DataPath): string {
    const context = this.reference?.context;
    const last = instance.at(-1);
    const key = formatInstanceIdentifier(instance);
    if (this.rpc.within) {
      if (isInstanceFor(this.rpc, instance)) return key;
      throw new RangeError(`${key} has no action ${this.rpc.member}`);
    }
    if (!context) throw new RangeError(`the RPC ${this.rpc.member} is not routed: its input has no context-reference`);
    if (last?.node.kind !== 'list' || !last.keys || last.node.context !== context)
      throw new RangeError(`${key} is not a context-instance of ${context}`);
    return key;
  }
}

export class RpcRoutes {
  private readonly byName: ReadonlyMap<string, RpcRoute>;

  constructor(schema: Schema) {
    this.byName = new Map([...schema.rpcs, ...schema.actions].map(([name, rpc]) => [name, new RpcRoute(rpc)]));
  }

  get(name: string): RpcRoute {
    const route = this.byName.get(name);
    if (route) return route;
    throw new RpcNotAvailableError(
      `no loaded module defines the RPC ${quote(name)}${suggestion(name, [...this.byName.keys()])}`,
    );
  }
}
