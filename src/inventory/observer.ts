import type { Broker } from '../broker/broker.js';
import type { Edit } from '../broker/edit.js';
import type { Work } from '../common/work.js';
import { NODES, nodePath } from '../forwarding/entry.js';
import type { ReconciliationFramework } from '../reconciliation/framework.js';
import { type DataPath, parsePath } from '../yang/path.js';
import { valueAt } from '../yang/tree.js';
import { NodeState } from './node-state.js';
import type { Poller } from './poller.js';
import { SwitchStatistics } from './statistics.js';

/** Adds each listed switch's rules and counters to the operational inventory when it is read. */
export class Observer {
  /** A connection's statistics stay until its successor is reconciled, so a takeover leaves no gap. */
  readonly switches: Map<string, SwitchStatistics> = new Map();

  constructor(
    private readonly broker: Broker,
    framework: ReconciliationFramework,
    poller: Poller,
  ) {
    framework.on('lost', (nodeId) => this.switches.delete(nodeId));
    framework.on('reconciled', (writer) => {
      const statistics = new SwitchStatistics(writer);
      this.switches.set(writer.context.session.nodeId, statistics);
      poller.watch(statistics);
    });
    broker.operational.addProvider(parsePath(broker.schema, NODES), (requested) => this.provide(requested));
  }

  private *provide(requested: DataPath): Work<Edit[]> {
    const { schema, operational } = this.broker;
    const { root } = operational;
    const only = requested[1]?.keys?.[0];
    const edits: Edit[] = [];
    for (const nodeId of only === undefined ? [...this.switches.keys()] : [String(only)]) {
      const statistics = this.switches.get(nodeId);
      const path = nodePath(schema, nodeId);
      if (!statistics || !valueAt(root, path)) continue;
      edits.push({
        operation: 'merge',
        path,
        value: { id: nodeId, ...(yield* new NodeState(statistics, requested.slice(2)).build()) },
      });
    }
    return edits;
  }
}
