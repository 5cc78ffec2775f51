import type { Draft } from '../broker/commit/draft.js';
import type { AtOwners } from '../cluster/cluster.js';
import { FeatureLevel, ownerFeatureLevel } from '../cluster/feature-level.js';
import { listSome, messageOf } from '../common/text.js';
import { describeStatus } from '../forwarding/plan/entry-status.js';
import type { ForeignRule } from '../forwarding/plan/foreign.js';
import { removalLimitReason } from '../forwarding/plan/mass-removal.js';
import type { SwitchPreview } from '../forwarding/plan/preview.js';
import { rollbackCostOf, type UndoCost, undoRefusalReason } from '../forwarding/restore/undo-cost.js';
import { nodePath } from '../forwarding/state/entry-id.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import { awaitEdits } from '../forwarding/upgrade-state/replays.js';
import { isUpgrading, switchesMarked, syncModeOf, UPGRADE_CONFIG } from '../forwarding/upgrade-state/stored.js';
import { IN_ROLLOUT } from '../forwarding/upgrade-state/transition.js';
import { checkUnchangedSince } from '../forwarding/writes/base-revision.js';
import { withLimitWarnings } from '../forwarding/writes/limit-check.js';
import { foreignRulesData, previewData } from '../forwarding/writes/preview-data.js';
import { leafListIn, type ModelData, numberIn, stringIn } from '../model/data.js';
import { longSequenceOf } from '../model/long-sequence.js';
import { compareNodeIds } from '../model/node-id.js';
import { latestRevision } from '../revisions/log.js';
import { withNamesResolved } from '../rpc/node-ref.js';
import type { RpcRegistrar } from '../rpc/registrar.js';
import type { TraceRpcs } from '../trace/rpcs.js';
import { pipelinesIn, pipelinesOf } from '../trace/switch-pipelines.js';
import { DataError } from '../yang/errors.js';
import { runBounded } from '../yang/heap.js';
import type { Arbitrator } from './arbitrator.js';
import { missingReplayReason } from './replays.js';
import type { RollbackOutcome } from './rollback.js';
import { wavesAmong } from './waves.js';
import type { WindowCommitRequest } from './window-commit.js';

/** The conditions of one switch's commit. They are sent to the switch's owner, so they hold only plain data. */
export interface CommitTerms {
  /** The commit is refused if the switch's config has changed since this revision. */
  readonly revision?: number;
  readonly by: string;
  readonly confirmWithinMs?: number;
  readonly expectations?: string;
  readonly skipsReplays?: boolean;
}

type WindowPreview = SwitchPreview & { readonly window: SwitchWriter['window']; readonly undoCost: UndoCost };

export const NO_WINDOW = 'no upgrade window is open';

/**
 * Serves the RPCs with which an orchestrator drives an upgrade, and routes each operation to the switch's owner.
 * `CommitAll`, rollouts and the confirmation deadline reach a switch's `Arbitrator` only through this class.
 */
export class Orchestration {
  private readonly atOwners: {
    readonly awaiting: AtOwners<null, string[]>;
    refusalReason(nodeId: string, maxRemovedPercent: number): Promise<string | undefined>;
    failedExpectations(nodeId: string, expectations: string): Promise<string | undefined>;
    /** Resolves to false if no window is open, like the RPC's `result`. */
    commit(nodeId: string, terms: CommitTerms): Promise<boolean>;
    activeBundle(nodeId: string, args: null): Promise<number | undefined>;
    rollBack(nodeId: string, asker: { by: string | undefined }): Promise<RollbackOutcome>;
  };

