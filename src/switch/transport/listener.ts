import { once } from 'node:events';
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net';
import { type SecureContextOptions, type TLSSocket, Server as TlsServer } from 'node:tls';
import type { Logger } from 'pino';
import { peerOf } from '../../common/addresses.js';
import { HalfOpen } from '../../common/half-open.js';
import { messageOf } from '../../common/text.js';
import { type ConnectionRefusal, fixFor, refusalOfTlsError } from '../refusal.js';
import type { RefusedConnections } from '../refused-connections.js';
import type { SessionRegistry } from '../registry.js';
import type { Handshake, SwitchAcceptor } from './acceptor.js';

/** Enough for a whole network that reconnects at once. The kernel may allow less. */
const BACKLOG = 16384;

/** Accepts switches, and hands those that complete the handshake to the registry. */
export class SwitchListener {
  private readonly servers: Server[] = [];
  /** The handshakes in progress, by peer. */
  private readonly handshakes: Map<string, Handshake> = new Map();
  private readonly halfOpen: HalfOpen;
  private readonly log: Logger;
  private tls: SecureContextOptions | undefined;

  constructor(
    private readonly acceptor: SwitchAcceptor,
    private readonly registry: SessionRegistry,
    private readonly refused: RefusedConnections,
  ) {
    const { settings, clock, log } = acceptor;
    this.log = log;
    const limits = { count: settings['limit.half-open'], timeoutMs: settings['switch.handshake-timeout'] };
    this.halfOpen = new HalfOpen(limits, clock, (peer, reason, { address, limit }) => {
      const refusal: ConnectionRefusal = { cause: limit === 'count' ? 'half-open-limit' : 'handshake-timeout', reason };
      const handshake = this.handshakes.get(peer);
      if (handshake) handshake.refuse(refusal);
      else this.noteRefused(peer, address, refusal);
    });
  }

  /** Before `listen`, turns on mutual TLS. Afterwards, replaces the certificates for new connections. */
  secure(tls: SecureContextOptions): void {
    this.tls = tls;
    for (const server of this.servers) (server as TlsServer).setSecureContext(tls);
  }

  /** Resolves to the actual port, which matters if `port` is 0. */
  async listen(host: string, port: number): Promise<number> {
    const accept = (socket: Socket): void => void this.accept(socket);
    // The acceptor refuses an unknown certificate, because it can report the reason and the peer.
    const server = this.tls
      ? new TlsServer({ ...this.tls, noDelay: true, requestCert: true, rejectUnauthorized: false }, accept)
      : createServer({ noDelay: true }, accept);
    server.on('tlsClientError', (error: Error & { reason?: string }, socket: TLSSocket) => {
      // After a reset only the underlying TCP socket, which has cached the address, still knows its peer.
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
    this.acceptor.close();
    this.halfOpen.close();
    await closed;
  }

  private async accept(socket: Socket): Promise<void> {
    const [peer, address = ''] = [peerOf(socket), socket.remoteAddress];
    const handshake = this.acceptor.accept(socket, peer);
    this.handshakes.set(peer, handshake);
    const outcome = await handshake.outcome;
    this.handshakes.delete(peer);
    if (outcome.kind === 'silent')
      return this.log.debug(`connection from ${peer} ended without a byte: ${outcome.reason}`);
    if (outcome.kind === 'refused') return this.noteRefused(peer, address, outcome.refusal);
    const { session } = outcome;
    this.halfOpen.release(peer);
    this.refused.admit(address, session.nodeId);
    try {
      this.registry.add(session);
    } catch (error) {
      session.channel.close(messageOf(error));
    }
  }

  private noteRefused(peer: string, address: string, refusal: ConnectionRefusal): void {
    this.log.warn(`connection from ${peer} dropped: ${refusal.reason}; ${fixFor(refusal)}`);
    this.refused.note(address, refusal);
  }
}
