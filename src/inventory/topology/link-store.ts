import type { Broker } from '../../broker/api/broker.js';
import type { Edit } from '../../broker/commit/edit.js';
import { FeatureLevel, memberBelow } from '../../cluster/feature-level.js';
import type { Ownership } from '../../cluster/ownership.js';
import type { Cleanup } from '../../common/cleanup.js';
import type { Clock } from '../../common/clock.js';
import { itemsIn, listIn, type ModelData, objectIn, stringIn } from '../../model/data.js';
import { descend, parsePath } from '../../yang/data/path.js';
import { type DirectedLink, topologyPortOf } from './link.js';

const LINKS = 'flowkeeper-ledger:links';

/** The pause after a commit, which limits the disk writes that a flapping port causes. */
const PAUSE_MS = 1000;
/** Every probe offers its link again, so without this pause a failing store would be retried constantly. */
const PAUSE_AFTER_FAILURE_MS = 60_000;

const storedDestination = (root: ModelData, source: string): string | undefined =>
  stringIn(listIn(objectIn(root, LINKS), 'link')?.get(source), 'destination');

/** Stores the links in the ledger for the next start. A link is written only when it appears, disappears or moves. */
export class LinkStore {
  /** Destinations by source port. Undefined marks a removed link. */
  private readonly unstored: Map<string, string | undefined> = new Map();
  private writing: Promise<void> | undefined;
  private cancelPause: Cleanup | undefined;

  constructor(
    private readonly broker: Broker,
    private readonly ownership: Ownership,
    private readonly clock: Clock,
  ) {}

  load(): DirectedLink[] {
    return itemsIn(objectIn(this.broker.config.root, LINKS), 'link').map(({ source, destination }) => ({
      source: topologyPortOf(String(source)),
      destination: topologyPortOf(String(destination)),
    }));
  }

  set(source: string, destination: string | undefined): void {
    if (memberBelow(this.ownership, FeatureLevel.NETWORK)) return;
    if (this.writing || destination !== storedDestination(this.broker.config.root, source))
      this.unstored.set(source, destination);
    else this.unstored.delete(source);
    this.writeUnlessPaused();
  }

  async close(): Promise<void> {
    await this.writing;
    this.cancelPause?.();
    if (this.ownership.isInTouch) await this.commit();
  }

  private writeUnlessPaused(): void {
    if (this.writing || this.cancelPause || this.unstored.size === 0) return;
    this.writing = this.commit().then((isStored) => {
      this.writing = undefined;
      this.cancelPause = this.clock.after(isStored ? PAUSE_MS : PAUSE_AFTER_FAILURE_MS, () => {
        this.cancelPause = undefined;
        this.writeUnlessPaused();
      });
    });
  }

  /** Resolves to false if the store refuses. */
  private async commit(): Promise<boolean> {
    const { config, schema } = this.broker;
    const changes = [...this.unstored];
    this.unstored.clear();
    const editsFor = (root: ModelData): Edit[] =>
      changes.flatMap(([source, destination]): Edit | [] => {
        if (destination === storedDestination(root, source)) return [];
        const path = descend(parsePath(schema, LINKS), 'link', source);
        return destination
          ? { operation: 'replace', path, value: { source, destination } }
          : { operation: 'remove', path };
      });
    try {
      if (editsFor(config.root).length > 0) await config.update((draft) => draft.apply(editsFor(draft.root)));
      return true;
    } catch {
      for (const [source, destination] of changes)
        if (!this.unstored.has(source)) this.unstored.set(source, destination);
      return false;
    }
  }
}
