import type { Registration } from '../../common/cleanup.js';
import type { DataObject } from '../../yang/data/data.js';
import type { Commit } from '../commit/commit.js';
import type { UpdateFn } from '../commit/draft.js';
import type { CommitNote } from '../commit/request.js';
import type { Store } from '../commit/store.js';
import { ChainFailedError } from '../errors.js';
import type { Scope } from '../scope.js';
import type { Claimant } from '../shards/claims.js';
import { type Origin, ReadTransaction, ReadWriteTransaction, WriteTransaction } from './transaction.js';

/**
 * Transactions that each begin where the last one ended, without waiting for its commit. One that writes is open at a
 * time. When one fails, so do all after it, and the chain is of no further use.
 */
export class TransactionChain implements Registration {
  /** @internal */
  protected readonly store: Store;
  /** @internal */
  protected readonly scope: Scope;
  /** @internal */
  protected readonly claimant: Claimant | undefined;
  private readonly registration: Registration;
  private isClosed: boolean = false;
  private isWriting: boolean = false;
  private failure: { readonly error: unknown } | undefined;
  /** What the last transaction will leave, for as long as it is on its way. */
  private tip: { readonly root: DataObject } | undefined;

  /** @internal */
  constructor(store: Store, scope: Scope, claimant?: Claimant) {
    this.store = store;
    this.scope = scope;
    this.claimant = claimant;
    this.registration = scope.hold(() => {
      const release = claimant && store.claims.add(claimant);
      return () => {
        this.isClosed = true;
        release?.();
      };
    });
  }

  readOnly(): ReadTransaction {
    return new ReadTransaction(this.store, this.scope, this.snapshot());
  }

  /**
   * Begins where the last transaction ended, as {@link readOnly} and {@link readWrite} do.
   * @throws {ChainFailedError} After a failed commit. An open transaction or a closed chain is a plain `Error`.
   */
  writeOnly(): WriteTransaction {
    return new WriteTransaction(this.begin());
  }

  readWrite(): ReadWriteTransaction {
    return new ReadWriteTransaction(this.begin());
  }

  /** What has been submitted still goes ahead. */
  close(): void {
    this.registration.close();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  /** @internal */
  protected checkIdle(): void {
    this.checkUsable();
    if (this.isWriting) throw new Error('commit or cancel the open transaction first');
  }

  private checkUsable(): void {
    if (this.isClosed) throw new Error('the chain or producer is closed');
    if (this.failure) throw new ChainFailedError(this.failure.error);
  }

  private snapshot(): DataObject {
    this.checkIdle();
    return this.tip?.root ?? this.store.root;
  }

  private begin(): Origin {
    const { store, scope } = this;
    const snapshot = this.snapshot();
    this.isWriting = true;
    const cancel = (): void => {
      this.isWriting = false;
    };
    return { store, scope, snapshot, cancel, submit: (plan, outcome, note) => this.submit(plan, outcome, note) };
  }

  private submit(plan: UpdateFn, root: DataObject, note: CommitNote): Promise<Commit> {
    this.isWriting = false;
    this.checkUsable();
    const tip = { root };
    this.tip = tip;
    return this.store.submit({
      scope: this.scope,
      writer: this.claimant,
      sequence: this,
      note,
      update: (draft) => {
        if (this.failure) throw new ChainFailedError(this.failure.error);
        plan(draft);
      },
      onFailure: (error) => {
        this.failure ??= { error };
      },
      onSuccess: () => {
        if (this.tip === tip) this.tip = undefined;
      },
    });
  }
}
