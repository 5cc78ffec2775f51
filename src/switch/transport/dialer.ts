import { setMaxListeners } from 'node:events';
import type { SecureContextOptions } from 'node:tls';
import type { Cleanup } from '../../common/cleanup.js';
import { messageOf } from '../../common/text.js';
import type { SwitchEndpoint } from '../../settings/endpoint.js';
import type { SessionRegistry } from '../registry.js';
import type { SwitchAcceptor } from './acceptor.js';
import { Backoff } from './backoff.js';
import { dial } from './dial.js';

/**
 * Keeps a connection to each switch that listens. Every member of a cluster dials, and redials however the last
 * connection ended, because an owner hands a switch over by closing its connection.
 */
export class SwitchDialer {
  /** Why the last attempt failed, for each endpoint that is not connected. */
  private readonly failures: Map<SwitchEndpoint, string> = new Map();
  private readonly timers: Map<SwitchEndpoint, Cleanup> = new Map();
  private readonly closing: AbortController = new AbortController();
  private tls: SecureContextOptions | undefined;

  constructor(
    private readonly acceptor: SwitchAcceptor,
    private readonly registry: SessionRegistry,
  ) {
    setMaxListeners(0, this.closing.signal);
  }

  /** Sets the certificates for future connections. */
  secure(tls: SecureContextOptions): void {
    this.tls = tls;
  }

  keepConnected(endpoint: SwitchEndpoint): void {
    void this.attempt(endpoint, new Backoff());
  }

  alarms(): string[] {
    return [...this.failures.values()];
  }

  /** Stops dialling. The acceptor closes the connections. */
  close(): void {
    this.closing.abort();
    for (const cancel of this.timers.values()) cancel();
  }

  private async attempt(endpoint: SwitchEndpoint, backoff: Backoff): Promise<void> {
    const { clock, log } = this.acceptor;
    const { signal } = this.closing;
    const retryAfter = (ms: number): void => {
      if (signal.aborted) return;
      this.timers.set(
        endpoint,
        clock.after(ms, () => void this.attempt(endpoint, backoff)),
      );
    };
    const session = await dial(this.acceptor, endpoint, this.tls, signal).catch((error: unknown) => {
      const failure = messageOf(error);
      if (!signal.aborted && this.failures.get(endpoint) !== failure) log.warn(failure);
      this.failures.set(endpoint, failure);
    });
    if (!session) return retryAfter(backoff.afterFailure());
    const { channel } = session;
    this.failures.delete(endpoint);
    channel.once('closed', () => retryAfter(backoff.afterConnection(clock.now() - channel.openedAt)));
    try {
      this.registry.add(session);
    } catch (error) {
      channel.close(messageOf(error));
    }
  }
}
