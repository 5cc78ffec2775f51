import type { Socket } from 'node:net';
import { EventEmitter } from 'eventemitter3';
import type { Logger } from 'pino';
import { peerOf } from '../common/addresses.js';
import type { Cleanup } from '../common/cleanup.js';
import { type Clock, every } from '../common/clock.js';
import { messageOf } from '../common/text.js';
import { CodecError } from '../openflow/codec/bytes.js';
import { Framer } from '../openflow/codec/framer.js';
import { OPENFLOW_1_3 } from '../openflow/constants.js';
import {
  decodeMessage,
  type Envelope,
  encodeMessage,
  type Message,
  type MessageOf,
  undecodedPart,
} from '../openflow/messages/message.js';
import { type MultipartReply, type MultipartRequest, multipartCode } from '../openflow/messages/multipart.js';
import type { Settings } from '../settings/settings.js';
import { DisconnectedError, SwitchError } from './errors.js';
import { checkForOverflow } from './overflow.js';
import { PendingRequests, type ReplyHandler } from './requests.js';

interface ChannelEvents {
  /** Any message that is not a reply to a pending request, including errors. */
  message: [Envelope];
  undecodable: [CodecError];
  closed: [reason: string];
}

/** The switch chooses the xids of these messages, so they are never replies. */
const UNSOLICITED: ReadonlySet<Message['type']> = new Set([
  'hello',
  'packet_in',
  'flow_removed',
  'port_status',
  'role_status',
  'table_status',
  'request_forward',
  'controller_status',
]);
const SILENT_TICKS_BEFORE_CLOSE = 3;
const MAX_XID = 0xffffffff;
/** Well above what bulk sending leaves unsent, so only a peer that sends requests without reading reaches it. */
const MAX_UNSENT_BYTES = 1024 * 1024;
/** The limit on all parts of a reply other than a dump. The ports of the largest switch take a quarter of it. */
const MAX_REPLY_BYTES = 16 * 1024 * 1024;

const DUMPS: readonly string[] = ['flow', 'group', 'group_description'];

const NO_DATA = Buffer.alloc(0);

/** One OpenFlow connection: framing, xids, replies, and echoes both ways. */
export class Channel extends EventEmitter<ChannelEvents> {
  /** Empty on a Unix socket, where the port is 0. */
  readonly address: string;
  readonly port: number;
  readonly openedAt: number;
  /** When the switch last sent anything. */
  heardAt: number;
  /** The wire version, once the hellos have negotiated it. */
  version: number = OPENFLOW_1_3;
  closeReason: string | undefined;
  undecodableCount: number = 0;
  /** Increases for as long as the switch answers requests. */
  replyCount: number = 0;
  /** The processor time spent on messages from this connection. */
  busyMs: number = 0;
  private readonly framer: Framer = new Framer(checkForOverflow);
  private readonly requests: PendingRequests;
  private readonly stopProbing: Cleanup;
  private undecodedXids: readonly number[] = [];
  /** The size of the message that is being dispatched. */
  private frameBytes: number = 0;
  private nextXid: number = 1;
  private silentTicks: number = 0;

  constructor(
    private readonly socket: Socket,
    private readonly settings: Settings,
    clock: Clock,
    private readonly log: Logger,
    readonly peer: string = peerOf(socket),
  ) {
    super();
    this.address = socket.remoteAddress ?? '';
    this.port = socket.remotePort ?? 0;
    this.openedAt = clock.now();
    this.heardAt = this.openedAt;
    this.requests = new PendingRequests(clock, settings['switch.reply-timeout']);
    this.stopProbing = every(clock, settings['switch.echo-interval'], () => this.probe());
    socket.on('data', (chunk: Buffer) => {
      const start = performance.now();
      this.heardAt = clock.now();
      this.receive(chunk);
      this.busyMs += performance.now() - start;
    });
    socket.on('drain', () => socket.resume());
    socket.on('error', (error) => this.close(`the connection failed: ${error.message}`));
    socket.on('close', () => this.close('the switch closed the connection'));
  }

  close(reason: string): void {
    if (this.closeReason !== undefined) return;
    this.closeReason = reason;
    this.stopProbing();
    this.socket.uncork();
    this.socket.destroy();
    this.requests.failAll(new DisconnectedError(reason));
    this.emit('closed', reason);
  }

  /** Returns the first of `count` consecutive xids. */
  reserveXids(count: number): number {
    if (this.nextXid + count > MAX_XID) this.nextXid = 1;
    this.nextXid += count;
    return this.nextXid - count;
  }

  /** Does nothing on a closed channel. A caller that needs the outcome follows with a request, which then fails. */
  write(bytes: Buffer): void {
    if (this.closeReason !== undefined) return;
    if (this.socket.writableCorked === 0) {
      // Writes from one event-loop turn, such as a mod and its barrier, leave in one system call.
      this.socket.cork();
      process.nextTick(() => this.socket.uncork());
    }
    this.socket.write(bytes);
    if (this.socket.writableLength > MAX_UNSENT_BYTES) this.socket.pause();
  }

  send(message: Message, xid: number = this.reserveXids(1)): number {
    this.write(encodeMessage(message, xid, this.version));
    return xid;
  }

  async request<T extends Message['type']>(message: Message, replyType: T): Promise<MessageOf<T>> {
    let answer: Message | undefined;
    await this.exchange(message, message.type, (reply) => {
      if (reply.type !== replyType) throw new Error(`the switch answered ${message.type} with ${reply.type}`);
      answer = reply;
      return 'done';
    });
    return answer as MessageOf<T>;
  }

