import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { setImmediate } from 'node:timers/promises';
import type { FastifyInstance } from 'fastify';
import type { Logger } from 'pino';
import type { Broker } from '../broker/broker.js';
import { subscribeEverywhere } from '../broker/events.js';
import { type Clock, every } from '../common/clock.js';
import type { Registration } from '../common/registration.js';
import { quote, suggestion } from '../common/text.js';
import { DataError } from '../yang/errors.js';
import { parsePath } from '../yang/path.js';
import type { Schema } from '../yang/schema.js';
import { HttpError } from './errors.js';
import { EventRenderer } from './events.js';
import { parameters, splitUrl } from './query.js';

export const STREAMS = {
  NETCONF: 'Every notification. The parameter filter chooses some, as in /module:name|/module:other.',
  config: 'Changes to config. A path after the location narrows them, and a list without a key means any entry.',
  operational: 'Changes to nodes, ports and the topology. It takes a path as config does.',
} as const;

/** A reader that falls further behind is cut off, so that it knows that it has missed something. */
const MAX_BACKLOG = 10_000;
const HEARTBEAT_MS = 30_000;
const WRITE_SIZE = 32 * 1024;

/** One reader's server-sent events. */
class EventStream {
  private readonly backlog: Iterable<string>[] = [];
  private readonly closed: AbortController = new AbortController();
  /** Also until it has begun, so that early events wait. */
  private isWriting: boolean = true;

  constructor(
    private readonly response: ServerResponse,
    private readonly log: Logger,
  ) {
    response.once('close', () => this.closed.abort());
  }

  /** The comment tells the reader that it is subscribed. */
  begin(): void {
    this.response
      .writeHead(200, { 'content-type': 'text/event-stream; charset=utf-8', 'cache-control': 'no-cache' })
      .write(':\n\n');
    this.drain().catch((error) => this.response.destroy(error));
  }

  push(event: Iterable<string>): void {
    if (this.response.destroyed) return;
    if (this.backlog.push(event) > MAX_BACKLOG) {
      this.log.warn(`an event stream was closed: its reader is more than ${MAX_BACKLOG} events behind`);
      this.response.destroy();
    } else if (!this.isWriting) {
      this.isWriting = true;
      this.drain().catch((error) => this.response.destroy(error));
    }
  }

  heartbeat(): void {
    if (!this.isWriting) this.response.write(':\n\n');
  }

  private async drain(): Promise<void> {
    // Never render inside the commit or the packet that caused the event.
    await setImmediate();
    let text = '';
    for (let event = this.backlog.shift(); event; event = this.backlog.shift()) {
      let lead = 'data: ';
      for (const piece of event) {
        text += lead + piece.replaceAll('\n', '\ndata: ');
        lead = '';
        if (text.length < WRITE_SIZE) continue;
        await (this.response.write(text)
          ? setImmediate()
          : once(this.response, 'drain', { signal: this.closed.signal }));
        text = '';
      }
      if (lead === '') text += '\n\n';
    }
    if (this.response.write(text)) this.isWriting = false;
    else {
      await once(this.response, 'drain', { signal: this.closed.signal });
      await this.drain();
    }
  }
}

function chosenNotifications(schema: Schema, filter: string | undefined): string[] {
  const all = [...schema.notifications.keys()];
  const chosen = filter?.split('|').map((term) => term.trim().replace(/^\//, '')) ?? all;
  const stranger = chosen.find((name) => !all.includes(name));
  if (stranger !== undefined)
    throw new DataError(
      'invalid-value',
      `"filter" takes notifications as /module:name, and there is no ${quote(stranger)}${suggestion(stranger, all)}`,
    );
  return [...new Set(chosen)];
}

/** The event streams of RFC 8040 section 6. */
export function serveStreams(app: FastifyInstance, broker: Broker, schema: Schema, clock: Clock, log: Logger): void {
  const open = new Set<ServerResponse>();
  const now = (): string => new Date(clock.now()).toISOString();

  async function subscribe(url: string, push: (event: Iterable<string>) => void): Promise<Registration> {
    const [path, query] = splitUrl(url);
    const [, format, name, below = ''] =
      /^\/rests\/streams\/(json|xml)\/(NETCONF(?=\/?$)|config|operational)(\/.*)?$/.exec(path) ?? [];
    if (format !== 'json' && format !== 'xml')
      throw new HttpError(
        404,
        'invalid-value',
        `a stream is /rests/streams/json or xml, then ${Object.keys(STREAMS).join(', or ')}`,
      );
    const renderer = new EventRenderer(schema, format);
    if (name === 'NETCONF') {
      const names = chosenNotifications(schema, parameters(query, 'filter').filter);
      return subscribeEverywhere(broker, names, (each, content) => push(renderer.notification(now(), each, content)));
    }
    parameters(query);
    const pattern = parsePath(schema, below, { wildcards: true });
    await broker.config.sync();
    let isInitial = true;
    const listening = (name === 'config' ? broker.config : broker.operational).listen(
      pattern,
      (_, commit) => isInitial || push(renderer.dataChanged(now(), pattern, commit)),
    );
    isInitial = false;
    return listening;
  }

  app.get('/rests/streams/*', { exposeHeadRoute: false }, async (request, reply) => {
    const response = reply.raw;
    const stream = new EventStream(response, log);
    const subscription = await subscribe(request.url, (event) => stream.push(event));
    reply.hijack();
    if (response.destroyed) return subscription.close();
    const stopHeartbeat = every(clock, HEARTBEAT_MS, () => stream.heartbeat());
    open.add(response);
    response.once('close', () => {
      open.delete(response);
      subscription.close();
      stopHeartbeat();
    });
    stream.begin();
  });
  app.addHook('preClose', async () => {
    for (const response of open) response.destroy();
  });
}
