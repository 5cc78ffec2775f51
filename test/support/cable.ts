import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

/** A TCP proxy that can fall silent, as in a partition: nothing is refused, and nothing arrives. */
export class Cable {
  url = '';
  /** The delay in each direction. */
  delayMs = 0;
  private isCut = false;
  private readonly sockets = new Set<Socket>();
  private readonly server = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: this.target.hostname, port: Number(this.target.port), noDelay: true });
    this.carry(near, far);
    this.carry(far, near);
  });

  private constructor(private readonly target: URL) {}

  static async lay(url: string): Promise<Cable> {
    const cable = new Cable(new URL(url));
    await once(cable.server.listen(0, '127.0.0.1'), 'listening');
    cable.url = `http://127.0.0.1:${(cable.server.address() as AddressInfo).port}`;
    return cable;
  }

  cut(): void {
    this.isCut = true;
  }

  /** Restores the path, and closes the connections that have lost bytes. */
  mend(): void {
    this.isCut = false;
    for (const socket of this.sockets) socket.destroy();
  }

  close(): void {
    this.server.close();
    this.mend();
  }

  private carry(from: Socket, to: Socket): void {
    this.sockets.add(from);
    const pass = (chunk: Buffer) => this.isCut || to.write(chunk);
    from.on('data', (chunk: Buffer) => (this.delayMs ? setTimeout(pass, this.delayMs, chunk) : pass(chunk)));
    from.on('error', () => undefined);
    from.on('close', () => {
      this.sockets.delete(from);
      if (!this.isCut) to.destroy();
    });
  }
}
