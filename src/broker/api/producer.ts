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

/** A chain that alone may write its subtrees. It keeps the claim until it is closed, even after a failure. */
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

  /** As the datastore's `update`. It builds on no transaction, so its failure leaves the producer usable. */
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
   * Hands some of its subtrees to a child, and has them back when the child is closed.
   * @throws {ClaimError} When they are not its own, or a child has them.
   */
  createProducer(...subtrees: Place<unknown>[]): Producer {
    this.checkIdle();
    return new Producer(this.store, this.scope, subtrees, this);
  }

  /**
   * The place must be claimed by this producer and by no child, and must be empty. The shard outlives the producer.
   * @returns Await its `ready` before you rely on the shard.
   * @throws {ClaimError} When the place is not its own.
   */
  attachShard<T = Data>(place: Place<T>, shard: NoInfer<Shard<T>>): ShardRegistration {
    this.checkIdle();
    const path = resolvePlace(this.scope.schema, place);
    this.store.claims.checkFree(this.claimant, path);
    return attachShard(this.store, this.scope, this.claimant, path, shard as Shard);
  }

  /** Closes its children too. */
  override close(): void {
    for (const child of this.children) child.close();
    this.parent?.children.delete(this);
    super.close();
  }
}
