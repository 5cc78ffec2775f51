import type { Draft } from '../broker/commit/draft.js';
import { clusterFeatureLevel, FeatureLevel } from '../cluster/feature-level.js';
import { parseDuration } from '../common/duration.js';
import { listSome, storable } from '../common/text.js';
import type { Rollout } from '../forwarding/upgrade-state/rollout.js';
import { isUnderWay, ROLLOUT_PLAN, rolloutIn, rolloutSwitchesIn } from '../forwarding/upgrade-state/rollout.js';
import { isStaging } from '../forwarding/upgrade-state/state.js';
import { upgradeStateOf } from '../forwarding/upgrade-state/stored.js';
import { lastUrgentWrite } from '../forwarding/upgrade-state/urgent.js';
import { itemsIn, leafListIn, listOf, type ModelData, objectIn, stringIn } from '../model/data.js';
import type { RolloutPlanOutput } from '../model/restconf.js';
import { hasChangedSince, latestRevision } from '../revisions/log.js';
import { confirmationTime, pendingConfirmationIn } from '../revisions/unconfirmed.js';
import type { RpcRegistrar } from '../rpc/registrar.js';
import type { OldTables } from '../upgrade/old-tables.js';
import type { Orchestration } from '../upgrade/orchestration.js';
import { DataError } from '../yang/errors.js';
import type { RolloutPlanning } from './planning.js';
import { isSameProgress, noWindows, putRollout, rolloutNodeIds } from './record.js';
import type { StepContents, StepRequest } from './step-snapshots.js';
import { stepContentsOf } from './step-snapshots.js';

/**
 * Open vSwitch answers a barrier before its datapath has dropped the cached flows, which can take half of this time.
 */
const DEFAULT_DRAIN_MS = 1000;

/** A plan, with each switch's entry for the stored plan. `switches` is empty unless the plan is safe. */
interface PreparedPlan {
  readonly output: RolloutPlanOutput;
  readonly steps: number;
  readonly switches: readonly ModelData[];
}

/** The parts of the starting request that are stored, so that the rollout can be planned again. */
interface PlanTerms {
  readonly waves: readonly (readonly string[])[];
  readonly expectations: string | undefined;
}

const busy = (message: string): DataError => new DataError('in-use', message, undefined, 'rollout');

function checkCanStart(root: ModelData): void {
  if (isUnderWay(rolloutIn(root))) throw busy('a rollout is under way already; "flowkeeper status" shows it');
  if (pendingConfirmationIn(root))
    throw new DataError(
      'in-use',
      'an earlier change is waiting for confirmation; run "flowkeeper confirm" or "flowkeeper confirm --cancel" first',
      undefined,
      'unconfirmed',
    );
}

function checkUnchanged(root: ModelData, nodeIds: readonly string[], revision: number): void {
  const changed = nodeIds.filter((nodeId) => hasChangedSince(root, nodeId, revision));
  if (changed.length > 0)
    throw new DataError(
      'in-use',
      `the config of ${listSome(changed)} has changed since revision ${revision}; plan the rollout again`,
      undefined,
      'stale-plan',
    );
}

/**
 * Throws if a switch has had an urgent write since `planned`, the config from before the planning. The revision check
 * would miss a transient urgent write, which has no revision.
 */
function checkNoUrgentWrite(root: ModelData, planned: ModelData, nodeIds: readonly string[]): void {
  const written = nodeIds.filter((nodeId) => lastUrgentWrite(root, nodeId) !== lastUrgentWrite(planned, nodeId));
  if (written.length > 0)
    throw new DataError(
      'in-use',
      `${listSome(written)} had an urgent write while the rollout was planned; try again`,
      undefined,
      'stale-plan',
    );
}

function drainIn(input: ModelData): number {
  const text = stringIn(input, 'drain');
  const ms = text === undefined ? DEFAULT_DRAIN_MS : parseDuration(text);
  if (ms === undefined) throw new DataError('invalid-value', '"drain" takes a time such as 500ms or 2s');
  return ms;
}

