import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { eventually } from './eventually.js';
import type { Bridge } from './ovs.js';

const PROBE_LENGTH = 60;
const ETHERTYPE_AT = 2 + 12;
const HEADER_AT = ETHERTYPE_AT + 2;
const MARKER_TYPE = 0x88b5;
const SEQUENCE_AT = 2 + 26;
/** This is below the 100 packets that a dummy port queues, so only the flow tables can cause a loss. */
const MAX_UNACCOUNTED = 50;
/** Bounds a run that is never stopped. */
const MAX_PROBES = 20_000_000;

/**
 * Builds an IPv4 packet with a length prefix, as a dummy port's stream carries it. Its source address is its sequence
 * number.
 */
function probe(sequence: number, host: number): Buffer {
  const frame = Buffer.alloc(2 + PROBE_LENGTH);
  frame.writeUInt16BE(PROBE_LENGTH);
  frame.write('020000000002020000000001' + '0800' + '4500002e0000000040fd0000', 2, 'hex');
  frame.writeUInt32BE(sequence, SEQUENCE_AT);
  frame.writeUInt32BE(0x0a000000 + host, SEQUENCE_AT + 4);
  // Connection tracking checks the header's checksum.
  let sum = 0;
  for (let at = HEADER_AT; at < HEADER_AT + 20; at += 2) sum += frame.readUInt16BE(at);
  frame.writeUInt16BE(0xffff - (sum % 0xffff || 0xffff), HEADER_AT + 10);
  return frame;
}

/**
 * Steady probes into port 1 of a bridge, counted as they leave ports 2 and 3. Each has headers of its own, so none can
 * be forwarded from a cache: every one is looked up in the OpenFlow tables as they are at that instant.
 */
export class Traffic {
  sent = 0;
  received = 0;
  private takenBefore = 0;
  private markers = 0;
  /** Probes up to this sequence number have arrived or been dropped. */
  private accounted = 0;
  private stalledTicks = 0;
  private readonly sockets: Socket[] = [];
  private timer?: NodeJS.Timeout;

  private constructor(private readonly bridge: Bridge) {}

  /** Sends to the hosts in turn, about one probe a millisecond, and resolves once they are getting through. */
  static async start(bridge: Bridge, hosts: number[]): Promise<Traffic> {
    const traffic = new Traffic(bridge);
    for (const port of [2, 3]) traffic.count(await traffic.open(port));
    const input = await traffic.open(1);
    // The switch needs two turns of its main loop to accept the streams.
    for (let turn = 0; turn < 2; turn++) traffic.takenBefore = await traffic.taken();
    traffic.timer = setInterval(() => {
      // Sending pauses for a busy switch, but a switch that drops everything must still get probes.
      const isAhead = traffic.sent - traffic.accounted >= MAX_UNACCOUNTED && ++traffic.stalledTicks % 10 !== 0;
      if (!isAhead && traffic.sent < MAX_PROBES)
        input.write(probe(++traffic.sent, hosts[traffic.sent % hosts.length] as number));
    }, 1);
    await traffic.advance(hosts.length);
    return traffic;
  }

  private async open(port: number): Promise<Socket> {
    const socket = connect(this.bridge.portSocket(port));
    await once(socket, 'connect');
    this.sockets.push(socket);
    return socket;
  }

  private count(socket: Socket): void {
    let pending = Buffer.alloc(0);
    socket.on('data', (chunk: Buffer) => {
      pending = Buffer.concat([pending, chunk]);
      for (
        ;
        pending.length >= 2 && pending.length >= 2 + pending.readUInt16BE();
        pending = pending.subarray(2 + pending.readUInt16BE())
      ) {
        if (pending.readUInt16BE(ETHERTYPE_AT) === MARKER_TYPE) this.markers++;
        // The controller's LLDP leaves by the same ports.
        if (pending.readUInt16BE(ETHERTYPE_AT) !== 0x0800) continue;
        this.received++;
        this.accounted = Math.max(this.accounted, pending.readUInt32BE(SEQUENCE_AT));
      }
    });
  }

  private async taken(): Promise<number> {
    return Number(/rx pkts=(\d+)/.exec(await this.bridge.ofctl('dump-ports', '1'))?.[1]);
  }

  /** Waits until that many more probes have been sent. */
  async advance(count: number): Promise<void> {
    const goal = this.sent + count;
    await eventually(() => this.sent >= goal, 120_000);
  }

  /** Stops, and counts the loss once the switch has taken in every probe and has delivered all that it sent out. */
  async stop(): Promise<{ sent: number; lost: number }> {
    clearInterval(this.timer);
    await eventually(async () => (await this.taken()) - this.takenBefore >= this.sent);
    // A port delivers in order, so no probe is still in flight once the markers have arrived.
    await this.bridge.ofctl(
      'packet-out',
      `in_port=controller packet=${'02'.repeat(12)}${MARKER_TYPE.toString(16)} actions=2,3`,
    );
    await eventually(() => this.markers === 2);
    this.close();
    return { sent: this.sent, lost: this.sent - this.received };
  }

  close(): void {
    clearInterval(this.timer);
    for (const socket of this.sockets) socket.destroy();
  }
}
