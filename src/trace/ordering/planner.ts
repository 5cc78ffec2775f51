import { groupBy } from '../../common/collections.js';
import { listSome } from '../../common/text.js';
import type { RuleKey } from '../../forwarding/rules/key.js';
import type { ItemOf, RolloutPlanOutput } from '../../model/restconf.js';
import type { ChangedRule } from '../changes.js';
import { totalsOf } from '../changes.js';
import type { TraceEngine } from '../engine/engine.js';
import type { Expectation } from '../expectations.js';
import { isMet } from '../expectations.js';
import { expectationFailure } from '../network/checks.js';
import type { NetworkExpectation } from '../network/expectations.js';
import { NETWORK_JOB_MS } from '../network/loaded.js';
import type { NetworkDescriber } from '../network/output.js';
import type { NetworkPipelines } from '../network/ports.js';
import { NetworkRehearsal } from '../network/rehearsal.js';
import { scopeOf } from '../network/requests.js';
import type { NetworkScope } from '../network/scope.js';
import { unlessEmpty } from '../output.js';
import type { Pipeline } from '../pipeline.js';
import { inBatches } from '../requests.js';
import type { SearchBudget } from '../search/budget.js';
import { PacketSearch } from '../search/search.js';
import type { Tracer } from '../tracer.js';
import { MixtureTracer } from './mixtures.js';
import { BREAKS_SWITCH_EXPECTATION, OUT_OF_BUDGET, obstacleOf } from './obstacle.js';
import { findOrder } from './order.js';
import type { RolloutProbe } from './safety.js';
import { probeOf } from './safety.js';
import type { FoundStep, OrderingProblem } from './step-search.js';
import { BudgetSpent } from './step-search.js';
import { ruleOfChange, SwitchChange } from './switch-change.js';

export type StepKind = NonNullable<ItemOf<RolloutPlanOutput, 'step'>['kind']>;

export interface PlannedStep {
  readonly kind: StepKind;
  /** The keys of the rules that the step adds, changes or removes, by node id. */
  readonly keys: ReadonlyMap<string, readonly RuleKey[]>;
}

/** The steps are safe unless `output` has an obstacle. */
export interface RolloutPlan {
  readonly steps: readonly PlannedStep[];
  readonly output: RolloutPlanOutput;
}

/** The expectations that the new network meets. */
export interface PlanExpectations {
  readonly across: readonly NetworkExpectation[];
  readonly bySwitch: ReadonlyMap<string, readonly Expectation[]>;
}

/** The share of the budget for finding probes. The rest is for finding the order. */
const SHARE_FOR_PROBES = 0.5;

function kindOf({ units, movesPackets }: FoundStep): StepKind {
  const [first, ...others] = new Set(Array.from(units, ({ action }) => action));
  if (movesPackets || others.length > 0 || first === 'change') return 'move';
  return first === 'add' ? 'prepare' : 'clean-up';
}

const changesBySwitch = ({ units }: FoundStep): [string, ChangedRule[]][] =>
  Array.from(
    groupBy(units, ({ nodeId }) => nodeId),
    ([nodeId, own]) => [nodeId, own.flatMap(({ changes }) => changes)],
  );

/** An expectation must hold during the rollout only if the old network meets it too. */
async function metBefore(
  { before }: NetworkScope,
  bySwitch: PlanExpectations['bySwitch'],
): Promise<OrderingProblem['expectations']> {
  const met = new Map<string, Expectation[]>();
  for (const [nodeId, expectations] of bySwitch) {
    const tracer = before.tracers.get(nodeId) as Tracer;
    const holds = await inBatches(expectations, async (each) => isMet(each, await tracer.trace(each.packet)));
    met.set(
      nodeId,
      expectations.filter((_, index) => holds[index]),
    );
  }
  return met;
}

