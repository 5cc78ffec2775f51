import PQueue from 'p-queue';
import { messageOf } from '../common/text.js';
import { networkOf } from '../fleet/network.js';
import type { ForwardingManager } from '../forwarding/manager/manager.js';
import { listOf, type ModelData, numberIn, stringIn } from '../model/data.js';
import { NOT_ATOMIC } from '../model/summaries.js';
import { hasChangedSince, latestRevision } from '../revisions/log.js';
import { confirmationTime } from '../revisions/unconfirmed.js';
import type { ConnectionFlusher } from '../rpc/connections.js';
import { ExpectationLines } from '../trace/expectation-lines.js';
import type { TraceRpcs } from '../trace/rpcs.js';
import { DataError } from '../yang/errors.js';
import { type CommitTerms, NO_WINDOW, type Orchestration } from './orchestration.js';
import { changedSinceReason } from './window-commit.js';

type CommitOutcome = {
  readonly outcome: 'committed' | 'refused' | 'failed' | 'skipped' | 'rolled-back';
  readonly reason?: string;
  readonly atomic?: false;
};

/** RPC `flowkeeper:commit-all`: checks every window, and then commits them wave by wave until one fails. */
export class CommitAll {
  constructor(
    private readonly manager: ForwardingManager,
    private readonly orchestration: Orchestration,
    private readonly traces: TraceRpcs,
    private readonly connections: ConnectionFlusher,
  ) {
    manager.broker.rpcs.implement('flowkeeper:commit-all', (input, { name }) => this.run(input, name));
  }

  private async run(input: ModelData, by: string): Promise<ModelData> {
    const { config } = this.manager.broker;
    const within = stringIn(input, 'confirm-within');
    const confirmWithinMs = within === undefined ? undefined : confirmationTime(within);
    const expectations = stringIn(input, 'expectations');
    const flushed = stringIn(input, 'flush-connections');
    const flush = flushed === undefined ? undefined : this.connections.afterChange(flushed);
    await config.sync();
    const lines = expectations === undefined ? undefined : new ExpectationLines(expectations, networkOf(config.root));
    // The network's expectations are checked only once, so the commits are tied to the revision that was checked.
    const seen = lines?.has('network') ? latestRevision(config.root) : undefined;
    const terms = {
      by,
      expectations,
      confirmWithinMs,
      skipsReplays: input['no-await'] === true,
      revision: input.revision === undefined ? seen : Number(input.revision),
    };
    const waves = await this.orchestration.wavesOf(input);
    const order = waves.flat();
    const reasons = await this.refusalsOf(order, input, terms, lines);
    const outcomes = new Map<string, CommitOutcome>(
      order.flatMap((id, index) => (reasons[index] ? [[id, { outcome: 'refused', reason: reasons[index] }]] : [])),
    );
    let [culprit] = outcomes.keys();
    const queue = new PQueue({ concurrency: numberIn(input, 'parallel') ?? 1 });
    const commit = async (id: string): Promise<void> => {
      if (culprit === undefined) outcomes.set(id, await this.commitOne(id, terms));
      if (outcomes.get(id)?.outcome === 'failed') culprit ??= id;
    };
    for (const wave of waves) await queue.addAll(wave.map((id) => () => commit(id)));
    const rollsBack = culprit !== undefined && input['rollback-on-failure'] === true;
    const node = await Promise.all(
      order.map(async (id, index) => {
        const outcome = outcomes.get(id) ?? { outcome: 'skipped', reason: `stopped by ${culprit}` };
        return {
          id,
          order: index + 1,
          ...outcome,
          ...(rollsBack && (await this.rollBackAfterFailure(id, outcome, by))),
        };
      }),
    );
    await flush?.(node.flatMap(({ id, outcome }) => (outcome === 'committed' ? id : [])));
    return { result: order.length > 0 && culprit === undefined, node: listOf('id', node) };
  }

  /**
   * Checks every switch. Resolves to a list in the same order, with a reason for each switch that must not be
   * committed.
   */
  private async refusalsOf(
    order: readonly string[],
    input: ModelData,
    { expectations, revision }: CommitTerms,
    lines: ExpectationLines | undefined,
  ): Promise<(string | undefined)[]> {
    const { orchestration } = this;
    const isChecked =
      lines && (lines.problems.length > 0 || lines.has('network') || order.some((id) => lines.isFor(id, 'switch')));
    if (lines && order.length > 0 && !isChecked)
      throw new DataError(
        'invalid-value',
        'none of the expectations applies to a switch that would be committed; check which switches they name',
      );
    const reasons = await orchestration.refusalsOf(order, input);
    for (const [index, id] of order.entries()) {
      if (revision !== undefined && hasChangedSince(this.manager.broker.config.root, id, revision))
        reasons[index] ??= changedSinceReason(revision);
      if (expectations) reasons[index] ??= await orchestration.failedExpectations(id, expectations).catch(messageOf);
    }
    if (expectations && order.length > 0 && !reasons.some(Boolean))
      reasons.fill(await this.traces.failedNetworkExpectations(order, expectations).catch(messageOf));
    return reasons;
  }

  /**
   * Catches up with what the switch's owner has stored. A failure is only logged, because it does not change the
   * outcome.
   */
  private async syncConfig(): Promise<void> {
    const { broker, log } = this.manager;
    await broker.config
      .sync()
      .catch((error) => log.warn(`config could not be read after a commit: ${messageOf(error)}`));
  }

  private async commitOne(nodeId: string, terms: CommitTerms): Promise<CommitOutcome> {
    try {
      if (!(await this.orchestration.commit(nodeId, terms))) return { outcome: 'failed', reason: NO_WINDOW };
      await this.syncConfig();
      return {
        outcome: 'committed',
        ...(this.manager.upgrades.of(nodeId).isOrdered && { atomic: false, reason: NOT_ATOMIC }),
      };
    } catch (error) {
      return { outcome: 'failed', reason: messageOf(error) };
    }
  }

  /** Rolls a switch back if it was committed, or if its failed commit may have taken effect. */
  private async rollBackAfterFailure(
    id: string,
    { outcome, reason }: CommitOutcome,
    by: string,
  ): Promise<CommitOutcome> {
    await this.syncConfig();
    const isInDoubt = outcome === 'failed' && this.manager.upgrades.of(id).phase === 'committing';
    if (outcome !== 'committed' && !isInDoubt) return { outcome, reason };
    const back = await this.orchestration.rollBack(id, by);
    if (back.outcome === 'failed')
      return { outcome, reason: `${reason ? `${reason}; ` : ''}its rollback failed: ${back.reason}` };
    return isInDoubt
      ? { outcome, reason: `${reason}; it is rolled back` }
      : { outcome: 'rolled-back', reason: back.reason };
  }
}
