import type { FastifyInstance } from 'fastify';

export interface Health {
  isReady(): boolean;
  readonly metrics: {
    observeRequest(method: string, status: number, ms: number): void;
    render(): Promise<{ type: string; text: string }>;
  };
}

/** What supervisors and Prometheus ask for. */
export function serveHealth(app: FastifyInstance, { isReady, metrics }: Health): void {
  const probe = { config: { isPublic: true } };
  app.get('/healthz', probe, async () => 'ok\n');
  app.get('/readyz', probe, (_, reply) => (isReady() ? reply.send('ready\n') : reply.code(503).send('not ready\n')));
  app.get('/metrics', async (_, reply) => {
    const { type, text } = await metrics.render();
    return reply.type(type).send(text);
  });
  app.addHook('onResponse', (request, reply, done) => {
    metrics.observeRequest(request.method, reply.statusCode, reply.elapsedTime);
    done();
  });
}
