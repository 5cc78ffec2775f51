import type { Server, Socket } from 'node:net';
import { peerOf } from './addresses.js';
import type { Cleanup } from './cleanup.js';
import type { Clock } from './clock.js';

export interface HalfOpenLimits {
  readonly count: number;
  readonly timeoutMs: number;
}

/** The address whose connection was closed, and the limit that it exceeded. */
export interface Cut {
  readonly address: string;
  readonly limit: keyof HalfOpenLimits;
}

interface Waiting {
  readonly socket: Socket;
  readonly address: string;
  readonly cancel: Cleanup;
}

/**
 * Tracks the connections of one listener that have not authenticated or finished their handshake. When there are too
 * many, the address with the most loses its oldest, so one peer cannot lock the others out. Connections are keyed by
 * `peerOf`, which also matches the TLS socket on top.
 */
export class HalfOpen {
  private readonly byPeer: Map<string, Waiting> = new Map();
  private readonly byAddress: Map<string, Set<string>> = new Map();

  constructor(
    private readonly limits: HalfOpenLimits,
    private readonly clock: Clock,
    /** Called just before a connection is closed. */
    private readonly onRefusal: (peer: string, reason: string, cut: Cut) => void,
  ) {}

  watch(server: Server): void {
    server.prependListener('connection', (socket: Socket) => this.add(socket));
  }

  /** Call this when the peer has completed its handshake. */
  release(peer: string): void {
    const waiting = this.byPeer.get(peer);
    if (!waiting) return;
    const siblings = this.byAddress.get(waiting.address);
    waiting.cancel();
    this.byPeer.delete(peer);
    siblings?.delete(peer);
    if (siblings?.size === 0) this.byAddress.delete(waiting.address);
  }

  close(): void {
    for (const { socket } of this.byPeer.values()) socket.destroy();
  }

  private add(socket: Socket): void {
    const { count, timeoutMs } = this.limits;
    const [peer, address = ''] = [peerOf(socket), socket.remoteAddress];
    // Duplicates occur when one peer connects to two local addresses, or when closed sockets have no address.
    if (this.byPeer.has(peer)) return void socket.destroy();
    const stopTimer = this.clock.after(timeoutMs, () =>
      this.refuse(peer, 'timeoutMs', `no handshake within ${timeoutMs / 1000} s`),
    );
    const onClose = (): void => this.release(peer);
    const cancel = (): void => {
      stopTimer();
      socket.off('close', onClose);
    };
    socket.once('close', onClose);
    this.byPeer.set(peer, { socket, address, cancel });
    this.byAddress.set(address, (this.byAddress.get(address) ?? new Set<string>()).add(peer));
    if (this.byPeer.size <= count) return;
    const [oldest] = [...this.byAddress.values()].reduce((most, other) => (other.size > most.size ? other : most));
    this.refuse(oldest as string, 'count', `more than ${count} connections are waiting for their handshake`);
  }

  private refuse(peer: string, limit: Cut['limit'], reason: string): void {
    const { socket, address = '' } = this.byPeer.get(peer) ?? {};
    this.release(peer);
    this.onRefusal(peer, reason, { address, limit });
    socket?.destroy();
  }
}