/** Returns the switches that an operator has committed individually since the steps were planned. */
export const switchesCommittedEarly = (root: ModelData): string[] =>
  rolloutSwitchesIn(root).flatMap(({ id, ahead }) =>
    !ahead && !isStaging(upgradeStateOf(root, String(id)).phase) ? String(id) : [],
  );

/**
 * Plans a rollout for a set of windows and stores it, in one commit, with every switch's tables at every step. It sends
 * nothing to the switches: `RolloutRunner` does that from the stored record.
 */
export class RolloutStarter {
  private readonly contentsOf: (nodeId: string, request: StepRequest) => Promise<StepContents>;

  constructor(
    private readonly rpcs: RpcRegistrar,
    private readonly orchestration: Orchestration,
    private readonly planning: RolloutPlanning,
    oldTables: OldTables,
  ) {
    this.contentsOf = rpcs.cluster.atOwner(
      'rollout-steps',
      (nodeId, request: StepRequest) => stepContentsOf(rpcs, oldTables, nodeId, request),
      true,
    );
  }

  async start(input: ModelData, by: string, signal: AbortSignal | undefined): Promise<RolloutPlanOutput> {
    const { broker, clock, upgrades } = this.rpcs.manager;
    const within = stringIn(input, 'confirm-within');
    const [drainMs, confirmWithinMs] = [drainIn(input), within === undefined ? undefined : confirmationTime(within)];
    if (clusterFeatureLevel(this.rpcs.cluster.ownership) < FeatureLevel.NETWORK)
      throw new DataError('operation-not-supported', 'a member runs a release without rollouts; upgrade it first');
    await broker.config.sync();
    checkCanStart(broker.config.root);
    const revision = Number(input.revision ?? latestRevision(broker.config.root));
    const waves = await this.orchestration.wavesOf(input);
    const nodeIds = waves.flat();
    if (nodeIds.length === 0) throw noWindows();
    checkUnchanged(broker.config.root, nodeIds, revision);
    const refusals = await this.orchestration.refusalsOf(nodeIds, input);
    const refused = nodeIds.flatMap((id, index) => (refusals[index] ? { id, reason: refusals[index] } : []));
    if (refused.length > 0) return { safe: false, refused };
    const terms = { waves, expectations: stringIn(input, 'expectations') };
    const planned = broker.config.root;
    const { output, steps, switches } = await this.prepare(terms, undefined, input, signal);
    if (!output.safe) return output;
    const pauseAfter = leafListIn(input, 'pause-after').map(Number);
    if (pauseAfter.some((step) => step > steps))
      throw new DataError(
        'invalid-value',
        `the rollout cannot pause after step ${Math.max(...pauseAfter)}, because the plan ends with step ${steps}`,
      );
    await broker.config.update((draft) => {
      checkCanStart(draft.root);
      checkUnchanged(draft.root, nodeIds, revision);
      checkNoUrgentWrite(draft.root, planned, nodeIds);
      for (const nodeId of nodeIds) upgrades.transition(draft, nodeId, { type: 'rollout-start' });
      const rollout: Rollout = {
        ...{ revision, steps, drainMs, pauseAfter, confirmWithinMs },
        number: Math.max(
          0,
          ...nodeIds.map((id) => upgradeStateOf(draft.root, id).upgrade),
          (rolloutIn(draft.root)?.number ?? 0) + 1,
        ),
        author: storable(by),
        started: clock.now(),
        phase: 'forward',
        position: Math.min(1, steps),
        isDrained: false,
        pause: undefined,
        resumed: 0,
        isGated: input.gated === true,
        gatePassed: 0,
        isForced: false,
      };
      this.store(draft, rollout, terms, switches);
    });
    return output;
  }

