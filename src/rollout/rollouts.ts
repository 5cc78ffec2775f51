import { messageOf } from '../common/text.js';
import type { Rollout } from '../forwarding/upgrade-state/rollout.js';
import { isUnderWay, ROLLOUT, rolloutIn } from '../forwarding/upgrade-state/rollout.js';
import { itemsIn, type ModelData, objectIn } from '../model/data.js';
import type { RpcRegistrar } from '../rpc/registrar.js';
import type { TraceRpcs } from '../trace/rpcs.js';
import type { OldTables } from '../upgrade/old-tables.js';
import type { Orchestration } from '../upgrade/orchestration.js';
import { PENDING_ROLLBACK, type RollbackOutcome } from '../upgrade/rollback.js';
import type { RollbackRequest } from '../upgrade/rollback-rpc.js';
import { RolloutPlanning } from './planning.js';
import type { RolloutPlace } from './progress.js';
import {
  isLatestUpgrade,
  noWindows,
  pauseForUrgentWrites,
  rolloutNodeIds,
  rolloutSummary,
  stepsData,
  storeEvent,
} from './record.js';
import { RolloutRunner } from './runner.js';
import { RolloutStarter, switchesCommittedEarly } from './starter.js';

function placeIn(input: ModelData): RolloutPlace | undefined {
  const from = objectIn(input, 'from');
  return (
    from && { number: Number(from.number), position: Number(from['current-step']), isGoingBack: from.backward === true }
  );
}

/** Serves the RPCs and the notification of rollouts, and runs a rollout backwards when its switches are rolled back. */
export class Rollouts {
  readonly runner: RolloutRunner;
  private readonly planning: RolloutPlanning;
  private readonly starter: RolloutStarter;

  constructor(
    private readonly rpcs: RpcRegistrar,
    private readonly orchestration: Orchestration,
    private readonly traces: TraceRpcs,
    oldTables: OldTables,
  ) {
    const { broker, log } = rpcs.manager;
    this.runner = new RolloutRunner(rpcs, orchestration, oldTables.steps);
    this.planning = new RolloutPlanning(traces);
    this.starter = new RolloutStarter(rpcs, orchestration, this.planning, oldTables);
    pauseForUrgentWrites(broker);
    rpcs.global('flowkeeper:plan-rollout', (input, signal) => this.plan(input, signal));
    broker.rpcs.implement('flowkeeper:start-rollout', async (input, { name }, _, signal) => {
      const output = await this.starter.start(input, name, signal);
      const rollout = output.safe ? this.status() : undefined;
      return { ...(await traces.answer(output)), rollout };
    });
    broker.rpcs.implement('flowkeeper:pause-rollout', async (_, { name }) => {
      await storeEvent(broker, { type: 'pause', pause: { kind: 'request', cause: `${name} has paused it` } });
      return { rollout: this.status() };
    });
    rpcs.global('flowkeeper:resume-rollout', (input, signal) => this.resume(input, signal));
    rpcs.global('flowkeeper:get-rollout', async (input) => {
      await broker.config.sync();
      const { root } = broker.config;
      const nodes = rolloutNodeIds(root);
      return {
        rollout: this.status(),
        ...(input['with-steps'] && nodes.length > 0 && { nodes, step: stepsData(root) }),
      };
    });
    let lastAnnounced = this.progressTextOf(rolloutIn(broker.config.root));
    broker.config.listen(ROLLOUT, (_, { after }) => {
      const rollout = rolloutIn(after);
      if (!rollout || lastAnnounced === this.progressTextOf(rollout)) return;
      lastAnnounced = this.progressTextOf(rollout);
      log[rollout.pause?.kind === 'fault' ? 'error' : 'info'](`rollout ${lastAnnounced}`);
      broker.notifications.publish('flowkeeper:rollout-changed', rolloutSummary(rollout));
    });
  }

  /** Returns the stored rollout's status, or undefined if there is none. */
  status(): ModelData | undefined {
    const rollout = rolloutIn(this.rpcs.manager.broker.config.root);
    return rollout && { ...rolloutSummary(rollout), 'waiting-for': this.runner.waitingFor };
  }

