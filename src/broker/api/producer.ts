import type { Data } from '../../yang/data/data.js';
import { type Place, resolvePlace } from '../../yang/data/typed-path.js';
import type { Commit } from '../commit/commit.js';
import type { UpdateFn } from '../commit/draft.js';
import { noteOf, type UpdateOptions } from '../commit/request.js';
import type { Store } from '../commit/store.js';
import type { Scope } from '../scope.js';
import { attachShard, type ShardRegistration } from '../shards/attachment.js';
import type { Claimant } from '../shards/claims.js';
import type { Shard } from '../shards/layout.js';
import { TransactionChain } from './chain.js';

/**
 * A transaction chain with the exclusive right to write some subtrees. It keeps that claim until it is closed, even
 * after a failure.
 */
export class Producer extends TransactionChain {
  private readonly children: Set<Producer> = new Set();

  /** @internal */
  constructor(
    store: Store,
    scope: Scope,
    subtrees: readonly Place<unknown>[],
    private readonly parent?: Producer,
  ) {
    scope.checkProvider();
    const paths = subtrees.map((subtree) => resolvePlace(scope.schema, subtree));
    super(store, scope, { name: scope.name, subtrees: paths, parent: parent?.claimant } satisfies Claimant);
    parent?.children.add(this);
  }

  /**
   * Like `Datastore.update`. It does not build on earlier transactions, so its failure leaves the producer
   * usable.
   */
  async update(plan: UpdateFn, options?: UpdateOptions): Promise<Commit> {
    this.checkIdle();
    return this.store.submit({
      scope: this.scope,
      writer: this.claimant,
      sequence: this,
      update: plan,
      note: noteOf(options),
    });
  }

  /**
   * Hands some of this producer's subtrees to a child producer. They return when the child is closed.
   * @throws {ClaimError} If this producer has not claimed them, or another child has them.
   */
  createProducer(...subtrees: Place<unknown>[]): Producer {
    this.checkIdle();
    return new Producer(this.store, this.scope, subtrees, this);
  }

  /**
   * Attaches a shard at a place, which must be empty and claimed by this producer but by none of its children. The
   * shard stays attached after the producer is closed.
   * @returns The registration. Await its `ready` before you rely on the shard.
   * @throws {ClaimError} If the place does not belong to this producer.
   */
  attachShard<T = Data>(place: Place<T>, shard: NoInfer<Shard<T>>): ShardRegistration {
    this.checkIdle();
    const path = resolvePlace(this.scope.schema, place);
    this.store.claims.checkFree(this.claimant, path);
    return attachShard(this.store, this.scope, this.claimant, path, shard as Shard);
  }

  /** Releases the claim, and closes all child producers. */
  override close(): void {
    for (const child of this.children) child.close();
    this.parent?.children.delete(this);
    super.close();
  }
}
