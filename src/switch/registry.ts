import { EventEmitter } from 'eventemitter3';
import type { Logger } from 'pino';
import type { Clock } from '../common/clock.js';
import { areDifferentSwitches, fingerprintOf, type SwitchFingerprint } from './fingerprint.js';
import type { Session } from './session.js';

interface Connections {
  owner: Session;
  /** Connections that take over, newest first, when the owner closes. */
  readonly standby: Session[];
  displaced?: {
    readonly peer: string;
    readonly at: number;
    readonly fingerprint: SwitchFingerprint;
    /** It was thrown out by the very switch that it had thrown out, so both are alive and it will be back. */
    isTakingTurns: boolean;
  };
}

/** A switch that claims a datapath id. Its times are durations, since the clocks of members differ. */
export interface SwitchClaimant {
  readonly nodeId: string;
  readonly peer: string;
  readonly fingerprint: SwitchFingerprint;
  /** Since it connected, and since it last sent anything. */
  readonly ageMs: number;
  readonly silentMs: number;
}

export interface RegistryEvents {
  /** The session is now in charge of its switch. */
  attached: [Session];
  /** `replaced` means that another session is attached straight away. */
  detached: [session: Session, replaced: boolean];
}

const CONTEST_MS = 60_000;
/** How long a switch that takes turns with another still counts after it was thrown out. */
export const TURN_MS = 5 * 60_000;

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

  /** Of one datapath id, or with null of all. */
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
      // From here on the connections speak for themselves. An answer shows at once that the owner is alive too.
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
