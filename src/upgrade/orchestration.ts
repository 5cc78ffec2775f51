import type { AtOwners } from '../cluster/cluster.js';
import { listSome, messageOf } from '../common/text.js';
import { describeStatus } from '../forwarding/plan/entry-status.js';
import { type CommitPreview, previewData } from '../forwarding/plan/preview.js';
import { formatRule } from '../forwarding/rules/rule.js';
import { nodePath } from '../forwarding/state/entry-id.js';
import { syncModeOf } from '../forwarding/state/ledger.js';
import { leafListIn, listOf, type ModelData, numberIn, sequenceOf } from '../model/data.js';
import { compareNodeIds } from '../model/node-id.js';
import type { RpcRegistrar } from '../rpc/registrar.js';
import { DataError } from '../yang/errors.js';
import type { Arbitrator } from './arbitrator.js';

type CommitOutcome = { readonly outcome: 'committed' | 'refused' | 'failed' | 'skipped'; readonly reason?: string };

const NO_WINDOW = 'no upgrade window is open';

/** The RPCs by which an orchestrator drives an upgrade. */
export class Orchestration {
  private readonly atOwners: {
    readonly awaiting: AtOwners<null, string[]>;
    whyNotCommit(nodeId: string, maxRemovedPercent: number): Promise<string | undefined>;
    /** As the RPC's `result`: false when no window is open. */
    commit(nodeId: string, by: string): Promise<boolean>;
  };

  constructor(
    private readonly rpcs: RpcRegistrar,
    private readonly arbitrator: Arbitrator,
  ) {
    const { manager, cluster } = rpcs;
    const commit = async (nodeId: string, by: string): Promise<boolean> =>
      (await arbitrator.commit(nodeId, by)) === 'committed';
    const perSwitch = (
      name: string,
      action: (nodeId: string, by: string) => Promise<number | boolean | undefined>,
    ): void => rpcs.atOwner(name, async (nodeId, _, by) => ({ result: await action(nodeId, by) }));
    perSwitch('arbitrator-reconcile:get-active-bundle', (nodeId) => arbitrator.activeBundle(nodeId));
    perSwitch('arbitrator-reconcile:commit-active-bundle', commit);
    perSwitch('flowkeeper:open-bundle', (nodeId, by) => arbitrator.open(nodeId, by));
    perSwitch(
      'flowkeeper:discard-bundle',
      async (nodeId, by) => (await arbitrator.discard(nodeId, by)) === 'discarded',
    );
    rpcs.atOwner('flowkeeper:preview', (nodeId, input) => this.previewOutput(nodeId, numberIn(input, 'limit')));
    manager.broker.rpcs.implement('flowkeeper:commit-all', (input, { name }) => this.commitAll(input, name));
    this.atOwners = {
      awaiting: cluster.atOwners({
        name: 'awaiting',
        isRepeatable: true,
        run: (nodeIds) => nodeIds.filter((id) => this.awaitsCommit(id)),
      }),
      whyNotCommit: cluster.atOwner('objection', (nodeId, percent: number) => this.whyNotCommit(nodeId, percent), true),
      commit: cluster.atOwner('commit', commit),
    };
  }

  private async preview(nodeId: string): Promise<CommitPreview & { hasWindow: boolean }> {
    const writer = await this.rpcs.framework.writerOf(nodeId);
    return this.rpcs.framework.admit(() =>
      writer.run(async (job) => ({ ...(await job.preview()), hasWindow: Boolean(job.window) })),
    );
  }

  private async previewOutput(nodeId: string, limit: number | undefined): Promise<ModelData> {
    const preview = await this.preview(nodeId);
    return {
      ready: preview.hasWindow && preview.blocked.length === 0,
      'flows-before': preview.flowsBefore,
      'flows-removed': preview.flowsRemoved,
      'left-out': sequenceOf(
        preview.leftOut.slice(0, limit).map(({ rule, reason }) => ({ rule: formatRule(rule), reason })),
      ),
      ...previewData(nodePath(this.rpcs.manager.broker.schema, nodeId), preview, limit),
    };
  }

  /** A switch that has config and is away counts too: committing the others without it must be a choice. */
  private awaitsCommit(id: string): boolean {
    const { nodes, broker } = this.rpcs.manager;
    const node = nodes.get(id);
    const isDue = syncModeOf(broker.config.root, id) === 'window';
    return this.arbitrator.timers.has(id) || (isDue && Boolean(node?.writer ?? node?.desired.entries.size));
  }

  private async awaitingCommit(): Promise<string[]> {
    const known = this.rpcs.cluster.withConnected(this.rpcs.manager.nodes.keys());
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

  private async commitAll(input: ModelData, by: string): Promise<ModelData> {
    await this.rpcs.manager.broker.config.sync();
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
    const report: ModelData[] = [];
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
