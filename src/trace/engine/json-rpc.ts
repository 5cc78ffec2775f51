import type { Socket } from 'node:net';
import type { Deferred } from '../../common/deferred.js';
import { deferred } from '../../common/deferred.js';

interface JsonRpcReply {
  readonly result?: unknown;
  readonly error?: unknown;
}

/** The daemon understood the request and refused it. */
export class RequestRefused extends Error {}

/**
 * Finds the boundary between two objects. It cannot match inside a string, where the quote would be escaped, and a
 * closing quote is never followed by a letter.
 */
const NEXT_OBJECT = /(?<=\})(?=\{"\w)/;

/** JSON-RPC 1.0 as Open vSwitch speaks it: objects without separators, answered in order. */
export class JsonRpc {
  private readonly waiting: Deferred<unknown>[] = [];
  private unread: string = '';
  private unsent: string = '';

  constructor(private readonly socket: Socket) {
    socket.setEncoding('utf8').on('data', (chunk: string) => this.read(chunk));
    socket.once('close', () => this.abandon());
  }

  /** Requests from one event-loop turn are sent in one write. */
  call(method: string, params: readonly unknown[]): Promise<unknown> {
    const answer = deferred<unknown>();
    this.waiting.push(answer);
    if (this.socket.destroyed) this.abandon();
    if (this.unsent === '') process.nextTick(() => this.flush());
    this.unsent += JSON.stringify({ id: 0, method, params });
    return answer.promise;
  }

  private flush(): void {
    this.socket.write(this.unsent);
    this.unsent = '';
  }

  private read(chunk: string): void {
    this.unread += chunk;
    if (!chunk.includes('}')) return;
    const texts = this.unread.split(NEXT_OBJECT);
    this.unread = '';
    for (const text of texts) {
      const reply = text.endsWith('}') ? parsed(text) : undefined;
      if (!reply) this.unread += text;
      else if (!reply.error) this.waiting.shift()?.resolve(reply.result);
      else this.waiting.shift()?.reject(new RequestRefused(String(reply.error).trim()));
    }
  }

  private abandon(): void {
    for (const { reject } of this.waiting.splice(0)) reject(new Error('it has closed its socket'));
  }
}

/** Returns undefined for an incomplete object. */
function parsed(text: string): JsonRpcReply | undefined {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
