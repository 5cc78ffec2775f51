import { noop } from 'cockatiel';
import {
  Etcd3,
  type IEvent,
  type IKeyValue,
  type IOptions,
  type ITxnRequest,
  type ITxnResponse,
  type IWatchResponse,
} from 'etcd3';
import type { Logger } from 'pino';
import { addTo } from '../../common/cleanup.js';
import { type Clock, sleep } from '../../common/clock.js';
import { deferred } from '../../common/deferred.js';
import { UnavailableError } from '../storage.js';
import { causeOf, EtcdRefusal, needsLogin, needsNoLogin } from './errors.js';
import { EtcdKeys, type Range } from './keys.js';

export interface EtcdOptions extends Pick<IOptions, 'credentials' | 'auth'> {
  readonly urls: readonly string[];
  readonly prefix: string;
  /** How long a call goes on trying endpoints. */
  readonly timeoutMs: number;
}

/** Longer than an election, so that a slow endpoint is not taken for a dead one. */
const ATTEMPT_MS = 2000;
const PAUSE_MS = 100;

const GRPC_OPTIONS = {
  'grpc.max_receive_message_length': -1,
  'grpc.initial_reconnect_backoff_ms': 200,
  'grpc.max_reconnect_backoff_ms': 1000,
  'grpc.enable_http_proxy': 0,
};

type OnEvents = (events: readonly IEvent[]) => void;
type EtcdCall<T> = (endpoint: Etcd3, options: { deadline: number }) => Promise<T>;

function connect(hosts: string, { credentials, auth }: Pick<EtcdOptions, 'credentials' | 'auth'>): Etcd3 {
  const timedAuth = auth && { ...auth, callOptions: () => ({ deadline: Date.now() + ATTEMPT_MS }) };
  const faultHandling = { host: () => noop, global: noop };
  return new Etcd3({ hosts, credentials, auth: timedAuth, faultHandling, grpcOptions: GRPC_OPTIONS });
}

/**
 * Talks to one endpoint at a time, and moves on when that fails. Watches move with it: one on an endpoint that is cut
 * off from its peers would only fall silent.
 */
export class Etcd {
  readonly keys: EtcdKeys;
  isClosed: boolean = false;
  private readonly endpoints: Etcd3[];
  private moves: number = 0;
  private readonly watches: Set<() => void> = new Set();

  constructor(
    readonly options: EtcdOptions,
    readonly clock: Clock,
    readonly log: Logger,
  ) {
    this.keys = new EtcdKeys(options.prefix);
    this.endpoints = options.urls.map((url) => connect(url, options));
  }

  /** The call may be repeated after it has taken effect, so it must be safe to. */
  async call<T>(call: EtcdCall<T>, attemptMs: number = ATTEMPT_MS): Promise<T> {
    const end = this.clock.now() + this.options.timeoutMs;
    for (let attempt = 1; ; attempt++) {
      if (this.isClosed) throw new UnavailableError('the connection to etcd is closed');
      const { moves, endpoint } = this;
      try {
        return await call(endpoint, { deadline: Date.now() + attemptMs });
      } catch (error) {
        const isLoginStale = this.options.auth !== undefined && (needsLogin(error) || needsNoLogin(error));
        const refusal = isLoginStale ? undefined : EtcdRefusal.of(error);
        if (refusal) throw refusal;
        if (isLoginStale) this.reconnect(endpoint, needsLogin(error) ? this.options.auth : undefined);
        else if (moves === this.moves) this.move();
        // A stall of this process alone must not look like an outage.
        if (attempt > 1 && this.clock.now() >= end)
          throw new UnavailableError(`etcd is unreachable or has no quorum (${causeOf(error)})`);
        if (attempt >= this.endpoints.length) await sleep(this.clock, PAUSE_MS);
      }
    }
  }

  /** After more than one attempt, an earlier one may have taken effect, or may yet. */
  txn(request: ITxnRequest, onAttempt?: () => void): Promise<ITxnResponse> {
    return this.call((endpoint, options) => {
      onAttempt?.();
      return endpoint.kv.txn(request, options);
    });
  }

  /** Linearizable, unless it is of a past revision. Goes page by page, so that no reply is huge. */
  async read(range: Range, pageSize: number, revision?: string): Promise<{ revision: string; found: IKeyValue[] }> {
    const found: IKeyValue[] = [];
    for (let { key } = range, at = revision; ; ) {
      const request = { ...range, key, limit: pageSize, revision: at };
      const { kvs, more, header } = await this.call((endpoint, options) => endpoint.kv.range(request, options));
      at ??= header.revision;
      found.push(...kvs);
      if (!more) return { revision: at, found };
      key = Buffer.concat([(kvs.at(-1) as IKeyValue).key, Buffer.of(0)]);
    }
  }

  /** Until the client is closed. After any break, `begin` reads the present state again and gives its revision. */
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

  private get endpoint(): Etcd3 {
    return this.endpoints[this.moves % this.endpoints.length] as Etcd3;
  }

  private move(): void {
    this.moves++;
    this.endWatches();
  }

  /** The library has no other way to drop a token. */
  private reconnect(stale: Etcd3, auth: EtcdOptions['auth']): void {
    const index = this.endpoints.indexOf(stale);
    if (index < 0 || this.isClosed) return;
    this.endpoints[index] = connect(this.options.urls[index] as string, { ...this.options, auth });
    this.endWatches();
    stale.close();
  }

  private endWatches(): void {
    for (const end of [...this.watches]) end();
  }

  private async watchOnce(range: Range, revision: string, onEvents: OnEvents): Promise<void> {
    const broken = deferred<unknown>();
    const forget = addTo(this.watches, () => broken.resolve(new Error('the endpoint has failed')));
    const stream = await this.endpoint.watchClient.watch().catch((error) => broken.resolve(error));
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
