import { addTo, type Registration } from '../../common/cleanup.js';
import type { Data, DataObject } from '../../yang/data/data.js';
import type { DataPath } from '../../yang/data/path.js';
import { touches, withValuesFrom } from '../../yang/data/tree.js';
import { type Pattern, type Place, resolvePattern, resolvePlace } from '../../yang/data/typed-path.js';
import { type Change, Commit } from '../commit/commit.js';
import type { UpdateFn } from '../commit/draft.js';
import type { OnFailure } from '../commit/listeners.js';
import { type CommitNote, type CommitRequest, noteOf, type UpdateOptions } from '../commit/request.js';
import type { Store } from '../commit/store.js';
import type { Cohort, CohortAnswer } from '../commit/two-phase.js';
import { OptimisticLockError } from '../errors.js';
import type { Caller, Scope } from '../scope.js';
import type { Refresher } from '../shards/refreshers.js';
import { TransactionChain } from './chain.js';
import { Producer } from './producer.js';
import { type Origin, ReadTransaction, ReadWriteTransaction, WriteTransaction } from './transaction.js';

export type OnChanges<T, Result> = (changes: readonly Change<T>[], commit: Commit) => Result;

/** A consumer's or provider's access to the config or the operational datastore. */
export class Datastore {
  /** @internal */
  constructor(
    private readonly store: Store,
    private readonly scope: Scope,
  ) {}

  /** @internal The latest committed root, without the data that refreshers add. */
  get root(): DataObject {
    return this.store.root;
  }

  /**
   * Reads the latest data at a place.
   * @param place - A typed path, or a RESTCONF path as text.
   * @returns The data, or undefined if nothing is there.
   * @throws {DataError} If the schema has no such place, or a refresher fails.
   */
  async read<T = Data>(place: Place<T>): Promise<T | undefined> {
    await this.sync();
    return this.readOnly().read(place);
  }

  /** In a cluster, resolves once every commit that any member has acknowledged is visible to new transactions here. */
  sync(): Promise<void> {
    return this.store.sync();
  }

  /** Takes a snapshot for reading. Later commits do not change it. */
  readOnly(): ReadTransaction {
    this.scope.checkOpen();
    return new ReadTransaction(this.store, this.scope, this.store.root);
  }

  /** Starts a transaction on a snapshot. End it with `commit` or `cancel`. */
  writeOnly(): WriteTransaction {
    return new WriteTransaction(this.begin());
  }

  /** Like {@link writeOnly}, but the transaction can also read the snapshot, with its own edits applied. */
  readWrite(): ReadWriteTransaction {
    return new ReadWriteTransaction(this.begin());
  }

  /**
   * Commits the edits that `plan` makes. The plan runs on the latest data when its turn comes, so it cannot conflict.
   * @param plan - Makes the edits. It must be synchronous, and may be run more than once.
   * @returns The commit, once it is durable and visible. Transient updates that queue together may share one commit.
   * @throws {ValidationError} If the schema, a validator or a commit handler refuses the edits.
   * @throws {ClaimError} If the edits change a producer's data.
   */
  update(plan: UpdateFn, options?: UpdateOptions): Promise<Commit> {
    return this.submit(plan, { note: noteOf(options), mayShareCommit: true });
  }

  /** @internal An update with a note for its revision. */
  revise(plan: UpdateFn, note: CommitNote, caller?: Caller, mode?: 'dry-run'): Promise<Commit> {
    return this.submit(plan, { note, caller, mode });
  }

  /** @internal Submits an update without waiting for it. A failure, such as a plugin's refusal, is logged. */
  post(plan: UpdateFn, note?: CommitNote): void {
    this.scope.notify(`an update of ${this.store.kind} data`, () => this.submit(plan, { note, mayShareCommit: true }));
  }

  /** Makes a dry run of {@link update}: resolves to the same commit or throws the same error, but changes nothing. */
  rehearse(plan: UpdateFn): Promise<Commit> {
    return this.submit(plan, { mode: 'dry-run' });
  }

  /**
   * Runs `work` in a new transaction and commits it. If another commit changed the same data first, it starts again.
   * @param attempts - The total number of attempts.
   * @throws {OptimisticLockError} If the last attempt conflicts too. Any other error is thrown at once.
   */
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

