import type { Socket } from 'node:net';
import type { Wire } from '../../openflow/codec/batch.js';
import { packMessages, toWire } from '../../openflow/codec/batch.js';
import { Framer } from '../../openflow/codec/framer.js';
import { helloOffering } from '../../openflow/messages/connection.js';
import type { Message } from '../../openflow/messages/message.js';
import { decodeMessage, encodeMessage } from '../../openflow/messages/message.js';
import type { PortDescription } from '../../openflow/messages/port.js';

/** Open vSwitch stops reading while its replies are unread, so a barrier follows at most this many messages. */
const BATCH = 1000;
const FIRST_XID = 1;
const MAX_GREETINGS = 10;

/** A bridge's OpenFlow management socket, which `ovs-ofctl` also uses. */
export class ManagementSocket {
  private readonly chunks: AsyncIterator<Buffer>;
  private readonly framer: Framer = new Framer();

  private constructor(
    private readonly socket: Socket,
    private readonly version: number,
  ) {
    this.chunks = socket[Symbol.asyncIterator]();
    socket.write(encodeMessage({ type: 'hello', ...helloOffering(version) }, 0, version));
  }

  /**
   * Open vSwitch disconnects unless the hello arrives within a second. A busy process may miss that, so this retries.
   */
  static async open(connect: () => Promise<Socket>, version: number): Promise<ManagementSocket> {
    for (let attempt = 1; ; attempt++) {
      const management = new ManagementSocket(await connect(), version);
      try {
        await management.send([toWire({ type: 'echo_request', data: Buffer.alloc(0) }, version)]);
        return management;
      } catch (error) {
        management.close();
        if (attempt === MAX_GREETINGS) throw error;
      }
    }
  }

  /** Resolves to the replies and errors, each with the index of its request. */
  async send(wires: readonly Wire[]): Promise<{ index: number; message: Message }[]> {
    const replies: { index: number; message: Message }[] = [];
    const barrier = toWire({ type: 'barrier_request' }, this.version);
    for (let start = 0; start < wires.length; start += BATCH) {
      this.socket.write(packMessages([...wires.slice(start, start + BATCH), barrier], start + FIRST_XID));
      for (let isDone = false; !isDone; ) {
        const { done, value } = await this.chunks.next();
        if (done) throw new Error('it has closed its socket');
        for (const frame of this.framer.push(value)) {
          const { xid, message } = decodeMessage(frame);
          if (message.type === 'barrier_reply') isDone = true;
          else if (message.type !== 'hello' && xid >= FIRST_XID) replies.push({ index: xid - FIRST_XID, message });
        }
      }
    }
    return replies;
  }

  async ports(): Promise<PortDescription[]> {
    const request = toWire(
      { type: 'multipart_request', more: false, body: { type: 'port_description' } },
      this.version,
    );
    return (await this.send([request])).flatMap(({ message }) =>
      message.type === 'multipart_reply' && message.body.type === 'port_description' ? message.body.entries : [],
    );
  }

  close(): void {
    this.socket.destroy();
  }
}
