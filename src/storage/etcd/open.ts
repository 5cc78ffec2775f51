import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { Logger } from 'pino';
import { CleanupStack } from '../../common/cleanup.js';
import type { Clock } from '../../common/clock.js';
import { messageOf } from '../../common/text.js';
import { type Settings, SettingsError } from '../../settings/settings.js';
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
  /** Known to whoever can read the cluster's keys, and so what members prove to each other. */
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
  const [ca, certChain, privateKey] = [file('etcd-ca'), file('etcd-cert'), file('etcd-key')];
  const { etcd: urls, 'etcd-user': username, 'etcd-password': password } = settings;
  if (!certChain !== !privateKey) throw new SettingsError('--etcd-cert and --etcd-key go together');
  if (!username !== !password) throw new SettingsError('--etcd-user and --etcd-password go together');
  if ((ca || certChain) && urls.some((url) => !url.startsWith('https:')))
    throw new SettingsError('with --etcd-ca or --etcd-cert, every URL of --etcd must begin with https');
  return {
    urls,
    prefix: settings['etcd-prefix'].replace(/\/?$/, '/'),
    timeoutMs: settings['etcd-timeout'],
    // Without a certificate of its own, gRPC trusts the system's.
    credentials: ca || certChain ? { rootCertificate: ca as Buffer, certChain, privateKey } : undefined,
    auth: username ? { username, password } : undefined,
  };
}

/** Makes the store if it is not there, and resolves to the cluster's secret. */
async function prepare(etcd: Etcd, mayCreate: boolean): Promise<Buffer> {
  const [version, secret] = [etcd.keys.one('format-version'), etcd.keys.one('secret')];
  const creation = [
    put(version, String(FORMAT_VERSION)),
    put(secret, randomBytes(32)),
    ...new Journal(etcd).creation(),
  ];
  const reads = [get(version), get(secret)];
  const reply = await etcd.txn({
    compare: [isAbsent(version)],
    success: [...(mayCreate ? creation : []), ...reads],
    failure: reads,
  });
  const [format] = foundBy(reply, -2);
  if (!format) throw new StorageError(`there is no store under ${etcd.options.prefix}`);
  checkFormat(String(format.value), `the store under ${etcd.options.prefix}`);
  const [stored] = foundBy(reply, -1);
  if (!stored) throw new StorageError(`the key ${secret.key} is missing`);
  return stored.value;
}

export async function openEtcd(
  settings: Settings,
  clock: Clock,
  log: Logger,
  mayCreate: boolean = true,
): Promise<EtcdSession> {
  const options = optionsOf(settings);
  const cleanups = new CleanupStack();
  try {
    const etcd = new Etcd(options, clock, log);
    cleanups.add(() => etcd.close());
    const secret = await prepare(etcd, mayCreate);
    const lease = new Lease(etcd, settings['cluster.lease']);
    await lease.start();
    cleanups.add(() => lease.close());
    const storage = new EtcdStorage(etcd, lease, settings['etcd-compaction'] === 'on');
    cleanups.add(() => storage.close());
    return { etcd, lease, storage, secret, close: () => cleanups.close() };
  } catch (error) {
    await cleanups.close();
    throw new StorageError(`cannot use etcd at ${options.urls.join(',')}: ${messageOf(error)}`);
  }
}
