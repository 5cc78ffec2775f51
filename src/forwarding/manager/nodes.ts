import PQueue from 'p-queue';
import type { Cleanup } from '../../common/cleanup.js';
import type { Clock } from '../../common/clock.js';
import type { Pausable } from '../../common/pausable.js';
import { runNow, runPaced, SLICE_MS } from '../../common/pausable.js';
import type { SwitchPorts } from '../mapping/compile/switch-ports.js';
import type { DesiredRules } from '../state/desired.js';
import type { SwitchWriter } from '../sync/writer.js';

/** A switch that has config, is connected, or was lately. */
export interface ManagedNode {
  readonly id: string;
  readonly desired: DesiredRules;
  /** The wire version that its entries are compiled for. */
  version: number;
  /** As of its latest connection. */
  ports?: SwitchPorts;
  writer?: SwitchWriter;
  lastDisconnect?: { readonly at: number; readonly reason: string };
}

/** Lets the first switches connect undisturbed. */
const BACKGROUND_DELAY_MS = 2000;

/**
 * The manager's switches. After a start on a large store, the config of each is read and compiled when it is first
 * needed, or else in the background. Nobody sees a part of it: `get` does at once whatever is left.
 */
export class ManagedNodes {
  private readonly nodes: Map<string, ManagedNode> = new Map();
  private readonly loads: Map<string, Pausable<void>> = new Map();
  private readonly queue: PQueue = new PQueue({ concurrency: 2 });
  private failure: Error | undefined;

  /** `onFailure` is called if stored config cannot be read. */
  constructor(private readonly onFailure: (error: Error) => void) {}

  add(node: ManagedNode, load?: Pausable<void>): void {
    this.nodes.set(node.id, node);
    if (load) this.loads.set(node.id, load);
  }

  get(id: string): ManagedNode | undefined {
    if (this.loads.size > 0) runNow(this.load(id));
    return this.nodes.get(id);
  }

  /** For what does not depend on its config. */
  peek(id: string): ManagedNode | undefined {
    return this.nodes.get(id);
  }

  has(id: string): boolean {
    return this.nodes.has(id);
  }

  isLoaded(id: string): boolean {
    return !this.loads.has(id);
  }

  hasConfig(id: string): boolean {
    return !this.isLoaded(id) || Boolean(this.nodes.get(id)?.desired.entries.size);
  }

  keys(): Iterable<string> {
    return this.nodes.keys();
  }

  /** As `peek` gives them. */
  values(): Iterable<ManagedNode> {
    return this.nodes.values();
  }

  delete(id: string): void {
    this.nodes.delete(id);
  }

  /** Few at a time, since each takes a slice of every turn of the event loop. */
  async loaded(id: string): Promise<void> {
    if (this.loads.has(id)) await this.queue.add(() => runPaced(this.load(id)));
  }

  /** Several may drive one load. One that has failed never counts as done. */
  *load(id: string): Pausable<void> {
    for (let load = this.loads.get(id); load; load = this.loads.get(id)) {
      if (this.failure) throw this.failure;
      try {
        if (load.next().done) this.loads.delete(id);
      } catch (error) {
        this.failure = error as Error;
        this.onFailure(this.failure);
      }
      yield;
    }
  }

  /** It takes half of the time, until it is done or stopped. */
  loadInBackground(clock: Clock): Cleanup {
    const step = (): void => {
      const start = performance.now();
      for (const id of this.failure ? [] : this.loads.keys()) {
        for (const load = this.load(id); !load.next().done; ) {
          if (performance.now() - start < SLICE_MS && !this.failure) continue;
          cancel = clock.after(SLICE_MS, step);
          return;
        }
      }
    };
    let cancel = clock.after(BACKGROUND_DELAY_MS, step);
    return () => cancel();
  }
}
