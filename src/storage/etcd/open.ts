import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { Logger } from 'pino';
import { CleanupStack } from '../../common/cleanup.js';
import type { Clock } from '../../common/clock.js';
import { messageOf } from '../../common/text.js';
import { type Settings, SettingsError } from '../../settings/settings.js';
import type { StoredRecord } from '../storage.js';
import { checkFormat, FORMAT_VERSION, StorageError } from '../storage.js';
import { Etcd, type EtcdOptions } from './client.js';
import { Journal } from './journal.js';
import { foundBy, get, isAbsent, put } from './keys.js';
import { Lease } from './lease.js';
import { EtcdStorage } from './storage.js';

export interface EtcdSession {
  readonly etcd: Etcd;
  readonly lease: Lease;
  readonly storage: EtcdStorage;
  /** The secret that members prove to each other. Anyone who can read the cluster's keys knows it. */
  readonly secret: Buffer;
  close(): Promise<void>;
}

function optionsOf(settings: Settings): EtcdOptions {
  const file = (name: 'etcd-ca' | 'etcd-cert' | 'etcd-key'): Buffer | undefined => {
    try {
      return settings[name] ? readFileSync(settings[name]) : undefined;
    } catch (error) {
      throw new SettingsError(`cannot read the file of --${name}: ${messageOf(error)}`);
    }
  };
  const [ca, cert, key] = [file('etcd-ca'), file('etcd-cert'), file('etcd-key')];
  const { etcd: urls, 'etcd-user': username, 'etcd-password': password } = settings;
  if (!cert !== !key) throw new SettingsError('--etcd-cert and --etcd-key go together');
  if (!username !== !password) throw new SettingsError('--etcd-user and --etcd-password go together');
  if ((ca || cert) && urls.some((url) => !url.startsWith('https:')))
    throw new SettingsError('with --etcd-ca or --etcd-cert, every URL of --etcd must begin with https');
  return {
    urls,
    prefix: settings['etcd-prefix'].replace(/\/?$/, '/'),
    timeoutMs: settings['etcd-timeout'],
    tls: { ca, cert, key },
    user: username ? { name: username, password } : undefined,
  };
}

/** Resolves to the cluster's secret. It writes only if the store has to be created. */
async function prepare(etcd: Etcd, mayCreate: boolean): Promise<Buffer> {
  const [version, secret] = [etcd.keys.one('format-version'), etcd.keys.one('secret')];
  const reads = [get(version), get(secret)];
  let reply = await etcd.txn({ success: reads });
  if (mayCreate && foundBy(reply, 0).length === 0) {
    const creation = [
      put(version, String(FORMAT_VERSION)),
      put(secret, randomBytes(32)),
      ...new Journal(etcd).creation(),
    ];
    reply = await etcd.txn({ compare: [isAbsent(version)], success: [...creation, ...reads], failure: reads });
  }
  const [format] = foundBy(reply, -2);
  if (!format) throw new StorageError(`there is no store under ${etcd.options.prefix}`);
  checkFormat(String(format.value), `the store under ${etcd.options.prefix}`);
  const [stored] = foundBy(reply, -1);
  if (!stored) throw new StorageError(`the key ${secret.key} is missing`);
  return stored.value;
}

function unusable({ options }: Etcd, error: unknown): StorageError {
  return new StorageError(`cannot use etcd at ${options.urls.join(',')}: ${messageOf(error)}`);
}

export async function openEtcd(settings: Settings, clock: Clock, log: Logger): Promise<EtcdSession> {
  const etcd = new Etcd(optionsOf(settings), clock, log);
  const cleanups = new CleanupStack();
  cleanups.add(() => etcd.close());
  try {
    const secret = await prepare(etcd, true);
    const lease = new Lease(etcd, settings['cluster.lease']);
    await lease.start();
    cleanups.add(() => lease.close());
    const storage = new EtcdStorage(etcd, lease, settings['etcd-compaction'] === 'on');
    cleanups.add(() => storage.close());
    await storage.writeProbe.probe();
    return { etcd, lease, storage, secret, close: () => cleanups.close() };
  } catch (error) {
    await cleanups.close();
    throw unusable(etcd, error);
  }
}

/** Yields every record at one instant. It only reads, so it works on a full etcd and for a read-only user. */
export async function* readEtcd(settings: Settings, clock: Clock, log: Logger): AsyncIterable<readonly StoredRecord[]> {
  const etcd = new Etcd(optionsOf(settings), clock, log);
  try {
    await prepare(etcd, false);
    yield* (await new Journal(etcd).readAll()).pages;
  } catch (error) {
    throw unusable(etcd, error);
  } finally {
    etcd.close();
  }
}
