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
  /** The shard that stores the subsystem's config. Without one, its config cannot be written. */
  readonly config?: Shard<M['data']>;
}

const NO_CONFIG: Shard = {
  prepare(): never {
    throw new DataError('operation-not-supported', 'this mounted subsystem takes no config');
  },
};

/**
 * A registration with the broker, which gives access to the datastores, RPCs and notifications. Closing it releases
 * everything that was registered, claimed or mounted through it.
 */
export class Broker<M extends ModelShape = UntypedModel> implements Registration {
  /** The root of the data tree, from which typed paths are built. */
  readonly root: Path<M['data']>;
  /** The config datastore, which holds the intended state. It is durable. */
  readonly config: Datastore;
  /** The operational datastore, which holds the observed state. It is kept only in memory. */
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
   * Mounts a subsystem with its own YANG modules, which RESTCONF serves under `yang-ext:mount`.
   * @param place - The mount point: a container or a list entry.
   * @returns A broker for the subsystem's modules. Closing it unmounts the subsystem.
   * @throws {DataError} With the tag `in-use` if something is mounted there, or `invalid-value` for another kind of
   * place.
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

  /**
   * Returns a broker for the subsystem that is mounted at a place, or undefined. It is closed when the subsystem is
   * unmounted.
   */
  mounted<N extends ModelShape = UntypedModel>(place: Place<unknown>): Broker<N> | undefined {
    const nested = this.core.mounts.get(formatPath(resolvePlace(this.schema, place)));
    if (!nested || this.visits.has(nested)) return nested && (this.visits.get(nested) as Broker<N>);
    const visitor = this.visit<N>(nested);
    this.visits.set(nested, visitor);
    visitor.scope.hold(() => () => this.visits.delete(nested));
    return visitor;
  }

  /** Releases everything that was registered through this broker. Any further use throws. */
  close(): void {
    this.scope.close();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  /** Registers with a mounted subsystem. That registration is closed with this one at the latest. */
  private visit<N extends ModelShape>(nested: BrokerCore): Broker<N> {
    const link = this.scope.hold(() => () => visitor.close());
    const visitor = new Broker<N>(nested, this.scope.name, this.scope.role);
    visitor.scope.hold(() => link.close);
    return visitor;
  }
}

/** @internal Loads the stored config, and returns the controller's own registration. */
export async function openBroker(schema: Schema, storage: Storage, env: BrokerEnv): Promise<Broker> {
  const core = new BrokerCore(schema, env, await storedRoot(schema, storage), storage);
  return new Broker(core, 'flowkeeper', 'controller');
}
