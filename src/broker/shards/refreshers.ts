import type { Cleanup } from '../../common/cleanup.js';
import type { DataObject } from '../../yang/data/data.js';
import type { DataPath } from '../../yang/data/path.js';
import { PathMap, startsWith } from '../../yang/data/path-map.js';
import { Path } from '../../yang/data/typed-path.js';
import { boundedPacer, isOutOfMemory, runBounded } from '../../yang/heap.js';
import { Draft } from '../commit/draft.js';
import type { Scope } from '../scope.js';

/** Writes up-to-date data into `view` for one reader, who asked for `requested`. The data is never committed. */
export type Refresher = (view: Draft, requested: Path) => void | Promise<void>;

/**
 * A store's refreshers. They supply, at each read, data that is too costly to keep in the tree or would go stale there.
 */
export class Refreshers {
  private readonly byPath: PathMap<{ readonly scope: Scope; readonly refresh: Refresher }> = new PathMap();
  /** The controller's containers that only refreshers fill, and that no commit writes. */
  readonly polled: DataPath[] = [];

  add(scope: Scope, path: DataPath, refresh: Refresher): Cleanup {
    return this.byPath.add(path, { scope, refresh });
  }

  /** Whether a path lies in data that is computed for each reader, so that a listener has to poll it. */
  needsPolling(path: DataPath): boolean {
    return this.polled.some((each) => startsWith(path, each));
  }

  cover(path: DataPath): boolean {
    return this.byPath.overlapping(path).length > 0;
  }

  /**
   * Returns the root as a reader of the path should see it. Refreshers of deeper paths run later, so their data wins.
   */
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