/** Sends packets in at the edge, and keeps those that pass a change. No mixture can change the fate of the others. */
async function problemOf(
  engine: TraceEngine,
  scope: NetworkScope,
  rehearsal: NetworkRehearsal,
  { across, bySwitch }: PlanExpectations,
  budget: SearchBudget,
): Promise<OrderingProblem & { readonly isCutShort: boolean }> {
  const { wiring, before, after } = scope;
  const pipelineOf = ({ given }: typeof before, nodeId: string): Pipeline => given.pipelines.get(nodeId) as Pipeline;
  const switches = new Map(
    Array.from(scope.switches, ([id, searched]) => [
      id,
      new SwitchChange(id, pipelineOf(before, id), pipelineOf(after, id), searched),
    ]),
  );
  const changeOn = (nodeId: string): SwitchChange => switches.get(nodeId) as SwitchChange;
  const mixtures = new MixtureTracer(engine, wiring);
  const probes: RolloutProbe[] = await inBatches(across, async (expectation) => {
    const [old, next] = await scope.traceBoth(expectation.nodeId, expectation.packet);
    return probeOf(
      expectation,
      [old.fates, next.fates],
      expectationFailure(before, expectation, old) ? [] : [expectation],
    );
  });
  const expectations = await metBefore(scope, bySwitch);
  const search = new PacketSearch(scope, budget.share(SHARE_FOR_PROBES), (comparison) => {
    rehearsal.add(comparison);
    if (comparison.passed.length === 0) return;
    probes.push(probeOf(comparison, [comparison.before.fates, comparison.after.fates]));
    mixtures.remember(comparison.before, (nodeId) => changeOn(nodeId).old);
    mixtures.remember(comparison.after, (nodeId) => changeOn(nodeId).next);
  });
  const isWhole = rehearsal.changes === 0 || (await search.searchMixtures(across));
  return { wiring, switches, probes, expectations, mixtures, budget, separatesPasses: true, isCutShort: !isWhole };
}

/** Finds steps that take a network from one state to another, such that every probe is safe in every mixture. */
export function planRollout(
  engine: TraceEngine,
  states: readonly [before: NetworkPipelines, after: NetworkPipelines],
  expectations: PlanExpectations,
  budget: SearchBudget,
  { describe, limit }: { readonly describe: NetworkDescriber; readonly limit?: number },
): Promise<RolloutPlan> {
  return engine.supervise(NETWORK_JOB_MS, async () => {
    const scope = await scopeOf(engine, states, budget);
    const rehearsal = new NetworkRehearsal(scope);
    const problem = await problemOf(engine, scope, rehearsal, expectations, budget);
    const list = (change: ChangedRule): ReturnType<NetworkRehearsal['listed']> => rehearsal.listed(change, describe);
    const unbundled = [...problem.switches.values()].filter(({ replacesOption }) => replacesOption);
    if (unbundled.length > 0)
      rehearsal.caveats.note(
        `a tunnel option is replaced on ${listSome(unbundled.map(({ nodeId }) => scope.wiring.nameOf(nodeId)))}, and the flows that use it are absent for a moment`,
      );
    const ordering = await findOrder(problem).catch((error) =>
      error instanceof BudgetSpent ? undefined : Promise.reject(error),
    );
    const straddled = new Set(ordering?.kind === 'found' ? ordering.steps.flatMap((each) => [...each.straddled]) : []);
    if (straddled.size > 0)
      rehearsal.caveats.note(
        `on ${listSome(Array.from(straddled, (nodeId) => scope.wiring.nameOf(nodeId)))} one step changes rules before and after a recirculation, so for a moment a packet can meet old rules and then new ones, or the reverse`,
      );
    const found = {
      ...rehearsal.coverage(describe, limit),
      differing: rehearsal.differing,
      'cut-short': problem.isCutShort || undefined,
    };
    if (ordering?.kind !== 'found') {
      const obstacle = ordering?.hazard
        ? await obstacleOf(ordering.hazard, problem, scope, list)
        : ordering
          ? BREAKS_SWITCH_EXPECTATION
          : OUT_OF_BUDGET;
      return { steps: [], output: { ...found, safe: false, obstacle } };
    }
    const step = ordering.steps.map((each, index) => ({
      number: index + 1,
      kind: kindOf(each),
      node: changesBySwitch(each).map(([id, changes]) => ({
        id,
        name: scope.after.wording.switchOutput(id)['node-name'],
        ...totalsOf(changes),
        change: unlessEmpty(
          changes.slice(0, limit).map((change) => ({ ...list(change), node: undefined, 'node-name': undefined })),
        ),
      })),
    }));
    const steps = ordering.steps.map((each) => ({
      kind: kindOf(each),
      keys: new Map(
        changesBySwitch(each).map(([id, changes]) => [id, changes.map((change) => ruleOfChange(change).key)]),
      ),
    }));
    return { steps, output: { ...found, safe: true, step: unlessEmpty(step) } };
  });
}
