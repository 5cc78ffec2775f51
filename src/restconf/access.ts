import type { IncomingHttpHeaders } from 'node:http';
import type { FastifyInstance } from 'fastify';
import { type Access, bodyLimitOf, type Credentials, checkMayEdit, type User } from '../access/access.js';
import { isLoopback, peerOf } from '../common/addresses.js';
import type { HalfOpen } from '../common/half-open.js';
import { DataError } from '../yang/errors.js';
import { HttpError } from './errors.js';
import { isDryRun, splitUrl } from './query.js';

declare module 'fastify' {
  interface FastifyRequest {
    user: User;
  }
  interface FastifyContextConfig {
    /** Marks a health probe, which reveals only whether the controller is up. */
    isPublic?: boolean;
    /** Set if the handler checks the role itself, because only the RPC tells whether a POST changes anything. */
    checksRole?: boolean;
  }
}

const READING = ['GET', 'HEAD', 'OPTIONS'];

/** A web page from another origin must not exploit a browser's access to loopback, or its stored credentials. */
function refuseWebPages(headers: IncomingHttpHeaders, protocol: string, isOpen: boolean): void {
  const { host, origin, 'sec-fetch-site': site = 'none', 'sec-fetch-dest': destination } = headers;
  if (isOpen && host !== undefined && !isLoopback(host.replace(/:\d+$/, '').replace(/^\[|\]$/g, '')))
    throw new DataError('access-denied', 'the Host header must name this machine: localhost or a loopback address');
  // A reverse proxy may have terminated TLS.
  const isOwnOrigin =
    origin === undefined || origin === `${protocol}://${host}` || (!isOpen && origin === `https://${host}`);
  const isOwnSite = site === 'none' || site === 'same-origin' || destination === 'document';
  if (!isOwnOrigin || !isOwnSite) throw new DataError('access-denied', 'requests from another origin are refused');
}

function credentialsIn(authorization: string = ''): Credentials | undefined {
  const [, scheme, value = ''] = /^(basic|bearer) +(\S+) *$/i.exec(authorization) ?? [];
  if (scheme?.toLowerCase() !== 'basic') return scheme ? { secret: value } : undefined;
  const [, name, secret = ''] = /^([^:]*):(.*)$/s.exec(Buffer.from(value, 'base64').toString()) ?? [];
  return name === undefined ? undefined : { name, secret };
}

/** Admits a request only for a user whose role allows it. The check happens before the body is read. */
export function guardRoutes(app: FastifyInstance, access: Access, halfOpen: HalfOpen): void {
  halfOpen.watch(app.server);
  app.decorateRequest('user');
  app.addHook('onRequest', async (request, reply) => {
    const { isPublic, checksRole } = request.routeOptions.config;
    // An answer can hold arbitrary user text, so no browser may render it as a page.
    reply.header('x-content-type-options', 'nosniff').header('content-security-policy', "default-src 'none'");
    refuseWebPages(request.headers, request.protocol, access.anyone !== undefined);
    if (isPublic) return;
    const credentials = credentialsIn(request.headers.authorization);
    const user =
      access.anyone ?? (credentials && (await access.admit(credentials, request.socket.remoteAddress ?? '')));
    if (!user) {
      reply.header('www-authenticate', 'Basic realm="flowkeeper", charset="UTF-8"');
      throw new HttpError(
        401,
        'access-denied',
        credentials
          ? 'the name, the password or the token is wrong'
          : 'log in with a name and a password, or with a token',
      );
    }
    request.user = user;
    halfOpen.release(peerOf(request.socket));
    if (READING.includes(request.method)) return;
    if (!checksRole) checkMayEdit(user, isDryRun(splitUrl(request.url)[1]));
    const limit = bodyLimitOf(user, Number.POSITIVE_INFINITY);
    const length = request.headers['transfer-encoding']
      ? Number.POSITIVE_INFINITY
      : Number(request.headers['content-length'] ?? 0);
    if (length > limit)
      throw new DataError('too-big', `a read-only user's request needs a Content-Length of at most ${limit} bytes`);
  });
}
