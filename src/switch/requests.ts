import type { Cleanup } from '../common/cleanup.js';
import type { Clock } from '../common/clock.js';
import { type Deferred, deferred } from '../common/deferred.js';
import type { Message } from '../openflow/messages/message.js';

/** Handles one reply. Throwing fails the request. */
export type ReplyHandler = (reply: Message) => 'done' | 'more';

interface PendingRequest extends Deferred<void> {
  readonly onReply: ReplyHandler;
  cancelTimer: Cleanup;
  progressed: boolean;
}

/** The requests that await replies. A request times out only when neither it nor an earlier one is being answered. */
export class PendingRequests {
  private readonly byXid: Map<number, PendingRequest> = new Map();

  constructor(
    private readonly clock: Clock,
    private readonly timeoutMs: number,
  ) {}

  add(xid: number, name: string, onReply: ReplyHandler): Promise<void> {
    const check = (): void => {
      if (request.progressed) request.cancelTimer = this.clock.after(this.timeoutMs, check);
      else this.fail(xid, new Error(`the switch did not answer ${name} for ${this.timeoutMs / 1000} s`));
      request.progressed = false;
    };
    const request: PendingRequest = {
      ...deferred(),
      onReply,
      progressed: false,
      cancelTimer: this.clock.after(this.timeoutMs, check),
    };
    this.byXid.set(xid, request);
    return request.promise;
  }

  answer(xid: number, reply: Message): 'answered' | 'unsolicited' {
    const request = this.byXid.get(xid);
    if (!request) return 'unsolicited';
    for (const [otherXid, other] of this.byXid) other.progressed ||= otherXid >= xid;
    try {
      if (request.onReply(reply) === 'done') this.remove(xid)?.resolve();
    } catch (error) {
      this.fail(xid, error);
    }
    return 'answered';
  }

  fail(xid: number, error: unknown): void {
    this.remove(xid)?.reject(error);
  }

  failAll(error: Error): void {
    for (const xid of this.byXid.keys()) this.fail(xid, error);
  }

  private remove(xid: number): PendingRequest | undefined {
    const request = this.byXid.get(xid);
    request?.cancelTimer();
    this.byXid.delete(xid);
    return request;
  }
}
