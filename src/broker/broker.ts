import type { Logger } from 'pino';
import type { Work } from '../common/work.js';
import type { Storage } from '../storage/storage.js';
import type { Schema } from '../yang/schema.js';
import { validateChange } from '../yang/validate.js';
import { Datastore } from './datastore.js';
import type { Edit } from './edit.js';
import { NotificationHub } from './notifications.js';
import { rootFromRecords } from './records.js';
import { RpcRouter } from './rpc.js';

export interface Broker {
  readonly schema: Schema;
  /** What clients ask for. Durable. */
  readonly config: Datastore;
  /** What is so. In memory only. */
  readonly operational: Datastore;
  readonly rpcs: RpcRouter;
  readonly notifications: NotificationHub;
}

export async function openBroker(schema: Schema, storage: Storage, log: Logger): Promise<Broker> {
  const config = new Datastore(schema, log, await rootFromRecords(schema, storage.load()), storage);
  config.addCommitHandler(function* ({ before, after }): Work<Edit[]> {
    yield* validateChange(schema.root, before, after);
    return [];
  });
  return {
    schema,
    config,
    operational: new Datastore(schema, log),
    rpcs: new RpcRouter(schema),
    notifications: new NotificationHub(schema, log),
  };
}
