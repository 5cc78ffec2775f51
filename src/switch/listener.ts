import type { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net';
import { type SecureContextOptions, type TLSSocket, Server as TlsServer } from 'node:tls';
import type { Logger } from 'pino';
import { peerOf } from '../common/addresses.js';
import { addTo } from '../common/cleanup.js';
import type { Clock } from '../common/clock.js';
import { HalfOpen } from '../common/half-open.js';
import { quote } from '../common/text.js';
import { versionNamed } from '../openflow/constants.js';
import type { Settings } from '../settings/settings.js';
import { Channel } from './channel.js';
import { DisconnectedError } from './errors.js';
import { HandshakeObserver } from './handshake-observer.js';
import { commonNameOf, type SwitchIdentities, whyUnbound } from './identities.js';
import { type ConnectionRefusal, fixFor, RefusedError, refusalOfTlsError } from './refusal.js';
import type { RefusedConnections } from './refused-connections.js';
import type { SessionRegistry } from './registry.js';
import { handshake, type Session } from './session.js';

/** Room for a whole network that reconnects at once. The kernel may allow less. */
const BACKLOG = 16384;

/** Accepts switches, and hands those that complete the handshake to the registry. */
export class SwitchListener {
  private readonly servers: Server[] = [];
  private readonly channels: Set<Channel> = new Set();
  /** By peer. */
  private readonly observers: Map<string, HandshakeObserver> = new Map();
  /** What each switch on TLS has claimed, and with which certificate. */
  private readonly claims: Map<Session, X509Certificate> = new Map();
  private readonly halfOpen: HalfOpen;
  private tls: SecureContextOptions | undefined;
  private identities: SwitchIdentities | undefined;

  constructor(
    private readonly registry: SessionRegistry,
    private readonly refused: RefusedConnections,
    private readonly settings: Settings,
    private readonly clock: Clock,
    private readonly log: Logger,
  ) {
    const limits = { count: settings['limit.half-open'], timeoutMs: settings['switch.handshake-timeout'] };
    this.halfOpen = new HalfOpen(limits, clock, (peer, reason, { address, limit }) => {
      const refusal: ConnectionRefusal = { cause: limit === 'count' ? 'half-open-limit' : 'handshake-timeout', reason };
      const observer = this.observers.get(peer);
      if (observer) observer.refuse(refusal);
      else this.noteRefused(peer, address, refusal);
    });
  }

  /** Before `listen` it turns mutual TLS on. After it, it renews the certificates for new connections. */
  secure(tls: SecureContextOptions): void {
    this.tls = tls;
    for (const server of this.servers) (server as TlsServer).setSecureContext(tls);
  }

  /** From now on a switch needs one of the certificates that are listed for it, even if it is connected. */
  bind(identities: SwitchIdentities): void {
    this.identities = identities;
    for (const session of this.claims.keys()) {
      const objection = this.refusalReason(session);
      if (objection) session.channel.close(objection);
    }
  }

  /** Resolves to the port, which matters when 0 was asked for. */
  async listen(host: string, port: number): Promise<number> {
    const accept = (socket: Socket): void => void this.accept(socket);
    // An unknown certificate is turned away by `accept`, which can say why and from where.
    const server = this.tls
      ? new TlsServer({ ...this.tls, noDelay: true, requestCert: true, rejectUnauthorized: false }, accept)
      : createServer({ noDelay: true }, accept);
    server.on('tlsClientError', (error: Error & { reason?: string }, socket: TLSSocket) => {
      // After a reset only the TCP socket below it, which has been asked before, still knows its peer.
      const known = (socket as { _parent?: Socket })._parent ?? socket;
      if (error.reason) this.noteRefused(peerOf(known), known.remoteAddress ?? '', refusalOfTlsError(error.reason));
      socket.destroy();
    });
    this.halfOpen.watch(server);
    await once(server.listen({ host, port, backlog: BACKLOG }), 'listening');
    this.servers.push(server.on('error', (error) => this.log.error(`cannot accept a switch: ${error.message}`)));
    return (server.address() as AddressInfo).port;
  }

  async close(): Promise<void> {
    const closed = Promise.all(this.servers.map((server) => new Promise((resolve) => server.close(resolve))));
    // Newest first, so that no standby connection is promoted on the way out.
    for (const channel of [...this.channels].reverse()) channel.close('the controller is stopping');
    this.halfOpen.close();
    await closed;
  }

  private async accept(socket: Socket): Promise<void> {
    const channel = new Channel(socket, this.settings, this.clock, this.log);
    const { peer, address } = channel;
    const observer = new HandshakeObserver(socket, channel);
    channel.once('closed', addTo(this.channels, channel));
    this.observers.set(peer, observer);
    try {
      const certificate = this.tls && trustedCertificateOf(socket as TLSSocket);
      const session = await handshake(
        channel,
        versionNamed(this.settings['openflow-version']),
        this.clock,
        ({ datapathId }) => observer.identify(datapathId),
      );
      if (certificate && channel.closeReason === undefined) {
        this.claims.set(session, certificate);
        channel.once('closed', () => this.claims.delete(session));
        const reason = this.refusalReason(session);
        if (reason) observer.refuse({ cause: 'unbound-certificate', reason });
      }
      if (channel.closeReason !== undefined) throw new DisconnectedError(channel.closeReason);
      this.halfOpen.release(peer);
      this.refused.admit(address, session.nodeId);
      this.registry.add(session);
    } catch (error) {
      const refusal = observer.fail(error);
      if (refusal === 'probe') this.log.debug(`connection from ${peer} ended without a byte: ${channel.closeReason}`);
      else this.noteRefused(peer, address, refusal);
    } finally {
      observer.end();
      this.observers.delete(peer);
    }
  }

  private refusalReason(session: Session): string | undefined {
    return this.identities && whyUnbound(this.identities, session.nodeId, this.claims.get(session) as X509Certificate);
  }

  private noteRefused(peer: string, address: string, refusal: ConnectionRefusal): void {
    this.log.warn(`connection from ${peer} dropped: ${refusal.reason}; ${fixFor(refusal)}`);
    this.refused.note(address, refusal);
  }
}

function trustedCertificateOf(socket: TLSSocket): X509Certificate {
  const certificate = socket.getPeerX509Certificate();
  if (certificate && socket.authorized) return certificate;
  if (!certificate) throw new RefusedError({ cause: 'no-certificate', reason: 'it showed no certificate' });
  const reason = `its certificate is not trusted: ${socket.authorizationError}, for ${quote(commonNameOf(certificate))}`;
  throw new RefusedError({ cause: 'untrusted-certificate', reason });
}