  /** Passes each part of the reply to `onPart` as it arrives. */
  multipart<T extends MultipartRequest['type']>(
    body: MultipartRequest & { type: T },
    onPart: (part: Extract<MultipartReply, { type: T }>) => void,
  ): Promise<void> {
    return this.exchange({ type: 'multipart_request', more: false, body }, `the ${body.type} request`, (reply) => {
      if (reply.type !== 'multipart_reply' || reply.body.type !== body.type)
        throw new Error(`the switch answered the ${body.type} request with something else`);
      onPart(reply.body as Extract<MultipartReply, { type: T }>);
      return reply.more ? 'more' : 'done';
    });
  }

  /**
   * Like `multipart`, but passes each part's body as bytes, and can send `parts` as the request's body. Returns the
   * xid.
   */
  async undecodedMultipart(
    body: MultipartRequest,
    onPart: (data: Buffer) => void,
    parts: readonly Buffer[] = [],
  ): Promise<number> {
    const xid = this.reserveXids(1);
    const bodies = parts.map((data) => ({ type: 'unknown', code: multipartCode(body), data }) as const);
    const last: Message = { type: 'multipart_request', more: false, body: bodies.pop() ?? body };
    for (const each of bodies) this.send({ type: 'multipart_request', more: true, body: each }, xid);
    const onReply: ReplyHandler = (reply) => {
      if (reply.type !== 'multipart_reply' || reply.body.type !== 'unknown' || reply.body.code !== multipartCode(body))
        throw new Error(`the switch answered the ${body.type} request with something else`);
      try {
        onPart(reply.body.data);
      } catch (error) {
        throw error instanceof CodecError ? this.noteUndecodable(reply.type, error) : error;
      }
      return reply.more ? 'more' : 'done';
    };
    this.undecodedXids = [...this.undecodedXids, xid];
    try {
      await this.exchange(last, `the ${body.type} request`, onReply, xid);
      return xid;
    } finally {
      this.undecodedXids = this.undecodedXids.filter((other) => other !== xid);
    }
  }

  /** Resolves once the switch has processed all earlier messages, and has sent any errors about them. */
  async barrier(): Promise<void> {
    await this.request({ type: 'barrier_request' }, 'barrier_reply');
  }

  async echo(): Promise<void> {
    await this.request({ type: 'echo_request', data: NO_DATA }, 'echo_reply');
  }

  private async exchange(message: Message, name: string, onReply: ReplyHandler, xid?: number): Promise<void> {
    if (this.closeReason !== undefined) throw new DisconnectedError(this.closeReason);
    const isDump = message.type === 'multipart_request' && DUMPS.includes(message.body.type);
    const limit = Math.min(this.settings['limit.multipart'], isDump ? Number.POSITIVE_INFINITY : MAX_REPLY_BYTES);
    let bytes = 0;
    return this.requests.add(this.send(message, xid), name, (reply) => {
      bytes += this.frameBytes;
      if (bytes > limit) this.close(`its reply to ${name} is longer than the limit of ${limit} bytes`);
      if (this.closeReason !== undefined) return 'done';
      if (reply.type === 'error') throw new SwitchError(reply);
      return onReply(reply);
    });
  }

  /** Counts ticks instead of time, so that a stall of this process cannot make a switch look dead. */
  private probe(): void {
    this.silentTicks++;
    if (this.silentTicks > SILENT_TICKS_BEFORE_CLOSE) this.close('the switch stopped answering echoes');
    else if (this.silentTicks > 1) this.send({ type: 'echo_request', data: NO_DATA });
  }

  private receive(chunk: Buffer): void {
    this.silentTicks = 0;
    try {
      for (const frame of this.framer.push(chunk)) {
        if (this.closeReason !== undefined) return;
        this.frameBytes = frame.length;
        const envelope = this.decode(frame);
        if (envelope) this.dispatch(envelope);
      }
    } catch (error) {
      this.close(error instanceof CodecError ? `broken framing: ${error.message}` : messageOf(error));
    }
  }

  private decode(frame: Buffer): Envelope | undefined {
    try {
      const envelope =
        (this.undecodedXids.includes(frame.readUInt32BE(4)) && undecodedPart(frame)) || decodeMessage(frame);
      if (envelope.version === this.version || ['hello', 'error'].includes(envelope.message.type)) return envelope;
      throw new CodecError(`wire version ${envelope.version} is not the one agreed on`);
    } catch (error) {
      if (!(error instanceof CodecError)) throw error;
      // Fail the request, because a dump with a missing part must not pass for a complete one.
      this.requests.fail(frame.readUInt32BE(4), this.noteUndecodable(String(frame[1]), error));
      return undefined;
    }
  }

  /** Logs an undecodable message, and returns the error for the request that it answers. */
  private noteUndecodable(type: string, error: CodecError): Error {
    const level = this.undecodableCount++ === 0 ? 'warn' : 'debug';
    this.log[level](`${this.peer} sent a message of type ${type} that cannot be decoded: ${error.message}`);
    this.emit('undecodable', error);
    return new Error(`the switch's reply cannot be decoded: ${error.message}`);
  }

  private dispatch(envelope: Envelope): void {
    const { message, xid } = envelope;
    if (message.type === 'echo_request') this.send({ type: 'echo_reply', data: message.data }, xid);
    else if (!UNSOLICITED.has(message.type) && this.requests.answer(xid, message) === 'answered') this.replyCount++;
    else this.emit('message', envelope);
  }
}
