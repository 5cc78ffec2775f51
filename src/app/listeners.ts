// Opens the listeners for OpenFlow, HTTP and NETCONF.

import type { Server as HttpsServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import type { FastifyInstance } from 'fastify';
import type { Logger } from 'pino';
import { Access } from '../access/access.js';
import { ConfigLock } from '../cluster/config-lock.js';
import { isLoopback } from '../common/addresses.js';
import { type Clock, MAX_TIMER_MS, within } from '../common/clock.js';
import { HalfOpen } from '../common/half-open.js';
import { serveConsole } from '../console/serve.js';
import { publishMonitoring } from '../netconf/monitoring.js';
import { publishSelfDescription } from '../restconf/discovery.js';
import { type Health, serveHealth } from '../restconf/health.js';
import { createHttpServer, type HttpOptions } from '../restconf/server.js';
import type { Services } from '../services/services.js';
import { readTlsFiles, type TlsFiles, tlsFilesOf } from '../settings/certificates.js';
import { followFiles } from '../settings/followed.js';
import type { Address } from '../settings/kinds.js';
import { httpUrlOf, listenOn } from '../settings/listen.js';
import { type Settings, SettingsError } from '../settings/settings.js';
import { readIdentities } from '../switch/identities.js';
import { SwitchListener } from '../switch/transport/listener.js';
import type { ConfirmationDeadline } from '../upgrade/deadline.js';
import type { AppContext, ForwardingParts } from './wiring.js';

/** Listens for switches, and dials the switches that listen themselves. */
export async function startOpenFlow(
  { cluster, settings, clock, log, cleanups }: AppContext,
  { acceptor, dialer, registry, refused }: ForwardingParts,
): Promise<Address[]> {
  const listener = new SwitchListener(acceptor, registry, refused);
  const tls = tlsFilesOf(settings, 'openflow');
  const identities = settings['openflow-identities'];
  const renew = (files: TlsFiles): void => {
    const options = readTlsFiles(files);
    for (const each of [listener, dialer]) each.secure(options);
  };
  if (tls) cleanups.add(followFiles(Object.values(tls), () => renew(tls), clock, log));
  if (identities) cleanups.add(followFiles([identities], () => acceptor.bind(readIdentities(identities)), clock, log));
  cleanups.add(() => listener.close());
  cleanups.add(() => cluster.ownership.leave());
  // Leaving the cluster closes connections, which must not be redialled.
  cleanups.add(() => dialer.close());
  const addresses: Address[] = [];
  for (const address of settings.openflow)
    addresses.push(await listenOn('openflow', address, (host, port) => listener.listen(host, port)));
  for (const endpoint of settings.connect) dialer.keepConnected(endpoint);
  return addresses;
}

/** How long requests in progress may take to finish when the controller stops. */
const SHUTDOWN_GRACE_MS = 3000;

/** Creates the server without listening. */
export function restconfServer(
  { broker, settings, clock, log }: AppContext,
  options: Pick<HttpOptions, 'effects' | 'access'>,
): { app: FastifyInstance; halfOpen: HalfOpen } {
  // Browsers open connections that they never use, so this is logged only at debug level.
  const halfOpen = loginsOf(settings, clock, (peer, reason) =>
    log.debug(`the HTTP connection from ${peer} was dropped: ${reason}`),
  );
  const app = createHttpServer(broker, {
    ...options,
    halfOpen,
    maxBodyBytes: settings['limit.body'],
    maxEntries: settings['limit.entries'],
    answers: settings['restconf-answers'],
    tls: tlsFilesOf(settings, 'http') && {},
    clock,
    log,
  });
  return { app, halfOpen };
}

/** Resolves to the address, and to a function that closes the server after the requests in progress. */
export async function startHttp(
  context: AppContext,
  options: Pick<HttpOptions, 'effects' | 'access'> & Health,
): Promise<{ address: Address; close(): Promise<void> }> {
  const { broker, settings, clock, log, cleanups } = context;
  const files = tlsFilesOf(settings, 'http');
  const { app, halfOpen } = restconfServer(context, options);
  const renew = (tls: TlsFiles): void => (app.server as HttpsServer).setSecureContext(readTlsFiles(tls));
  if (files) cleanups.add(followFiles(Object.values(files), () => renew(files), clock, log));
  else if (!isLoopback(settings.http.host))
    log.warn(
      'HTTP is not on loopback and has no TLS, so passwords travel in the clear; give --http-cert and --http-key',
    );
  serveHealth(app, options);
  serveConsole(app);
  const address = await listenOn('http', settings.http, async (host, port) => {
    await app.listen({ host, port });
    return (app.server.address() as AddressInfo).port;
  });
  await publishSelfDescription(broker, httpUrlOf(settings, address));
  const close = async (): Promise<void> => {
    await within(clock, SHUTDOWN_GRACE_MS, app.close());
    app.server.closeAllConnections();
    halfOpen.close();
  };
  return { address, close };
}

export async function startNetconf(
  { broker, cluster, settings, clock, log, cleanups }: AppContext,
  access: Access,
  services: Services,
  deadline: ConfirmationDeadline,
): Promise<Address | undefined> {
  // Members without NETCONF must honour the locks of those with it.
  const runningLock = new ConfigLock(broker, cluster.ownership);
  if (!settings.netconf) return undefined;
  // The SSH library is slow to load.
  const { NetconfServer } = await import('../netconf/server.js');
  const backend = {
    core: broker.core,
    services,
    runningLock,
    deadline,
    sessions: new Map(),
    maxMessageBytes: settings['limit.body'],
    maxEntries: settings['limit.entries'],
    clock,
    log,
  };
  const hostKey = settings['netconf-host-key'] || join(settings.data, 'ssh-host-key');
  const server = new NetconfServer(
    backend,
    access,
    { hostKeyFile: hostKey, keepaliveMs: Math.min(settings['netconf-keepalive'], MAX_TIMER_MS) },
    loginsOf(settings, clock, (peer, reason) => log.warn(`the NETCONF connection from ${peer} was dropped: ${reason}`)),
  );
  cleanups.add(() => server.close());
  publishMonitoring(broker, backend.sessions);
  return listenOn('netconf', settings.netconf, (host, port) => server.listen(host, port));
}

function loginsOf(settings: Settings, clock: Clock, onRefusal: (peer: string, reason: string) => void): HalfOpen {
  const limits = { count: settings['limit.half-open'], timeoutMs: settings['limit.login-time'] };
  return new HalfOpen(limits, clock, onRefusal);
}

/** Without users every client is an admin, so only loopback addresses are allowed. */
export function openAccess(settings: Settings, clock: Clock, log: Logger): Access {
  const access = new Access(settings.users, clock, log);
  const exposed = (['http', 'netconf'] as const).find((name) => !isLoopback(settings[name]?.host ?? 'localhost'));
  if (!exposed || access.hasUsers) return access;
  access.close();
  throw new SettingsError(
    `--${exposed} is on ${settings[exposed]?.host}, which is not a loopback address, so it needs users; make one with "flowkeeper user add", and give --users`,
  );
}
