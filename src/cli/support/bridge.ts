// `--bridge`: runs a controller for one bridge inside the command's own process.

import { statSync } from 'node:fs';
import { homedir } from 'node:os';
import { isAbsolute, join, resolve } from 'node:path';
import { type Logger, pino } from 'pino';
import { type GuestController, startGuest } from '../../app/guest/guest.js';
import { sleep, systemClock } from '../../common/clock.js';
import { quote } from '../../common/text.js';
import { STATISTICS_KINDS } from '../../inventory/statistics/freshness.js';
import type { Transport } from '../../model/restconf.js';
import { formatMac } from '../../openflow/addresses.js';
import { Port } from '../../openflow/constants.js';
import { readTlsFiles, tlsFilesOf } from '../../settings/certificates.js';
import { ENDPOINT_FORMS, formatEndpoint, parseEndpoint, type SwitchEndpoint } from '../../settings/endpoint.js';
import { resolveSettings, type Settings } from '../../settings/settings.js';
import { fromEnvironment, fromObject, type SettingValues } from '../../settings/sources.js';
import { FolderInUseError } from '../../storage/storage.js';
import type { Session } from '../../switch/session.js';
import { SwitchAcceptor } from '../../switch/transport/acceptor.js';
import { DialError, dial, ovsRunFolder } from '../../switch/transport/dial.js';
import { CommandError, Exit } from './exit.js';

export interface BridgeOptions {
  readonly bridge: string;
  readonly openflowCert?: string;
  readonly openflowKey?: string;
  readonly openflowCa?: string;
}

/** The bridge of one run. The run takes its turn on the bridge at the first request. */
export interface BridgeRun extends Pick<GuestController, 'transport' | 'readCounters' | 'close'> {
  /** The name as the user typed it. */
  readonly name: string;
  readonly nodeId: string;
  leftOut(): Promise<string[]>;
}

const GUEST_SETTINGS: SettingValues = {
  // Only OpenFlow 1.5 reports all properties of a group, and an undo must restore them.
  'openflow-version': '1.5',
  foreign: 'keep',
  'audit.interval': 0,
  'topology.interval': 0,
  // Adopting a large bridge can take long without any traffic from it. Each request has its own timeout.
  'reconciliation.timeout': '1h',
  ...Object.fromEntries(STATISTICS_KINDS.map((kind) => [`statistics.${kind}`, 0])),
};
/** The settings that the environment may override. The others concern only a server. */
const OPEN_SETTINGS = /^(?:revisions\.|switch\.|limit\.|openflow-version$)/;

const RETRY_MS = 100;
const QUIET_WAIT_MS = 2000;

function endpointOf(target: string): SwitchEndpoint {
  const endpoint = parseEndpoint(target);
  if (endpoint) return endpoint;
  if (target === '' || target.includes(':'))
    throw new CommandError(`--bridge is ${quote(target)}, but must be a bridge's name, ${ENDPOINT_FORMS}`, Exit.USAGE);
  const isSocket = target.includes('/') || statSync(target, { throwIfNoEntry: false })?.isSocket();
  return { transport: 'unix', path: isSocket ? resolve(target) : resolve(ovsRunFolder(), `${target}.mgmt`) };
}

/**
 * Names a bridge's data folder, independently of the address used to reach it. A bridge on another host may have the
 * same name and datapath id, so the MAC address of the local port is included.
 */
function folderNameOf({ features, ports }: Session, endpoint: SwitchEndpoint): string {
  const local = ports.get(Port.LOCAL);
  const datapathId = features.datapathId.toString(16).padStart(16, '0');
  const parts = local
    ? [local.name, datapathId, formatMac(local.hardwareAddress).replaceAll(':', '')]
    : [formatEndpoint(endpoint), datapathId];
  return parts.join('-').replace(/[^\w-]/g, '_');
}

function bridgesFolder(): string {
  const { XDG_STATE_HOME: given = '' } = process.env;
  return join(isAbsolute(given) ? given : join(homedir(), '.local', 'state'), 'flowkeeper', 'bridges');
}

function settingsFor(endpoint: SwitchEndpoint, { openflowCert, openflowKey, openflowCa }: BridgeOptions): Settings {
  const files = { 'openflow-cert': openflowCert, 'openflow-key': openflowKey, 'openflow-ca': openflowCa };
  const environment = [...fromEnvironment(process.env).source].filter(([name]) => OPEN_SETTINGS.test(name));
  const own = fromObject({ ...GUEST_SETTINGS, ...(endpoint.transport === 'ssl' && files) });
  return { ...resolveSettings([new Map(environment), own]), connect: [endpoint] };
}

/** Concurrent runs take turns through the lock on the bridge's folder, which is released when its process ends. */
async function inTurn(name: string, start: () => Promise<GuestController>): Promise<GuestController> {
  let tellAt = systemClock.now() + QUIET_WAIT_MS;
  for (;;) {
    try {
      return await start();
    } catch (error) {
      if (!(error instanceof FolderInUseError)) throw error;
      if (systemClock.now() >= tellAt) {
        process.stderr.write(`flowkeeper: waiting for process ${error.pid}, which is using ${name}\n`);
        tellAt = Number.POSITIVE_INFINITY;
      }
      // Two runs that start together both back off, so a random delay keeps them from colliding again.
      await sleep(systemClock, RETRY_MS * (0.5 + Math.random()));
    }
  }
}

export async function openBridge(options: BridgeOptions, log: Logger = pino({ enabled: false })): Promise<BridgeRun> {
  const { bridge: name } = options;
  const endpoint = endpointOf(name);
  const settings = settingsFor(endpoint, options);
  const files = tlsFilesOf(settings, 'openflow');
  const tls = files && readTlsFiles(files);
  const acceptor = new SwitchAcceptor(settings, systemClock, log, 'guest');
  const connect = (): Promise<Session> =>
    dial(acceptor, endpoint, tls).catch((error: unknown) => {
      throw error instanceof DialError ? new CommandError(error.message, Exit.UNREACHABLE) : error;
    });
  const first = await connect();
  const folder = folderNameOf(first, endpoint);
  first.channel.close('it is known now');
  // A guest controller gets no port events, so it reconnects to read the ports when its turn comes.
  const reconnect = async (): Promise<Session> => {
    const session = await connect();
    if (folderNameOf(session, endpoint) === folder) return session;
    acceptor.close();
    throw new CommandError(`${name} has become another bridge meanwhile; nothing was changed`);
  };
  const data = join(bridgesFolder(), folder);
  // Start at the first request, after the files are read. Otherwise `config | apply -` would deadlock on the lock.
  let starting: Promise<GuestController> | undefined;
  const guest = (): Promise<GuestController> => {
    starting ??= inTurn(name, () => startGuest({ settings: { ...settings, data }, log }, reconnect));
    return starting;
  };
  return {
    name,
    nodeId: first.nodeId,
    transport: async (request): ReturnType<Transport> => (await guest()).transport(request),
    leftOut: async () => (await guest()).leftOut(),
    readCounters: async () => (await guest()).readCounters(),
    close: async () => (await starting?.catch(() => undefined))?.close(),
  };
}
