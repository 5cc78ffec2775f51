import type { Cleanup } from '../../common/cleanup.js';
import type { DataObject } from '../../yang/data/data.js';
import type { DataPath } from '../../yang/data/path.js';
import { PathMap, startsWith } from '../../yang/data/path-map.js';
import { Path } from '../../yang/data/typed-path.js';
import { boundedPacer, isOutOfMemory, runBounded } from '../../yang/heap.js';
import { Draft } from '../commit/draft.js';
import type { Scope } from '../scope.js';

/** Brings data up to date for one reader, who asked for `requested`. What it writes to `view` is never committed. */
export type Refresher = (view: Draft, requested: Path) => void | Promise<void>;

/** Data that is too costly to keep in the tree, or that would go stale there. */
export class Refreshers {
  private readonly byPath: PathMap<{ readonly scope: Scope; readonly refresh: Refresher }> = new PathMap();
  /** The containers of the controller that no commit ever writes. */
  readonly polled: DataPath[] = [];

  add(scope: Scope, path: DataPath, refresh: Refresher): Cleanup {
    return this.byPath.add(path, { scope, refresh });
  }

  /** Whether a place lies within data that is made for each reader alone, so that a listener has to poll it. */
  needsPolling(path: DataPath): boolean {
    return this.polled.some((each) => startsWith(path, each));
  }

  cover(path: DataPath): boolean {
    return this.byPath.overlapping(path).length > 0;
  }

  /** The root as a reader of the path should see it. Longer prefixes come later, and so have the last word. */
  async refresh(root: DataObject, requested: DataPath): Promise<DataObject> {
    const pause = boundedPacer();
    let fresh = root;
    for (const { scope, refresh } of this.byPath.overlapping(requested)) {
      const view = new Draft(scope, fresh);
      try {
        await scope.call('a refresher', () => refresh(view, new Path(scope.schema, requested)));
        fresh = await runBounded(view.seal());
      } catch (error) {
        throw isOutOfMemory(error) ? error : scope.fault('a refresher', error);
      }
      await pause();
    }
    return fresh;
  }
}
