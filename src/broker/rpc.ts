import { runPaced } from '../common/work.js';
import type { DataObject } from '../yang/data.js';
import { DataError } from '../yang/errors.js';
import type { ContainerNode, Schema } from '../yang/schema.js';
import { validateChange } from '../yang/validate.js';
import type { Unregister } from './datastore.js';

/** Returns the RPC's output, or undefined when it has none. */
export type RpcHandler = (input: DataObject) => Promise<DataObject | undefined>;

export class RpcRouter {
  private readonly handlers: Map<string, RpcHandler> = new Map();

  constructor(private readonly schema: Schema) {}

  /** `name` is `module:rpc`. */
  implement(name: string, handler: RpcHandler): Unregister {
    if (!this.schema.rpcs.has(name)) throw new RangeError(`no loaded module defines the RPC ${name}`);
    if (this.handlers.has(name)) throw new RangeError(`the RPC ${name} already has an implementation`);
    this.handlers.set(name, handler);
    return () => void this.handlers.delete(name);
  }

  async invoke(name: string, input: DataObject): Promise<DataObject | undefined> {
    const rpc = this.schema.rpcs.get(name);
    const handler = this.handlers.get(name);
    if (!rpc || !handler) throw new DataError('operation-not-supported', `nothing implements the RPC ${name}`);
    const node = rpc.children.get('input') as ContainerNode;
    await runPaced(validateChange(node, undefined, input, [{ node }]));
    return handler(input);
  }
}
