import type { X509Certificate } from 'node:crypto';
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import type { Logger } from 'pino';
import { addTo } from '../../common/cleanup.js';
import type { Clock } from '../../common/clock.js';
import { quote } from '../../common/text.js';
import { versionNamed } from '../../openflow/constants.js';
import type { Settings } from '../../settings/settings.js';
import { Channel } from '../channel.js';
import { DisconnectedError } from '../errors.js';
import { commonNameOf, identityMismatch, type SwitchIdentities } from '../identities.js';
import { type ConnectionRefusal, RefusedError } from '../refusal.js';
import { handshake, type Session, type SessionKind } from '../session.js';
import { HandshakeObserver } from './handshake-observer.js';

export type HandshakeOutcome =
  | { readonly kind: 'accepted'; readonly session: Session }
  | { readonly kind: 'refused'; readonly refusal: ConnectionRefusal }
  /** The peer disconnected without sending anything. */
  | { readonly kind: 'silent'; readonly reason: string };

/** A handshake in progress. */
export interface Handshake {
  readonly outcome: Promise<HandshakeOutcome>;
  refuse(refusal: ConnectionRefusal): void;
}

/** Turns connections into sessions, whichever side dialled, and checks the certificates of TLS connections. */
export class SwitchAcceptor {
  private readonly channels: Set<Channel> = new Set();
  /** The certificate of each session on TLS. */
  private readonly claims: Map<Session, X509Certificate> = new Map();
  private identities: SwitchIdentities | undefined;

  constructor(
    readonly settings: Settings,
    readonly clock: Clock,
    readonly log: Logger,
    private readonly kind: SessionKind = 'controller',
  ) {}

  /** From now on every switch, even a connected one, needs one of the certificates listed for it. */
  bind(identities: SwitchIdentities): void {
    this.identities = identities;
    for (const session of this.claims.keys()) {
      const objection = this.refusalReason(session);
      if (objection) session.channel.close(objection);
    }
  }

  /** `peer` names the other end in status and in the log. */
  accept(socket: Socket, peer: string): Handshake {
    const channel = new Channel(socket, this.settings, this.clock, this.log, peer);
    const observer = new HandshakeObserver(socket, channel);
    channel.once('closed', addTo(this.channels, channel));
    return { outcome: this.shakeHands(socket, channel, observer), refuse: (refusal) => observer.refuse(refusal) };
  }

  close(): void {
    // Close the newest first, so that no standby connection is promoted during shutdown.
    for (const channel of [...this.channels].reverse()) channel.close('the controller is stopping');
  }

  private async shakeHands(socket: Socket, channel: Channel, observer: HandshakeObserver): Promise<HandshakeOutcome> {
    try {
      const certificate = 'encrypted' in socket ? trustedCertificateOf(socket as TLSSocket) : undefined;
      const session = await handshake(channel, versionNamed(this.settings['openflow-version']), this.clock, {
        kind: this.kind,
        onFeatures: ({ datapathId }) => observer.identify(datapathId),
      });
      if (certificate && channel.closeReason === undefined) {
        this.claims.set(session, certificate);
        channel.once('closed', () => this.claims.delete(session));
        const reason = this.refusalReason(session);
        if (reason) observer.refuse({ cause: 'unbound-certificate', reason });
      }
      if (channel.closeReason !== undefined) throw new DisconnectedError(channel.closeReason);
      return { kind: 'accepted', session };
    } catch (error) {
      const refusal = observer.fail(error);
      return refusal === 'probe'
        ? { kind: 'silent', reason: String(channel.closeReason) }
        : { kind: 'refused', refusal };
    } finally {
      observer.end();
    }
  }

  private refusalReason(session: Session): string | undefined {
    return (
      this.identities && identityMismatch(this.identities, session.nodeId, this.claims.get(session) as X509Certificate)
    );
  }
}

function trustedCertificateOf(socket: TLSSocket): X509Certificate {
  const certificate = socket.getPeerX509Certificate();
  if (certificate && socket.authorized) return certificate;
  if (!certificate) throw new RefusedError({ cause: 'no-certificate', reason: 'it showed no certificate' });
  const reason = `its certificate is not trusted: ${socket.authorizationError}, for ${quote(commonNameOf(certificate))}`;
  throw new RefusedError({ cause: 'untrusted-certificate', reason });
}
