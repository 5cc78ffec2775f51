import type { Draft } from '../broker/commit/draft.js';
import type { AtOwners } from '../cluster/cluster.js';
import { listSome, messageOf } from '../common/text.js';
import { networkOf } from '../fleet/network.js';
import { describeStatus } from '../forwarding/plan/entry-status.js';
import type { ForeignRule } from '../forwarding/plan/foreign.js';
import { excessOf } from '../forwarding/plan/mass-removal.js';
import type { SwitchPreview } from '../forwarding/plan/preview.js';
import { rollbackTo, type WayBack, whyNoWayBack } from '../forwarding/restore/way-back.js';
import { nodePath } from '../forwarding/state/entry-id.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import { isUpgrading, switchesMarked, syncModeOf, UPGRADE_CONFIG } from '../forwarding/upgrade-state/stored.js';
import { withLimitWarnings } from '../forwarding/writes/limit-check.js';
import { foreignRulesData, previewData } from '../forwarding/writes/preview-data.js';
import { leafListIn, listOf, type ModelData, numberIn, stringIn } from '../model/data.js';
import { longSequenceOf } from '../model/long-sequence.js';
import { compareNodeIds } from '../model/node-id.js';
import { NOT_ATOMIC } from '../model/summaries.js';
import { confirmationTime } from '../revisions/unconfirmed.js';
import { withNamesResolved } from '../rpc/node-ref.js';
import type { RpcRegistrar } from '../rpc/registrar.js';
import { ExpectationLines } from '../trace/expectation-lines.js';
import type { TraceRpcs } from '../trace/rpcs.js';
import { pipelinesIn, pipelinesOf } from '../trace/switch-pipelines.js';
import { DataError } from '../yang/errors.js';
import type { Arbitrator } from './arbitrator.js';
import type { RollbackOutcome } from './rollback.js';
import { serveRollback } from './rollback-rpc.js';
import type { WindowCommitRequest } from './window-commit.js';

type CommitOutcome = {
  readonly outcome: 'committed' | 'refused' | 'failed' | 'skipped' | 'rolled-back';
  readonly reason?: string;
  readonly atomic?: false;
};

interface CommitTerms {
  readonly by: string;
  readonly confirmWithinMs?: number;
  readonly expectations?: string;
}

type WindowPreview = SwitchPreview & { readonly window: SwitchWriter['window']; readonly wayBack: WayBack };

const NO_WINDOW = 'no upgrade window is open';

/** The RPCs by which an orchestrator drives an upgrade. */
export class Orchestration {
  private readonly atOwners: {
    readonly awaiting: AtOwners<null, string[]>;
    whyNotCommit(nodeId: string, maxRemovedPercent: number): Promise<string | undefined>;
    failedExpectations(nodeId: string, expectations: string): Promise<string | undefined>;
    /** As the RPC's `result`: false when no window is open. */
    commit(nodeId: string, terms: CommitTerms): Promise<boolean>;
    activeBundle(nodeId: string, args: null): Promise<number | undefined>;
    rollBack(nodeId: string, asker: { by: string | undefined }): Promise<RollbackOutcome>;
  };

  constructor(
    private readonly rpcs: RpcRegistrar,
    private readonly arbitrator: Arbitrator,
    private readonly traces: TraceRpcs,
  ) {
    const { manager, cluster } = rpcs;
    const commit = async (nodeId: string, { by, confirmWithinMs, expectations }: CommitTerms): Promise<boolean> => {
      // Config may have changed since every switch was checked.
      const check: WindowCommitRequest['check'] = async (writer, job) =>
        expectations && traces.failedExpectations((await pipelinesIn(writer, job)).config, nodeId, expectations);
      return (await arbitrator.commit(nodeId, { by, confirmWithinMs, check })) === 'committed';
    };
    const perSwitch = (
      name: string,
      action: (nodeId: string, by: string) => Promise<number | boolean | undefined>,
    ): void => rpcs.atOwner(name, async (nodeId, _, by) => ({ result: await action(nodeId, by) }));
    perSwitch('arbitrator-reconcile:get-active-bundle', (nodeId) => arbitrator.activeBundle(nodeId));
    rpcs.atOwner('arbitrator-reconcile:commit-active-bundle', async (nodeId, _, by) => {
      const result = await commit(nodeId, { by });
      return { result, atomic: result && this.wasOrdered(nodeId) ? false : undefined };
    });
    perSwitch('flowkeeper:open-bundle', (nodeId, by) => arbitrator.open(nodeId, by));
    perSwitch(
      'flowkeeper:discard-bundle',
      async (nodeId, by) => (await arbitrator.discard(nodeId, by)) === 'discarded',
    );
    rpcs.atOwner('flowkeeper:preview', (nodeId, input) => this.previewOutput(nodeId, input));
    manager.broker.rpcs.implement('flowkeeper:commit-all', (input, { name }) => this.commitAll(input, name));
    manager.broker.rpcs.implement('flowkeeper:begin-upgrade', (_, { name }) => this.begin(name));
    serveRollback(manager, (nodeId, by) => this.rollBack(nodeId, by));
    // A member of the first release knows only the first of these.
    const plainCommit = cluster.atOwner('commit', (nodeId, by: string) => commit(nodeId, { by }));
    const timedCommit = cluster.atOwner('confirmed-commit', commit);
    const checkedCommit = cluster.atOwner('checked-commit', commit);
    this.atOwners = {
      awaiting: cluster.atOwners({
        name: 'awaiting',
        isRepeatable: true,
        run: (nodeIds) => nodeIds.filter((id) => this.awaitsCommit(id)),
      }),
      whyNotCommit: cluster.atOwner(
        'objection',
        async (nodeId, percent: number) => this.refusalReason(await this.preview(nodeId), percent),
        true,
      ),
      failedExpectations: cluster.atOwner(
        'expectations',
        async (nodeId, text: string) =>
          traces.failedExpectations((await pipelinesOf(rpcs, nodeId)).config, nodeId, text),
        true,
      ),
      commit(nodeId: string, terms: CommitTerms): Promise<boolean> {
        if (terms.expectations) return checkedCommit(nodeId, terms);
        return terms.confirmWithinMs ? timedCommit(nodeId, terms) : plainCommit(nodeId, terms.by);
      },
      activeBundle: cluster.atOwner('active-bundle', (nodeId) => arbitrator.activeBundle(nodeId), true),
      rollBack: cluster.atOwner('rollback', (nodeId, { by }: { by: string | undefined }) =>
        arbitrator.rollBack(nodeId, by),
      ),
    };
  }

