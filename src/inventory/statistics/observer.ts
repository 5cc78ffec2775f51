import type { Broker } from '../../broker/api/broker.js';
import type { Draft } from '../../broker/commit/draft.js';
import type { Cluster } from '../../cluster/cluster.js';
import { nodePath } from '../../forwarding/state/entry-id.js';
import type { ModelData } from '../../model/data.js';
import type { ReconciliationFramework } from '../../reconciliation/framework.js';
import { parsePath } from '../../yang/data/path.js';
import type { Path } from '../../yang/data/typed-path.js';
import { runBounded } from '../../yang/heap.js';
import { NodeState } from './node-state.js';
import type { Poller } from './poller.js';
import type { SwitchStatistics } from './statistics.js';

/** Holds the statistics of the switches that this member owns, and converts them to data when any member reads them. */
export class Observer {
  /** A connection's statistics are kept until the next connection is reconciled, so a reconnect leaves no gap. */
  readonly switches: Map<string, SwitchStatistics> = new Map();
  private readonly stateOf: (nodeId: string, requested: string) => Promise<ModelData | undefined>;

  constructor(
    private readonly broker: Broker,
    cluster: Cluster,
    framework: ReconciliationFramework,
    poller: Poller,
  ) {
    framework.on('lost', (nodeId) => this.switches.delete(nodeId));
    framework.on('reconciled', (writer) => this.switches.set(writer.session.nodeId, poller.watch(writer)));
    this.stateOf = cluster.atOwner(
      'node-state',
      (nodeId, requested: string) => this.build(nodeId, requested, framework),
      true,
    );
  }

  /** Adds the requested part of a listed node's rules and counters to the view. */
  async refresh(nodeId: string, view: Draft, requested: Path): Promise<void> {
    const path = nodePath(this.broker.schema, nodeId);
    const state = view.get(path) && (await this.stateOf(nodeId, String(requested)));
    if (state) view.merge(path, { id: nodeId, ...state });
  }

  private async build(
    nodeId: string,
    requested: string,
    framework: ReconciliationFramework,
  ): Promise<ModelData | undefined> {
    // Wait for a switch that has just moved to this member, so that it does not appear to have lost its flows.
    if (!this.switches.has(nodeId)) await framework.writerOf(nodeId).catch(() => undefined);
    const statistics = this.switches.get(nodeId);
    const below = parsePath(this.broker.schema, requested).slice(2);
    return statistics && runBounded(new NodeState(statistics, below).build());
  }
}
