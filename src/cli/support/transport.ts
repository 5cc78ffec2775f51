import { readFileSync } from 'node:fs';
import { type IncomingMessage, request as requestHttp } from 'node:http';
import { request as requestHttps } from 'node:https';
import type { Socket } from 'node:net';
import { text as readAll } from 'node:stream/consumers';
import type { Clock } from '../../common/clock.js';
import { messageOf, quote, withoutPasswords } from '../../common/text.js';
import { errorIn, type Transport } from '../../model/restconf.js';
import { CLIENT_VARIABLES } from '../../settings/variables.js';
import { CommandError, Exit } from './exit.js';
import { askSecret } from './input.js';

export interface Destination {
  readonly url: string;
  readonly user?: string;
  readonly ca?: string;
}

/**
 * Resolves once the controller has subscribed the reader. The messages end when the controller closes the connection.
 */
export type StreamOpener = (path: string) => Promise<{ readonly messages: AsyncIterable<string>; close(): void }>;

/** Only connecting has a timeout. An answer may take any time, as for a commit of many switches. */
const CONNECT_MS = 10_000;
const KEEPALIVE_MS = 10_000;
/** One and a half times the interval of an event stream's keepalive comments. */
const SILENCE_MS = 45_000;

function parseUrl(text: string): URL {
  const url = URL.parse(text.includes('://') ? text : `http://${text}`);
  if (url && /^https?:$/.test(url.protocol) && !url.username && !url.password) return url;
  throw new CommandError(
    `--url is ${quote(withoutPasswords(text))}, but must be such as http://127.0.0.1:8181, without a name or a password`,
    Exit.USAGE,
  );
}

/** Secrets never come from flags, because other users of the machine can read a process's arguments. */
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
          : `${message.trim()}${mayHaveArrived ? '; the request may or may not have been carried out' : ''}`;
  return new CommandError(`cannot reach the controller at ${url.origin}: ${advice}`, Exit.UNREACHABLE);
}

/**
 * Yields the data of each server-sent event. The controller sends keepalive comments, so a long silence is a failure.
 */
async function* messagesIn(incoming: IncomingMessage, url: URL): AsyncGenerator<string> {
  incoming.setTimeout(SILENCE_MS, () => incoming.destroy(new Error('it has stopped sending')));
  let rest = '';
  try {
    for await (const chunk of incoming.setEncoding('utf8')) {
      const events = (rest + chunk).split('\n\n');
      rest = events.pop() as string;
      for (const event of events) if (event.startsWith('data: ')) yield event.replace(/(^|\n)data: /g, '$1');
    }
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ECONNRESET') throw unreachable(url, error as Error, false);
  }
}

export async function openTransport(
  { url: given, user, ca }: Destination,
  clock: Clock,
): Promise<{ transport: Transport; openStream: StreamOpener }> {
  const url = parseUrl(given);
  const credentials = await credentialsOf(user);
  const authority = ca ? readAuthority(ca) : undefined;
  const exchange = async <T>(
    { method, path, body }: Parameters<Transport>[0],
    read: (incoming: IncomingMessage) => Promise<T>,
  ): Promise<T> => {
    let isConnected = false;
    try {
      const outgoing = (url.protocol === 'https:' ? requestHttps : requestHttp)(url, {
        method,
        path: url.pathname.replace(/\/$/, '') + path,
        headers: { ...credentials, ...(body && { 'content-type': body.type }) },
        ca: authority,
        // Connections are not reused, because the server may close one just as a request is sent.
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
      return await read(incoming);
    } catch (error) {
      throw unreachable(url, error as NodeJS.ErrnoException, isConnected && method !== 'GET');
    }
  };
  const answerIn = async (incoming: IncomingMessage): ReturnType<Transport> => ({
    status: incoming.statusCode ?? 0,
    text: await readAll(incoming),
  });
  return {
    transport: (request) => exchange(request, answerIn),
    async openStream(path: string): ReturnType<StreamOpener> {
      const opened = await exchange({ method: 'GET', path }, async (incoming) =>
        incoming.statusCode === 200 ? incoming : answerIn(incoming),
      );
      if ('text' in opened) throw errorIn(opened.status, opened.text);
      return { messages: messagesIn(opened, url), close: () => void opened.destroy() };
    },
  };
}
