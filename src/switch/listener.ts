import { once } from 'node:events';
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net';
import type { Logger } from 'pino';
import type { Clock } from '../common/clock.js';
import { messageOf } from '../common/text.js';
import { Channel, type ChannelSettings } from './channel.js';
import type { SessionRegistry } from './registry.js';
import { handshake } from './session.js';

export interface ListenerSettings extends ChannelSettings {
  readonly handshakeTimeoutMs: number;
}

/** Room for a whole network that reconnects at once. The kernel may allow less. */
const BACKLOG = 16384;

/** Accepts switches, and hands those that complete the handshake to the registry. */
export class SwitchListener {
  private readonly servers: Server[] = [];
  private readonly channels: Set<Channel> = new Set();

  constructor(
    private readonly registry: SessionRegistry,
    private readonly settings: ListenerSettings,
    private readonly clock: Clock,
    private readonly log: Logger,
  ) {}

  /** Resolves to the port, which matters when 0 was asked for. */
  async listen(host: string, port: number): Promise<number> {
    const server = createServer({ noDelay: true }, (socket) => void this.accept(socket));
    await once(server.listen({ host, port, backlog: BACKLOG }), 'listening');
    this.servers.push(server.on('error', (error) => this.log.error(`cannot accept a switch: ${error.message}`)));
    return (server.address() as AddressInfo).port;
  }

  async close(): Promise<void> {
    const closed = Promise.all(this.servers.map((server) => new Promise((resolve) => server.close(resolve))));
    // Newest first, so that no standby connection is promoted on the way out.
    for (const channel of [...this.channels].reverse()) channel.close('the controller is stopping');
    await closed;
  }

  private async accept(socket: Socket): Promise<void> {
    const { handshakeTimeoutMs } = this.settings;
    const channel = new Channel(socket, this.settings, this.clock, this.log);
    this.channels.add(channel);
    channel.once('closed', () => this.channels.delete(channel));
    const cancelTimeout = this.clock.after(handshakeTimeoutMs, () =>
      channel.close(`no handshake within ${handshakeTimeoutMs / 1000} s`),
    );
    try {
      const session = await handshake(channel);
      if (channel.closeReason === undefined) this.registry.add(session);
    } catch (error) {
      channel.close(messageOf(error));
      this.log.warn(`connection from ${channel.peer} dropped: ${channel.closeReason}`);
    } finally {
      cancelTimeout();
    }
  }
}
