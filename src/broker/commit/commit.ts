import type { Data, DataObject } from '../../yang/data/data.js';
import { changesAt, valueAt } from '../../yang/data/tree.js';
import { Path, type Pattern, type Place, resolvePattern, resolvePlace } from '../../yang/data/typed-path.js';
import { boundedList } from '../../yang/heap.js';
import type { Schema } from '../../yang/schema.js';

/** What was written at one place. A creation has no `before`, and a deletion no `after`. */
export interface Change<T = Data> {
  readonly path: Path<T>;
  readonly before: T | undefined;
  readonly after: T | undefined;
}

/** A datastore on either side of one transaction. */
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

  /** What is anywhere in the datastore after the commit. */
  get<T = Data>(place: Place<T>): T | undefined {
    return valueAt(this.after, resolvePlace(this.schema, place)) as T | undefined;
  }

  /**
   * What the commit wrote at the places that match. Writing equal content again counts.
   * @throws {DataError} With the tag `out-of-memory`, when they are too many for the heap.
   */
  changes<T = Data>(pattern: Pattern<T>): Change<T>[] {
    const { schema } = this;
    return boundedList(
      changesAt(resolvePattern(schema, pattern), this.before, this.after),
      ({ path, before, after }) => ({ path: new Path(schema, path), before, after }) as Change<T>,
    );
  }
}
