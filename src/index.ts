// The package's exports. Each is a promise to keep it working, so add one only with care.

import { type Logger, pino } from 'pino';
import { type Controller, startController } from './app/controller.js';
import type { SomePlugin } from './plugins/plugin.js';
import { resolveSettings } from './settings/settings.js';
import { fromObject, type SettingValues } from './settings/sources.js';

export type { Broker } from './broker/api/broker.js';
export type { TransactionChain } from './broker/api/chain.js';
export type { Datastore } from './broker/api/datastore.js';
export type { Producer } from './broker/api/producer.js';
export type { ReadTransaction, ReadWriteTransaction, WriteTransaction } from './broker/api/transaction.js';
export type { Change, Commit } from './broker/commit/commit.js';
export type { Draft } from './broker/commit/draft.js';
export type { UpdateOptions } from './broker/commit/request.js';
export type { Vote } from './broker/commit/two-phase.js';
export {
  ChainFailedError,
  ClaimError,
  OptimisticLockError,
  RpcNotAvailableError,
  ValidationError,
} from './broker/errors.js';
export type { Caller } from './broker/scope.js';
export type { ShardRegistration } from './broker/shards/attachment.js';
export type { Shard } from './broker/shards/layout.js';
export type { Registration } from './common/cleanup.js';
export type { Model } from './model/generated.js';
export type { Plugin } from './plugins/plugin.js';
export type { Consumer, Participant, Provider } from './plugins/provider.js';
export type { Switch } from './plugins/switch.js';
export type { DataOf, Input, List, Path } from './yang/data/typed-path.js';
export { DataError } from './yang/errors.js';
export type { Controller };

/** The options of {@link createController}. */
export interface ControllerOptions {
  /** The settings, named as in the YAML file. Environment variables are not read. */
  readonly settings?: SettingValues;
  /** Plugins to start, in this order, after those of the setting `plugin`. */
  readonly plugins?: readonly SomePlugin[];
  /** The logger. The default writes JSON lines to standard error. */
  readonly log?: Logger;
}

/**
 * Starts a controller in this process.
 * @returns The controller, once it is listening. Close it, or declare it with `await using`.
 * @throws If a setting is invalid, a port or the store is in use, or a plugin fails. Everything that had started is
 * closed.
 * @example
 * await using controller = await createController({ settings: { data: 'data', http: '127.0.0.1:0' } });
 * using provider = controller.registerProvider('my-app');
 */
export async function createController({
  settings: given = {},
  plugins,
  log,
}: ControllerOptions = {}): Promise<Controller> {
  const settings = resolveSettings([fromObject(given)]);
  return startController({ settings, plugins, log: log ?? pino({ level: settings['log.level'] }, process.stderr) });
}