  /**
   * Replaces the remaining steps of a paused rollout with a plan from what the switches hold now. The rollout stays
   * paused.
   */
  async planAgain(rollout: Rollout, input: ModelData, signal: AbortSignal | undefined): Promise<RolloutPlanOutput> {
    const { config } = this.rpcs.manager.broker;
    const terms: PlanTerms = JSON.parse(stringIn(objectIn(config.root, ROLLOUT_PLAN), 'terms') as string);
    const planned = config.root;
    const revision = latestRevision(planned);
    const { position } = rollout;
    const { output, steps, switches } = await this.prepare(terms, position, input, signal);
    if (!output.safe) return output;
    await config.update((draft) => {
      if (!isSameProgress(rolloutIn(draft.root), rollout))
        throw busy('the rollout changed while it was being planned again; "flowkeeper status" shows where it is');
      checkUnchanged(draft.root, rolloutNodeIds(draft.root), revision);
      checkNoUrgentWrite(draft.root, planned, rolloutNodeIds(draft.root));
      const earlier = new Map(rolloutSwitchesIn(draft.root).map((each) => [each.id, itemsIn(each, 'step')]));
      const joined = switches.map((each) => {
        const [present, ...later] = itemsIn(each, 'step');
        const taken = earlier.get(each.id)?.filter(({ number }) => Number(number) <= position) ?? [];
        const last = taken.at(-1)?.number === position ? taken.pop() : undefined;
        return { ...each, step: listOf('number', [...taken, { ...last, ...present }, ...later]) };
      });
      const pause = { kind: 'request', cause: 'it has been planned again' } as const;
      this.store(draft, { ...rollout, revision, steps: position + steps, pause }, terms, joined);
    });
    return output;
  }

  private store(draft: Draft, rollout: Rollout, terms: PlanTerms, switches: readonly ModelData[]): void {
    const withUpgrade = switches.map((each) => {
      const { upgrade, restorePoint, phase } = upgradeStateOf(draft.root, String(each.id));
      return { ...each, upgrade, base: BigInt(restorePoint?.base ?? 0), ahead: !isStaging(phase) || undefined };
    });
    putRollout(draft, this.rpcs.manager.broker.schema, rollout, {
      terms: JSON.stringify(terms),
      switch: listOf('id', withUpgrade),
    });
  }

  /** Plans the steps and fetches their tables. `position` is given when planning again, and the new steps follow it. */
  private async prepare(
    { waves, expectations }: PlanTerms,
    position: number | undefined,
    given: ModelData,
    signal: AbortSignal | undefined,
  ): Promise<PreparedPlan> {
    const nodes = waves.flat();
    const input = { nodes, expectations, limit: 0, 'progress-id': given['progress-id'] };
    const { steps, output, bySwitch } = await this.planning.plan({ input, waves, mayReuse: true, signal });
    if (!output.safe) return { output, steps: 0, switches: [] };
    const totals = output.step?.map(({ node = [] }) => new Map(node.map((each) => [each.id, each]))) ?? [];
    const entryOf = async (id: string): Promise<ModelData> => {
      const own = steps.flatMap(({ kind, keys }, index) =>
        keys.has(id) ? { index, kind, keys: keys.get(id) ?? [] } : [],
      );
      const request = { fingerprint: bySwitch.get(id) as string, steps: own.map(({ keys }) => keys), position };
      const contents = await this.contentsOf(id, request);
      const step = own.map(({ index, kind }, place) => {
        const { added, changed, removed } = totals[index]?.get(id) ?? {};
        return { number: (position ?? 0) + index + 1, kind, added, changed, removed, content: contents.steps[place] };
      });
      const all = [...(contents.present ? [{ number: position, content: contents.present }] : []), ...step];
      const through = BigInt(lastUrgentWrite(this.rpcs.manager.broker.config.root, id)) || undefined;
      return {
        id,
        step: listOf(
          'number',
          all.map((each) => ({ ...each, 'urgent-through': through })),
        ),
      };
    };
    const switches = await Promise.all(nodes.map(entryOf));
    if (signal?.aborted)
      throw new DataError('operation-failed', 'the caller cancelled the request, so the plan was not stored');
    const unlisted = output.step?.map((step) => ({ ...step, node: step.node?.map(({ change, ...each }) => each) }));
    return { output: { ...output, step: unlisted }, steps: steps.length, switches };
  }
}
