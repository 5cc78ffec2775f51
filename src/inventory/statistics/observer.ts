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

/** Keeps the statistics of the switches that this member owns, and turns them into data when any member reads them. */
export class Observer {
  /** A connection's statistics stay until its successor is reconciled, so a takeover leaves no gap. */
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

  /** Adds as much of a listed node's rules and counters as was asked for. */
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
    // A switch that has just changed hands is listed, and must not seem to have lost its flows.
    if (!this.switches.has(nodeId)) await framework.writerOf(nodeId).catch(() => undefined);
    const statistics = this.switches.get(nodeId);
    const below = parsePath(this.broker.schema, requested).slice(2);
    return statistics && runBounded(new NodeState(statistics, below).build());
  }
}
