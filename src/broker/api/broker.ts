import { addTo, type Registration } from '../../common/cleanup.js';
import type { Storage } from '../../storage/storage.js';
import { formatPath } from '../../yang/data/path.js';
import { Path, type Place, resolvePlace } from '../../yang/data/typed-path.js';
import { DataError } from '../../yang/errors.js';
import { loadMountedSchema } from '../../yang/load.js';
import type { Schema } from '../../yang/schema.js';
import { storedRoot } from '../commit/stored-root.js';
import { BrokerCore } from '../core.js';
import { Rpcs } from '../rpc/rpcs.js';
import { type BrokerEnv, type Role, Scope } from '../scope.js';
import { attachShard } from '../shards/attachment.js';
import type { Shard } from '../shards/layout.js';
import { Datastore } from './datastore.js';
import type { ModelShape, UntypedModel } from './model.js';
import { Notifications } from './notifications.js';

export interface MountOptions<M extends ModelShape> {
  /** The subsystem's YANG files, or folders of them. */
  readonly yang: readonly (string | URL)[];
  /** The keeper of its config. Without one, config cannot be written. */
  readonly config?: Shard<M['data']>;
}

const NO_CONFIG: Shard = {
  prepare(): never {
    throw new DataError('operation-not-supported', 'this mounted subsystem takes no config');
  },
};

/** One registration with the broker. Closing it releases all that was registered, claimed or mounted through it. */
export class Broker<M extends ModelShape = UntypedModel> implements Registration {
  /** Where typed paths begin. */
  readonly root: Path<M['data']>;
  /** What is wanted. Durable. */
  readonly config: Datastore;
  /** What is so. In memory only. */
  readonly operational: Datastore;
  readonly rpcs: Rpcs<M>;
  readonly notifications: Notifications<M>;
  /** @internal */
  readonly schema: Schema;
  /** @internal */
  readonly core: BrokerCore;
  /** @internal */
  readonly scope: Scope;
  private readonly visits: WeakMap<BrokerCore, unknown> = new WeakMap();

  /** @internal */
  constructor(core: BrokerCore, name: string, role: Role, owners?: readonly string[]) {
    const scope = new Scope(name, role, core.schema, core.env, owners);
    scope.hold(() => addTo(core.scopes, scope));
    this.core = core;
    this.scope = scope;
    this.schema = scope.schema;
    this.root = new Path(scope.schema, []);
    this.config = new Datastore(core.config, scope);
    this.operational = new Datastore(core.operational, scope);
    this.rpcs = new Rpcs(core.routes, core, scope);
    this.notifications = new Notifications(core.topics, core.config, scope);
  }

  /**
   * Puts a subsystem with its own modules behind `yang-ext:mount`.
   * @param place - A container or a list entry.
   * @returns A broker on the subsystem's modules. Closing it unmounts.
   * @throws {DataError} `in-use` when something is mounted there, and `invalid-value` for another kind of place.
   */
  async mount<N extends ModelShape = UntypedModel>(
    place: Place<unknown>,
    { yang, config }: MountOptions<N>,
  ): Promise<Broker<N>> {
    const { core, scope } = this;
    scope.checkProvider();
    const path = resolvePlace(this.schema, place);
    const last = path.at(-1);
    if (last?.node.kind !== 'container' && !(last?.node.kind === 'list' && last.keys))
      throw new DataError('invalid-value', 'a mount point must be a container or a list entry', path);
    const nested = new BrokerCore(loadMountedSchema(yang), core.env);
    const owner = this.visit<N>(nested);
    try {
      await attachShard(nested.config, owner.scope, undefined, [], (config as Shard | undefined) ?? NO_CONFIG).ready;
      const key = formatPath(path);
      if (core.mounts.has(key)) throw new DataError('in-use', 'something is mounted here already', path);
      owner.scope.hold(() => {
        core.mounts.set(key, nested);
        return () => {
          core.mounts.delete(key);
          void nested.close();
        };
      });
      return owner;
    } catch (error) {
      owner.close();
      throw error;
    }
  }

  /** The subsystem that is mounted at a place, if any. The result is closed when that is unmounted. */
  mounted<N extends ModelShape = UntypedModel>(place: Place<unknown>): Broker<N> | undefined {
    const nested = this.core.mounts.get(formatPath(resolvePlace(this.schema, place)));
    if (!nested || this.visits.has(nested)) return nested && (this.visits.get(nested) as Broker<N>);
    const visitor = this.visit<N>(nested);
    this.visits.set(nested, visitor);
    visitor.scope.hold(() => () => this.visits.delete(nested));
    return visitor;
  }

  /** Releases all that was registered through it. Further use throws. */
  close(): void {
    this.scope.close();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  /** A registration with a mounted subsystem that ends with this one at the latest. */
  private visit<N extends ModelShape>(nested: BrokerCore): Broker<N> {
    const link = this.scope.hold(() => () => visitor.close());
    const visitor = new Broker<N>(nested, this.scope.name, this.scope.role);
    visitor.scope.hold(() => link.close);
    return visitor;
  }
}

/** @internal The controller's own registration. */
export async function openBroker(schema: Schema, storage: Storage, env: BrokerEnv): Promise<Broker> {
  const core = new BrokerCore(schema, env, await storedRoot(schema, storage), storage);
  return new Broker(core, 'flowkeeper', 'controller');
}
