import type { ServerResponse } from 'node:http';
import type { FastifyInstance } from 'fastify';
import type { Logger } from 'pino';
import type { Broker } from '../broker/api/broker.js';
import { subscribeEverywhere } from '../broker/api/events.js';
import { addTo, CleanupStack, type Registration } from '../common/cleanup.js';
import { type Clock, every, timeText } from '../common/clock.js';
import { deferred } from '../common/deferred.js';
import { Outbox } from '../common/outbox.js';
import { quote, suggestion } from '../common/text.js';
import { parsePath } from '../yang/data/path.js';
import { DataError } from '../yang/errors.js';
import type { Schema } from '../yang/schema.js';
import { notFound } from './errors.js';
import { EventRenderer } from './events.js';
import { parameters, splitUrl } from './query.js';

export const STREAMS = {
  NETCONF: 'Every notification. The parameter filter chooses some, as in /module:name|/module:other.',
  config: 'Changes to config. A path after the location narrows them, and a list without a key means any entry.',
  operational: 'Changes to nodes, ports and the topology. It takes a path as config does.',
} as const;

const HEARTBEAT_MS = 30_000;

/** An event-stream comment. The first one tells the reader that it is subscribed. */
const SIGN_OF_LIFE = ':\n\n';

/** Yields one server-sent event, or nothing for an event without text. */
function* framed(event: Iterable<string>): Generator<string> {
  let lead = 'data: ';
  for (const piece of event) {
    yield lead + piece.replaceAll('\n', '\ndata: ');
    lead = '';
  }
  if (lead === '') yield '\n\n';
}

function chosenNotifications(schema: Schema, filter: string | undefined): string[] {
  const all = [...schema.notifications.keys()];
  const chosen = filter?.split('|').map((term) => term.trim().replace(/^\//, '')) ?? all;
  const unknown = chosen.find((name) => !all.includes(name));
  if (unknown !== undefined)
    throw new DataError(
      'invalid-value',
      `"filter" takes notifications as /module:name, and there is no ${quote(unknown)}${suggestion(unknown, all)}`,
    );
  return [...new Set(chosen)];
}

/** The event streams of RFC 8040 section 6. */
export function serveStreams(app: FastifyInstance, broker: Broker, schema: Schema, clock: Clock, log: Logger): void {
  const open = new Set<ServerResponse>();
  const now = (): string => timeText(clock.now());

  async function subscribe(url: string, push: (event: Iterable<string>) => void): Promise<Registration> {
    const [path, query] = splitUrl(url);
    const [, format, name, below = ''] =
      /^\/rests\/streams\/(json|xml)\/(NETCONF(?=\/?$)|config|operational)(\/.*)?$/.exec(path) ?? [];
    if (format !== 'json' && format !== 'xml')
      throw notFound(`a stream is /rests/streams/json or xml, then ${Object.keys(STREAMS).join(', or ')}`);
    const renderer = new EventRenderer(schema, format);
    if (name === 'NETCONF') {
      const names = chosenNotifications(schema, parameters(query, 'filter').filter);
      return subscribeEverywhere(broker, names, (each, content) => push(renderer.notification(now(), each, content)));
    }
    parameters(query);
    const pattern = parsePath(schema, below, { wildcards: true });
    await broker.config.sync();
    let isInitial = true;
    const listening = (name === 'config' ? broker.config : broker.operational).listenAll(
      [pattern],
      (commit) => isInitial || push(renderer.dataChanged(now(), pattern, commit)),
    );
    isInitial = false;
    return listening;
  }

  app.get('/rests/streams/*', { exposeHeadRoute: false }, async (request, reply) => {
    const response = reply.raw;
    const { revoked } = request.user;
    const begun = deferred();
    const cutOff = (reason: string): void => {
      log.warn(`an event stream of ${request.user.name} was closed: ${reason}`);
      response.destroy();
    };
    const outbox = new Outbox(response, cutOff, begun.promise);
    const subscription = await subscribe(request.url, (event) => void outbox.push(framed(event)));
    reply.hijack();
    if (revoked.aborted) response.destroy();
    if (response.destroyed) return subscription.close();
    const onRevoked = (): void => cutOff('the user was removed or changed');
    revoked.addEventListener('abort', onRevoked);
    const cleanups = new CleanupStack();
    cleanups.add(every(clock, HEARTBEAT_MS, () => outbox.isIdle && void outbox.push([SIGN_OF_LIFE])));
    cleanups.add(() => subscription.close());
    cleanups.add(() => revoked.removeEventListener('abort', onRevoked));
    cleanups.add(addTo(open, response));
    response.once('close', () => void cleanups.close());
    response
      .writeHead(200, { 'content-type': 'text/event-stream; charset=utf-8', 'cache-control': 'no-cache' })
      .write(SIGN_OF_LIFE);
    begun.resolve();
  });
  app.addHook('preClose', async () => {
    for (const response of open) response.destroy();
  });
}
