import type { ForwardingManager } from '../forwarding/manager/manager.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import { isStaging, windowStartOf } from '../forwarding/upgrade-state/state.js';
import { isUp } from '../inventory/nodes/ports.js';
import { downPortText } from '../model/summaries.js';
import type { Session } from '../switch/session.js';
import { hasSnapshot, type WindowSnapshots } from './window-snapshots.js';

export const upPortsOf = ({ ports }: Session): string[] => [...ports.values()].filter(isUp).map(({ name }) => name);

/**
 * Tracks the ports that have gone down since a switch's window opened. The operator is warned about them, because an
 * ordinary write is staged and cannot route round them.
 */
export class DownPorts {
  /** For each connection, the ports that have been up at any time in the window. `base` identifies the window. */
  private readonly seen: WeakMap<SwitchWriter, { readonly base: number; readonly names: Set<string> }> = new WeakMap();

  constructor(
    private readonly manager: ForwardingManager,
    private readonly snapshots: WindowSnapshots,
  ) {}

  watch(writer: SwitchWriter): void {
    const { session } = writer;
    let told: readonly string[] = [];
    session.on('port', () => {
      const down = this.of(writer);
      for (const name of down)
        if (!told.includes(name)) this.manager.log.warn(`${session.nodeId}: ${downPortText([name])}`);
      told = down;
    });
    writer.on('progress', () => this.seen.has(writer) && writer.phase === 'live' && this.seen.delete(writer));
  }

  /** Returns the sorted names of the ports that were up in the window, and are now down or removed. */
  of(writer: SwitchWriter): string[] {
    const state = this.manager.upgrades.of(writer.session.nodeId);
    const start = windowStartOf(state);
    if (!isStaging(state.phase) || !hasSnapshot(start)) return [];
    let seen = this.seen.get(writer);
    if (seen?.base !== start.base) {
      seen = { base: start.base, names: new Set(this.snapshots.portsAt(writer, start).upPorts) };
      this.seen.set(writer, seen);
    }
    const up = new Set(upPortsOf(writer.session));
    for (const name of up) seen.names.add(name);
    return [...seen.names].filter((name) => !up.has(name)).sort();
  }
}
