import { type Pausable, runNow } from '../../common/pausable.js';
import type { Data, DataObject } from '../../yang/data/data.js';
import { checkedMove, type Where } from '../../yang/data/order.js';
import { valueAt } from '../../yang/data/tree.js';
import { type Input, type Place, resolvePlace } from '../../yang/data/typed-path.js';
import { DataError } from '../../yang/errors.js';
import type { Scope } from '../scope.js';
import { applyRun, type Edit, EntryEdit } from './edit.js';

/** An edit operation of RFC 6241, as data. `replace` is what `put` does. */
export type Operation =
  | { readonly operation: 'replace' | 'merge' | 'create'; readonly path: Place<unknown>; readonly value: unknown }
  | { readonly operation: 'delete' | 'remove'; readonly path: Place<unknown> }
  | {
      readonly operation: 'move';
      readonly path: Place<unknown>;
      readonly where: Where;
      readonly point?: Place<unknown>;
    };

/** Chooses edits from the latest data. It must be synchronous, and may be run more than once. */
export type UpdateFn = (draft: Draft) => void;

const OPERATIONS: readonly string[] = ['replace', 'merge', 'create', 'delete', 'remove', 'move'];

/** The ways to change data. Missing parents are created. A value is checked against the schema and copied at once. */
export abstract class Editor {
  /**
   * Takes edits as data.
   * @throws {DataError} When a path or a value does not fit the schema, as each of the methods below does.
   */
  abstract apply(operations: Iterable<Operation>): void;

  /** Creates or replaces. */
  put<T = Data>(path: Place<T>, value: NoInfer<Input<T>>): void {
    this.apply([{ operation: 'replace', path, value }]);
  }

  /** Lays the value over what is there. Lists merge by key. */
  merge<T = Data>(path: Place<T>, value: NoInfer<Partial<Input<T>>>): void {
    this.apply([{ operation: 'merge', path, value }]);
  }

  /** Fails with `data-exists` when something is there. */
  create<T = Data>(path: Place<T>, value: NoInfer<Input<T>>): void {
    this.apply([{ operation: 'create', path, value }]);
  }

  /** Fails with `data-missing` when nothing is there. */
  delete(path: Place<unknown>): void {
    this.apply([{ operation: 'delete', path }]);
  }

  /** Deletes what is there, if anything. */
  remove(path: Place<unknown>): void {
    this.apply([{ operation: 'remove', path }]);
  }

  /**
   * Gives an entry of a list or leaf-list that is `ordered-by user` another place. A new entry is last until then.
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

/** A private tree and the edits that made it. Edits are carried out when it is next read, so that many can be paced. */
export class Draft extends Editor {
  /** @internal */
  readonly edits: Edit[] = [];
  /** @internal How many of them have been carried out. After a failure, the next is the one that failed. */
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

  /** What is there, with the edits so far. */
  get<T = Data>(place: Place<T>): T | undefined {
    return valueAt(this.root, resolvePlace(this.scope.schema, place)) as T | undefined;
  }

  apply(operations: Iterable<Operation>): void {
    if (this.isSealed) throw new Error('this has ended, and takes no more edits');
    for (const operation of operations) this.edits.push(toEdit(this.scope, operation));
  }

  /** @internal */
  follow(plan: (draft: Draft) => unknown): Pausable<DataObject> {
    const result = plan(this);
    if (!(result instanceof Promise)) return this.seal();
    // Its later edits would be lost, or all other commits would have to wait for it.
    result.catch(() => undefined);
    throw new TypeError('the plan of an update must be synchronous; use a transaction to await');
  }

  /** @internal Takes edits that are bound to the schema already. */
  adopt(edits: readonly Edit[]): void {
    for (const edit of edits) this.edits.push(edit);
  }

  /** @internal */
  seal(): Pausable<DataObject> {
    this.isSealed = true;
    return this.settle();
  }

  /** An edit that fails stays next in line, so a draft that has one can never be committed without it. */
  private *settle(): Pausable<DataObject> {
    for (let count = 0; this.applied < this.edits.length; this.applied += count) {
      [this.view, count] = applyRun(this.scope.schema, this.view, this.edits, this.applied);
      yield;
    }
    return this.view;
  }
}
