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
 * A sequence of transactions in which each sees the edits of the previous one, without waiting for its commit. Only one
 * writing transaction can be open at a time. If one fails, all later ones fail too, and the chain cannot be used again.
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
  /** The root that the last submitted transaction will leave. Cleared once that transaction is committed. */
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
   * Starts a transaction from the result of the previous one, as {@link readOnly} and {@link readWrite} do.
   * @throws {ChainFailedError} If an earlier commit has failed. A closed chain, or one with an open transaction, throws
   * a plain `Error`.
   */
  writeOnly(): WriteTransaction {
    return new WriteTransaction(this.begin());
  }

  readWrite(): ReadWriteTransaction {
    return new ReadWriteTransaction(this.begin());
  }

  /** Closes the chain. Transactions that have been submitted are still committed. */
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
