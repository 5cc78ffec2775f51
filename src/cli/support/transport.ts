import { readFileSync } from 'node:fs';
import { type IncomingMessage, request as requestHttp } from 'node:http';
import { request as requestHttps } from 'node:https';
import type { Socket } from 'node:net';
import { text as readAll } from 'node:stream/consumers';
import type { Clock } from '../../common/clock.js';
import { messageOf, quote, withoutPasswords } from '../../common/text.js';
import type { Transport } from '../../model/restconf.js';
import { CLIENT_VARIABLES } from '../../settings/variables.js';
import { CommandError, Exit } from './exit.js';
import { askSecret } from './input.js';

export interface Destination {
  readonly url: string;
  readonly user?: string;
  readonly ca?: string;
}

/** An answer may take any time, as that of a commit of many switches does. */
const CONNECT_MS = 10_000;
const KEEPALIVE_MS = 10_000;

function parseUrl(text: string): URL {
  const url = URL.parse(text.includes('://') ? text : `http://${text}`);
  if (url && /^https?:$/.test(url.protocol) && !url.username && !url.password) return url;
  throw new CommandError(
    `--url is ${quote(withoutPasswords(text))}, but must be such as http://127.0.0.1:8181, without a name or a password`,
    Exit.USAGE,
  );
}

/** No flag takes a secret, since other users of the machine can read flags. */
async function credentialsOf(user: string | undefined): Promise<{ authorization?: string }> {
  const token = process.env[CLIENT_VARIABLES.token]?.trim();
  if (!user) return token ? { authorization: `Bearer ${token}` } : {};
  const known = process.env[CLIENT_VARIABLES.password] || token;
  if (!known && !process.stdin.isTTY)
    throw new CommandError(`--user needs a password: set ${CLIENT_VARIABLES.password}`, Exit.USAGE);
  const password = known || (await askSecret(`Password of ${user}`));
  return { authorization: `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}` };
}

function readAuthority(file: string): Buffer {
  try {
    return readFileSync(file);
  } catch (error) {
    throw new CommandError(`cannot read ${file}: ${messageOf(error)}`);
  }
}

function unreachable(url: URL, error: NodeJS.ErrnoException, mayHaveArrived: boolean): CommandError {
  const { code = '', message } = error;
  const advice =
    code === 'ECONNREFUSED'
      ? 'nothing listens there; start it, or give --url'
      : /CERT|SIGNATURE/.test(code)
        ? `${message}; --ca takes the authority that signed its certificate`
        : code === 'EPROTO'
          ? 'it does not speak HTTPS'
          : `${message.trim()}${mayHaveArrived ? '; what was asked for may or may not have happened' : ''}`;
  return new CommandError(`cannot reach the controller at ${url.origin}: ${advice}`, Exit.UNREACHABLE);
}

export async function openTransport({ url: given, user, ca }: Destination, clock: Clock): Promise<Transport> {
  const url = parseUrl(given);
  const credentials = await credentialsOf(user);
  const authority = ca ? readAuthority(ca) : undefined;
  return async ({ method, path, body }) => {
    let isConnected = false;
    try {
      const outgoing = (url.protocol === 'https:' ? requestHttps : requestHttp)(url, {
        method,
        path: url.pathname.replace(/\/$/, '') + path,
        headers: { ...credentials, ...(body && { 'content-type': body.type }) },
        ca: authority,
        // A kept connection may be closed just as it is used again.
        agent: false,
      });
      const stopTimer = clock.after(CONNECT_MS, () => outgoing.destroy(new Error('the connection timed out')));
      outgoing.once('close', stopTimer).once('socket', (socket: Socket) =>
        socket.setKeepAlive(true, KEEPALIVE_MS).once('connect', () => {
          isConnected = true;
          stopTimer();
        }),
      );
      const incoming = await new Promise<IncomingMessage>((resolve, reject) =>
        outgoing.on('error', reject).on('response', resolve).end(body?.text),
      );
      return { status: incoming.statusCode ?? 0, text: await readAll(incoming) };
    } catch (error) {
      throw unreachable(url, error as NodeJS.ErrnoException, isConnected && method !== 'GET');
    }
  };
}
