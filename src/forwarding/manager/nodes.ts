import PQueue from 'p-queue';
import type { Cleanup } from '../../common/cleanup.js';
import type { Clock } from '../../common/clock.js';
import type { Pausable } from '../../common/pausable.js';
import { runNow, runPaced, SLICE_MS } from '../../common/pausable.js';
import type { SwitchPorts } from '../mapping/compile/switch-ports.js';
import type { DesiredRules } from '../state/desired.js';
import type { SwitchWriter } from '../sync/writer.js';

/**
 * The manager's record of a switch that has config, is connected, or was connected recently. It outlives connections:
 * `writer` is set only while the switch is connected to this member.
 */
export interface ManagedNode {
  readonly id: string;
  readonly desired: DesiredRules;
  /** The wire version that the entries are compiled for. */
  version: number;
  /** The ports as of the switch's latest connection. */
  ports?: SwitchPorts;
  writer?: SwitchWriter;
  lastDisconnect?: { readonly at: number; readonly reason: string };
}

/** Background loading starts after this delay, so that the first switches can connect undisturbed. */
const BACKGROUND_DELAY_MS = 2000;

/**
 * The manager's switches, by node id.
 *
 * After a start on a large store, each switch's config is read and compiled when it is first needed, or else in the
 * background. `get` finishes any remaining load at once, so its caller never sees partial config. `peek` does not load.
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

  /** Returns a switch without loading its config, so `desired` may be incomplete. */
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

  /** Returns the switches without loading their config, like `peek`. */
  values(): Iterable<ManagedNode> {
    return this.nodes.values();
  }

  delete(id: string): void {
    this.nodes.delete(id);
  }

  /**
   * Resolves once a switch's config is loaded. Few loads run at a time, because each takes a slice of every event loop
   * turn.
   */
  async loaded(id: string): Promise<void> {
    if (this.loads.has(id)) await this.queue.add(() => runPaced(this.load(id)));
  }

  /** Advances a switch's load, which several callers may do at once. A load that has failed never counts as done. */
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

  /** Loads the remaining config, using half of the time, until it is done or the returned function is called. */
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
