import { once, setMaxListeners } from 'node:events';
import { addTo, type Cleanup } from '../common/cleanup.js';
import { type Clock, sleep, within } from '../common/clock.js';
import { deferred } from '../common/deferred.js';
import { NotSentError, type PeerChannel, type Service } from './channel.js';
import type { Ownership, Peer } from './ownership.js';

const RECONNECT_MS = 250;

/** A stalled member must not delay the answers of the others for long. */
const ASK_ALL_MS = 2000;

interface FeedListener<Item> {
  item(member: string, item: Item): void;
  /** The member's items are no longer valid. If it returns, its feed starts again. */
  end?(member: string): void;
}

interface Subscription {
  readonly close: Cleanup;
  /** Resolves once each current member has sent its first items, or has failed to. */
  readonly ready: Promise<unknown>;
}

/**
 * Makes calls to the other members. Calls to a member end when it leaves the cluster, even if its process is only
 * stalled.
 */
export class Peers {
  private readonly present: Map<string, { readonly peer: Peer; readonly left: AbortController }> = new Map();
  private readonly onJoin: Set<(name: string) => void> = new Set();

  /** A member that runs alone has no channel. */
  constructor(
    private readonly ownership: Ownership,
    private readonly services: Map<string, Service>,
    private readonly channel: PeerChannel | undefined,
    private readonly clock: Clock,
  ) {
    ownership.on('members', () => this.update(ownership.peers()));
    this.update(ownership.peers());
  }

  serve(name: string, service: Service): void {
    this.services.set(name, service);
  }

  async ask(member: string, name: string, request: unknown, signal?: AbortSignal): Promise<unknown> {
    let answer: { message: unknown } | undefined;
    await this.stream(member, name, request, signal, (message) => {
      answer = { message };
    });
    if (!answer) throw new Error('the answer was cut short');
    return answer.message;
  }

  /** Asks every member, and returns the answers that arrive in time, sorted by member name. */
  async askAll<Answer>(name: string, request: unknown): Promise<Map<string, Answer>> {
    const members = [...this.present.keys()].sort();
    const late = new AbortController();
    const ask = (member: string): Promise<unknown> =>
      this.ask(member, name, request, late.signal).catch(() => undefined);
    const answers = await Promise.all(members.map((member) => within(this.clock, ASK_ALL_MS, ask(member))));
    if (answers.includes(undefined)) late.abort();
    return new Map(members.flatMap((member, index) => (answers[index] ? [[member, answers[index] as Answer]] : [])));
  }

  /** Offers a stream of items. `produce` must push the current state at once, and return a function that stops it. */
  feed<Request, Item>(
    name: string,
    produce: (request: Request, push: (item: Item) => void) => Cleanup,
  ): (request: Request, listener: FeedListener<Item>) => Subscription {
    this.serve(name, async (request, reply, signal) => {
      const stop = produce(request as Request, (item) => reply.push({ item }));
      reply.push({});
      if (!signal.aborted) await once(signal, 'abort');
      await stop();
    });
    return (request, listener) => {
      const closed = new AbortController();
      const follow = (member: string): Promise<void> => this.follow(member, name, request, listener, closed.signal);
      const stopJoining = addTo(this.onJoin, (member: string) => void follow(member));
      const close = (): void => {
        stopJoining();
        closed.abort();
      };
      return { close, ready: Promise.all([...this.present.keys()].map(follow)) };
    };
  }

  close(): void {
    this.ownership.removeAllListeners('members');
    this.update([]);
    this.channel?.close();
  }

  /** Resolves after the first items, and keeps following for as long as that run of the member is in the cluster. */
  private follow<Item>(
    member: string,
    name: string,
    request: unknown,
    listener: FeedListener<Item>,
    closed: AbortSignal,
  ): Promise<void> {
    const ready = deferred();
    const entry = this.present.get(member);
    const onMessage = (message: unknown): void => {
      const { item } = message as { item?: Item };
      if (item === undefined) ready.resolve();
      else if (!closed.aborted && this.present.get(member) === entry) listener.item(member, item);
    };
    const run = async (): Promise<void> => {
      for (; !closed.aborted && this.present.get(member) === entry; await sleep(this.clock, RECONNECT_MS)) {
        await this.stream(member, name, request, closed, onMessage).catch(() => undefined);
        ready.resolve();
        listener.end?.(member);
      }
    };
    void run();
    return ready.promise;
  }

  private async stream(
    member: string,
    name: string,
    request: unknown,
    closed: AbortSignal | undefined,
    onMessage: (message: unknown) => void,
  ): Promise<void> {
    const entry = this.present.get(member);
    if (!entry || !this.channel) throw new NotSentError('it has left the cluster');
    // `AbortSignal.any` would keep every call alive for as long as the member stays.
    const call = new AbortController();
    const abort = (): void => call.abort();
    const causes = [entry.left.signal, ...(closed ? [closed] : [])];
    for (const cause of causes) cause.addEventListener('abort', abort);
    try {
      for await (const message of this.channel.ask(entry.peer, name, request, call.signal)) onMessage(message);
    } catch (error) {
      abort();
      throw error;
    } finally {
      for (const cause of causes) cause.removeEventListener('abort', abort);
    }
  }

  private update(peers: readonly Peer[]): void {
    for (const [name, { peer, left }] of this.present) {
      if (peers.some((other) => other.name === name && other.incarnation === peer.incarnation)) continue;
      this.present.delete(name);
      left.abort();
    }
    for (const peer of peers.filter(({ name }) => !this.present.has(name))) {
      const left = new AbortController();
      setMaxListeners(0, left.signal);
      this.present.set(peer.name, { peer, left });
      for (const follow of this.onJoin) follow(peer.name);
    }
  }
}
