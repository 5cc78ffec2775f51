import type { Data, DataObject } from '../../yang/data/data.js';
import { changesAt, valueAt } from '../../yang/data/tree.js';
import { Path, type Pattern, type Place, resolvePattern, resolvePlace } from '../../yang/data/typed-path.js';
import { boundedList } from '../../yang/heap.js';
import type { Schema } from '../../yang/schema.js';

/** A write at one place. `before` is undefined for a creation, and `after` for a deletion. */
export interface Change<T = Data> {
  readonly path: Path<T>;
  readonly before: T | undefined;
  readonly after: T | undefined;
}

/** The contents of a datastore before and after one transaction. */
export class Commit {
  /** @internal */
  readonly before: DataObject;
  /** @internal */
  readonly after: DataObject;

  /** @internal */
  constructor(
    private readonly schema: Schema,
    before: DataObject,
    after: DataObject,
  ) {
    this.before = before;
    this.after = after;
  }

  /** Returns the data at any place in the datastore, as it is after the commit. */
  get<T = Data>(place: Place<T>): T | undefined {
    return valueAt(this.after, resolvePlace(this.schema, place)) as T | undefined;
  }

  /**
   * Returns what the commit wrote at the places that match. Writing the same content again counts as a change.
   * @throws {DataError} With the tag `out-of-memory`, if the changes do not fit in the heap.
   */
  changes<T = Data>(pattern: Pattern<T>): Change<T>[] {
    const { schema } = this;
    return boundedList(
      changesAt(resolvePattern(schema, pattern), this.before, this.after),
      ({ path, before, after }) => ({ path: new Path(schema, path), before, after }) as Change<T>,
    );
  }
}
