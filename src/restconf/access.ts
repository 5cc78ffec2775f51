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
    /** A probe that tells nothing but whether the controller is up. */
    isPublic?: boolean;
    /** Its handler knows from the RPC whether a POST changes anything. */
    checksRole?: boolean;
  }
}

const READING = ['GET', 'HEAD', 'OPTIONS'];

/** A web page from elsewhere must not use a browser's place on this machine, nor the credentials that it remembers. */
function refuseWebPages(headers: IncomingHttpHeaders, protocol: string, isOpen: boolean): void {
  const { host, origin, 'sec-fetch-site': site = 'none', 'sec-fetch-dest': destination } = headers;
  if (isOpen && host !== undefined && !isLoopback(host.replace(/:\d+$/, '').replace(/^\[|\]$/g, '')))
    throw new DataError('access-denied', 'the Host header must name this machine: localhost or a loopback address');
  // A proxy in front may have ended TLS.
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

/** Lets a request through only with a user whose role allows it. This happens before its body is read. */
export function guardRoutes(app: FastifyInstance, access: Access, halfOpen: HalfOpen): void {
  halfOpen.watch(app.server);
  app.decorateRequest('user');
  app.addHook('onRequest', async (request, reply) => {
    const { isPublic, checksRole } = request.routeOptions.config;
    // An answer can hold any text of a user's, and no browser may take it for a page.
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
