// Opens the controller's doors: OpenFlow, HTTP and NETCONF.

import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import type { Logger } from 'pino';
import { Access } from './access/access.js';
import { ConfigLock } from './cluster/config-lock.js';
import { formatAddress, isLoopback } from './common/addresses.js';
import type { Clock } from './common/clock.js';
import { within } from './common/clock.js';
import { HalfOpen } from './common/half-open.js';
import { publishMonitoring } from './netconf/monitoring.js';
import { publishSelfDescription } from './restconf/discovery.js';
import type { HttpOptions } from './restconf/server.js';
import { createHttpServer } from './restconf/server.js';
import type { Services } from './services/services.js';
import type { Address } from './settings/kinds.js';
import { listenOn } from './settings/listen.js';
import type { Settings } from './settings/settings.js';
import { SettingsError } from './settings/settings.js';
import { SwitchListener } from './switch/listener.js';
import type { Core, Footing } from './wiring.js';

/** Listens for switches. */
export async function startOpenFlow(
  { cluster, settings, clock, log, onClose }: Footing,
  { registry }: Core,
): Promise<Address[]> {
  const listener = new SwitchListener(
    registry,
    {
      handshakeTimeoutMs: settings['switch.handshake-timeout'],
      echoIntervalMs: settings['switch.echo-interval'],
      replyTimeoutMs: settings['switch.reply-timeout'],
    },
    clock,
    log,
  );
  onClose(() => listener.close());
  onClose(() => cluster.ownership.leave());
  const addresses: Address[] = [];
  for (const address of settings.openflow)
    addresses.push(await listenOn('openflow', address, (host, port) => listener.listen(host, port)));
  return addresses;
}

/** How long requests under way may take to finish when the controller stops. */
const SHUTDOWN_GRACE_MS = 3000;

/** Resolves to the address, and to what ends it once the requests under way are done. */
export async function startHttp(
  { broker, settings, clock, log }: Footing,
  options: Pick<HttpOptions, 'effects' | 'access' | 'isReady'>,
): Promise<{ address: Address; close(): Promise<void> }> {
  const app = createHttpServer(broker, {
    ...options,
    halfOpen: loginsOf(settings, clock),
    maxBodyBytes: settings['limit.body'],
    clock,
    log,
  });
  const address = await listenOn('http', settings.http, async (host, port) => {
    await app.listen({ host, port });
    return (app.server.address() as AddressInfo).port;
  });
  await publishSelfDescription(broker, `http://${formatAddress(address.host, address.port)}`);
  const close = async (): Promise<void> => {
    await within(clock, SHUTDOWN_GRACE_MS, app.close());
    app.server.closeAllConnections();
  };
  return { address, close };
}

export async function startNetconf(
  { broker, cluster, settings, clock, log, onClose }: Footing,
  access: Access,
  services: Services,
): Promise<Address | undefined> {
  // Members without NETCONF must honour the locks of those with it.
  const runningLock = new ConfigLock(broker, cluster.ownership);
  if (!settings.netconf) return undefined;
  // SSH takes long to load.
  const { NetconfServer } = await import('./netconf/server.js');
  const backend = {
    hub: broker.hub,
    services,
    runningLock,
    sessions: new Map(),
    maxMessageBytes: settings['limit.body'],
    clock,
    log,
  };
  const hostKey = settings['netconf-host-key'] || join(settings.data, 'ssh-host-key');
  const server = new NetconfServer(backend, access, hostKey, loginsOf(settings, clock));
  onClose(() => server.close());
  publishMonitoring(broker, backend.sessions);
  return listenOn('netconf', settings.netconf, (host, port) => server.listen(host, port));
}

function loginsOf(settings: Settings, clock: Clock): HalfOpen {
  return new HalfOpen({ count: settings['limit.half-open'], timeoutMs: settings['limit.login-time'] }, clock);
}

/** Without users anyone is an admin, so then only this machine may connect. */
export function openAccess(settings: Settings, clock: Clock, log: Logger): Access {
  const access = new Access(settings.users, clock, log);
  const exposed = (['http', 'netconf'] as const).find((name) => !isLoopback(settings[name]?.host ?? 'localhost'));
  if (!exposed || access.hasUsers) return access;
  access.close();
  throw new SettingsError(
    `--${exposed} is on ${settings[exposed]?.host}, which is not a loopback address, so it needs users; make one with "flowkeeper user add", and give --users`,
  );
}
