import type { Socket } from 'node:net';
import PQueue from 'p-queue';

interface JsonRpcReply {
  readonly result?: unknown;
  readonly error?: unknown;
}

/** The program has understood the request, and refused it. */
export class RequestRefused extends Error {}

/** JSON-RPC 1.0 as Open vSwitch's programs speak it: objects end to end, with nothing between them. */
export class JsonRpc {
  private readonly queue: PQueue = new PQueue({ concurrency: 1 });
  private readonly chunks: AsyncIterator<string>;

  constructor(private readonly socket: Socket) {
    this.chunks = socket.setEncoding('utf8')[Symbol.asyncIterator]();
  }

  call(method: string, params: readonly unknown[]): Promise<unknown> {
    return this.queue.add(async () => {
      this.socket.write(JSON.stringify({ id: 0, method, params }));
      const { result, error } = await this.reply();
      if (error) throw new RequestRefused(typeof error === 'string' ? error.trim() : JSON.stringify(error));
      return result;
    });
  }

  /** Only one request is open at a time, so the reply is whole as soon as it parses. */
  private async reply(): Promise<JsonRpcReply> {
    for (let text = ''; ; ) {
      const { done, value } = await this.chunks.next();
      if (done) throw new Error('it has closed its socket');
      text += value;
      try {
        if (value.endsWith('}')) return JSON.parse(text);
      } catch {}
    }
  }
}
