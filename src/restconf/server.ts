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
import { actionAt, invokeOperation, listOperations } from './operations.js';
import { type Content, readData } from './read.js';
import { cutOffStalledReaders } from './stalled-readers.js';
import { serveStreams } from './streams.js';
import { DataWriter } from './write.js';

/** The time limit for receiving a request's body. The answer may take any time. */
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

interface Resources {
  readonly handlers: RouteHandlers;
  /** Narrows the methods that OPTIONS reports for one resource. */
  methodsAt?(exchange: Exchange): string[] | undefined;
  /** Returns the handlers of a resource that is of a different kind than the others. */
  handlersAt?(exchange: Exchange): RouteHandlers | undefined;
  /** Set if the POST handler checks the user's role itself. */
  readonly checksRole?: boolean;
}

/** Serves a root and everything below it. */
function serve(
  app: FastifyInstance,
  exchangeOf: (root: string, request: FastifyRequest, reply: FastifyReply) => Exchange,
  root: string,
  { handlers: usual, methodsAt, handlersAt, checksRole }: Resources,
): void {
  const handle = async (request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> => {
    const exchange = exchangeOf(root, request, reply);
    const handlers = handlersAt?.(exchange) ?? usual;
    const handler = handlers[(request.method === 'HEAD' ? 'GET' : request.method) as HTTPMethods];
    if (handler) return handler(exchange);
    const all = ['OPTIONS', ...(handlers.GET ? ['HEAD'] : []), ...Object.keys(handlers)];
    const methods = (request.method === 'OPTIONS' && handlers === usual && methodsAt?.(exchange)) || all;
    reply.header('allow', methods.join(', '));
    if (request.method !== 'OPTIONS')
      throw notAllowed(`${request.method} is not supported here; use ${all.join(', ')}`);
    if (methods.includes('PATCH')) reply.header('accept-patch', PATCH_TYPES);
    return reply.send();
  };
  const others = app.supportedMethods.filter((method) => method !== 'POST');
  for (const url of [root, `${root}/*`]) {
    app.post(url, { config: { checksRole } }, handle);
    app.route({ url, method: others, handler: handle });
  }
}

function serveResources(app: FastifyInstance, broker: Broker, { effects, maxEntries, answers }: HttpOptions): void {
  const brokers = new Map<string, Broker>();
  // Each user has a separate registration, so that the broker knows the caller.
  const brokerOf = ({ name, owners }: User): Broker => {
    const key = JSON.stringify([name, owners]);
    if (!brokers.has(key)) brokers.set(key, new Broker(broker.core, `${name} (HTTP)`, 'controller', owners));
    return brokers.get(key) as Broker;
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
  const data = (content?: Content): Resources => ({
    handlers: { ...reads(content), ...writes },
    methodsAt: ifState,
    handlersAt(exchange: Exchange): RouteHandlers | undefined {
      const POST = actionAt(exchange);
      return POST && { POST };
    },
    // Without read-only actions, a read-only user is refused before the body is read.
    checksRole: [...broker.schema.actions.values()].some(({ readOnly }) => readOnly),
  });
  serve(app, exchangeOf, '/rests', { handlers: { GET: readApiRoot } });
  serve(app, exchangeOf, '/rests/data', data());
  serve(app, exchangeOf, '/restconf/config', data('config'));
  serve(app, exchangeOf, '/restconf/operational', { handlers: reads('nonconfig') });
  for (const root of ['/rests/operations', '/restconf/operations']) {
    serve(app, exchangeOf, root, {
      handlers: { GET: listOperations, POST: invokeOperation },
      methodsAt: ({ target }) => (target.length > 1 ? ['OPTIONS', 'POST'] : ['OPTIONS', 'HEAD', 'GET']),
      checksRole: true,
    });
  }
}

/** YANG validates every body. Without this stub Fastify would load its own schema compilers, which is slow. */
function refuseSchemas(): never {
  throw new Error('a route cannot have a JSON schema');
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
    schemaController: { compilersFactory: { buildValidator: refuseSchemas, buildSerializer: refuseSchemas } },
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
