import type { Broker } from '../broker/api/broker.js';
import type { Cluster } from '../cluster/cluster.js';
import { timeText } from '../common/clock.js';
import { messageOf } from '../common/text.js';
import type { ForwardingManager } from '../forwarding/manager.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import { datapathIdOf, nodeIdOf } from '../model/node-id.js';
import type { ReconciliationFramework } from '../reconciliation/framework.js';
import { releaseSwitch } from '../reconciliation/marks.js';
import { booleanIn, type DataObject, leafListIn, listOf, numberIn } from '../yang/data/data.js';
import { DataError } from '../yang/errors.js';
import { implementAtOwner } from './switch-rpcs.js';

const COUNTERS = 'reconciliation:reconciliation-counter';

/** Reconciliation on request. It also releases a held switch, and takes the master role back. */
function reconcileOnRequest(broker: Broker, writer: SwitchWriter): Promise<void> {
  const { nodeId } = writer.context.session;
  return writer.run(async () => {
    const syncMode = writer.persisted.syncMode();
    if (writer.window || syncMode === 'window') {
      throw new DataError('in-use', `${nodeId} has an upgrade window; commit or discard it first`);
    }
    if (writer.lostMastership) await writer.reclaim();
    if (syncMode === 'held') await releaseSwitch(broker, nodeId, { committed: false });
    await writer.reconcile();
  });
}

/** The RPCs of modules `frm-reconciliation` and `reconciliation`, and their counters. */
export class RequestedReconciliation {
  private readonly inBackground: Set<string> = new Set();
  /** By node, of what this member has done. */
  private readonly counters: Map<string, DataObject> = new Map();

  constructor(
    private readonly manager: ForwardingManager,
    private readonly cluster: Cluster,
    private readonly framework: ReconciliationFramework,
  ) {
    const { broker } = manager;
    implementAtOwner(broker, cluster, 'frm-reconciliation:reconcile-node', 'nodeId', async (nodeId, _, by) => {
      await this.reconcile(await framework.writerOf(nodeId), by);
      return { result: true };
    });
    const start = cluster.atOwners({ name: 'reconcile', run: (nodeIds, by: string) => this.start(nodeIds, by) });
    broker.rpcs.implement('reconciliation:reconcile', async (input, { name }) => {
      await broker.config.sync();
      const busy = (await start(this.chosenNodes(input), () => name)).flat();
      return {
        result: true,
        'inprogress-nodes': busy.length > 0 ? busy.map((id) => datapathIdOf(id) as bigint) : undefined,
      };
    });
    const count = cluster.atOwners({
      name: 'reconcile-counters',
      isRepeatable: true,
      run: (nodeIds) => nodeIds.map((id) => this.counters.get(id)).filter((counts) => counts !== undefined),
    });
    broker.operational.addRefresher(COUNTERS, async (view) => {
      const known = cluster.withConnected(this.counters.keys());
      const counters = listOf('node-id', (await count(known, () => null)).flat());
      if (counters) view.put(COUNTERS, { 'reconcile-counter': counters });
    });
  }

  private chosenNodes(input: DataObject): string[] {
    const { ownership } = this.cluster;
    const named = leafListIn(input, 'nodes').map((datapathId) => nodeIdOf(datapathId as bigint));
    const all = booleanIn(input, 'reconcile-all-nodes') ?? false;
    if (all === named.length > 0)
      throw new DataError('invalid-value', 'give either "nodes" or "reconcile-all-nodes": true');
    const absent = named.filter((id) => ownership.candidatesOf(id).length === 0);
    if (absent.length > 0)
      throw new DataError('invalid-value', `not connected: ${absent.join(', ')}`, undefined, 'not-connected');
    return all ? ownership.switches() : [...new Set(named)];
  }

  /** Returns those that were under way already. */
  private start(nodeIds: readonly string[], by: string): string[] {
    const busy = nodeIds.filter((id) => this.inBackground.has(id));
    for (const id of nodeIds.filter((each) => !this.inBackground.has(each))) {
      this.inBackground.add(id);
      this.framework
        .writerOf(id)
        .then((writer) => this.reconcile(writer, by))
        // The switch's history has the cause, or its disconnection.
        .catch(() => undefined)
        .finally(() => this.inBackground.delete(id));
    }
    return busy;
  }

  private async reconcile(writer: SwitchWriter, by: string): Promise<void> {
    const { nodeId, features } = writer.context.session;
    const { broker, history, clock } = this.manager;
    const requested = timeText(clock.now());
    let counter = 'failure-count';
    try {
      await this.framework.admit(() => reconcileOnRequest(broker, writer));
      counter = 'success-count';
      history.note(nodeId, 'reconciled', 'reconciled', { by });
    } catch (error) {
      history.note(nodeId, 'error', `not reconciled: ${messageOf(error)}`, { by });
      throw error;
    } finally {
      const counts = this.counters.get(nodeId) ?? {
        'node-id': features.datapathId,
        'success-count': 0,
        'failure-count': 0,
      };
      this.counters.set(nodeId, {
        ...counts,
        [counter]: (numberIn(counts, counter) ?? 0) + 1,
        'last-request-time': requested,
      });
    }
  }
}
