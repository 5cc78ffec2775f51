import PQueue from 'p-queue';
import type { AtOwners } from '../cluster/cluster.js';
import { Signal } from '../common/signal.js';
import { listSome, messageOf, storable } from '../common/text.js';
import { networkOf, switchLabel } from '../fleet/network.js';
import type { Rollout } from '../forwarding/upgrade-state/rollout.js';
import { isUnderWay, ROLLOUT, ROLLOUT_PLAN, rolloutIn } from '../forwarding/upgrade-state/rollout.js';
import { canRollBack, isStaging, type UpgradeState } from '../forwarding/upgrade-state/state.js';
import { ROLLBACKS } from '../forwarding/upgrade-state/stored.js';
import type { RpcRegistrar } from '../rpc/registrar.js';
import type { Orchestration } from '../upgrade/orchestration.js';
import type { RollbackOutcome } from '../upgrade/rollback.js';
import type { StepTables } from '../upgrade/step-tables.js';
import { DataError } from '../yang/errors.js';
import type { RolloutEvent } from './progress.js';
import { isLatestUpgrade, isSameProgress, rolloutNodeIds, storeEvent } from './record.js';

/** A switch that is blocking the rollout. `isFinal` means that retrying will not help. */
interface RolloutBlocker {
  readonly nodeId: string;
  readonly cause: string;
  readonly isFinal: boolean;
}

/** How long a step is retried before the rollout pauses. Open vSwitch reconnects within 8 s of a restart. */
const RETRY_LIMIT_MS = 12_000;
const RETRY_MS = 100;
const IDLE_MS = 3_600_000;
const SWITCHES_AT_A_TIME = 64;

/**
 * Drives the stored rollout forwards or backwards.
 *
 * Every member runs this loop, and none leads. Each turn asks the owners to give their switches the tables of the
 * stored position, waits for packets to drain, and stores the next position unless another member already has. Every
 * turn is safe to repeat and all progress is stored, so any member can die at any time.
 */
export class RolloutRunner {
  /** By node id, the outcome of this member's latest attempt to roll the switch back. */
  readonly rollbacks: Map<string, RollbackOutcome> = new Map();
  private readonly changed: Signal;
  private readonly applyPosition: AtOwners<number, RolloutBlocker[]>;
  private startedAt: number = 0;
  private isClosed: boolean = false;
  private blockers: readonly RolloutBlocker[] = [];

  constructor(
    private readonly rpcs: RpcRegistrar,
    private readonly orchestration: Orchestration,
    private readonly steps: StepTables,
  ) {
    const { broker, clock } = rpcs.manager;
    this.changed = new Signal(clock);
    broker.config.listenAll([ROLLOUT, ROLLBACKS], () => rolloutIn(broker.config.root) && this.changed.notify());
    this.applyPosition = rpcs.cluster.atOwners({
      name: 'rollout-step',
      isRepeatable: true,
      run: (nodeIds, position) => this.onEach(nodeIds, (nodeId) => this.applyPositionHere(nodeId, position)),
    });
  }

  /** Describes the switches that this member is waiting for, if there are any. */
  get waitingFor(): string | undefined {
    return this.blockers.length > 0 ? this.describe(this.blockers) : undefined;
  }

  /** Starts the loop. Call this once the controller accepts switch connections. */
  start(): void {
    this.startedAt = this.rpcs.manager.clock.now();
    void this.run();
  }

  close(): void {
    this.isClosed = true;
    this.changed.notify();
  }

  /** Resolves to the stored rollout as soon as `isReached` accepts it. Rejects if the controller closes first. */
  async until(isReached: (rollout: Rollout | undefined) => boolean): Promise<Rollout | undefined> {
    while (!isReached(this.rollout)) {
      if (this.isClosed)
        throw new DataError(
          'operation-failed',
          'the controller is shutting down; the rollout continues when it starts again',
        );
      await this.changed.wait(IDLE_MS);
    }
    return this.rollout;
  }

  private get rollout(): Rollout | undefined {
    return rolloutIn(this.rpcs.manager.broker.config.root);
  }

  private async run(): Promise<void> {
    const { broker, log } = this.rpcs.manager;
    while (!this.isClosed) {
      const { root } = broker.config;
      try {
        await this.turn(this.rollout);
        if (broker.config.root === root && !this.isClosed) await this.changed.wait(IDLE_MS);
        else await this.changed.wait(this.hasWork() ? 0 : IDLE_MS);
      } catch (error) {
        if (this.isClosed) return;
        log.warn(`the rollout could not continue, and will be retried: ${messageOf(error)}`);
        await this.changed.wait(10 * RETRY_MS);
      }
    }
  }

  private hasWork(): boolean {
    const { rollout } = this;
    return isUnderWay(rollout) && !rollout.pause;
  }

  private async turn(rollout: Rollout | undefined): Promise<void> {
    const { broker } = this.rpcs.manager;
    if (!rollout) return;
    if (!isUnderWay(rollout)) return this.forgetIfOutdated(rollout);
    const { phase, pause } = rollout;
    const isCommitted =
      (phase === 'forward' || phase === 'committing') &&
      this.switchesWhere(({ phase: own }) => own !== 'closed').length === 0;
    if (isCommitted) return storeEvent(broker, { type: 'committed' }, rollout);
    if (pause) return;
    const blockers = await this.retryAttempt(rollout, () => this.attempt(rollout));
    if (blockers.length > 0) {
      const cause = storable(this.describe(blockers));
      return storeEvent(broker, { type: 'pause', pause: { kind: 'fault', cause } }, rollout);
    }
    const hasMoved =
      phase === 'forward' ? rollout.steps > 0 && !rollout.isDrained : phase === 'backward' && rollout.position > 0;
    if (hasMoved) await this.waitForDrain(rollout, rollout.drainMs);
    const events: Partial<Record<Rollout['phase'], RolloutEvent>> = {
      committing: { type: 'committed' },
      restoring: { type: 'restored' },
    };
    if (!this.isClosed) await storeEvent(broker, events[phase] ?? { type: 'drained' }, rollout);
  }

