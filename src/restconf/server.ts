import fastify, { type FastifyInstance, type FastifyReply, type FastifyRequest, type HTTPMethods } from 'fastify';
import type { Logger } from 'pino';
import type { Broker } from '../broker/broker.js';
import type { Clock } from '../common/clock.js';
import { messageOf } from '../common/text.js';
import { DataError } from '../yang/errors.js';
import { publicSchema } from '../yang/schema.js';
import { refuseWebPages } from './access.js';
import { dialectOf } from './dialect.js';
import { notFound, readApiRoot, serveDiscovery } from './discovery.js';
import { EntityTags } from './entity-tags.js';
import { errorDocument, HttpError, statusOf } from './errors.js';
import { Exchange } from './exchange.js';
import { defaultMedia, negotiate, PATCH_TYPES } from './media.js';
import { invokeOperation, listOperations } from './operations.js';
import { type Content, readData } from './read.js';
import { cutOffStalledReaders } from './stalled-readers.js';
import { serveStreams } from './streams.js';
import { DataWriter, type WriteEffects } from './write.js';

const MAX_BODY_BYTES = 256 * 1024 * 1024;

type Handler = (exchange: Exchange) => Promise<FastifyReply>;
type Handlers = Partial<Record<HTTPMethods, Handler>>;

export interface HttpOptions {
  readonly effects: WriteEffects;
  readonly clock: Clock;
  readonly log: Logger;
  isReady(): boolean;
}

function asDataError(error: unknown, log: Logger): DataError {
  if (error instanceof DataError) return error;
  const status = (error as { statusCode?: number }).statusCode ?? 500;
  if (status === 413) return new DataError('too-big', `a request's body is limited to ${MAX_BODY_BYTES} bytes`);
  if (status < 500) return new HttpError(status, 'malformed-message', messageOf(error));
  log.error({ err: error }, 'a request failed');
  return new DataError('operation-failed', messageOf(error));
}

/** Serves a root and all below it. `methodsAt` narrows what OPTIONS says of one resource. */
function serve(
  app: FastifyInstance,
  broker: Broker,
  root: string,
  handlers: Handlers,
  methodsAt?: (exchange: Exchange) => string[] | undefined,
): void {
  const all = ['OPTIONS', ...(handlers.GET ? ['HEAD'] : []), ...Object.keys(handlers)];
  const options: Handler = async (exchange) => {
    const methods = methodsAt?.(exchange) ?? all;
    if (methods.includes('PATCH')) exchange.reply.header('accept-patch', PATCH_TYPES);
    return exchange.reply.header('allow', methods.join(', ')).send();
  };
  const complete: Handlers = { ...handlers, HEAD: handlers.GET, OPTIONS: options };
  const handle = (request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> => {
    const handler = complete[request.method as HTTPMethods];
    if (handler) return handler(new Exchange(broker, root, request, reply));
    reply.header('allow', all.join(', '));
    throw new HttpError(
      405,
      'operation-not-supported',
      `${request.method} is not supported here; use ${all.join(', ')}`,
    );
  };
  app.all(root, handle);
  app.all(`${root}/*`, handle);
}

function serveResources(app: FastifyInstance, broker: Broker, effects: WriteEffects): void {
  const tags = new EntityTags();
  const writer = new DataWriter(broker, tags, effects);
  const reads = (content?: Content): Handlers => ({ GET: (exchange) => readData(tags, exchange, content) });
  const writes: Handlers = {
    PUT: (exchange) => writer.put(exchange),
    POST: (exchange) => writer.post(exchange),
    PATCH: (exchange) => writer.patch(exchange),
    DELETE: (exchange) => writer.delete(exchange),
  };
  const ifState = (exchange: Exchange): string[] | undefined =>
    exchange.path().at(-1)?.node.config === false ? ['OPTIONS', 'HEAD', 'GET'] : undefined;
  serve(app, broker, '/rests', { GET: readApiRoot });
  serve(app, broker, '/rests/data', { ...reads(), ...writes }, ifState);
  serve(app, broker, '/restconf/config', { ...reads('config'), ...writes }, ifState);
  serve(app, broker, '/restconf/operational', reads('nonconfig'));
  for (const root of ['/rests/operations', '/restconf/operations']) {
    const handlers: Handlers = { GET: listOperations, POST: invokeOperation };
    serve(app, broker, root, handlers, ({ target }) =>
      target.length > 1 ? ['OPTIONS', 'POST'] : ['OPTIONS', 'HEAD', 'GET'],
    );
  }
}

export function createHttpServer(broker: Broker, { effects, clock, log, isReady }: HttpOptions): FastifyInstance {
  const sendError = (thrown: unknown, request: FastifyRequest, reply: FastifyReply): void => {
    const error = asDataError(thrown, log);
    const dialect = dialectOf(request.url);
    const fallback = defaultMedia(dialect.isLegacy);
    const { format, type } = negotiate(request.headers.accept, fallback) ?? fallback;
    void reply
      .code(statusOf(error, dialect))
      .type(type)
      .send(errorDocument(error, format, dialect));
  };
  const app = fastify({ bodyLimit: MAX_BODY_BYTES, frameworkErrors: sendError });
  app.setErrorHandler(sendError);
  app.setNotFoundHandler(() => {
    throw notFound();
  });
  app.addHook('onRequest', async (request) => refuseWebPages(request.headers));
  cutOffStalledReaders(app, clock, log);
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', { parseAs: 'buffer' }, (_, body, done) => done(null, body));

  const schema = publicSchema(broker.schema);
  serveResources(app, broker, effects);
  serveDiscovery(app, schema);
  serveStreams(app, broker, schema, clock, log);
  app.get('/healthz', async () => 'ok\n');
  app.get('/readyz', (_, reply) => (isReady() ? reply.send('ready\n') : reply.code(503).send('not ready\n')));
  return app;
}
