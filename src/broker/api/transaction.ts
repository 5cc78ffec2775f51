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

/** A datastore as it was at one instant. It holds no lock, and needs no closing. */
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
   * Data that a refresher supplies is as of its first read.
   * @returns Undefined when nothing is there.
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

/** @internal Where a transaction begins and ends. */
export interface Origin {
  readonly store: Store;
  readonly scope: Scope;
  readonly snapshot: DataObject;
  /** `outcome` is the snapshot with the transaction's edits. */
  submit(plan: UpdateFn, outcome: DataObject, note: CommitNote): Promise<Commit>;
  cancel?(): void;
}

/** Edits to a private snapshot, committed together or not at all. After an edit has thrown, it cannot be committed. */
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
   * @returns The commit, once it is durable and visible.
   * @throws {OptimisticLockError} When another commit has changed the same data since the snapshot.
   * @throws {ValidationError} When the schema, a validator or a commit handler refuses it.
   * @throws {ClaimError} When it changes a producer's data.
   * @throws {ChainFailedError} When an earlier transaction of its chain has failed.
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

  /** Drops the edits. After `commit` it does nothing. */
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

  /** Sees the snapshot and this transaction's own edits. What is only read causes no conflict. */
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
