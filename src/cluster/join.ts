import { randomBytes } from 'node:crypto';
import type { Broker } from '../broker/api/broker.js';
import type { Clock } from '../common/clock.js';
import { listenOn } from '../settings/listen.js';
import { type Settings, SettingsError } from '../settings/settings.js';
import type { EtcdSession } from '../storage/etcd/open.js';
import { SoleOwnership } from './alone.js';
import { PeerChannel, type Service } from './channel.js';
import { Cluster } from './cluster.js';
import { Elections } from './elections.js';
import { enforceFeatureLevel } from './feature-level.js';
import { Membership } from './membership.js';
import { Peers } from './peers.js';

/** OpenDaylight's name for a controller that runs alone. */
const SOLE_MEMBER = 'member-1';

export function checkClusterSettings(settings: Settings): void {
  const { etcd, member, 'cluster.listen': listen, 'cluster.advertise': advertise } = settings;
  if (etcd.length > 0 && !member)
    throw new SettingsError('with --etcd, give this member a name of its own with --member');
  if (etcd.length === 0 && member) throw new SettingsError('--member needs --etcd');
  if (['0.0.0.0', '::'].includes(listen.host) && !advertise)
    throw new SettingsError(
      `other members cannot connect to ${listen.host}; name this machine with --cluster-advertise`,
    );
}

export function standAlone(broker: Broker, clock: Clock): Cluster {
  const ownership = new SoleOwnership(SOLE_MEMBER);
  return new Cluster(ownership, new Peers(ownership, new Map(), undefined, clock), randomBytes(32), broker, clock);
}

export async function joinCluster(
  { etcd, lease, secret }: EtcdSession,
  broker: Broker,
  settings: Settings,
): Promise<Cluster> {
  const { member } = settings;
  const services = new Map<string, Service>();
  const channel = new PeerChannel(secret, services, etcd.log);
  try {
    const { host, port } = await listenOn('cluster-listen', settings['cluster.listen'], (...address) =>
      channel.listen(...address),
    );
    const membership = new Membership(etcd, lease, { name: member, host: settings['cluster.advertise'] || host, port });
    await membership.join();
    const ownership = new Elections({ member, etcd, membership, syncConfig: () => broker.config.sync() }, lease);
    enforceFeatureLevel(broker, ownership);
    return new Cluster(ownership, new Peers(ownership, services, channel, etcd.clock), secret, broker, etcd.clock);
  } catch (error) {
    channel.close();
    throw error;
  }
}
