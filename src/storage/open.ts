import type { Logger } from 'pino';
import type { Clock } from '../common/clock.js';
import type { Settings } from '../settings/settings.js';
import type { EtcdSession } from './etcd/open.js';
import { openLmdbStorage, readLmdbStorage } from './lmdb/open.js';
import type { Storage, StoredRecord } from './storage.js';

interface OpenStore {
  readonly storage: Storage;
  /** Present if the store is in etcd. */
  readonly session?: EtcdSession;
  close(): Promise<void>;
}

/** The etcd client is slow to load, so it is imported only when needed. */
const loadEtcd = (): Promise<typeof import('./etcd/open.js')> => import('./etcd/open.js');

/** Opens the store that the settings name, and creates it if needed. */
export async function openStore(settings: Settings, clock: Clock, log: Logger): Promise<OpenStore> {
  if (settings.etcd.length === 0) {
    const storage = await openLmdbStorage(settings.data, clock, log);
    return { storage, close: () => storage.close() };
  }
  const session = await (await loadEtcd()).openEtcd(settings, clock, log);
  return { ...session, session };
}

/** Yields the store's records at one instant, whether or not a controller is running on it. */
export async function* readStore(
  settings: Settings,
  clock: Clock,
  log: Logger,
): AsyncIterable<readonly StoredRecord[]> {
  yield* settings.etcd.length === 0
    ? readLmdbStorage(settings.data)
    : (await loadEtcd()).readEtcd(settings, clock, log);
}
