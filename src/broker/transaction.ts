import type { Data, DataObject } from '../yang/data.js';
import { DataError } from '../yang/errors.js';
import type { DataPath } from '../yang/path.js';
import type { Schema } from '../yang/schema.js';
import { valueAt } from '../yang/tree.js';
import { applyEdit, type Edit } from './edit.js';

/** Another commit got there first. A new transaction may succeed. */
export class OptimisticLockError extends DataError {
  constructor(path: DataPath) {
    super('in-use', 'another transaction changed this first', path);
  }
}

/** A merge never conflicts over its own node; every other edit does. Any edit conflicts with the loss of its parent. */
function conflicts({ operation, path }: Edit, base: DataObject, latest: DataObject): boolean {
  const parent = path.slice(0, -1);
  if (valueAt(base, parent) !== undefined && valueAt(latest, parent) === undefined) return true;
  return operation !== 'merge' && valueAt(base, path) !== valueAt(latest, path);
}

/** Reads and edits on a private snapshot, committed together or not at all. */
export class Transaction<Result> {
  private readonly edits: Edit[] = [];
  private view: DataObject;
  private finished: boolean = false;

  constructor(
    private readonly schema: Schema,
    private readonly base: DataObject,
    private readonly submit: (plan: (latest: DataObject) => readonly Edit[]) => Promise<Result>,
  ) {
    this.view = base;
  }

  /** Sees the snapshot and this transaction's own edits. */
  read(path: DataPath): Data | undefined {
    return valueAt(this.view, path);
  }

  edit(edit: Edit): void {
    this.checkOpen();
    this.view = applyEdit(this.schema, this.view, edit);
    this.edits.push(edit);
  }

  async commit(): Promise<Result> {
    this.checkOpen();
    this.finished = true;
    return this.submit((latest) => {
      const clash = this.edits.find((edit) => conflicts(edit, this.base, latest));
      if (clash) throw new OptimisticLockError(clash.path);
      return this.edits;
    });
  }

  private checkOpen(): void {
    if (this.finished) throw new Error('the transaction has already been committed');
  }
}
