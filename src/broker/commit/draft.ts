import { type Pausable, runNow } from '../../common/pausable.js';
import type { Data, DataObject } from '../../yang/data/data.js';
import { checkedMove, type Where } from '../../yang/data/order.js';
import { valueAt } from '../../yang/data/tree.js';
import { type Input, type Place, resolvePlace } from '../../yang/data/typed-path.js';
import { DataError } from '../../yang/errors.js';
import type { Scope } from '../scope.js';
import { applyRun, type Edit, EntryEdit } from './edit.js';

/** An edit operation of RFC 6241, as data. `replace` is the operation of `put`. */
export type Operation =
  | { readonly operation: 'replace' | 'merge' | 'create'; readonly path: Place<unknown>; readonly value: unknown }
  | { readonly operation: 'delete' | 'remove'; readonly path: Place<unknown> }
  | {
      readonly operation: 'move';
      readonly path: Place<unknown>;
      readonly where: Where;
      readonly point?: Place<unknown>;
    };

/** Makes edits on a draft of the latest data. It must be synchronous, and may be run more than once. */
export type UpdateFn = (draft: Draft) => void;

const OPERATIONS: readonly string[] = ['replace', 'merge', 'create', 'delete', 'remove', 'move'];

/**
 * The methods that edit data. Missing parents are created. Each value is checked against the schema and copied at once.
 */
export abstract class Editor {
  /**
   * Applies edits that are given as data.
   * @throws {DataError} If a path or a value does not fit the schema. The other methods throw in the same way.
   */
  abstract apply(operations: Iterable<Operation>): void;

  /** Creates or replaces the data at a path. */
  put<T = Data>(path: Place<T>, value: NoInfer<Input<T>>): void {
    this.apply([{ operation: 'replace', path, value }]);
  }

  /** Merges the value into the existing data. Lists are merged by key. */
  merge<T = Data>(path: Place<T>, value: NoInfer<Partial<Input<T>>>): void {
    this.apply([{ operation: 'merge', path, value }]);
  }

  /** Creates data. Fails with `data-exists` if something is already there. */
  create<T = Data>(path: Place<T>, value: NoInfer<Input<T>>): void {
    this.apply([{ operation: 'create', path, value }]);
  }

  /** Deletes data. Fails with `data-missing` if nothing is there. */
  delete(path: Place<unknown>): void {
    this.apply([{ operation: 'delete', path }]);
  }

  /** Deletes the data at a path, if there is any. */
  remove(path: Place<unknown>): void {
    this.apply([{ operation: 'remove', path }]);
  }

  /**
   * Moves an entry within a list or leaf-list that is `ordered-by user`. New entries are added at the end.
   * @param point - The entry that `before` and `after` refer to.
   */
  move(path: Place<unknown>, where: Where, point?: Place<unknown>): void {
    this.apply([{ operation: 'move', path, where, point }]);
  }
}

function toEdit(scope: Scope, given: Operation): Edit {
  if (given instanceof EntryEdit) return given;
  const { operation } = given;
  if (!OPERATIONS.includes(operation)) throw new RangeError(`an edit's operation is one of ${OPERATIONS.join(', ')}`);
  const path = resolvePlace(scope.schema, given.path);
  if (path.length === 0 && scope.role !== 'controller')
    throw new DataError('invalid-value', 'the root cannot be edited whole; name a top-level node');
  if (operation === 'move')
    return checkedMove(
      path,
      given.where,
      given.point === undefined ? undefined : resolvePlace(scope.schema, given.point),
    );
  if (operation === 'delete' || operation === 'remove') return { operation, path };
  const value = scope.bindValue(path, 'value' in given ? given.value : undefined);
  if (value !== undefined) return { operation, path, value };
  if (operation === 'replace') return { operation: 'remove', path };
  throw new DataError('invalid-value', `there is nothing to ${operation}`, path);
}

/**
 * A private copy of a datastore, with the edits that have been made to it. Edits are applied only when the draft is
 * next read or is committed, so an edit's failure may surface then. A draft accepts no edits after its callback has
 * finished.
 */
export class Draft extends Editor {
  /** @internal */
  readonly edits: Edit[] = [];
  /** @internal How many edits have been applied. After a failure, this is the index of the failed one. */
  applied: number = 0;
  private view: DataObject;
  private isSealed: boolean = false;

  /** @internal */
  constructor(
    private readonly scope: Scope,
    root: DataObject,
  ) {
    super();
    this.view = root;
  }

  /** @internal */
  get root(): DataObject {
    return this.applied === this.edits.length ? this.view : runNow(this.settle());
  }

  /** Returns the data at a place, with the edits so far applied. */
  get<T = Data>(place: Place<T>): T | undefined {
    return valueAt(this.root, resolvePlace(this.scope.schema, place)) as T | undefined;
  }

  apply(operations: Iterable<Operation>): void {
    if (this.isSealed)
      throw new Error('this draft has ended, and takes no more edits; make all edits before your callback finishes');
    for (const operation of operations) this.edits.push(toEdit(this.scope, operation));
  }

  /** @internal */
  follow(plan: (draft: Draft) => unknown): Pausable<DataObject> {
    const result = plan(this);
    if (!(result instanceof Promise)) return this.seal();
    // An async plan would either lose its later edits, or make all other commits wait for it.
    result.catch(() => undefined);
    throw new TypeError('the plan of an update must be synchronous; use a transaction to await');
  }

  /** @internal Adds edits that are already bound to the schema. */
  adopt(edits: readonly Edit[]): void {
    for (const edit of edits) this.edits.push(edit);
  }

  /** @internal */
  seal(): Pausable<DataObject> {
    this.isSealed = true;
    return this.settle();
  }

  /** Applies the pending edits. A failed edit stays next in line, so the draft can never be committed without it. */
  private *settle(): Pausable<DataObject> {
    for (let count = 0; this.applied < this.edits.length; this.applied += count) {
      [this.view, count] = applyRun(this.scope.schema, this.view, this.edits, this.applied);
      yield;
    }
    return this.view;
  }
}
