import type { IEvent, IKeyValue, ITxnRequest, ITxnResponse, IWatchResponse } from 'etcd3';
import type { Logger } from 'pino';
import { addTo } from '../../common/cleanup.js';
import { type Clock, sleep } from '../../common/clock.js';
import { deferred } from '../../common/deferred.js';
import { UnavailableError } from '../storage.js';
import { Endpoint, type EndpointOptions } from './endpoint.js';
import { causeOf, EtcdRefusal, needsLogin } from './errors.js';
import { EtcdKeys, type Range } from './keys.js';

export interface EtcdOptions extends EndpointOptions {
  readonly urls: readonly string[];
  readonly prefix: string;
  /** How long a call keeps trying endpoints. */
  readonly timeoutMs: number;
}

/** Longer than an etcd election, so that a slow endpoint is not mistaken for a dead one. */
const ATTEMPT_MS = 2000;
const PAUSE_MS = 100;

type OnEvents = (events: readonly IEvent[]) => void;
type EtcdCall<T> = (endpoint: Endpoint, options: { deadline: number }) => Promise<T>;

/**
 * Talks to one etcd endpoint at a time, and moves to the next on failure. Watches move too, because a watch on an
 * endpoint that is cut off from its peers would just fall silent.
 */
export class Etcd {
  readonly keys: EtcdKeys;
  isClosed: boolean = false;
  /** A problem that needs an operator, although writes still succeed. */
  alarm: string | undefined;
  private readonly endpoints: readonly Endpoint[];
  private moves: number = 0;
  private readonly watches: Set<() => void> = new Set();

  constructor(
    readonly options: EtcdOptions,
    readonly clock: Clock,
    readonly log: Logger,
  ) {
    this.keys = new EtcdKeys(options.prefix);
    this.endpoints = options.urls.map((url) => new Endpoint(url, options, ATTEMPT_MS));
  }

  /** The call may be repeated after it has taken effect, so it must be idempotent. */
  async call<T>(call: EtcdCall<T>, attemptMs: number = ATTEMPT_MS): Promise<T> {
    const end = this.clock.now() + this.options.timeoutMs;
    for (let attempt = 1; ; attempt++) {
      if (this.isClosed) throw new UnavailableError('the connection to etcd is closed');
      const { moves, endpoint } = this;
      try {
        return await call(endpoint, { deadline: Date.now() + attemptMs });
      } catch (error) {
        const isLoginStale = this.options.user !== undefined && needsLogin(error);
        const refusal = isLoginStale ? undefined : EtcdRefusal.of(error);
        if (refusal) throw refusal;
        if (!isLoginStale && moves === this.moves) this.move();
        // A stall of this process alone must not look like an outage.
        if (attempt > 1 && this.clock.now() >= end)
          throw new UnavailableError(`etcd is unreachable or has no quorum (${causeOf(error)})`);
        if (attempt >= this.endpoints.length) await sleep(this.clock, PAUSE_MS);
      }
    }
  }

  /** If there is more than one attempt, an earlier one may have taken effect, or may still do so. */
  txn(request: ITxnRequest, onAttempt?: () => void): Promise<ITxnResponse> {
    return this.call((endpoint, options) => {
      onAttempt?.();
      return endpoint.call('KV/Txn', request, options);
    });
  }

  /** The read is linearizable unless `revision` is given. It is paged, so that no reply is huge. */
  async read(range: Range, pageSize: number, revision?: string): Promise<{ revision: string; found: IKeyValue[] }> {
    const found: IKeyValue[] = [];
    for (let { key } = range, at = revision; ; ) {
      const request = { ...range, key, limit: pageSize, revision: at };
      const { kvs, more, header } = await this.call((endpoint, options) => endpoint.call('KV/Range', request, options));
      at ??= header.revision;
      found.push(...kvs);
      if (!more) return { revision: at, found };
      key = Buffer.concat([(kvs.at(-1) as IKeyValue).key, Buffer.of(0)]);
    }
  }

  /**
   * Watches until the client is closed. After any interruption, `begin` must reread the current state and return its
   * revision.
   */
  watch(range: Range, begin: () => Promise<string>, onEvents: OnEvents): void {
    const follow = async (): Promise<void> => {
      while (!this.isClosed) {
        try {
          await this.watchOnce(range, await begin(), onEvents);
        } catch (error) {
          this.log.debug(`a watch on etcd broke: ${causeOf(error)}`);
        }
        if (!this.isClosed) await sleep(this.clock, PAUSE_MS);
      }
    };
    void follow();
  }

  close(): void {
    this.isClosed = true;
    this.move();
    for (const endpoint of this.endpoints) endpoint.close();
  }

  private get endpoint(): Endpoint {
    return this.endpoints[this.moves % this.endpoints.length] as Endpoint;
  }

  private move(): void {
    this.moves++;
    for (const end of [...this.watches]) end();
  }

  private async watchOnce(range: Range, revision: string, onEvents: OnEvents): Promise<void> {
    const broken = deferred<unknown>();
    const forget = addTo(this.watches, () => broken.resolve(new Error('the endpoint has failed')));
    const stream = await this.endpoint.stream('Watch/Watch').catch((error) => broken.resolve(error));
    let isLive = true;
    stream?.on('error', broken.resolve).on('end', () => broken.resolve(new Error('etcd ended it')));
    stream?.on('data', ({ canceled, cancel_reason, events }: IWatchResponse) => {
      if (canceled) broken.resolve(new Error(cancel_reason || 'its revision was compacted'));
      else if (isLive && events.length > 0) onEvents(events);
    });
    stream?.write({ create_request: { ...range, start_revision: String(BigInt(revision) + 1n) } });
    const cause = await broken.promise;
    isLive = false;
    forget();
    stream?.cancel();
    throw cause;
  }
}
