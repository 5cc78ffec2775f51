import { EventEmitter } from 'eventemitter3';
import type { Logger } from 'pino';
import type { Clock } from '../common/clock.js';
import { areDifferentSwitches, fingerprintOf, type SwitchFingerprint } from './fingerprint.js';
import type { Session } from './session.js';

interface Connections {
  owner: Session;
  /** The connections that take over, newest first, when the owner closes. */
  readonly standby: Session[];
  displaced?: {
    readonly peer: string;
    readonly at: number;
    readonly fingerprint: SwitchFingerprint;
    /**
     * Set if the connection was displaced by the switch that it had displaced, so both are alive and it will return.
     */
    isTakingTurns: boolean;
  };
}

/** A switch that claims a datapath id. Times are durations, because the members' clocks differ. */
export interface SwitchClaimant {
  readonly nodeId: string;
  readonly peer: string;
  readonly fingerprint: SwitchFingerprint;
  /** The time since it connected. `silentMs` is the time since it last sent anything. */
  readonly ageMs: number;
  readonly silentMs: number;
}

export interface RegistryEvents {
  /** The session now controls its switch. */
  attached: [Session];
  /** `replaced` means that another session is attached immediately. */
  detached: [session: Session, replaced: boolean];
}

const CONTEST_MS = 60_000;
/** How long a displaced switch that alternates with another still counts as a claimant. */
export const TURN_MS = 5 * 60_000;

/**
 * Decides which connection controls each datapath id. The newest wins and the older one is closed, since that is
 * usually left over from a reconnect. A connection that arrives within a minute of such a takeover waits as a standby,
 * so that two live switches with one id cannot displace each other forever.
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

  /** Lists the claimants of one datapath id or, with null, of all. */
  claimants(only: string | null): SwitchClaimant[] {
    const now = this.clock.now();
    return (only === null ? [...this.byNode.keys()] : [only]).flatMap((nodeId) => {
      const claims = this.byNode.get(nodeId);
      if (!claims) return [];
      const { owner, standby, displaced } = claims;
      const connected = [owner, ...standby].map(({ channel, ports }) => ({
        nodeId,
        peer: channel.peer,
        fingerprint: fingerprintOf(ports),
        ageMs: now - channel.openedAt,
        silentMs: now - channel.heardAt,
      }));
      if (!displaced?.isTakingTurns || now - displaced.at >= TURN_MS) return connected;
      const { peer, fingerprint } = displaced;
      return [...connected, { nodeId, peer, fingerprint, ageMs: Number.MAX_SAFE_INTEGER, silentMs: 0 }];
    });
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
    const { displaced } = claims;
    const contested = displaced !== undefined && this.clock.now() - displaced.at < CONTEST_MS;
    const outcome = contested ? 'waits as a standby; give each switch its own datapath id' : 'takes over';
    this.log.warn(`${nodeId} is already connected from ${rival.peer}; the connection from ${channel.peer} ${outcome}`);
    claims.standby.unshift(session);
    if (contested) {
      // Both connections are now open. An echo reply shows at once that the owner is alive too.
      displaced.isTakingTurns = false;
      rival.send({ type: 'echo_request', data: Buffer.alloc(0) });
      return;
    }
    const [newcomer, fingerprint] = [fingerprintOf(session.ports), fingerprintOf(claims.owner.ports)];
    const isBack = displaced !== undefined && !areDifferentSwitches(displaced.fingerprint, newcomer);
    const isTakingTurns = isBack && areDifferentSwitches(fingerprint, newcomer);
    claims.displaced = { peer: rival.peer, at: this.clock.now(), fingerprint, isTakingTurns };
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