  constructor(
    private readonly rpcs: RpcRegistrar,
    private readonly arbitrator: Arbitrator,
    traces: TraceRpcs,
  ) {
    const { manager, cluster } = rpcs;
    const commit = async (nodeId: string, { expectations, ...terms }: CommitTerms): Promise<boolean> => {
      // The expectations are checked again inside the job, because config may have changed since the first check.
      const check: WindowCommitRequest['check'] = expectations
        ? async (writer, job) =>
            traces.failedExpectations((await pipelinesIn(writer, job)).config, nodeId, expectations)
        : undefined;
      return (await arbitrator.commit(nodeId, { ...terms, check })) === 'committed';
    };
    const perSwitch = (
      name: string,
      action: (nodeId: string, by: string) => Promise<number | boolean | undefined>,
    ): void => rpcs.atOwner(name, async (nodeId, _, by) => ({ result: await action(nodeId, by) }));
    perSwitch('arbitrator-reconcile:get-active-bundle', (nodeId) => arbitrator.activeBundle(nodeId));
    const commitActive = async (nodeId: string, { revision }: ModelData, by: string): Promise<ModelData> => {
      const result = await commit(nodeId, { by, revision: revision === undefined ? undefined : Number(revision) });
      return { result, atomic: result && this.wasOrdered(nodeId) ? false : undefined };
    };
    rpcs.atOwner('arbitrator-reconcile:commit-active-bundle', commitActive, 'node-id', ['revision']);
    const open = async (nodeId: string, input: ModelData, by: string): Promise<ModelData> => ({
      result: await arbitrator.open(nodeId, by, leafListIn(input, 'await').map(String)),
    });
    rpcs.atOwner('flowkeeper:open-bundle', open, 'node-id', ['await']);
    const discard = async (nodeId: string, input: ModelData, by: string): Promise<ModelData> => {
      checkUnchangedSince(manager.broker.config.root, [nodeId], input.revision);
      return { result: (await arbitrator.discard(nodeId, by)) === 'discarded' };
    };
    rpcs.atOwner('flowkeeper:discard-bundle', discard, 'node-id', ['revision']);
    rpcs.atOwner('flowkeeper:preview', (nodeId, input) => this.previewOutput(nodeId, input), 'node-id', [
      'offset',
      'search',
      'action',
    ]);
    manager.broker.rpcs.implement('flowkeeper:begin-upgrade', (input, { name }) =>
      this.begin(name, leafListIn(input, 'await').map(String)),
    );
    // A member of release 0.1.0 knows only the first of these three operations.
    const plainCommit = cluster.atOwner('commit', (nodeId, by: string) => commit(nodeId, { by }));
    const timedCommit = cluster.atOwner('confirmed-commit', commit);
    const checkedCommit = cluster.atOwner('checked-commit', commit);
    this.atOwners = {
      awaiting: cluster.atOwners({
        name: 'awaiting',
        isRepeatable: true,
        run: (nodeIds) => nodeIds.filter((id) => this.awaitsCommit(id)),
      }),
      refusalReason: cluster.atOwner(
        'objection',
        async (nodeId, percent: number) =>
          this.rolloutReason(nodeId) ?? this.refusalReason(await this.preview(nodeId), percent),
        true,
      ),
      failedExpectations: cluster.atOwner(
        'expectations',
        async (nodeId, text: string) =>
          traces.failedExpectations((await pipelinesOf(rpcs, nodeId)).config, nodeId, text),
        true,
      ),
      commit(nodeId: string, terms: CommitTerms): Promise<boolean> {
        if (terms.revision !== undefined && ownerFeatureLevel(cluster.ownership, nodeId) < FeatureLevel.NETWORK)
          throw new DataError(
            'operation-not-supported',
            'its owner runs a release that cannot tie a commit to a revision; upgrade that member first',
          );
        if (terms.expectations || terms.revision !== undefined) return checkedCommit(nodeId, terms);
        return terms.confirmWithinMs || terms.skipsReplays ? timedCommit(nodeId, terms) : plainCommit(nodeId, terms.by);
      },
      activeBundle: cluster.atOwner('active-bundle', (nodeId) => arbitrator.activeBundle(nodeId), true),
      rollBack: cluster.atOwner('rollback', (nodeId, { by }: { by: string | undefined }) =>
        arbitrator.rollBack(nodeId, by),
      ),
    };
  }

  /** Commits a window at the switch's owner. Resolves to false if no window is open. */
  commit(nodeId: string, terms: CommitTerms): Promise<boolean> {
    return this.atOwners.commit(nodeId, terms);
  }

  /** Checks a window against the expectations for its switch. Resolves to the failures as text, or to undefined. */
  failedExpectations(nodeId: string, expectations: string): Promise<string | undefined> {
    return this.atOwners.failedExpectations(nodeId, expectations);
  }

  /** Returns the switches that an RPC's input selects, in waves. The default is every switch that awaits a commit. */
  async wavesOf(input: ModelData, given?: readonly string[]): Promise<string[][]> {
    const { root } = this.rpcs.manager.broker.config;
    const named = withNamesResolved(root, leafListIn(input, 'nodes'));
    return wavesAmong(root, given ?? (named.length > 0 ? named : await this.awaitingCommit()), input);
  }

  /**
   * Resolves to a list in the order of `nodeIds`, with a reason for each switch whose window is not ready to commit.
   */
  refusalsOf(nodeIds: readonly string[], input: ModelData): Promise<(string | undefined)[]> {
    const percent = numberIn(input, 'max-removed-percent') ?? 100;
    const missingReplay = (id: string): string | undefined =>
      input['no-await'] ? undefined : missingReplayReason(this.rpcs.manager, id);
    return Promise.all(
      nodeIds.map(async (id) => {
        const reason = await this.atOwners.refusalReason(id, percent).catch(messageOf);
        return reason === NO_WINDOW ? reason : (missingReplay(id) ?? reason);
      }),
    );
  }

