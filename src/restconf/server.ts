import fastify, { type FastifyInstance, type FastifyReply, type FastifyRequest, type HTTPMethods } from 'fastify';
import type { Logger } from 'pino';
import type { Broker } from '../broker/broker.js';
import { messageOf } from '../common/text.js';
import { DataError } from '../yang/errors.js';
import { publicSchema } from '../yang/schema.js';
import { refuseWebPages } from './access.js';
import { DataResource, type WriteEffects } from './data.js';
import { errorDocument, HttpError, statusOf } from './errors.js';
import { Exchange } from './exchange.js';
import { DEFAULT_MEDIA, negotiate, RESTCONF_MODULE } from './media.js';
import { invokeOperation } from './operations.js';

const MAX_BODY_BYTES = 256 * 1024 * 1024;

type Handlers = Partial<Record<HTTPMethods, (exchange: Exchange) => Promise<FastifyReply>>>;

function asDataError(error: unknown, log: Logger): DataError {
  if (error instanceof DataError) return error;
  const status = (error as { statusCode?: number }).statusCode ?? 500;
  if (status === 413) return new DataError('too-big', `a request's body is limited to ${MAX_BODY_BYTES} bytes`);
  if (status < 500) return new HttpError(status, 'malformed-message', messageOf(error));
  log.error({ err: error }, 'a request failed');
  return new DataError('operation-failed', messageOf(error));
}

export function createHttpServer(
  broker: Broker,
  effects: WriteEffects,
  isReady: () => boolean,
  log: Logger,
): FastifyInstance {
  const sendError = (thrown: unknown, request: FastifyRequest, reply: FastifyReply): void => {
    const error = asDataError(thrown, log);
    const { format, type } = negotiate(request.headers.accept) ?? DEFAULT_MEDIA;
    void reply.code(statusOf(error)).type(type).send(errorDocument(error, format));
  };
  const app = fastify({ bodyLimit: MAX_BODY_BYTES, frameworkErrors: sendError });
  app.setErrorHandler(sendError);
  app.setNotFoundHandler(() => {
    throw new HttpError(
      404,
      'invalid-value',
      'nothing is served here; data is under /rests/data, and RPCs are under /rests/operations',
    );
  });
  app.addHook('onRequest', async (request) => refuseWebPages(request.headers));
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', { parseAs: 'buffer' }, (_, body, done) => done(null, body));

  const schema = {
    ...publicSchema(broker.schema),
    modules: new Map([...broker.schema.modules, [RESTCONF_MODULE.name, RESTCONF_MODULE]]),
  };
  const serve = (root: string, handlers: Handlers): void => {
    const handle = (request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> => {
      const handler = handlers[request.method as HTTPMethods];
      if (handler) return handler(new Exchange(schema, root, request, reply));
      reply.header('allow', Object.keys(handlers).join(', '));
      throw new HttpError(
        405,
        'operation-not-supported',
        `${request.method} is not supported here; use ${Object.keys(handlers).join(', ')}`,
      );
    };
    app.all(root, handle);
    app.all(`${root}/*`, handle);
  };

  const data = new DataResource(broker, schema, effects);
  serve('/rests/data', {
    GET: (exchange) => data.get(exchange),
    HEAD: (exchange) => data.get(exchange),
    PUT: (exchange) => data.put(exchange),
    POST: (exchange) => data.post(exchange),
    DELETE: (exchange) => data.delete(exchange),
  });
  serve('/rests/operations', { POST: (exchange) => invokeOperation(broker, exchange) });
  app.get('/healthz', async () => 'ok\n');
  app.get('/readyz', (_, reply) => (isReady() ? reply.send('ready\n') : reply.code(503).send('not ready\n')));
  return app;
}
