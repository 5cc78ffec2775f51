import { once } from 'node:events';
import type { Writable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import { messageOf } from './text.js';

/** A reader that falls further behind is disconnected, so that it knows it has missed messages. */
const MAX_BACKLOG = 10_000;

const WRITE_SIZE = 32 * 1024;

/** The queue of messages for one reader. Each message is rendered in pieces, only as fast as it is read. */
export class Outbox {
  private readonly backlog: Iterable<string>[] = [];
  private readonly closed: AbortController = new AbortController();
  private writing: Promise<void> | undefined;

  /** Nothing is written until `begun` resolves. `cutOff` must close the stream. */
  constructor(
    private readonly stream: Writable,
    private readonly cutOff: (reason: string) => void,
    private readonly begun?: Promise<void>,
  ) {
    stream.once('close', () => this.close());
  }

  get isIdle(): boolean {
    return this.writing === undefined;
  }

  /** Resolves when the stream has accepted everything that was pushed, or has closed. */
  push(message: Iterable<string>): Promise<void> | undefined {
    if (this.closed.signal.aborted) return undefined;
    if (this.backlog.push(message) > MAX_BACKLOG) this.fail(`its reader is more than ${MAX_BACKLOG} messages behind`);
    this.writing ??= this.drain().catch((error) => this.fail(messageOf(error)));
    return this.writing;
  }

  close(): void {
    this.backlog.length = 0;
    this.closed.abort();
  }

  private fail(reason: string): void {
    if (this.closed.signal.aborted) return;
    this.close();
    this.cutOff(reason);
  }

  private async drain(): Promise<void> {
    // Never render inside the commit or packet handler that caused the message.
    await Promise.all([this.begun, setImmediate()]);
    let text = '';
    for (let message = this.backlog.shift(); message; message = this.backlog.shift()) {
      for (const piece of message) {
        text += piece;
        if (text.length < WRITE_SIZE) continue;
        await this.write(text);
        text = '';
      }
      if (this.backlog.length > 0 || text === '') continue;
      await this.write(text);
      text = '';
    }
    this.writing = undefined;
  }

  private async write(text: string): Promise<void> {
    const { signal } = this.closed;
    signal.throwIfAborted();
    await (this.stream.write(text) ? setImmediate() : once(this.stream, 'drain', { signal }));
  }
}
