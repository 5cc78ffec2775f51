// Makes one attempt to connect to a switch that listens.

import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { basename, resolve } from 'node:path';
import { connect as connectTls, type SecureContextOptions } from 'node:tls';
import { UserError } from '../../common/errors.js';
import { formatEndpoint, type SwitchEndpoint } from '../../settings/endpoint.js';
import { type ConnectionRefusal, fixFor } from '../refusal.js';
import type { Session } from '../session.js';
import type { Handshake, SwitchAcceptor } from './acceptor.js';

/** The run folders of distribution packages and of a build from source. */
const RUN_FOLDERS = ['/var/run/openvswitch', '/usr/local/var/run/openvswitch'] as const;

/** Returns the folder where Open vSwitch keeps its sockets. */
export const ovsRunFolder = (): string => process.env.OVS_RUNDIR || RUN_FOLDERS.find(existsSync) || RUN_FOLDERS[0];

/** The message gives the cause and the fix. */
export class DialError extends UserError {
  constructor(endpoint: SwitchEndpoint, reason: string) {
    super(`cannot connect to ${formatEndpoint(endpoint)}: ${reason}`);
  }
}

function openSocket(endpoint: SwitchEndpoint, tls: SecureContextOptions | undefined): Socket {
  if (endpoint.transport === 'unix') return connect(resolve(ovsRunFolder(), endpoint.path));
  const { transport, host, port } = endpoint;
  if (transport === 'tcp') return connect({ host, port, noDelay: true });
  // A switch's certificate names no host. The acceptor verifies its authority, and can report whose it is.
  return connectTls({
    ...tls,
    host,
    port,
    rejectUnauthorized: false,
    checkServerIdentity: () => undefined,
  }).setNoDelay();
}

function socketFailure({ transport }: SwitchEndpoint, error: NodeJS.ErrnoException & { reason?: string }): string {
  const { code, reason, message } = error;
  if (code === 'ENOENT') return 'there is no such socket; check that Open vSwitch runs, and has that bridge';
  if (code === 'EACCES' && transport === 'unix')
    return "permission denied; run as root, or as a member of the socket's group";
  if (code === 'ECONNREFUSED' && transport === 'unix') return 'nothing listens there; start ovs-vswitchd';
  if (code === 'ECONNREFUSED') return `nothing listens there; the switch needs a controller target p${transport}:PORT`;
  if (reason === 'wrong version number')
    return 'it does not speak TLS; write tcp: for a switch that listens with ptcp:';
  return reason ? `TLS failed: ${reason}` : message || String(code);
}

function refusalText(endpoint: SwitchEndpoint, refusal: ConnectionRefusal): string {
  if (refusal.cause === 'not-openflow') return refusal.reason;
  const isManagement = endpoint.transport === 'unix' && endpoint.path.endsWith('.mgmt');
  const bridge = isManagement ? basename(endpoint.path, '.mgmt') : 'BRIDGE';
  return `${refusal.reason}; ${fixFor(refusal).replace('BRIDGE', () => bridge)}`;
}

const SILENCE_FIXES: Readonly<Record<SwitchEndpoint['transport'], string>> = {
  unix: "a bridge's socket is BRIDGE.mgmt",
  tcp: 'write ssl: for a switch that listens with pssl:',
  ssl: 'the switch must trust the authority of --openflow-cert',
};

/** Rejects with a `DialError`. The signal aborts a connection that has not begun its handshake. */
export async function dial(
  acceptor: SwitchAcceptor,
  endpoint: SwitchEndpoint,
  tls: SecureContextOptions | undefined,
  signal?: AbortSignal,
): Promise<Session> {
  const timeoutMs = acceptor.settings['switch.handshake-timeout'];
  const socket = openSocket(endpoint, tls);
  let handshake: Handshake | undefined;
  const stopTimer = acceptor.clock.after(timeoutMs, () => {
    const reason = `no handshake within ${timeoutMs / 1000} s`;
    if (handshake) handshake.refuse({ cause: 'handshake-timeout', reason });
    else socket.destroy(new Error(reason));
  });
  try {
    await once(socket, endpoint.transport === 'ssl' ? 'secureConnect' : 'connect', { signal }).catch((error) => {
      socket.destroy();
      throw new DialError(endpoint, socketFailure(endpoint, error));
    });
    handshake = acceptor.accept(socket, formatEndpoint(endpoint));
    const outcome = await handshake.outcome;
    if (outcome.kind === 'accepted') return outcome.session;
    throw new DialError(
      endpoint,
      outcome.kind === 'refused'
        ? refusalText(endpoint, outcome.refusal)
        : `${outcome.reason.trim()}; ${SILENCE_FIXES[endpoint.transport]}`,
    );
  } finally {
    stopTimer();
  }
}
