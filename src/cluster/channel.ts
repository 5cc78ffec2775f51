import { once } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Agent, createServer, request, type Server } from 'node:https';
import type { AddressInfo } from 'node:net';
import { createInterface } from 'node:readline';
import type { Writable } from 'node:stream';
import type { Logger } from 'pino';
import { runNow, runPaced } from '../common/pausable.js';
import { messageOf } from '../common/text.js';
import type { Peer } from './ownership.js';
import { pack, unpack } from './packing.js';

/** This pre-shared-key cipher needs no certificates: each end proves that it knows the cluster's secret. */
const TLS = { ciphers: 'ECDHE-PSK-CHACHA20-POLY1305', minVersion: 'TLSv1.2', maxVersion: 'TLSv1.2' } as const;
/** The caller drops an idle connection before the server does, so it never sends on one that is being closed. */
const IDLE_MS = 30_000;
/** A follower that falls further behind is disconnected, and restarts from the current state. */
const MAX_UNSENT_BYTES = 64 * 1024 * 1024;

/** The request certainly did not reach the other member. */
export class NotSentError extends Error {}

/** Answers a request with any number of messages. The signal fires when the caller disconnects. */
export type Service = (request: unknown, reply: Reply, signal: AbortSignal) => Promise<void>;

interface Reply {
  /** Sends one message of any size. */
  send(message: unknown): Promise<void>;
  /** Sends a small message synchronously, so that successive ones keep their order. */
  push(message: unknown): void;
}

/** A message is a series of lines followed by an empty line. */
function write(stream: Writable, lines: readonly string[]): void {
  for (const line of lines) stream.write(`${line}\n`);
  stream.write('\n');
}

async function* messagesIn(stream: IncomingMessage): AsyncGenerator<unknown> {
  let lines: string[] = [];
  for await (const line of createInterface({ input: stream, crlfDelay: Number.POSITIVE_INFINITY })) {
    if (line !== '') lines.push(line);
    else {
      const whole = lines;
      lines = [];
      yield await runPaced(unpack(whole));
    }
  }
}

/** HTTPS between members. The paths are versioned, because members of two releases meet during a rolling upgrade. */
export class PeerChannel {
  private readonly server: Server;
  private readonly agent: Agent;

  constructor(
    secret: Buffer,
    private readonly services: ReadonlyMap<string, Service>,
    private readonly log: Logger,
  ) {
    this.server = createServer(
      { ...TLS, pskCallback: () => secret, keepAliveTimeout: 2 * IDLE_MS },
      (incoming, response) => void this.serve(incoming, response),
    );
    this.agent = new Agent({
      ...TLS,
      pskCallback: () => ({ psk: secret, identity: 'member' }),
      checkServerIdentity: () => undefined,
      keepAlive: true,
      timeout: IDLE_MS,
      maxCachedSessions: 0,
    });
  }

  async listen(host: string, port: number): Promise<number> {
    await once(this.server.listen({ host, port }), 'listening');
    return (this.server.address() as AddressInfo).port;
  }

  /** Yields the messages of the answer, and throws if the answer is cut short. */
  async *ask({ host, port }: Peer, service: string, message: unknown, signal: AbortSignal): AsyncGenerator<unknown> {
    const lines = await runPaced(pack(message));
    const outgoing = request({ host, port, method: 'POST', path: `/1/${service}`, agent: this.agent, signal });
    let isSent = false;
    const markSent = (): void => {
      isSent = true;
    };
    outgoing.on('error', () => undefined);
    outgoing.once('socket', (socket) => (outgoing.reusedSocket ? markSent() : socket.once('secureConnect', markSent)));
    write(outgoing, lines);
    const [incoming] = (await once(outgoing.end(), 'response').catch((error) => {
      throw isSent ? error : new NotSentError(messageOf(error));
    })) as [IncomingMessage];
    if (incoming.statusCode !== 200) {
      incoming.resume();
      throw new NotSentError(`it does not offer ${service}`);
    }
    yield* messagesIn(incoming);
  }

  close(): void {
    this.agent.destroy();
    this.server.close();
    this.server.closeAllConnections();
  }

  private async serve(incoming: IncomingMessage, response: ServerResponse): Promise<void> {
    const service = this.services.get(incoming.url?.replace(/^\/1\//, '') ?? '');
    if (!service) return void response.writeHead(404).end();
    const gone = new AbortController();
    response.once('close', () => gone.abort());
    const reply: Reply = {
      send: async (message) => write(response, await runPaced(pack(message))),
      push: (message) =>
        response.writableLength > MAX_UNSENT_BYTES ? void response.destroy() : write(response, runNow(pack(message))),
    };
    try {
      for await (const message of messagesIn(incoming)) await service(message, reply, gone.signal);
      response.end();
    } catch (error) {
      this.log.warn(`a request of another member failed: ${messageOf(error)}`);
      response.destroy();
    }
  }
}
