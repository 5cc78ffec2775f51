import type { Cleanup } from '../common/cleanup.js';
import type { Storage } from '../storage/storage.js';
import type { DataObject } from '../yang/data/data.js';
import type { Schema } from '../yang/schema.js';
import { type Topics, topicsOf } from './api/notifications.js';
import { CandidateDatastore } from './commit/candidate.js';
import { Store } from './commit/store.js';
import { RpcRoutes } from './rpc/routes.js';
import type { BrokerEnv, Scope } from './scope.js';

type Relay = (
  names: readonly string[],
  listener: (name: string, content: DataObject) => void,
) => { readonly close: Cleanup; readonly ready: Promise<unknown> };

/**
 * The state that all consumers and providers of one system share: the controller's own, or a mounted subsystem's.
 *
 * It owns the two stores, the RPC routes and the notification topics. A `Broker` is one user's view of it. Closing the
 * core closes every scope before the stores are let go.
 */
export class BrokerCore {
  readonly config: Store;
  readonly operational: Store;
  readonly candidate: CandidateDatastore;
  readonly routes: RpcRoutes;
  readonly topics: Topics;
  /** The mounted subsystems, by the RESTCONF path of their mount point. */
  readonly mounts: Map<string, BrokerCore> = new Map();
  readonly scopes: Set<Scope> = new Set();
  /** In a cluster, subscribes to the notifications of the other members. */
  relay: Relay | undefined;

  constructor(
    readonly schema: Schema,
    readonly env: BrokerEnv,
    root: DataObject = {},
    storage?: Storage,
  ) {
    this.config = new Store('config', schema, env.log, root, storage);
    this.operational = new Store('operational', schema, env.log);
    this.candidate = new CandidateDatastore(this.config);
    this.routes = new RpcRoutes(schema);
    this.topics = topicsOf(schema);
  }

  /** Closes every registration, and resolves when the last commit has ended. */
  async close(): Promise<void> {
    for (const scope of [...this.scopes].reverse()) scope.close();
    await this.config.idle();
  }
}
