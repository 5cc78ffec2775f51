import type { Cleanup } from '../../common/cleanup.js';
import { type Data, type DataObject, sameData } from '../../yang/data/data.js';
import type { DataPath } from '../../yang/data/path.js';
import { PathMap, startsWith } from '../../yang/data/path-map.js';
import { valueAt, withValueAt } from '../../yang/data/tree.js';
import { type Input, Path } from '../../yang/data/typed-path.js';
import type { Schema } from '../../yang/schema.js';
import type { Change, Commit } from '../commit/commit.js';
import type { Cohort, CohortAnswer } from '../commit/two-phase.js';
import type { Scope } from '../scope.js';
import type { Refresher } from './refreshers.js';

/**
 * An application that is the source of a subtree's data. The datastore keeps a copy in memory, so transactions and
 * listeners can span shards.
 */
export interface Shard<T = Data> {
  /** The shard's data at the time it is attached. */
  readonly data?: Input<T>;
  /**
   * Receives each change to the shard's subtree, except those inside nested shards, and answers as a commit handler
   * does. A shard of config must implement this, because nothing else stores its data.
   */
  prepare?(change: Change<T>): CohortAnswer;
  /** Supplies data before each read that overlaps the shard, as a refresher does. */
  readonly refresh?: Refresher;
}

/** A shard, and the path at which it is attached. */
export interface Attachment {
  readonly scope: Scope;
  readonly path: DataPath;
  readonly shard: Pick<Shard, 'prepare'>;
}

/**
 * @internal Maps data to its shard, which is the one with the longest matching path. Other data is in the store's own
 * storage.
 */
export class ShardLayout {
  private readonly byPath: PathMap<Attachment> = new PathMap();
  private readonly takingChanges: Set<Attachment> = new Set();

  constructor(private readonly schema: Schema) {}

  has(path: DataPath): boolean {
    return this.byPath.along(path).some((other) => startsWith(other.path, path));
  }

  add(attachment: Attachment): Cleanup {
    const remove = this.byPath.add(attachment.path, attachment);
    if (attachment.shard.prepare) this.takingChanges.add(attachment);
    return () => {
      remove();
      this.takingChanges.delete(attachment);
    };
  }

  /** Returns the paths of the shards that lie inside a path. */
  inside(path: DataPath): DataPath[] {
    return this.byPath.below(path).map((attachment) => attachment.path);
  }

  /** Returns a root without the data of the shards that lie inside a path. */
  without(root: DataObject, path: DataPath = []): DataObject {
    return this.inside(path).reduce((rest, inner) => withValueAt(this.schema.root, rest, inner, undefined), root);
  }

  /** Returns a cohort for each shard whose own data a commit changes. */
  cohorts({ before, after }: Commit, except?: Attachment): Cohort[] {
    return [...this.takingChanges].flatMap((attachment): Cohort[] => {
      const { scope, path, shard } = attachment;
      if (attachment === except || valueAt(before, path) === valueAt(after, path)) return [];
      const [was, is] = [before, after].map((root) => valueAt(this.without(root, path), path));
      const change = { path: new Path(scope.schema, path), before: was, after: is };
      return sameData(was, is) ? [] : [{ scope, what: 'a shard', ask: () => shard.prepare?.(change) }];
    });
  }
}
