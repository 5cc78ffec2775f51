import { addTo, type Registration } from '../../common/cleanup.js';
import type { Data, DataObject } from '../../yang/data/data.js';
import { touches } from '../../yang/data/tree.js';
import { type Pattern, type Place, resolvePattern, resolvePlace } from '../../yang/data/typed-path.js';
import { type Change, Commit } from '../commit/commit.js';
import type { UpdateFn } from '../commit/draft.js';
import type { OnFailure } from '../commit/listeners.js';
import type { CommitRequest } from '../commit/request.js';
import type { Store } from '../commit/store.js';
import type { Cohort, CohortAnswer } from '../commit/two-phase.js';
import { OptimisticLockError } from '../errors.js';
import type { Scope } from '../scope.js';
import type { Refresher } from '../shards/refreshers.js';
import { TransactionChain } from './chain.js';
import { Producer } from './producer.js';
import { type Origin, ReadTransaction, ReadWriteTransaction, WriteTransaction } from './transaction.js';

export type OnChanges<T, Result> = (changes: readonly Change<T>[], commit: Commit) => Result;

/** Config or operational data, as one consumer or provider has it. */
export class Datastore {
  private readonly store: Store;
  private readonly scope: Scope;

  /** @internal */
  constructor(store: Store, scope: Scope) {
    this.store = store;
    this.scope = scope;
  }

  /** @internal The latest committed root, without what refreshers add. */
  get root(): DataObject {
    return this.store.root;
  }

  /** One read of the latest data. */
  async read<T = Data>(place: Place<T>): Promise<T | undefined> {
    await this.sync();
    return this.readOnly().read(place);
  }

  /** In a cluster, resolves once all that any member has acknowledged is visible to new transactions here. */
  sync(): Promise<void> {
    return this.store.sync();
  }

  readOnly(): ReadTransaction {
    this.scope.checkOpen();
    return new ReadTransaction(this.store, this.scope, this.store.root);
  }

  writeOnly(): WriteTransaction {
    return new WriteTransaction(this.begin());
  }

  readWrite(): ReadWriteTransaction {
    return new ReadWriteTransaction(this.begin());
  }

  /** Commits edits that are chosen when their turn has come, and so cannot conflict. */
  update(plan: UpdateFn): Promise<Commit> {
    return this.submit(plan);
  }

  /** @internal An update that nobody waits for. A plugin may refuse it, so its failure is logged. */
  post(plan: UpdateFn): void {
    this.scope.notify(`an update of ${this.store.kind} data`, () => this.update(plan));
  }

  /** What `update` would commit, with every check, while nothing changes. */
  rehearse(plan: UpdateFn): Promise<Commit> {
    return this.submit(plan, 'rehearsal');
  }

  /** Runs the work in a new transaction and commits that; after an `OptimisticLockError` again, up to `attempts` in all. */
  async retry(work: (transaction: ReadWriteTransaction) => unknown, attempts: number = 3): Promise<Commit> {
    if (!Number.isInteger(attempts) || attempts < 1) throw new RangeError('"attempts" must be a whole number above 0');
    for (let attempt = 1; ; attempt++) {
      await this.sync();
      const transaction = this.readWrite();
      await work(transaction);
      try {
        return await transaction.commit();
      } catch (error) {
        if (attempt === attempts || !(error instanceof OptimisticLockError)) throw error;
      }
    }
  }

  createChain(): TransactionChain {
    return new TransactionChain(this.store, this.scope);
  }

  /** Claims subtrees, or throws a `ClaimError` when another producer has any of them. */
  createProducer(...subtrees: Place<unknown>[]): Producer {
    return new Producer(this.store, this.scope, subtrees);
  }

  /** Calls the listener at once with what exists, even if that is nothing, and then with each commit's changes in order. */
  listen<T = Data>(pattern: Pattern<T>, listener: OnChanges<T, unknown>, onFailure?: OnFailure): Registration {
    const path = resolvePattern(this.scope.schema, pattern);
    return this.listenAll([path], (commit) => listener(commit.changes<T>(path), commit), onFailure);
  }

  /** `listen` on several subtrees: one call for each commit that touches any of them. */
  listenAll(
    patterns: readonly Pattern<unknown>[],
    listener: (commit: Commit) => unknown,
    onFailure?: OnFailure,
  ): Registration {
    const { store, scope } = this;
    const paths = patterns.map((pattern) => resolvePattern(scope.schema, pattern));
    return scope.hold(() =>
      store.listeners.add(scope, paths, new Commit(scope.schema, {}, store.root), listener, onFailure),
    );
  }

  /** The validator refuses a commit by throwing a `DataError`. */
  addValidator<T = Data>(pattern: Pattern<T>, validate: OnChanges<T, unknown>): Registration {
    return this.addCohort('a validator', pattern, async (changes, commit) => void (await validate(changes, commit)));
  }

  /** The handler refuses as a validator does, or prepares and returns how to finish. Other commits wait meanwhile. */
  addCommitHandler<T = Data>(pattern: Pattern<T>, prepare: OnChanges<T, CohortAnswer>): Registration {
    return this.addCohort('a commit handler', pattern, prepare);
  }

  /** The refresher runs before each read that overlaps the place. Listeners do not hear of what it supplies. */
  addRefresher(place: Place<unknown>, refresh: Refresher): Registration {
    const { store, scope } = this;
    if (store.kind === 'config') throw new TypeError('only operational data can have a refresher');
    return scope.provide(() => store.refreshers.add(scope, resolvePlace(scope.schema, place), refresh));
  }

  private addCohort<T>(what: string, pattern: Pattern<T>, ask: OnChanges<T, CohortAnswer>): Registration {
    const { store, scope } = this;
    const path = resolvePattern(scope.schema, pattern);
    const cohortFor = (commit: Commit): Cohort | undefined =>
      touches(path, commit.before, commit.after)
        ? { scope, what, ask: () => ask(commit.changes<T>(path), commit) }
        : undefined;
    return scope.provide(() => addTo(store.handlers, cohortFor));
  }

  private begin(): Origin {
    const { store, scope } = this;
    scope.checkOpen();
    return { store, scope, snapshot: store.root, submit: (plan) => this.submit(plan) };
  }

  private async submit(plan: UpdateFn, mode?: CommitRequest['mode']): Promise<Commit> {
    const { store, scope } = this;
    scope.checkOpen();
    return store.submit({ scope, plan, mode });
  }
}
