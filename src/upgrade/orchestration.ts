import type { AtOwners, Cluster } from '../cluster/cluster.js';
import { listSome, messageOf } from '../common/text.js';
import type { ForwardingManager } from '../forwarding/manager.js';
import { describeStatus } from '../forwarding/plan/entry-status.js';
import { type CommitPreview, previewCommit, previewData } from '../forwarding/preview.js';
import { formatRule } from '../forwarding/rules/rule.js';
import { nodePath } from '../forwarding/state/entry.js';
import { syncModeOf } from '../forwarding/state/ledger.js';
import { compareNodeIds } from '../model/node-id.js';
import type { ReconciliationFramework } from '../reconciliation/framework.js';
import { implementAtOwner } from '../rpc/switch-rpcs.js';
import { type DataObject, leafListIn, listOf, numberIn, sequenceOf } from '../yang/data/data.js';
import { DataError } from '../yang/errors.js';
import type { Arbitrator } from './arbitrator.js';

type CommitOutcome = { readonly outcome: 'committed' | 'refused' | 'failed' | 'skipped'; readonly reason?: string };

const NO_WINDOW = 'no upgrade window is open';

/** The RPCs by which an orchestrator drives an upgrade. */
export class Orchestration {
  private readonly atOwners: {
    readonly awaiting: AtOwners<null, string[]>;
    whyNotCommit(nodeId: string, maxRemovedPercent: number): Promise<string | undefined>;
    commit(nodeId: string, by: string): Promise<boolean>;
  };

  constructor(
    private readonly manager: ForwardingManager,
    private readonly cluster: Cluster,
    private readonly framework: ReconciliationFramework,
    private readonly arbitrator: Arbitrator,
  ) {
    const { broker } = manager;
    const perSwitch = (
      name: string,
      action: (nodeId: string, by: string) => Promise<number | boolean | undefined>,
    ): void =>
      implementAtOwner(broker, cluster, name, 'node-id', async (nodeId, _, by) => ({
        result: await action(nodeId, by),
      }));
    perSwitch('arbitrator-reconcile:get-active-bundle', (nodeId) => arbitrator.activeBundle(nodeId));
    perSwitch('arbitrator-reconcile:commit-active-bundle', (nodeId, by: string) => arbitrator.commit(nodeId, by));
    perSwitch('flowkeeper:open-bundle', (nodeId, by: string) => arbitrator.open(nodeId, by));
    perSwitch('flowkeeper:discard-bundle', (nodeId, by: string) => arbitrator.discard(nodeId, by));
    implementAtOwner(broker, cluster, 'flowkeeper:preview', 'node-id', (nodeId, input) =>
      this.previewOutput(nodeId, numberIn(input, 'limit')),
    );
    broker.rpcs.implement('flowkeeper:commit-all', (input, { name }) => this.commitAll(input, name));
    this.atOwners = {
      awaiting: cluster.atOwners({
        name: 'awaiting',
        isRepeatable: true,
        run: (nodeIds) => nodeIds.filter((id) => this.awaitsCommit(id)),
      }),
      whyNotCommit: cluster.atOwner('objection', (nodeId, percent: number) => this.whyNotCommit(nodeId, percent), true),
      commit: cluster.atOwner('commit', (nodeId, by: string) => arbitrator.commit(nodeId, by)),
    };
  }

  private async preview(nodeId: string): Promise<CommitPreview & { hasWindow: boolean }> {
    const writer = await this.framework.writerOf(nodeId);
    return this.framework.admit(() =>
      writer.run(async () => {
        const hasWindow = writer.window !== undefined;
        return { ...(await previewCommit(writer.context)), hasWindow };
      }),
    );
  }

  private async previewOutput(nodeId: string, limit: number | undefined): Promise<DataObject> {
    const preview = await this.preview(nodeId);
    return {
      ready: preview.hasWindow && preview.blocked.length === 0,
      'flows-before': preview.flowsBefore,
      'flows-removed': preview.flowsRemoved,
      'left-out': sequenceOf(
        preview.leftOut.slice(0, limit).map(({ rule, reason }) => ({ rule: formatRule(rule), reason })),
      ),
      ...previewData(nodePath(this.manager.broker.schema, nodeId), preview, limit),
    };
  }

  /** A switch that has config and is away counts too: committing the others without it must be a choice. */
  private awaitsCommit(id: string): boolean {
    const { nodes, broker } = this.manager;
    const node = nodes.get(id);
    const isDue = syncModeOf(broker.config.root, id) === 'window';
    return this.arbitrator.watches.has(id) || (isDue && Boolean(node?.writer ?? node?.desired.entries.size));
  }

  private async awaitingCommit(): Promise<string[]> {
    const known = this.cluster.withConnected(this.manager.nodes.keys());
    const awaiting = (await this.atOwners.awaiting(known, () => null)).flat();
    return awaiting.sort(compareNodeIds);
  }

  /** Why a switch must not be committed, if anything. */
  private async whyNotCommit(nodeId: string, maxRemovedPercent: number): Promise<string | undefined> {
    const { hasWindow, blocked, flowsBefore, flowsRemoved } = await this.preview(nodeId);
    if (!hasWindow) return NO_WINDOW;
    if (blocked.length > 0) return listSome(blocked.map(describeStatus));
    if (flowsRemoved * 100 <= flowsBefore * maxRemovedPercent) return undefined;
    return `${flowsRemoved} of its ${flowsBefore} flows would vanish, which is more than ${maxRemovedPercent}%`;
  }

  private async commitOne(nodeId: string, by: string): Promise<CommitOutcome> {
    try {
      return (await this.atOwners.commit(nodeId, by))
        ? { outcome: 'committed' }
        : { outcome: 'failed', reason: NO_WINDOW };
    } catch (error) {
      return { outcome: 'failed', reason: messageOf(error) };
    }
  }

  private async commitAll(input: DataObject, by: string): Promise<DataObject> {
    await this.manager.broker.config.sync();
    const named = leafListIn(input, 'nodes').map(String);
    const chosen = named.length > 0 ? named : await this.awaitingCommit();
    const canaries = leafListIn(input, 'canaries').map(String);
    const unknown = canaries.find((id) => !chosen.includes(id));
    if (unknown !== undefined)
      throw new DataError('invalid-value', `canary ${unknown} is not among the switches to commit`);
    const order = [...new Set([...canaries, ...chosen])];

    const reasons = await Promise.all(
      order.map((id) => this.atOwners.whyNotCommit(id, numberIn(input, 'max-removed-percent') ?? 100).catch(messageOf)),
    );
    let culprit = order.find((_, index) => reasons[index] !== undefined);
    const report: DataObject[] = [];
    for (const [index, id] of order.entries()) {
      const reason = reasons[index];
      const passedOver: CommitOutcome =
        reason === undefined ? { outcome: 'skipped', reason: `stopped by ${culprit}` } : { outcome: 'refused', reason };
      const outcome = culprit === undefined ? await this.commitOne(id, by) : passedOver;
      if (outcome.outcome === 'failed') culprit = id;
      report.push({ id, order: index + 1, ...outcome });
    }
    return { result: order.length > 0 && culprit === undefined, node: listOf('id', report) };
  }
}
