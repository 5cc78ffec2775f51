import PQueue from 'p-queue';
import type { DataObject } from '../../yang/data/data.js';
import { DataError } from '../../yang/errors.js';
import { runBounded } from '../../yang/heap.js';
import { LockDeniedError } from '../lock-denied.js';
import type { Caller, Scope } from '../scope.js';
import { Draft, type UpdateFn } from './draft.js';
import type { Edit } from './edit.js';
import { optimistically } from './optimistic.js';
import type { Store } from './store.js';

interface Pending {
  /** Config as it was at the first edit. */
  readonly base: DataObject;
  readonly root: DataObject;
  readonly edits: readonly Edit[];
}

/**
 * The candidate datastore of RFC 6241, which all callers on one member share.
 *
 * It keeps a list of edits rather than a copy of config, so committing it does not undo what others have committed
 * meanwhile. The edits are in memory only. Its operations run one at a time.
 */
export class CandidateDatastore {
  private pending: Pending | undefined;
  private holder: Caller | undefined;
  private readonly turns: PQueue = new PQueue({ concurrency: 1 });

  constructor(private readonly config: Store) {}

  get root(): DataObject {
    return this.pending?.root ?? this.config.root;
  }

  /** Adds all of the plan's edits, or none. Constraints are checked only at the commit. */
  edit(scope: Scope, plan: UpdateFn): Promise<void> {
    return this.inTurn(scope.caller, async () => {
      await this.config.sync();
      const { base = this.root, edits = [] } = this.pending ?? {};
      const draft = new Draft(scope, this.root);
      const root = await runBounded(draft.follow(plan));
      if (draft.edits.length > 0) this.pending = { base, root, edits: [...edits, ...draft.edits] };
    });
  }

  /** Returns the update that a commit would submit, for a dry run. */
  plan(): UpdateFn {
    return optimistically(this.pending?.base ?? {}, this.pending?.edits ?? []);
  }

  /** Submits the edits and clears them. If `submit` fails, they are kept. */
  commit<T>(caller: Caller, submit: (plan: UpdateFn) => Promise<T>): Promise<T> {
    return this.inTurn(caller, async () => {
      const result = await submit(this.plan());
      this.pending = undefined;
      return result;
    });
  }

  discard(caller: Caller): Promise<void> {
    return this.commit(caller, async () => undefined);
  }

  /** Locks the candidate. Resolves to the unlock function, which also discards the holder's edits. */
  lock(caller: Caller): Promise<() => Promise<void>> {
    return this.turns.add(async () => {
      if (this.holder) throw new LockDeniedError(`the candidate is locked by ${this.holder.name}`, this.holder);
      if (this.pending) throw new LockDeniedError('the candidate has edits; commit or discard them first');
      this.holder = caller;
      return () =>
        this.turns.add(async () => {
          this.holder = undefined;
          this.pending = undefined;
        });
    });
  }

  private inTurn<T>(caller: Caller, work: () => Promise<T>): Promise<T> {
    return this.turns.add(() => {
      const { holder = caller } = this;
      if (holder !== caller)
        throw new DataError('in-use', `the candidate is locked by ${holder.name}`, undefined, 'locked');
      return work();
    });
  }
}