  /**
   * Rolls a switch back at its owner. Never throws: a failure is an outcome. `by` is undefined for an automatic
   * rollback.
   */
  async rollBack(nodeId: string, by?: string): Promise<RollbackOutcome> {
    try {
      return await this.atOwners.rollBack(nodeId, { by });
    } catch (error) {
      const isBegun = this.rpcs.manager.upgrades.of(nodeId).phase === 'rolling-back';
      const outlook = isBegun
        ? '; the switch is held, and the rollback continues when the switch connects or you roll back again'
        : '';
      return { outcome: 'failed', reason: messageOf(error) + outlook };
    }
  }

  /**
   * Resolves once a switch's owner has acted on every transition stored so far. A failure is only logged here, because
   * the switch's status shows an alarm for it.
   */
  async catchUp(nodeId: string): Promise<void> {
    await this.atOwners
      .activeBundle(nodeId, null)
      .catch((error) =>
        this.rpcs.manager.log.warn(`${nodeId} has not caught up with the state of its upgrade: ${messageOf(error)}`),
      );
  }

  /** Sets the upgrade flag. If the flag is already set, the switches that have left their windows get new ones. */
  private async begin(by: string, awaited: readonly string[]): Promise<ModelData> {
    const { broker, upgrades } = this.rpcs.manager;
    const begin = (draft: Draft): void => {
      const { root } = draft;
      if (!isUpgrading(root)) draft.put(`${UPGRADE_CONFIG}/upgradeInProgress`, true);
      else draft.apply(upgrades.editsForFlag(root, switchesMarked(root, 'done').length > 0));
      draft.apply(awaitEdits(broker.schema, awaited));
    };
    await broker.config.revise(begin, { author: by });
    return { result: true };
  }

  private wasOrdered(nodeId: string): boolean {
    return this.rpcs.manager.upgrades.of(nodeId).isOrdered;
  }

  private async preview(nodeId: string, of?: 'reconciliation'): Promise<WindowPreview> {
    const writer = await this.rpcs.framework.writerOf(nodeId);
    return this.rpcs.framework.withConcurrencyLimit(() =>
      writer.run(async (job) => {
        const preview = await job.preview(of);
        return { ...preview, window: job.window, undoCost: rollbackCostOf(preview.held, writer.desired) };
      }),
    );
  }

  private async previewOutput(nodeId: string, input: ModelData): Promise<ModelData> {
    const limit = numberIn(input, 'limit');
    // The revision is read before the preview, so the preview includes at least this revision.
    const revision = BigInt(latestRevision(this.rpcs.manager.broker.config.root));
    const missingReplay = missingReplayReason(this.rpcs.manager, nodeId);
    const preview = await this.preview(nodeId, input['as-reconciliation'] ? 'reconciliation' : undefined);
    const listed = (rules: readonly ForeignRule[]): ModelData[] => foreignRulesData(rules.slice(0, limit));
    const objection = (preview.window && missingReplay) ?? this.refusalReason(preview);
    return {
      ready: objection === undefined,
      revision: preview.window && revision,
      objection: preview.window && objection,
      atomic: preview.window?.isAtomic,
      'flows-before': preview.flowsBefore,
      'flows-removed': preview.flowsRemoved,
      'left-out': longSequenceOf(listed(preview.leftOut)),
      foreign: longSequenceOf(listed(preview.foreign)),
      ...(await runBounded(
        previewData(
          nodePath(this.rpcs.manager.broker.schema, nodeId),
          await withLimitWarnings(this.rpcs.manager, nodeId, preview),
          this.rpcs.manager.nodes.peek(nodeId)?.writer?.flowRates,
          {
            limit,
            offset: numberIn(input, 'offset'),
            search: stringIn(input, 'search'),
            action: stringIn(input, 'action'),
          },
        ),
      )),
    };
  }

  /**
   * Whether a switch has a window or is due one. A disconnected switch with config counts too, so that an operator has
   * to leave it out explicitly.
   */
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

  private rolloutReason(nodeId: string): string | undefined {
    const { rollout } = this.rpcs.manager.upgrades.of(nodeId);
    return rollout && rollout !== 'paused' ? `it ${IN_ROLLOUT}` : undefined;
  }

  /** Returns why a window must not be committed, or undefined if it may be. */
  private refusalReason(preview: WindowPreview, maxRemovedPercent: number = 100): string | undefined {
    if (!preview.window) return NO_WINDOW;
    if (preview.blocked.length > 0) return listSome(preview.blocked.map(describeStatus));
    const limit = Math.min(maxRemovedPercent, this.rpcs.manager.settings['arbitrator.max-removed-percent']);
    return removalLimitReason(preview, limit) ?? undoRefusalReason(preview.undoCost);
  }
}
