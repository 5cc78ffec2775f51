import type { SecureContextOptions } from 'node:tls';
import fastify, { type FastifyInstance, type FastifyReply, type FastifyRequest, type HTTPMethods } from 'fastify';
import type { Logger } from 'pino';
import type { Access, User } from '../access/access.js';
import { Broker } from '../broker/api/broker.js';
import type { WriteEffects } from '../broker/api/effects.js';
import type { Clock } from '../common/clock.js';
import type { HalfOpen } from '../common/half-open.js';
import { messageOf } from '../common/text.js';
import type { Settings } from '../settings/settings.js';
import { RequestBudget } from '../yang/encoding/budget.js';
import { DataError } from '../yang/errors.js';
import { publicSchema } from '../yang/schema.js';
import { guardRoutes } from './access.js';
import { dialectOf } from './dialect.js';
import { NOTHING_HERE, readApiRoot, serveDiscovery } from './discovery.js';
import { EntityTags } from './entity-tags.js';
import { errorDocument, HttpError, notAllowed, notFound, statusOf } from './errors.js';
import { Exchange } from './exchange.js';
import { defaultMedia, negotiate, PATCH_TYPES } from './media.js';
import { invokeOperation, listOperations } from './operations.js';
import { type Content, readData } from './read.js';
import { cutOffStalledReaders } from './stalled-readers.js';
import { serveStreams } from './streams.js';
import { DataWriter } from './write.js';

/** For a request's body to arrive. Its answer may take any time. */
const REQUEST_MS = 300_000;

type RouteHandler = (exchange: Exchange) => Promise<FastifyReply>;
type RouteHandlers = Partial<Record<HTTPMethods, RouteHandler>>;

export interface HttpOptions {
  readonly effects: WriteEffects;
  readonly access: Access;
  readonly halfOpen: HalfOpen;
  readonly maxBodyBytes: number;
  readonly maxEntries: number;
  readonly answers: Settings['restconf-answers'];
  readonly tls: SecureContextOptions | undefined;
  readonly clock: Clock;
  readonly log: Logger;
}

function asDataError(error: unknown, { maxBodyBytes, log }: HttpOptions): DataError {
  if (error instanceof DataError) return error;
  const status = (error as { statusCode?: number }).statusCode ?? 500;
  if (status === 413) return new DataError('too-big', `a request's body is limited to ${maxBodyBytes} bytes`);
  if (status < 500) return new HttpError(status, 'malformed-message', messageOf(error));
  log.error({ err: error }, 'a request failed');
  return new DataError('operation-failed', messageOf(error));
}

/** Serves a root and all below it. `methodsAt` narrows what OPTIONS says of one resource. */
function serve(
  app: FastifyInstance,
  exchangeOf: (root: string, request: FastifyRequest, reply: FastifyReply) => Exchange,
  root: string,
  handlers: RouteHandlers,
  methodsAt?: (exchange: Exchange) => string[] | undefined,
): void {
  const all = ['OPTIONS', ...(handlers.GET ? ['HEAD'] : []), ...Object.keys(handlers)];
  const options: RouteHandler = async (exchange) => {
    const methods = methodsAt?.(exchange) ?? all;
    if (methods.includes('PATCH')) exchange.reply.header('accept-patch', PATCH_TYPES);
    return exchange.reply.header('allow', methods.join(', ')).send();
  };
  const complete: RouteHandlers = { ...handlers, HEAD: handlers.GET, OPTIONS: options };
  const handle = (request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> => {
    const handler = complete[request.method as HTTPMethods];
    if (handler) return handler(exchangeOf(root, request, reply));
    reply.header('allow', all.join(', '));
    throw notAllowed(`${request.method} is not supported here; use ${all.join(', ')}`);
  };
  const config = { checksRole: handlers.POST === invokeOperation };
  app.all(root, { config }, handle);
  app.all(`${root}/*`, { config }, handle);
}

function serveResources(app: FastifyInstance, broker: Broker, { effects, maxEntries, answers }: HttpOptions): void {
  const brokers = new Map<string, Broker>();
  // Each user has a registration, so that the broker knows who asks.
  const brokerOf = ({ name }: User): Broker => {
    if (!brokers.has(name)) brokers.set(name, new Broker(broker.core, `${name} (HTTP)`, 'controller'));
    return brokers.get(name) as Broker;
  };
  const exchangeOf = (root: string, request: FastifyRequest, reply: FastifyReply): Exchange =>
    new Exchange(
      brokerOf(request.user),
      root,
      request,
      reply,
      new RequestBudget(maxEntries),
      dialectOf(request.url, answers),
    );
  const tags = new EntityTags();
  const writer = new DataWriter(broker, tags, effects);
  const reads = (content?: Content): RouteHandlers => ({ GET: (exchange) => readData(tags, exchange, content) });
  const writes: RouteHandlers = {
    PUT: (exchange) => writer.put(exchange),
    POST: (exchange) => writer.post(exchange),
    PATCH: (exchange) => writer.patch(exchange),
    DELETE: (exchange) => writer.delete(exchange),
  };
  const ifState = (exchange: Exchange): string[] | undefined =>
    exchange.path().at(-1)?.node.config === false ? ['OPTIONS', 'HEAD', 'GET'] : undefined;
  serve(app, exchangeOf, '/rests', { GET: readApiRoot });
  serve(app, exchangeOf, '/rests/data', { ...reads(), ...writes }, ifState);
  serve(app, exchangeOf, '/restconf/config', { ...reads('config'), ...writes }, ifState);
  serve(app, exchangeOf, '/restconf/operational', reads('nonconfig'));
  for (const root of ['/rests/operations', '/restconf/operations']) {
    const handlers: RouteHandlers = { GET: listOperations, POST: invokeOperation };
    serve(app, exchangeOf, root, handlers, ({ target }) =>
      target.length > 1 ? ['OPTIONS', 'POST'] : ['OPTIONS', 'HEAD', 'GET'],
    );
  }
}

export function createHttpServer(broker: Broker, options: HttpOptions): FastifyInstance {
  const { access, halfOpen, maxBodyBytes, clock, log } = options;
  const sendError = (thrown: unknown, request: FastifyRequest, reply: FastifyReply): void => {
    const error = asDataError(thrown, options);
    const dialect = dialectOf(request.url, options.answers);
    const fallback = defaultMedia(dialect.isLegacy);
    const { format, type } = negotiate(request.headers.accept, fallback) ?? fallback;
    void reply
      .code(statusOf(error, dialect))
      .type(type)
      .send(errorDocument(error, format, dialect));
  };
  const app = fastify({
    bodyLimit: maxBodyBytes,
    requestTimeout: REQUEST_MS,
    frameworkErrors: sendError,
    https: options.tls ?? null,
  }) as unknown as FastifyInstance;
  app.setErrorHandler(sendError);
  app.setNotFoundHandler(() => {
    throw notFound(NOTHING_HERE);
  });
  guardRoutes(app, access, halfOpen);
  cutOffStalledReaders(app, clock, log);
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', { parseAs: 'buffer' }, (_, body, done) => done(null, body));

  const schema = publicSchema(broker.schema);
  serveResources(app, broker, options);
  serveDiscovery(app, schema);
  serveStreams(app, broker, schema, clock, log);
  return app;
}
