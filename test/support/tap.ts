import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { Framer } from '../../src/openflow/codec/framer.js';

const TYPES: Record<number, string> = {
  1: 'error',
  14: 'flow_mod',
  15: 'group_mod',
  18: 'multipart',
  20: 'barrier',
  21: 'barrier_reply',
  24: 'role',
  29: 'meter_mod',
  256: 'tlv_mod',
};
const [BUNDLE_CONTROL, BUNDLE_ADD] = [33, 34];
/** Maps experimenter messages to the message types above. */
const EXTENSIONS: Record<number, number> = { 24: 256, 2300: BUNDLE_CONTROL, 2301: BUNDLE_ADD };
const CONTROLS = ['open', 'opened', 'close', 'closed', 'commit', 'committed', 'discard', 'discarded'];

/** Names a message from its raw bytes, so that the tests' counts do not depend on the codec. */
function kindOf(frame: Buffer): string {
  const isExtension = frame[1] === 4;
  const type = isExtension ? (EXTENSIONS[frame.readUInt32BE(12)] ?? 0) : (frame[1] as number);
  const body = frame.subarray(isExtension ? 16 : 8);
  if (type === BUNDLE_CONTROL) return CONTROLS[body.readUInt16BE(4)] as string;
  if (type !== BUNDLE_ADD) return TYPES[type] ?? 'other';
  return body[9] === 14 && body.readBigInt64BE(24) === -1n ? 'keepalive' : `bundled ${kindOf(body.subarray(8))}`;
}

/** The error OFPBRC_BAD_EXPERIMENTER for a message. */
function unknownExperimenter(frame: Buffer): Buffer {
  return Buffer.concat([Buffer.from([frame[0], 1, 0, 12]), frame.subarray(4, 8), Buffer.from([0, 1, 0, 3])]);
}

interface Hold {
  readonly kind: string;
  readonly reached: () => void;
  readonly released: Promise<void>;
}

/** A proxy between a switch and the controller. It records messages, and can hold one back or cut the connection. */
export class Tap {
  /** The kinds of the messages in each direction. */
  toSwitch: string[] = [];
  toController: string[] = [];
  address = '';
  /** The number of connections that got as far as the role request. */
  connections = 0;
  /** Makes the switch dial again now, and not after its back-off. */
  redial?: () => Promise<void>;
  /** Is called for each message that is passed on. */
  onFrame?: (frame: Buffer, kind: string) => void;
  /** Acts like a firewall: connections stay open, and nothing gets through. */
  dropsEverything = false;
  /** Answers bundle messages as a switch without them would, and passes none on. */
  refusesBundles = false;
  /** While the tap is blocked, the switch's new connections wait here. */
  private parked?: Socket[];
  private readonly sockets = new Set<Socket>();
  private holds: Hold[] = [];
  private readonly server = createServer({ noDelay: true }, (socket) => this.join(socket));

  private constructor(private readonly controller: string) {}

  static async start(controller: string): Promise<Tap> {
    const tap = new Tap(controller);
    await once(tap.server.listen(0, '127.0.0.1'), 'listening');
    tap.address = `127.0.0.1:${(tap.server.address() as AddressInfo).port}`;
    return tap;
  }

  /** The flow-, group-, meter- and TLV-mods and bundle commits sent to the switch, in order. */
  writes(): string[] {
    return this.toSwitch.filter((kind) => kind.endsWith('_mod') || kind === 'commit');
  }

  mods(): number {
    return this.writes().filter((kind) => kind !== 'commit').length;
  }

  keepalives(): number {
    return this.toSwitch.filter((kind) => kind === 'keepalive').length;
  }

  /** Whether the connection that a controller knows by this address is still open. */
  carries(peer: string): boolean {
    return [...this.sockets].some(
      (socket) => !socket.destroyed && `${socket.localAddress}:${socket.localPort}` === peer,
    );
  }

  forget(): void {
    this.toSwitch = [];
    this.toController = [];
  }

  /** Holds back the next message of a kind, and all the messages after it. */
  hold(kind: string): { reached: Promise<void>; release: () => void } {
    let release = (): void => undefined;
    const released = new Promise<void>((resolve) => {
      release = resolve;
    });
    return { reached: new Promise((reached) => this.holds.push({ kind, reached, released })), release };
  }

  cut(): void {
    for (const socket of this.sockets) socket.destroy();
  }

  get isBlocked(): boolean {
    return this.parked !== undefined;
  }

  /** Keeps the switch away until `unblock`. */
  block(): void {
    this.parked ??= [];
    this.cut();
  }

  async unblock(): Promise<void> {
    if (!this.parked) return;
    await this.redial?.();
    const waiting = this.parked;
    this.parked = undefined;
    for (const socket of waiting) if (!socket.destroyed) this.join(socket);
  }

  close(): void {
    this.server.close();
    this.cut();
  }

  private join(switchSide: Socket): void {
    if (this.parked) {
      this.parked.push(switchSide);
      this.sockets.add(switchSide.on('error', () => undefined));
      return;
    }
    const [host, port] = this.controller.split(':');
    const controllerSide = connect({ host, port: Number(port), noDelay: true });
    void this.pump(switchSide, controllerSide, () => this.toController);
    void this.pump(controllerSide, switchSide, () => this.toSwitch);
  }

  private async pump(from: Socket, to: Socket, record: () => string[]): Promise<void> {
    const framer = new Framer();
    this.sockets.add(from.on('error', () => undefined));
    try {
      for await (const chunk of from) {
        to.cork();
        for (const frame of framer.push(chunk)) {
          const kind = kindOf(frame);
          const hold = this.holds.find((each) => each.kind === kind);
          if (hold) {
            this.holds = this.holds.filter((each) => each !== hold);
            to.uncork();
            hold.reached();
            await hold.released;
          }
          if (this.refusesBundles && (CONTROLS.includes(kind) || kind.startsWith('bundled') || kind === 'keepalive')) {
            from.write(unknownExperimenter(frame));
            continue;
          }
          if (kind === 'role') this.connections++;
          record().push(kind);
          this.onFrame?.(frame, kind);
          if (!this.dropsEverything) to.write(frame);
        }
        to.uncork();
      }
    } catch {
      // A reset ends the connection like any close.
    }
    this.sockets.delete(from);
    to.destroy();
  }
}
