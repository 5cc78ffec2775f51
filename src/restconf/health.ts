import type { FastifyInstance } from 'fastify';

export interface Health {
  isReady(): boolean;
  /** Returns why a write could not be stored now, or undefined. */
  writeFailure(): string | undefined;
  readonly metrics: {
    observeRequest(method: string, status: number, ms: number): void;
    render(): Promise<{ type: string; text: string }>;
  };
}

/** Serves the health, readiness and metrics endpoints. */
export function serveHealth(app: FastifyInstance, { isReady, writeFailure, metrics }: Health): void {
  const probe = { config: { isPublic: true } };
  app.get('/healthz', probe, async () => 'ok\n');
  app.get('/readyz', probe, (_, reply) => {
    const failure = writeFailure();
    if (isReady() && !failure) return reply.send('ready\n');
    return reply.code(503).send(failure ? `not ready\n${failure}\n` : 'not ready\n');
  });
  app.get('/metrics', async (_, reply) => {
    const { type, text } = await metrics.render();
    return reply.type(type).send(text);
  });
  app.addHook('onResponse', (request, reply, done) => {
    metrics.observeRequest(request.method, reply.statusCode, reply.elapsedTime);
    done();
  });
}
