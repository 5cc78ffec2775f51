import { EventEmitter } from 'eventemitter3';
import type { Logger } from 'pino';
import type { Clock } from '../common/clock.js';
import type { Session } from './session.js';

interface Connections {
  owner: Session;
  /** Connections that take over, newest first, when the owner closes. */
  readonly standby: Session[];
  displaced?: { readonly peer: string; readonly at: number };
}

export interface RegistryEvents {
  /** The session is now in charge of its switch. */
  attached: [Session];
  /** `replaced` means that another session is attached straight away. */
  detached: [session: Session, replaced: boolean];
}

const CONTEST_MS = 60_000;

/**
 * Which connection is in charge of each datapath id. The newest wins, and the older one is closed: it is most often
 * the dead half of a reconnect. But one that arrives within a minute of such a takeover waits as a standby, so that two
 * live switches with one id cannot throw each other out for ever.
 */
export class SessionRegistry extends EventEmitter<RegistryEvents> {
  private readonly byNode: Map<string, Connections> = new Map();

  constructor(
    private readonly clock: Clock,
    private readonly log: Logger,
  ) {
    super();
  }

  otherPeers(nodeId: string): string[] {
    const claims = this.byNode.get(nodeId);
    const standby = claims?.standby.map(({ channel }) => `${channel.peer} (standby)`) ?? [];
    return claims?.displaced ? [...standby, `${claims.displaced.peer} (replaced)`] : standby;
  }

  add(session: Session): void {
    const { nodeId, channel } = session;
    const claims = this.byNode.get(nodeId);
    channel.once('closed', () => this.remove(session));
    if (!claims) {
      this.byNode.set(nodeId, { owner: session, standby: [] });
      this.emit('attached', session);
      return;
    }
    const rival = claims.owner.channel;
    const contested = claims.displaced !== undefined && this.clock.now() - claims.displaced.at < CONTEST_MS;
    const outcome = contested ? 'waits as a standby; give each switch its own datapath id' : 'takes over';
    this.log.warn(`${nodeId} is already connected from ${rival.peer}; the connection from ${channel.peer} ${outcome}`);
    claims.standby.unshift(session);
    if (contested) return;
    claims.displaced = { peer: rival.peer, at: this.clock.now() };
    rival.close(`replaced by a newer connection from ${channel.peer}`);
  }

  private remove(session: Session): void {
    const claims = this.byNode.get(session.nodeId);
    if (!claims) return;
    if (claims.owner !== session) {
      claims.standby.splice(claims.standby.indexOf(session), 1);
      return;
    }
    const successor = claims.standby.shift();
    if (successor) claims.owner = successor;
    else this.byNode.delete(session.nodeId);
    this.emit('detached', session, successor !== undefined);
    if (successor) this.emit('attached', successor);
  }
}
