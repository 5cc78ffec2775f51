import { timeText } from '../common/clock.js';
import { messageOf } from '../common/text.js';
import type { ForwardingManager } from '../forwarding/manager/manager.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import { booleanIn, leafListIn, listOf, type ModelData, numberIn } from '../model/data.js';
import { datapathIdOf, nodeIdOf } from '../model/node-id.js';
import { DataError } from '../yang/errors.js';
import type { RpcRegistrar } from './registrar.js';

const COUNTERS = 'reconciliation:reconciliation-counter';

/** Reconciles a switch on request. This also releases a held switch and reclaims the master role. */
function reconcileOnRequest(manager: ForwardingManager, writer: SwitchWriter): Promise<void> {
  const { nodeId } = writer.session;
  return writer.run(async (job) => {
    const { broker, upgrades } = manager;
    upgrades.check(broker.config.root, nodeId, { type: 'release' });
    if (writer.window) throw new DataError('in-use', `${nodeId} has an upgrade window; commit or discard it first`);
    await job.reclaim();
    await upgrades.store(nodeId, { type: 'release' });
    await job.reconcile('request');
  });
}

/** The RPCs of modules `frm-reconciliation` and `reconciliation`, and their counters. */
export class RequestedReconciliation {
  private readonly inBackground: Set<string> = new Set();
  /** Counters of this member's reconciliations, by node. */
  private readonly counters: Map<string, ModelData> = new Map();

  constructor(private readonly rpcs: RpcRegistrar) {
    const { manager, cluster } = rpcs;
    const { broker } = manager;
    const reconcileNode = async (nodeId: string, _: ModelData, by: string): Promise<ModelData> => {
      await this.reconcile(await rpcs.framework.writerOf(nodeId), by);
      return { result: true };
    };
    rpcs.atOwner('frm-reconciliation:reconcile-node', reconcileNode, 'nodeId');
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

  private chosenNodes(input: ModelData): string[] {
    const { ownership } = this.rpcs.cluster;
    const named = leafListIn(input, 'nodes').map((datapathId) => nodeIdOf(datapathId as bigint));
    const all = booleanIn(input, 'reconcile-all-nodes') ?? false;
    if (all === named.length > 0)
      throw new DataError('invalid-value', 'give either "nodes" or "reconcile-all-nodes": true');
    const absent = named.filter((id) => ownership.candidatesOf(id).length === 0);
    if (absent.length > 0)
      throw new DataError('invalid-value', `not connected: ${absent.join(', ')}`, undefined, 'not-connected');
    return all ? ownership.switches() : [...new Set(named)];
  }

  /** Starts reconciliations, and returns the switches that were already being reconciled. */
  private start(nodeIds: readonly string[], by: string): string[] {
    const busy = nodeIds.filter((id) => this.inBackground.has(id));
    for (const id of nodeIds.filter((each) => !this.inBackground.has(each))) {
      this.inBackground.add(id);
      this.rpcs.framework
        .writerOf(id)
        .then((writer) => this.reconcile(writer, by))
        // The switch's history records the failure or the disconnection.
        .catch(() => undefined)
        .finally(() => this.inBackground.delete(id));
    }
    return busy;
  }

  private async reconcile(writer: SwitchWriter, by: string): Promise<void> {
    const { nodeId, features } = writer.session;
    const { history, clock } = this.rpcs.manager;
    const requested = timeText(clock.now());
    let counter: 'success-count' | 'failure-count' = 'failure-count';
    try {
      await this.rpcs.framework.withConcurrencyLimit(() => reconcileOnRequest(this.rpcs.manager, writer));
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
