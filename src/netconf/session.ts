import { randomUUID } from 'node:crypto';
import type { Duplex } from 'node:stream';
import { bodyLimitOf, SMALL_BODY_BYTES, type User } from '../access/access.js';
import { Broker } from '../broker/api/broker.js';
import { type Cleanup, CleanupStack } from '../common/cleanup.js';
import { timeText } from '../common/clock.js';
import { Outbox } from '../common/outbox.js';
import { messageOf } from '../common/text.js';
import type { DataObject } from '../yang/data/data.js';
import { documentText } from '../yang/encoding/document.js';
import { enclosed } from '../yang/encoding/output.js';
import { escapeXml } from '../yang/encoding/xml-text.js';
import { notificationXml } from '../yang/encoding/xml-writer.js';
import { DataError } from '../yang/errors.js';
import { runBounded } from '../yang/heap.js';
import { publicSchema, type Schema } from '../yang/schema.js';
import { cancelWithSession } from './commit.js';
import type { Backend, ClientSession } from './context.js';
import { BASE, type Element, readElements } from './elements.js';
import { ProtocolError, rpcErrors } from './errors.js';
import { Deframer, FramingError, frame } from './framing.js';
import { BASE_1_0, BASE_1_1, capabilitiesOf } from './monitoring.js';
import { perform } from './operations.js';

/** Deep enough for `rpc/copy-config/source/config`. Anything deeper is data. */
const ENVELOPE_DEPTH = 4;

/** Returns the attributes of a request, which its reply must repeat. */
function echoedAttributes({ attributes }: Element): string {
  const declarations = new Set(
    attributes.flatMap(({ name, uri }) => (uri ? ` xmlns:${name.split(':')[0]}="${escapeXml(uri)}"` : [])),
  );
  return [...declarations, ...attributes.map(({ name, value }) => ` ${name}="${escapeXml(value)}"`)].join('');
}

async function parse(message: Buffer): Promise<Element> {
  const top = await runBounded(readElements(documentText(message), ENVELOPE_DEPTH));
  return top.children[0] as Element;
}

/** One NETCONF session on a byte stream: the hellos, and then the requests in order. */
export class NetconfSession implements ClientSession {
  readonly since: number;
  readonly broker: Broker;
  readonly schema: Schema;
  readonly locks: Map<string, Promise<Cleanup>> = new Map();
  readonly holder: string = `session ${randomUUID()}`;
  confirmedCommit: Promise<unknown> | undefined;
  isSubscribed: boolean = false;
  private readonly deframer: Deframer = new Deframer(SMALL_BODY_BYTES);
  private readonly outbox: Outbox;
  private readonly cleanups: CleanupStack = new CleanupStack();
  private hasGreeted: boolean = false;
  private releasing: Promise<void> | undefined;
  readonly departure: AbortSignal;
  private hasEnded: boolean = false;
  /** Notifications that are held back until the reply to `create-subscription` is sent. */
  private early: Iterable<string>[] | undefined = [];

  constructor(
    readonly id: number,
    readonly user: User,
    readonly address: string,
    readonly backend: Backend,
    private readonly stream: Duplex,
  ) {
    this.since = backend.clock.now();
    this.broker = new Broker(backend.core, `${user.name} (NETCONF session ${id})`, 'controller', user.owners);
    this.schema = publicSchema(this.broker.schema);
    this.outbox = new Outbox(stream, (reason) => void this.end(reason));
    const gone = new AbortController();
    stream.once('close', () => gone.abort());
    this.departure = gone.signal;
    backend.sessions.set(id, this);
    this.cleanups.add(() => backend.sessions.delete(id));
    this.cleanups.add(() => Promise.allSettled([...this.locks.values()].map(async (held) => (await held)())));
    this.cleanups.add(() => cancelWithSession(this));
    this.cleanups.add(() => this.broker.close());
  }

  /** Resolves when the session has ended. */
  async run(onHello: () => void): Promise<void> {
    const capabilities = capabilitiesOf(this.schema).map((each) => `<capability>${escapeXml(each)}</capability>`);
    void this.send([
      `<hello xmlns="${BASE}"><capabilities>${capabilities.join('')}</capabilities><session-id>${this.id}</session-id></hello>`,
    ]);
    try {
      for await (const bytes of this.stream.iterator({ destroyOnReturn: false })) {
        for (const message of this.deframer.push(bytes)) {
          if (this.hasGreeted) await this.answer(message);
          else {
            this.greet(await parse(message));
            onHello();
          }
          if (this.releasing) return await this.end('the client closed it');
        }
      }
      await this.end('the client left');
    } catch (error) {
      if (error instanceof FramingError && this.hasGreeted) await this.reply('', [rpcErrors(error)]);
      await this.end(messageOf(error));
    }
  }

  notify(name: string, content: DataObject): void {
    const message = notificationXml(this.schema, timeText(this.backend.clock.now()), name, content);
    if (this.early) this.early.push(message);
    else void this.send(message);
  }

  release(): Promise<void> {
    this.releasing ??= this.cleanups.close();
    return this.releasing;
  }

  async end(reason: string): Promise<void> {
    if (!this.hasEnded) this.backend.log.info(`NETCONF session ${this.id} of ${this.user.name} ended: ${reason}`);
    this.hasEnded = true;
    this.outbox.close();
    this.stream.end();
    await this.release();
  }

  private greet(hello: Element): void {
    if (hello.name !== 'hello' || hello.child('session-id'))
      throw new Error('it must begin with a hello that has no session-id');
    const offered = hello.required('capabilities').children.map(({ text }) => text.trim());
    if (!offered.includes(BASE_1_0) && !offered.includes(BASE_1_1))
      throw new Error('its hello offers neither NETCONF 1.0 nor 1.1');
    this.deframer.isChunked = offered.includes(BASE_1_1);
    this.deframer.maxBytes = bodyLimitOf(this.user, this.backend.maxMessageBytes);
    this.hasGreeted = true;
  }

  private async answer(message: Buffer): Promise<void> {
    let attributes = '';
    let content: Iterable<string>;
    try {
      const rpc = await parse(message);
      attributes = echoedAttributes(rpc);
      const [request, other] = rpc.children;
      if (rpc.name !== 'rpc' || !request || other)
        throw new ProtocolError('malformed-message', 'a request is an "rpc" that holds one operation');
      if (rpc.attribute('message-id') === undefined)
        throw new ProtocolError('missing-attribute', 'a request needs a message-id', {
          'bad-attribute': 'message-id',
          'bad-element': 'rpc',
        });
      // The session may have been killed while the request was being read.
      if (this.releasing) return;
      content = (await perform(request, this)) ?? ['<ok/>'];
    } catch (error) {
      if (this.hasEnded) return;
      content = [rpcErrors(error instanceof DataError ? error : this.broker.scope.fault('a request', error))];
    }
    const replied = this.reply(attributes, content);
    if (this.isSubscribed && this.early) {
      for (const notification of this.early) void this.send(notification);
      this.early = undefined;
    }
    await replied;
  }

  private reply(attributes: string, content: Iterable<string>): Promise<void> | undefined {
    return this.send(enclosed(`<rpc-reply xmlns="${BASE}"${attributes}>`, content, '</rpc-reply>'));
  }

  private send(pieces: Iterable<string>): Promise<void> | undefined {
    return this.outbox.push(frame(pieces, this.deframer.isChunked));
  }
}