  /** It never throws. `by` is absent when nobody asked. */
  async rollBack(nodeId: string, by?: string): Promise<RollbackOutcome> {
    try {
      return await this.atOwners.rollBack(nodeId, { by });
    } catch (error) {
      const isBegun = this.rpcs.manager.upgrades.of(nodeId).phase === 'rolling-back';
      const outlook = isBegun
        ? '; the switch is held, and the rollback goes on when it connects or is asked for again'
        : '';
      return { outcome: 'failed', reason: messageOf(error) + outlook };
    }
  }

  /** Resolves when a switch's owner has acted on its transitions so far. If it cannot, the switch's status has an alarm. */
  async catchUp(nodeId: string): Promise<void> {
    await this.atOwners
      .activeBundle(nodeId, null)
      .catch((error) => this.rpcs.manager.log.warn(`${nodeId} has yet to follow its config: ${messageOf(error)}`));
  }

  /** Setting a flag that is set changes nothing, so this also gives a window to the switches that have left theirs. */
  private async begin(by: string): Promise<ModelData> {
    const { broker, upgrades } = this.rpcs.manager;
    const begin = (draft: Draft): void => {
      const { root } = draft;
      if (!isUpgrading(root)) draft.put(`${UPGRADE_CONFIG}/upgradeInProgress`, true);
      else draft.apply(upgrades.editsForFlag(root, switchesMarked(root, 'done').length > 0));
    };
    await broker.config.revise(begin, { author: by });
    return { result: true };
  }

  /** A switch's outcome stands even if this member cannot read what its owner has stored. */
  private async followConfig(): Promise<void> {
    const { broker, log } = this.rpcs.manager;
    await broker.config
      .sync()
      .catch((error) => log.warn(`config could not be read after a commit: ${messageOf(error)}`));
  }

  private wasOrdered(nodeId: string): boolean {
    return this.rpcs.manager.upgrades.of(nodeId).isOrdered;
  }

  private async preview(nodeId: string, of?: 'reconciliation'): Promise<WindowPreview> {
    const writer = await this.rpcs.framework.writerOf(nodeId);
    return this.rpcs.framework.withConcurrencyLimit(() =>
      writer.run(async (job) => {
        const preview = await job.preview(of);
        return { ...preview, window: job.window, wayBack: rollbackTo(preview.held, writer.desired) };
      }),
    );
  }

  private async previewOutput(nodeId: string, input: ModelData): Promise<ModelData> {
    const limit = numberIn(input, 'limit');
    const preview = await this.preview(nodeId, input['as-reconciliation'] ? 'reconciliation' : undefined);
    const listed = (rules: readonly ForeignRule[]): ModelData[] => foreignRulesData(rules.slice(0, limit));
    const objection = this.refusalReason(preview);
    return {
      ready: objection === undefined,
      objection: preview.window && objection,
      atomic: preview.window?.isAtomic,
      'flows-before': preview.flowsBefore,
      'flows-removed': preview.flowsRemoved,
      'left-out': longSequenceOf(listed(preview.leftOut)),
      foreign: longSequenceOf(listed(preview.foreign)),
      ...previewData(
        nodePath(this.rpcs.manager.broker.schema, nodeId),
        await withLimitWarnings(this.rpcs.manager, nodeId, preview),
        limit,
      ),
    };
  }

