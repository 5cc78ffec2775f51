import type { Cleanup } from '../../common/cleanup.js';
import { type Clock, every } from '../../common/clock.js';
import { type DirectedLink, endsOf, type LinkObservation, type TopologyPort } from './link.js';

/** Waiting is counted in rounds where possible, so that a stalled process does not conclude that links are gone. */
const ROUND_MS = 250;
/** How many times a remembered link is probed once both of its ports are back. */
const CONFIRMATION_ROUNDS = 8;
/** A new port is probed again in these rounds, because the far end may miss the first probe. */
const REPEAT_ROUNDS: readonly number[] = [1, 3];
const NEW_PORT_ROUNDS = 4;
/** Open vSwitch redials after 1 s and 3 s. OpenDaylight's clients expect a stopped network to disappear within 5 s. */
const RECONNECT_MS = 4000;

/** Discovery's access to the switches and the cluster, and the outputs for its findings. */
export interface DiscoveryContext {
  isListed(nodeId: string): boolean;
  isListedAsUp(port: TopologyPort): boolean;
  /** The switches that are connected to any member, whether listed or not. */
  connected(): readonly string[];
  /** True while this member cannot tell which switches are away: it is cut off from its cluster, or shutting down. */
  isBlind(): boolean;
  /** How long a switch's owner may take to send a probe that is due. */
  probeDelayMs(nodeId: string): number;
  /** Sends a probe, if this member owns the switch. */
  probe(port: TopologyPort): void;
  /** Resolves once a switch has processed all messages sent to it, or has failed to. */
  drain(nodeId: string): Promise<void>;
  showLink(link: DirectedLink, isRemembered: boolean): void;
  storeLink(link: DirectedLink): void;
  removeLink(id: string): void;
  showSettled(isSettled: boolean): void;
}

/** The progress of confirming a remembered link. */
interface LinkCheck {
  /** The time until which the link waits for a disconnected switch. */
  readonly waitsUntil: number;
  rounds: number;
  /** `done` once both switches have answered an echo after the last probe, so the probe is not merely queued. */
  drain?: 'asked' | 'done';
}

interface KnownLink extends LinkObservation {
  /** Absent once a probe has confirmed the link. */
  check?: LinkCheck;
  cancelExpiry?: Cleanup;
}

/**
 * Decides which links exist. A link is *remembered* from a start, or from when one of its switches leaves, until a probe
 * confirms it or could have. Discovery is *settled* when no link is remembered and no switch or port is still new.
 */
export class Discovery {
  private readonly links: Map<string, KnownLink> = new Map();
  private readonly remembered: Set<KnownLink> = new Set();
  private readonly newPorts: Map<string, { readonly port: TopologyPort; rounds: number }> = new Map();
  /** Probes that arrived before their ports were listed, which can happen when another member reports them. */
  private readonly early: Map<string, { readonly observation: LinkObservation; rounds: number }> = new Map();
  /** The switches that start-up still waits for. Undefined if none is known, in which case it waits for any switch. */
  private awaited: Set<string> | undefined;
  private holdsUntil: number = 0;
  /** The switches that have reappeared since the hold began, and no longer need it. */
  private readonly returned: Set<string> = new Set();
  private stopRounds: Cleanup | undefined;

  /** `holdMs` is how long switches get to reconnect after their controller was away. */
  constructor(
    private readonly context: DiscoveryContext,
    private readonly holdMs: number,
    private readonly clock: Clock,
  ) {}

  start(stored: readonly DirectedLink[], otherSwitches: readonly string[]): void {
    const known = [...stored.flatMap(endsOf).map(({ nodeId }) => nodeId), ...otherSwitches];
    this.awaited = known.length > 0 ? new Set(known) : undefined;
    this.hold();
    this.unsettle();
    for (const link of stored) this.remember({ ...link, expiresAt: 0 });
  }

  /** Called when a member joins or leaves, since its switches take longer to return than after a lost connection. */
  hold(): void {
    this.holdsUntil = this.clock.now() + this.holdMs;
    this.returned.clear();
  }

  confirmedLinks(): LinkObservation[] {
    return [...this.links.values()].flatMap(({ source, destination, expiresAt, check }) =>
      check ? [] : { source, destination, expiresAt },
    );
  }

  switchLeft(nodeId: string): void {
    for (const link of this.linksAt(nodeId)) {
      // Another member may have stored the removal of a flapping link and then died. No probe can store it again now.
      if (!link.check) this.context.storeLink(link);
      this.remember(link);
    }
  }

  /** Called when a switch is listed, or when some of its ports go up or down. */
  portsChanged(nodeId: string, cameUp: readonly TopologyPort[]): void {
    this.awaited?.delete(nodeId);
    if (this.clock.now() < this.holdsUntil) this.returned.add(nodeId);
    for (const link of this.linksAt(nodeId))
      if (endsOf(link).some((end) => end.nodeId === nodeId && !this.context.isListedAsUp(end))) this.remove(link);
    for (const port of cameUp) this.newPorts.set(port.portId, { port, rounds: 0 });
    if (cameUp.length > 0) this.unsettle();
    for (const { observation } of this.early.values()) this.observe(observation);
  }