  /** Makes one attempt at what the phase requires of every switch, and resolves to the switches that failed. */
  private async attempt({ phase, position, author: by, confirmWithinMs }: Rollout): Promise<RolloutBlocker[]> {
    const { broker, upgrades } = this.rpcs.manager;
    const { orchestration } = this;
    if (phase === 'forward' || phase === 'backward') {
      const nodeIds = this.switchesWhere((state) => phase === 'backward' || isStaging(state.phase));
      return (await this.applyPosition(nodeIds, () => position)).flat();
    }
    const isLeft = (state: UpgradeState): boolean =>
      phase === 'committing' ? isStaging(state.phase) : canRollBack(state);
    const blockers = await this.onEach(this.switchesWhere(isLeft), async (nodeId) => {
      if (phase === 'committing')
        return orchestration.commit(nodeId, { by, confirmWithinMs, skipsReplays: true }).then(() => undefined);
      const outcome = await orchestration.rollBack(nodeId, by);
      this.rollbacks.set(nodeId, outcome);
      return outcome.outcome === 'failed' ? { cause: String(outcome.reason), isFinal: false } : undefined;
    });
    await broker.config.sync();
    // Another member may have succeeded meanwhile, and a switch's owner finishes any rollback that has begun.
    return blockers.filter(({ nodeId }) => isLeft(upgrades.of(nodeId)) && upgrades.of(nodeId).phase !== 'rolling-back');
  }

  /**
   * Repeats an attempt until it succeeds, fails finally or runs out of time. Resolves to the switches that still block
   * it, which is none if the rollout has moved on meanwhile.
   */
  private async retryAttempt(
    rollout: Rollout,
    attempt: () => Promise<RolloutBlocker[]>,
  ): Promise<readonly RolloutBlocker[]> {
    const { clock } = this.rpcs.manager;
    // A forced rollback waits only just after this member's start, when the switches have had no time to connect.
    const end = (rollout.isForced ? this.startedAt : clock.now()) + RETRY_LIMIT_MS;
    const maySkipSwitches = rollout.isForced && rollout.phase === 'backward';
    try {
      while (!this.isClosed && isSameProgress(this.rollout, rollout)) {
        this.blockers = await attempt().catch((error) => [{ nodeId: '', cause: messageOf(error), isFinal: false }]);
        const isOver = this.blockers.some(({ isFinal }) => isFinal) || clock.now() >= end;
        if (this.blockers.length === 0 || isOver) return maySkipSwitches || this.isClosed ? [] : this.blockers;
        await this.changed.wait(RETRY_MS);
      }
      return [];
    } finally {
      this.blockers = [];
    }
  }

  private async waitForDrain(rollout: Rollout, ms: number): Promise<void> {
    const { clock } = this.rpcs.manager;
    const end = clock.now() + ms;
    while (clock.now() < end && !this.isClosed && isSameProgress(this.rollout, rollout))
      await this.changed.wait(end - clock.now());
  }

  private async applyPositionHere(nodeId: string, wanted: number): Promise<Omit<RolloutBlocker, 'nodeId'> | undefined> {
    const writer = await this.rpcs.framework.writerOf(nodeId);
    const { position, refusal } = await writer.run((job) => this.steps.follow(writer, job));
    if (position !== wanted) return { cause: 'its owner is at another step', isFinal: false };
    return refusal === undefined ? undefined : { cause: `it has refused the step: ${refusal}`, isFinal: true };
  }

  private async onEach(
    nodeIds: readonly string[],
    act: (nodeId: string) => Promise<Omit<RolloutBlocker, 'nodeId'> | undefined>,
  ): Promise<RolloutBlocker[]> {
    const asBlocker = (error: unknown): Omit<RolloutBlocker, 'nodeId'> => {
      const isAway = error instanceof DataError && error.appTag === 'not-connected';
      return { cause: isAway ? 'it is not connected' : messageOf(error), isFinal: false };
    };
    const found = await new PQueue({ concurrency: SWITCHES_AT_A_TIME }).addAll(
      nodeIds.map((id) => () => act(id).catch(asBlocker)),
    );
    return nodeIds.flatMap((nodeId, index) => (found[index] ? { nodeId, ...found[index] } : []));
  }

  private switchesWhere(test: (state: UpgradeState) => boolean): string[] {
    const { broker, upgrades } = this.rpcs.manager;
    return rolloutNodeIds(broker.config.root).filter((nodeId) => test(upgrades.of(nodeId)));
  }

  private describe(blockers: readonly RolloutBlocker[]): string {
    const network = networkOf(this.rpcs.manager.broker.config.root);
    return listSome(
      blockers.map(({ nodeId, cause }) => (nodeId ? `${switchLabel(network, nodeId)}: ${cause}` : cause)),
    );
  }

  /**
   * Deletes a finished rollout once one of its switches has had another upgrade. Its steps are then useless, and each
   * is as large as a snapshot.
   */
  private async forgetIfOutdated(rollout: Rollout): Promise<void> {
    const { config } = this.rpcs.manager.broker;
    if (isLatestUpgrade(config.root, rollout)) return;
    await config.update((draft) => {
      if (!isSameProgress(rolloutIn(draft.root), rollout)) return;
      draft.remove(ROLLOUT);
      draft.remove(ROLLOUT_PLAN);
    });
  }
}
