import type { Logger } from 'pino';
import { openBroker } from '../broker/api/broker.js';
import { joinCluster, standAlone } from '../cluster/join.js';
import type { CleanupStack } from '../common/cleanup.js';
import { type Clock, systemClock } from '../common/clock.js';
import type { Settings } from '../settings/settings.js';
import { openStore } from '../storage/open.js';
import type { Schema } from '../yang/schema.js';
import type { AppContext } from './wiring.js';

/** @internal */
export interface ContextOptions {
  readonly settings: Settings;
  readonly log: Logger;
  readonly clock?: Clock;
}

/** @internal Opens the store and the broker, and joins any cluster. */
export async function openContext(
  { settings, log, clock = systemClock }: ContextOptions,
  schema: Schema,
  cleanups: CleanupStack,
): Promise<AppContext> {
  const { storage, session, close } = await openStore(settings, clock, log);
  cleanups.add(close);
  const broker = await openBroker(schema, storage, { clock, log, timeoutMs: settings['plugin-timeout'] });
  cleanups.add(() => broker.core.close());
  const cluster = session ? await joinCluster(session, broker, settings) : standAlone(broker, clock);
  cleanups.add(() => cluster.peers.close());
  const alarms = (): string[] => (session?.etcd.alarm ? [session.etcd.alarm] : []);
  return { broker, cluster, alarms, storage, settings, clock, log, cleanups };
}
