import { EventEmitter } from 'eventemitter3';
import type { Cluster } from '../cluster/cluster.js';
import { addTo, type Cleanup } from '../common/cleanup.js';
import type { Clock } from '../common/clock.js';

interface Version<T> {
  readonly value: T;
  readonly setAt: number;
  readonly member: string;
}

/**
 * A value that an RPC sets to override a setting. Every member uses the latest value and passes it to members that
 * join. The value is not stored, so the setting applies again once all members have stopped.
 */
export class SharedValue<T> extends EventEmitter<{ change: [] }> {
  readonly close: Cleanup;
  private latest: Version<T> | undefined;
  private readonly followers: Set<(version: Version<T>) => void> = new Set();

  constructor(
    private readonly name: string,
    private readonly initial: T,
    private readonly cluster: Cluster,
    private readonly clock: Clock,
  ) {
    super();
    const { peers } = cluster;
    peers.serve(`set-${name}`, async (version, reply) => {
      this.accept(version as Version<T>);
      await reply.send({});
    });
    const follow = peers.feed(name, (_: null, push: (version: Version<T>) => void) => {
      if (this.latest) push(this.latest);
      return addTo(this.followers, push);
    });
    this.close = follow(null, { item: (_, version) => this.accept(version) }).close;
  }

  get value(): T {
    return this.latest ? this.latest.value : this.initial;
  }

  /** Resolves once the reachable members have the value. The others get it from the feed later. */
  async set(value: T): Promise<void> {
    const { ownership, peers } = this.cluster;
    this.cluster.checkInTouch();
    const setAt = Math.max(this.clock.now(), (this.latest?.setAt ?? 0) + 1);
    const version = { value, setAt, member: ownership.member };
    this.accept(version);
    await peers.askAll(`set-${this.name}`, version);
  }

  private accept(version: Version<T>): void {
    const { latest } = this;
    if (latest && (version.setAt === latest.setAt ? version.member <= latest.member : version.setAt < latest.setAt))
      return;
    this.latest = version;
    for (const push of this.followers) push(version);
    this.emit('change');
  }
}
