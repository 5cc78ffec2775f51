import type { Socket } from 'node:net';
import type { Clock } from './clock.js';

export interface HalfOpenLimits {
  readonly count: number;
  readonly timeoutMs: number;
}

type Refuse = (reason: string) => void;

/**
 * The connections of one listener that have not shown yet who they are. When there are too many, the address that has
 * the most loses its oldest, so that one peer cannot keep the others out.
 */
export class HalfOpen {
  private readonly byAddress: Map<string, Set<Refuse>> = new Map();
  private count: number = 0;

  constructor(
    private readonly limits: HalfOpenLimits,
    private readonly clock: Clock,
  ) {}

  /** Returns what to call once the peer is known. `close` must end the connection. */
  add(socket: Socket, close: Refuse): () => void {
    const { count, timeoutMs } = this.limits;
    const address = socket.remoteAddress ?? '';
    const waiting = this.byAddress.get(address) ?? new Set();
    const release = (): void => {
      if (!waiting.delete(refuse)) return;
      cancel();
      socket.off('close', release);
      this.count--;
      if (waiting.size === 0) this.byAddress.delete(address);
    };
    const refuse: Refuse = (reason) => {
      release();
      close(reason);
    };
    const cancel = this.clock.after(timeoutMs, () => refuse(`no handshake within ${timeoutMs / 1000} s`));
    socket.once('close', release);
    this.byAddress.set(address, waiting.add(refuse));
    if (++this.count > count) {
      const [oldest] = [...this.byAddress.values()].reduce((most, other) => (other.size > most.size ? other : most));
      oldest?.(`more than ${count} connections are waiting for their handshake`);
    }
    return release;
  }
}
