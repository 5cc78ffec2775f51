import { readFile } from 'node:fs/promises';
import type { FastifyInstance } from 'fastify';

/** The folder of the built page. This relative path finds it from both the source and the built code. */
const BUILT = new URL('../../dist/console/page/', import.meta.url);

const FILES: Readonly<Record<string, string>> = {
  'index.html': 'text/html',
  'main.js': 'text/javascript',
  'style.css': 'text/css',
  'icon.svg': 'image/svg+xml',
};

/** The page may not load from other origins, run inline scripts or be framed. */
const POLICY = "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

/** Serves the web console. The page does all its work through RESTCONF. */
export function serveConsole(app: FastifyInstance): void {
  for (const path of ['/', '/console']) app.get(path, (_, reply) => reply.redirect('/console/'));
  for (const [name, type] of Object.entries(FILES)) {
    app.get(`/console/${name === 'index.html' ? '' : name}`, async (_, reply) =>
      reply
        .type(`${type}; charset=utf-8`)
        .headers({ 'content-security-policy': POLICY, 'cache-control': 'no-cache' })
        .send(await readFile(new URL(name, BUILT))),
    );
  }
  app.get('/console/user', async ({ user: { name, role, owners } }) => ({ user: { name, role, owners } }));
}