  /** Creates a chain, for transactions that build on each other without waiting for their commits. */
  createChain(): TransactionChain {
    return new TransactionChain(this.store, this.scope);
  }

  /**
   * Claims subtrees. Only the returned producer can write them, until it is closed.
   * @throws {ClaimError} If another producer has claimed any part of them.
   */
  createProducer(...subtrees: Place<unknown>[]): Producer {
    return new Producer(this.store, this.scope, subtrees);
  }

  /**
   * Calls the listener at once with the existing data, even if there is none, and then with each commit's changes in
   * order. Data that the controller computes for each reader, such as `flowkeeper:status`, arrives a moment later and
   * is then polled.
   * @param pattern - A place. Use `each` to match every entry of a list.
   * @param listener - If it returns a promise, its later commits queue until that settles. Writers and other listeners
   * do not wait.
   * @param onFailure - Receives the errors that the listener throws, and the failures of shards. By default they are
   * logged.
   */
  listen<T = Data>(pattern: Pattern<T>, listener: OnChanges<T, unknown>, onFailure?: OnFailure): Registration {
    const path = resolvePattern(this.scope.schema, pattern);
    return this.listenAll([path], (commit) => listener(commit.changes<T>(path), commit), onFailure);
  }

  /** Like {@link listen} for several patterns. The listener is called once for each commit that touches any of them. */
  listenAll(
    patterns: readonly Pattern<unknown>[],
    listener: (commit: Commit) => unknown,
    onFailure?: OnFailure,
  ): Registration {
    const { store, scope } = this;
    const paths = patterns.map((pattern) => resolvePattern(scope.schema, pattern));
    const polls = paths.filter((path) => store.refreshers.needsPolling(path)).map((path) => this.readerOf(path));
    return scope.hold(() =>
      store.listeners.add(scope, paths, new Commit(scope.schema, {}, store.root), listener, onFailure, polls),
    );
  }

  /**
   * Adds a check for each commit that changes data matching the pattern. It runs before the commit is stored.
   * @param validate - Refuses the commit by throwing a {@link DataError}. It must finish within the setting
   * `plugin-timeout`.
   */
  addValidator<T = Data>(pattern: Pattern<T>, validate: OnChanges<T, unknown>): Registration {
    return this.addCohort('a validator', pattern, async (changes, commit) => void (await validate(changes, commit)));
  }

  /**
   * Adds a handler that takes part in each commit that changes data matching the pattern. Other commits wait while it
   * runs.
   * @param prepare - Refuses as a validator does, or may return a {@link Vote}. It must not await a commit of this
   * datastore.
   */
  addCommitHandler<T = Data>(pattern: Pattern<T>, prepare: OnChanges<T, CohortAnswer>): Registration {
    return this.addCohort('a commit handler', pattern, prepare);
  }

  /**
   * Adds a function that supplies operational data before each read that overlaps the place. Listeners are not told of
   * that data.
   * @throws {TypeError} On the config datastore.
   */
  addRefresher(place: Place<unknown>, refresh: Refresher): Registration {
    const { store, scope } = this;
    if (store.kind === 'config') throw new TypeError('only operational data can have a refresher');
    const path = resolvePlace(scope.schema, place);
    if (scope.role === 'controller') store.refreshers.polled.push(path);
    return scope.provide(() => store.refreshers.add(scope, path, refresh));
  }

  /** Returns a function that reads a root containing only the data that a pattern can match. */
  private readerOf(pattern: DataPath): () => Promise<DataObject> {
    const wildcard = pattern.findIndex(({ node, keys }) => node.kind === 'list' && !keys);
    const path = wildcard < 0 ? pattern : pattern.slice(0, wildcard + 1);
    return async () => withValuesFrom(this.scope.schema.root, {}, await this.readOnly().rootFor(path), [path]);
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
    return { store, scope, snapshot: store.root, submit: (plan, _, note) => this.submit(plan, { note }) };
  }

  private async submit(
    plan: UpdateFn,
    options?: Pick<CommitRequest, 'mode' | 'note' | 'caller' | 'mayShareCommit'>,
  ): Promise<Commit> {
    const { store, scope } = this;
    scope.checkOpen();
    return store.submit({ scope, update: plan, ...options });
  }
}
