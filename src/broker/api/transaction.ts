import type { Data, DataObject } from '../../yang/data/data.js';
import type { DataPath } from '../../yang/data/path.js';
import { startsWith } from '../../yang/data/path-map.js';
import { valueAt, withValuesFrom } from '../../yang/data/tree.js';
import { type Place, resolvePlace } from '../../yang/data/typed-path.js';
import type { Commit } from '../commit/commit.js';
import { Draft, Editor, type Operation, type UpdateFn } from '../commit/draft.js';
import { optimistically } from '../commit/optimistic.js';
import { type CommitNote, noteOf, type UpdateOptions } from '../commit/request.js';
import type { Store } from '../commit/store.js';
import type { Scope } from '../scope.js';

/** A snapshot of a datastore. It holds no lock, and need not be closed. */
export class ReadTransaction {
  /** The snapshot, with what refreshers have added for the reads so far. */
  private view: Promise<DataObject>;
  private readonly seen: DataPath[] = [];

  /** @internal */
  constructor(
    private readonly store: Store,
    private readonly scope: Scope,
    snapshot: DataObject,
  ) {
    this.view = Promise.resolve(snapshot);
  }

  /**
   * Reads from the snapshot. Data that a refresher supplies is fetched at its first read, and then stays the same.
   * @returns The data, or undefined if nothing is there.
   */
  async read<T = Data>(place: Place<T>): Promise<T | undefined> {
    const path = resolvePlace(this.scope.schema, place);
    return valueAt(await this.rootFor(path), path) as T | undefined;
  }

  /** @internal */
  rootFor(path: DataPath): Promise<DataObject> {
    const { store, scope, seen, view } = this;
    if (!store.refreshers.cover(path)) return view;
    const next = view.then(async (root) => {
      if (seen.some((earlier) => startsWith(path, earlier))) return root;
      const fresh = withValuesFrom(scope.schema.root, await store.refreshers.refresh(root, path), root, seen);
      seen.push(path);
      return fresh;
    });
    this.view = next.catch(() => view);
    return next;
  }
}

/** @internal The datastore or chain that a transaction starts from and is submitted to. */
export interface Origin {
  readonly store: Store;
  readonly scope: Scope;
  readonly snapshot: DataObject;
  /** `outcome` is the snapshot with the transaction's edits. */
  submit(plan: UpdateFn, outcome: DataObject, note: CommitNote): Promise<Commit>;
  cancel?(): void;
}

/**
 * A set of edits to a private snapshot, which are committed together or not at all. Once an edit has thrown, the
 * transaction cannot be committed.
 */
export class WriteTransaction extends Editor implements Disposable {
  /** @internal */
  protected readonly origin: Origin;
  /** @internal */
  protected readonly draft: Draft;
  private failure: { readonly error: unknown } | undefined;
  private hasEnded: boolean = false;

  /** @internal */
  constructor(origin: Origin) {
    super();
    this.origin = origin;
    this.draft = new Draft(origin.scope, origin.snapshot);
  }

  apply(operations: Iterable<Operation>): void {
    this.checkOpen();
    try {
      this.draft.apply(operations);
      void this.draft.root;
    } catch (error) {
      this.failure ??= { error };
      throw error;
    }
  }

  /**
   * Commits the edits, and ends the transaction.
   * @returns The commit, once it is durable and visible.
   * @throws {OptimisticLockError} If another commit has changed the same data since the snapshot.
   * @throws {ValidationError} If the schema, a validator or a commit handler refuses the edits.
   * @throws {ClaimError} If the edits change a producer's data.
   * @throws {ChainFailedError} If an earlier transaction of its chain has failed.
   */
  async commit(options?: UpdateOptions): Promise<Commit> {
    this.checkOpen();
    const note = noteOf(options);
    if (this.failure) {
      this.cancel();
      throw this.failure.error;
    }
    this.hasEnded = true;
    const { edits, root } = this.draft;
    return this.origin.submit(optimistically(this.origin.snapshot, edits), root, note);
  }

  /** Discards the edits. It does nothing after `commit`. */
  cancel(): void {
    if (!this.hasEnded) this.origin.cancel?.();
    this.hasEnded = true;
  }

  [Symbol.dispose](): void {
    this.cancel();
  }

  /** @internal */
  protected checkOpen(): void {
    if (this.hasEnded) throw new Error('the transaction has already been committed or cancelled');
  }
}

/** A {@link WriteTransaction} that can also read. */
export class ReadWriteTransaction extends WriteTransaction {
  private readonly reader: ReadTransaction = new ReadTransaction(
    this.origin.store,
    this.origin.scope,
    this.origin.snapshot,
  );

  /** Reads the snapshot with this transaction's edits applied. Data that is only read never causes a conflict. */
  async read<T = Data>(place: Place<T>): Promise<T | undefined> {
    this.checkOpen();
    const { scope, store } = this.origin;
    const path = resolvePlace(scope.schema, place);
    const { root, edits } = this.draft;
    if (!store.refreshers.cover(path)) return valueAt(root, path) as T | undefined;
    const edited = edits.map((edit) => edit.path);
    return valueAt(withValuesFrom(scope.schema.root, await this.reader.rootFor(path), root, edited), path) as
      | T
      | undefined;
  }
}
