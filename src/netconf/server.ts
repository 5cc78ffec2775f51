import { once } from 'node:events';
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net';
import ssh2, { type AuthContext, type ClientErrorExtensions, type Connection, type ServerChannel } from 'ssh2';
import type { Access, User } from '../access/access.js';
import { formatAddress, peerOf } from '../common/addresses.js';
import { addTo, CleanupStack } from '../common/cleanup.js';
import type { HalfOpen } from '../common/half-open.js';
import type { Backend } from './context.js';
import { hostKeyIn } from './host-key.js';
import { NetconfSession } from './session.js';

const MAX_LOGIN_ATTEMPTS = 6;
const MAX_CHANNELS = 16;
const MAX_KEEPALIVES = 3;

/** NETCONF over SSH (RFC 6242). The server offers only the subsystem `netconf`: no shell, command or forwarding. */
export class NetconfServer {
  private readonly tcp: Server;
  /** The open sockets, by peer. */
  private readonly sockets: Map<string, Socket> = new Map();
  private readonly cleanups: CleanupStack = new CleanupStack();
  private lastSessionId: number = 0;

  constructor(
    private readonly backend: Backend,
    private readonly access: Access,
    { hostKeyFile, keepaliveMs }: { readonly hostKeyFile: string; readonly keepaliveMs: number },
    private readonly halfOpen: HalfOpen,
  ) {
    const ssh = new ssh2.Server(
      {
        hostKeys: [hostKeyIn(hostKeyFile)],
        ident: 'flowkeeper',
        keepaliveInterval: keepaliveMs,
        keepaliveCountMax: MAX_KEEPALIVES,
      },
      (connection, { ip, port }) => {
        const socket = this.sockets.get(formatAddress(ip, port));
        connection.on('error', (error) => backend.log.debug(`SSH from ${ip} failed: ${error.message}`));
        if (socket) this.serve(connection, ip, socket);
        else connection.end();
      },
    );
    this.tcp = createServer({ noDelay: true }, (socket) => {
      const peer = peerOf(socket);
      if (socket.destroyed) return;
      this.sockets.set(peer, socket);
      socket.once('close', () => this.sockets.delete(peer));
      ssh.injectSocket(socket);
    });
    halfOpen.watch(this.tcp);
    this.cleanups.add(() => {
      for (const socket of this.sockets.values()) socket.destroy();
    });
    this.cleanups.add(() =>
      Promise.all([...backend.sessions.values()].map((session) => session.end('the controller is stopping'))),
    );
    this.cleanups.add(() => this.tcp.close());
  }

  async listen(host: string, port: number): Promise<number> {
    await once(this.tcp.listen({ host, port }), 'listening');
    this.tcp.on('error', (error) => this.backend.log.error(`cannot accept a NETCONF client: ${error.message}`));
    return (this.tcp.address() as AddressInfo).port;
  }

  close(): Promise<void> {
    return this.cleanups.close();
  }

  /** A client may first ask, without a signature, whether a key would be accepted. That does not authenticate it. */
  private async userOf(attempt: AuthContext, address: string): Promise<User | 'key-would-do' | undefined> {
    const { access } = this;
    if (attempt.method === 'password')
      return access.admit({ name: attempt.username, secret: attempt.password }, address);
    if (attempt.method !== 'publickey') return access.anyone;
    const { username, key, signature, blob, hashAlgo } = attempt;
    const known = access.publicKeyOf(username, key.data);
    if (!signature || !blob) return known || access.anyone ? 'key-would-do' : undefined;
    if (!known) return access.anyone;
    const parsed = ssh2.utils.parseKey(known);
    // `verify` returns errors instead of throwing them.
    if (!(parsed instanceof Error) && parsed.verify(blob, signature, hashAlgo) === true)
      return access.admitByKey(username, known);
    this.backend.log.warn(`a login from ${address} failed: wrong signature for a key of ${username}`);
    return undefined;
  }

  private serve(connection: Connection, address: string, socket: Socket): void {
    let attempts = 0;
    const authenticate = async (attempt: AuthContext): Promise<void> => {
      const user = await this.userOf(attempt, address).catch(() => undefined);
      if (socket.destroyed) return;
      if (user) {
        if (user !== 'key-would-do') this.admit(connection, user, address, socket);
        attempt.accept();
      } else if (attempt.method === 'password' && ++attempts >= MAX_LOGIN_ATTEMPTS) connection.end();
      else attempt.reject(['publickey', 'password']);
    };
    connection.on('authentication', (attempt) => void authenticate(attempt).catch(() => socket.destroy()));
  }

  private admit(connection: Connection, user: User, address: string, socket: Socket): void {
    const sessions = new Set<NetconfSession>();
    const revoke = (): void => void socket.destroy();
    let channels = 0;
    let reason = 'the connection ended';
    user.revoked.addEventListener('abort', revoke);
    // The library closes only its own half, and would wait forever for a client that is gone.
    connection.on('error', ({ level }: Error & ClientErrorExtensions) => {
      if (level !== 'client-timeout') return;
      reason = 'its client stopped answering keepalives';
      socket.destroy();
    });
    socket.once('close', () => {
      user.revoked.removeEventListener('abort', revoke);
      for (const session of sessions)
        void session.end(user.revoked.aborted ? 'its user was removed or changed' : reason);
    });
    const begin = (channel: ServerChannel): void => {
      const session = new NetconfSession(++this.lastSessionId, user, address, this.backend, channel);
      this.backend.log.info(`NETCONF session ${session.id} of ${user.name} began from ${address}`);
      const forget = addTo(sessions, session);
      channel.on('error', () => socket.destroy());
      void session.run(() => this.halfOpen.release(peerOf(socket))).finally(forget);
    };
    connection.on('session', (accept, reject) => {
      if (channels >= MAX_CHANNELS) return void reject();
      channels++;
      accept()
        .once('close', () => channels--)
        .on('subsystem', (acceptSubsystem, rejectSubsystem, { name }) =>
          name === 'netconf' ? begin(acceptSubsystem()) : rejectSubsystem?.(),
        );
    });
  }
}