  observe(observation: LinkObservation): void {
    const { source, destination, expiresAt } = observation;
    const id = source.portId;
    const known = this.links.get(id);
    const lifeLeft = expiresAt - this.clock.now();
    // A member that reconnects repeats its old observations, which confirm nothing.
    const isOld = known !== undefined && (known.check ? expiresAt <= known.expiresAt : expiresAt < known.expiresAt);
    if (lifeLeft <= 0 || isOld || id === destination.portId) return;
    if (!endsOf(observation).every((end) => this.context.isListedAsUp(end))) {
      if (this.stopRounds && this.early.get(id)?.observation !== observation)
        this.early.set(id, { observation, rounds: 0 });
      return;
    }
    this.early.delete(id);
    const wasConfirmed = known !== undefined && !known.check;
    const isSame = known?.destination.portId === destination.portId;
    if (known) this.forget(known);
    const link: KnownLink = { source, destination, expiresAt };
    link.cancelExpiry = this.clock.after(lifeLeft, () => this.expire(link));
    this.links.set(id, link);
    if (!wasConfirmed || !isSame) this.context.showLink(link, false);
    if (!isSame) this.removeContradicted(link);
    if (!wasConfirmed && !this.isConfirmed(destination.portId)) this.context.probe(destination);
    // Behind a hub the destination changes with every probe, which must not cause a write each time.
    if (isSame || !wasConfirmed) this.context.storeLink(link);
  }

  close(): void {
    this.stopRounds?.();
    for (const { cancelExpiry } of this.links.values()) cancelExpiry?.();
  }

  private isConfirmed(id: string): boolean {
    const link = this.links.get(id);
    return link !== undefined && !link.check;
  }

  private linksAt(nodeId: string): KnownLink[] {
    return [...this.links.values()].filter(
      ({ source, destination }) => source.nodeId === nodeId || destination.nodeId === nodeId,
    );
  }

  private remember(link: KnownLink): void {
    link.cancelExpiry?.();
    this.unsettle();
    if (!link.check) this.context.showLink(link, true);
    link.check = this.newCheck();
    this.links.set(link.source.portId, link);
    this.remembered.add(link);
  }

  private newCheck(): LinkCheck {
    return { waitsUntil: this.clock.now() + RECONNECT_MS, rounds: 0 };
  }

  private expire(link: KnownLink): void {
    if (this.context.isBlind()) this.remember(link);
    else this.remove(link);
  }

  private forget(link: KnownLink): void {
    link.cancelExpiry?.();
    this.links.delete(link.source.portId);
    this.remembered.delete(link);
  }

  private remove(link: KnownLink): void {
    this.forget(link);
    this.context.removeLink(link.source.portId);
  }

  /** A port has one cable, so a new link removes the remembered links that lead from its ports to other places. */
  private removeContradicted(link: DirectedLink): void {
    const ports = endsOf(link).map(({ portId }) => portId);
    for (const other of this.remembered)
      if (endsOf(other).filter(({ portId }) => ports.includes(portId)).length === 1) this.remove(other);
  }

  private unsettle(): void {
    if (this.stopRounds) return;
    this.stopRounds = every(this.clock, ROUND_MS, () => this.round());
    this.context.showSettled(false);
  }

  private round(): void {
    const { context } = this;
    if (context.isBlind()) {
      this.hold();
      return;
    }
    const connected = new Set(context.connected());
    for (const link of this.remembered) this.advanceCheck(link, connected);
    for (const [id, entry] of this.newPorts) {
      if (++entry.rounds === NEW_PORT_ROUNDS) this.newPorts.delete(id);
      else if (REPEAT_ROUNDS.includes(entry.rounds) && !this.links.has(id)) context.probe(entry.port);
    }
    for (const [id, entry] of this.early) if (++entry.rounds === NEW_PORT_ROUNDS) this.early.delete(id);
    if (this.clock.now() >= this.holdsUntil) this.awaited = new Set();
    const isWaiting = this.awaited?.size !== 0 || this.remembered.size + this.newPorts.size > 0;
    if (isWaiting || [...connected].some((nodeId) => !context.isListed(nodeId))) return;
    this.stopRounds?.();
    this.stopRounds = undefined;
    this.early.clear();
    context.showSettled(true);
  }

  private advanceCheck(link: KnownLink, connected: ReadonlySet<string>): void {
    const { context } = this;
    const { source, destination } = link;
    const check = link.check as LinkCheck;
    const unlisted = endsOf(link).filter(({ nodeId }) => !context.isListed(nodeId));
    const away = unlisted.filter(({ nodeId }) => !connected.has(nodeId));
    if (away.length > 0) {
      const isHeld = this.clock.now() < this.holdsUntil && away.some(({ nodeId }) => !this.returned.has(nodeId));
      if (!isHeld && this.clock.now() >= check.waitsUntil) this.remove(link);
    } else if (unlisted.length > 0) link.check = this.newCheck();
    else if (check.rounds++ < CONFIRMATION_ROUNDS + context.probeDelayMs(source.nodeId) / ROUND_MS)
      context.probe(source);
    else if (check.drain === 'done') this.remove(link);
    else if (!check.drain) {
      check.drain = 'asked';
      void context
        .drain(source.nodeId)
        .then(() => context.drain(destination.nodeId))
        .then(() => Object.assign(check, { drain: 'done' }));
    }
  }
}