  /**
   * Rolls switches back, and never throws. If they include every switch of the rollout, its steps run backwards first.
   * An automatic rollback (no `by`) does that if they include any of its switches, and does not wait for disconnected
   * ones.
   */
  async rollBack(nodeIds: readonly string[], { by, isForced }: RollbackRequest): Promise<RollbackOutcome[]> {
    const { broker } = this.rpcs.manager;
    const { root } = broker.config;
    const [rollout, own, asked] = [rolloutIn(root), rolloutNodeIds(root), new Set(nodeIds)];
    const canGoBack = isUnderWay(rollout) || (rollout?.phase === 'done' && isLatestUpgrade(root, rollout));
    const isMeant = by === undefined ? own.some((id) => asked.has(id)) : own.every((id) => asked.has(id));
    const outcomes = canGoBack && isMeant ? await this.runBackwards(own, isForced ?? by === undefined) : new Map();
    return Promise.all(nodeIds.map((id) => outcomes.get(id) ?? this.orchestration.rollBack(id, by)));
  }

  private progressTextOf(rollout: Rollout | undefined): string | undefined {
    if (!rollout) return undefined;
    const { number, state, steps, cause } = rolloutSummary(rollout);
    return `${number} is ${state} at step ${rollout.position} of ${steps}${cause ? `: ${cause}` : ''}`;
  }

  /**
   * Runs the rollout backwards until it ends or pauses. A switch that is still `rolling-back` is left out of the
   * result.
   */
  private async runBackwards(nodeIds: readonly string[], isForced: boolean): Promise<Map<string, RollbackOutcome>> {
    const { broker, upgrades } = this.rpcs.manager;
    const { runner } = this;
    let cause: string;
    runner.rollbacks.clear();
    try {
      await storeEvent(broker, { type: 'roll-back', isForced });
      const rollout = await runner.until((each) => !isUnderWay(each) || each.pause !== undefined);
      cause = `the rollback is paused at step ${rollout?.position}, in a safe state, because ${rollout?.pause?.cause}; roll back again, or add --force to skip the switches that are disconnected or refuse`;
    } catch (error) {
      cause = messageOf(error);
    }
    const outcomeOf = (nodeId: string): RollbackOutcome | undefined => {
      const { phase, restorePoint } = upgrades.of(nodeId);
      if (phase !== 'rolled-back') return phase === 'rolling-back' ? undefined : { outcome: 'failed', reason: cause };
      const own = runner.rollbacks.get(nodeId);
      // In a cluster, this member's attempt may have failed only because another member rolled the switch back first.
      if (own && (own.outcome !== 'failed' || this.rpcs.cluster.ownership.peers().length === 0)) return own;
      return restorePoint?.snapshot ? PENDING_ROLLBACK : { outcome: 'rolled-back' };
    };
    return new Map(nodeIds.flatMap((id) => (outcomeOf(id) ? [[id, outcomeOf(id) as RollbackOutcome]] : [])));
  }

  private async plan(input: ModelData, signal: AbortSignal | undefined): Promise<ModelData> {
    const proposed =
      objectIn(input, 'proposal') && itemsIn(objectIn(input, 'proposal'), 'node').map(({ id }) => String(id));
    await this.rpcs.manager.broker.config.sync();
    const waves = await this.orchestration.wavesOf(input, proposed);
    const nodes = waves.flat();
    if (nodes.length === 0 && !proposed) throw noWindows();
    const { output } = await this.planning.plan({ input: { ...input, nodes }, waves, mayReuse: false, signal });
    return this.traces.answer(output);
  }

  /**
   * Resumes the rollout, or stores a gate's verdict. The remaining steps are planned again first if there has been an
   * urgent write, or if an operator has committed a switch ahead of them.
   */
  private async resume(input: ModelData, signal: AbortSignal | undefined): Promise<ModelData> {
    const { broker } = this.rpcs.manager;
    await broker.config.sync();
    const { root } = broker.config;
    const rollout = rolloutIn(root);
    if (rollout?.phase === 'done') return { rollout: this.status() };
    const verdict = objectIn(input, 'verdict');
    const isWritten = rollout?.pause?.kind === 'urgent-write' && !verdict;
    const isStale =
      rollout?.phase === 'forward' && rollout.pause && (isWritten || switchesCommittedEarly(root).length > 0);
    const output = isStale ? await this.starter.planAgain(rollout, input, signal) : undefined;
    if (!output || output.safe)
      await storeEvent(
        broker,
        verdict
          ? { type: 'verdict', step: Number(verdict['current-step']), revision: Number(verdict.revision) }
          : { type: 'resume', isGated: input.gated === true, from: placeIn(input) },
      );
    return { ...(output && (await this.traces.answer(output))), rollout: this.status() };
  }
}
