import type { Draft } from '../broker/draft.js';
import { runPaced } from '../common/work.js';
import type { ReconciliationFramework } from '../reconciliation/framework.js';
import type { DataPath } from '../yang/path.js';
import { NodeState } from './node-state.js';
import type { Poller } from './poller.js';
import { SwitchStatistics } from './statistics.js';

/** Keeps each listed switch's statistics, and turns them into data when they are read. */
export class Observer {
  /** A connection's statistics stay until its successor is reconciled, so a takeover leaves no gap. */
  readonly switches: Map<string, SwitchStatistics> = new Map();

  constructor(framework: ReconciliationFramework, poller: Poller) {
    framework.on('lost', (nodeId) => this.switches.delete(nodeId));
    framework.on('reconciled', (writer) => {
      const statistics = new SwitchStatistics(writer);
      this.switches.set(writer.context.session.nodeId, statistics);
      poller.watch(statistics);
    });
  }

  /** Adds as much of a node's rules and counters as was asked for. */
  async refresh(node: DataPath, view: Draft, requested: DataPath): Promise<void> {
    const id = String(node.at(-1)?.keys?.[0]);
    const statistics = this.switches.get(id);
    if (!statistics || !view.get(node)) return;
    view.merge(node, { id, ...(await runPaced(new NodeState(statistics, requested.slice(node.length)).build())) });
  }
}
