import type { Broker } from '../broker/broker.js';
import { messageOf } from '../common/text.js';
import type { ForwardingManager } from '../forwarding/manager.js';
import type { SwitchWriter } from '../forwarding/writer.js';
import { datapathIdOf, nodeIdOf } from '../switch/node-id.js';
import { booleanIn, type DataObject, leafListIn, numberIn } from '../yang/data.js';
import { DataError } from '../yang/errors.js';
import { descend, parsePath } from '../yang/path.js';
import type { Participant, ReconciliationFramework } from './framework.js';
import { releaseSwitch } from './marks.js';
import { nodeOfInput } from './node-ref.js';

/** Makes a connecting switch equal to config, unless it is due for a window or is held. */
export const flowNode: Participant = {
  name: 'flow-node',
  priority: 2,
  reconcile: (writer) =>
    writer.run(async () => {
      if (writer.standing.disposition() === 'live') await writer.reconcile();
    }),
};

/** Reconciliation on request. It also releases a held switch, and takes the master role back. */
function reconcileOnRequest(broker: Broker, writer: SwitchWriter): Promise<void> {
  const { nodeId } = writer.context.session;
  return writer.run(async () => {
    const disposition = writer.standing.disposition();
    if (writer.window || disposition === 'window') {
      throw new DataError('in-use', `${nodeId} has an upgrade window; commit or discard it first`);
    }
    if (writer.deposed) await writer.reclaim();
    if (disposition === 'held') await releaseSwitch(broker, nodeId, { committed: false });
    await writer.reconcile();
  });
}

/** The RPCs of modules `frm-reconciliation` and `reconciliation`, and their counters. */
export class RequestedReconciliation {
  private readonly inBackground: Set<string> = new Set();

  constructor(
    private readonly manager: ForwardingManager,
    private readonly framework: ReconciliationFramework,
  ) {
    const { rpcs, schema } = manager.broker;
    rpcs.implement('frm-reconciliation:reconcile-node', async (input) => {
      await this.reconcile(await framework.writerOf(nodeOfInput(schema, input, 'nodeId')));
      return { result: true };
    });
    rpcs.implement('reconciliation:reconcile', async (input) => this.start(this.chosenNodes(input)));
  }

  private chosenNodes(input: DataObject): string[] {
    const { nodes } = this.manager;
    const named = leafListIn(input, 'nodes').map((datapathId) => nodeIdOf(datapathId as bigint));
    const all = booleanIn(input, 'reconcile-all-nodes') ?? false;
    if (all === named.length > 0)
      throw new DataError('invalid-value', 'give either "nodes" or "reconcile-all-nodes": true');
    const absent = named.filter((id) => !nodes.get(id)?.writer);
    if (absent.length > 0)
      throw new DataError('invalid-value', `not connected: ${absent.join(', ')}`, undefined, 'not-connected');
    return all ? [...nodes.values()].filter((node) => node.writer).map((node) => node.id) : [...new Set(named)];
  }

  private start(nodeIds: readonly string[]): DataObject {
    const busy = nodeIds.filter((id) => this.inBackground.has(id));
    for (const id of nodeIds.filter((each) => !this.inBackground.has(each))) {
      this.inBackground.add(id);
      this.framework
        .writerOf(id)
        .then((writer) => this.reconcile(writer))
        .catch((error) => this.manager.log.warn(`${id} was not reconciled: ${messageOf(error)}`))
        .finally(() => this.inBackground.delete(id));
    }
    return {
      result: true,
      'inprogress-nodes': busy.length > 0 ? busy.map((id) => datapathIdOf(id) as bigint) : undefined,
    };
  }

  private async reconcile(writer: SwitchWriter): Promise<void> {
    const { broker, clock } = this.manager;
    const requested = new Date(clock.now()).toISOString();
    let counter = 'failure-count';
    try {
      await this.framework.admit(() => reconcileOnRequest(broker, writer));
      counter = 'success-count';
    } finally {
      const { datapathId } = writer.context.session.features;
      const path = descend(
        parsePath(broker.schema, 'reconciliation:reconciliation-counter'),
        'reconcile-counter',
        datapathId,
      );
      await broker.operational.update((draft) => {
        const counts = draft.get<DataObject>(path) ?? { 'node-id': datapathId, 'success-count': 0, 'failure-count': 0 };
        draft.put(path, { ...counts, [counter]: (numberIn(counts, counter) ?? 0) + 1, 'last-request-time': requested });
      });
    }
  }
}