  /** A switch that has config and is away counts too: committing the others without it must be a choice. */
  awaitsCommit(id: string): boolean {
    const { nodes, broker } = this.rpcs.manager;
    const isDue = syncModeOf(broker.config.root, id) === 'window';
    return (
      this.arbitrator.timers.get(id) !== undefined || (isDue && Boolean(nodes.peek(id)?.writer ?? nodes.hasConfig(id)))
    );
  }

  private async awaitingCommit(): Promise<string[]> {
    const known = this.rpcs.cluster.withConnected(this.rpcs.manager.nodes.keys());
    const awaiting = (await this.atOwners.awaiting(known, () => null)).flat();
    return awaiting.sort(compareNodeIds);
  }

  /** Why a switch must not be committed, if anything. */
  private refusalReason(preview: WindowPreview, maxRemovedPercent: number = 100): string | undefined {
    if (!preview.window) return NO_WINDOW;
    if (preview.blocked.length > 0) return listSome(preview.blocked.map(describeStatus));
    const limit = Math.min(maxRemovedPercent, this.rpcs.manager.settings['arbitrator.max-removed-percent']);
    return excessOf(preview, limit) ?? whyNoWayBack(preview.wayBack);
  }

  private async commitOne(nodeId: string, terms: CommitTerms): Promise<CommitOutcome> {
    try {
      if (!(await this.atOwners.commit(nodeId, terms))) return { outcome: 'failed', reason: NO_WINDOW };
      await this.followConfig();
      return { outcome: 'committed', ...(this.wasOrdered(nodeId) && { atomic: false, reason: NOT_ATOMIC }) };
    } catch (error) {
      return { outcome: 'failed', reason: messageOf(error) };
    }
  }

  private async commitAll(input: ModelData, by: string): Promise<ModelData> {
    const within = stringIn(input, 'confirm-within');
    const expectations = stringIn(input, 'expectations');
    const terms = { by, expectations, confirmWithinMs: within === undefined ? undefined : confirmationTime(within) };
    await this.rpcs.manager.broker.config.sync();
    const { root } = this.rpcs.manager.broker.config;
    const named = withNamesResolved(root, leafListIn(input, 'nodes'));
    const chosen = named.length > 0 ? named : await this.awaitingCommit();
    const canaries = withNamesResolved(root, leafListIn(input, 'canaries'));
    const unknown = canaries.find((id) => !chosen.includes(id));
    if (unknown !== undefined)
      throw new DataError('invalid-value', `canary ${unknown} is not among the switches to commit`);
    const order = [...new Set([...canaries, ...chosen])];

    const lines = expectations === undefined ? undefined : new ExpectationLines(expectations, networkOf(root));
    const isChecked =
      lines && (lines.problems.length > 0 || lines.has('network') || order.some((id) => lines.isFor(id, 'switch')));
    if (lines && order.length > 0 && !isChecked)
      throw new DataError('invalid-value', 'no expectation is for a switch that would be committed');
    const reasons = await Promise.all(
      order.map((id) => this.atOwners.whyNotCommit(id, numberIn(input, 'max-removed-percent') ?? 100).catch(messageOf)),
    );
    for (const [index, id] of expectations ? order.entries() : [])
      reasons[index] ??= await this.atOwners.failedExpectations(id, expectations as string).catch(messageOf);
    if (expectations && order.length > 0 && !reasons.some(Boolean))
      reasons.fill(await this.traces.failedNetworkExpectations(order, expectations).catch(messageOf));
    let culprit = order.find((_, index) => reasons[index] !== undefined);
    const report: (CommitOutcome & { id: string; order: number })[] = [];
    for (const [index, id] of order.entries()) {
      const reason = reasons[index];
      const passedOver: CommitOutcome =
        reason === undefined ? { outcome: 'skipped', reason: `stopped by ${culprit}` } : { outcome: 'refused', reason };
      const outcome = culprit === undefined ? await this.commitOne(id, terms) : passedOver;
      if (outcome.outcome === 'failed') culprit = id;
      report.push({ id, order: index + 1, ...outcome });
    }
    const takesBack = culprit !== undefined && input['rollback-on-failure'] === true;
    const node = await Promise.all(
      report.map(async (each) => ({ ...each, ...(takesBack && (await this.rollBackAfterFailure(each, by))) })),
    );
    return { result: order.length > 0 && culprit === undefined, node: listOf('id', node) };
  }

  /** A switch whose commit may have happened goes back too. */
  private async rollBackAfterFailure(
    { id, outcome, reason }: CommitOutcome & { id: string },
    by: string,
  ): Promise<CommitOutcome> {
    await this.followConfig();
    const isInDoubt = outcome === 'failed' && this.rpcs.manager.upgrades.of(id).phase === 'committing';
    if (outcome !== 'committed' && !isInDoubt) return { outcome, reason };
    const back = await this.rollBack(id, by);
    if (back.outcome === 'failed')
      return { outcome, reason: `${reason ? `${reason}; ` : ''}its rollback failed: ${back.reason}` };
    return isInDoubt
      ? { outcome, reason: `${reason}; it is rolled back` }
      : { outcome: 'rolled-back', reason: back.reason };
  }
}
