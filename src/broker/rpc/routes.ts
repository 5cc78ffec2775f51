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

/** Only an action has an `instance`. The signal fires if the caller gives up. */
export type Implementation = (
  input: DataObject,
  caller: Caller,
  instance?: DataPath,
  signal?: AbortSignal,
) => Promise<DataObject | undefined>;

const GLOBAL = '';

/** One RPC: who implements it where, and who checks its input. */
class RpcRoute {
  readonly validators: Set<(input: DataObject) => Cohort> = new Set();
  /** Given the instance that a call names, what runs it in place of the implementation here. */
  router: ((instance: string) => Implementation | undefined) | undefined;
  /** By context instance, in the spelling that the reference's value has. */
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

  /** An action runs on the member that takes the call. */
  find(input: DataObject, path: DataPath): Implementation {
    if (this.rpc.within) return this.findHere(input, this.keyOf(path));
    const instance = this.instanceIn(input);
    return (instance === undefined ? undefined : this.router?.(instance)) ?? this.findHere(input);
  }

  /** The global implementation takes the calls for which no instance has its own. */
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
