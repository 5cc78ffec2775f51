import { groupBy } from '../../common/collections.js';
import type { NetworkState } from './mixtures.js';
import type { FoundStep, Hazard, OrderingProblem, StepDemand } from './step-search.js';
import { StepSearch } from './step-search.js';
import type { ChangeUnit, SwitchChange } from './switch-change.js';

// Searches for an order of steps in which every mixture is safe.

export type Ordering =
  | { readonly kind: 'found'; readonly steps: readonly FoundStep[] }
  /** No safe step follows these. If there is no hazard, an expectation about a single switch would fail. */
  | { readonly kind: 'stuck'; readonly steps: readonly FoundStep[]; readonly hazard: Hazard | undefined };

const MAX_RESTARTS = 8;
/** How many small steps are tried when no large step is safe. */
const MAX_SMALL_STEPS = 24;

class OrderSearch {
  hasMetRecirculation: boolean = false;
  private steps: FoundStep[] = [];
  /** Units that have led to a dead end. They are tried only when nothing else is safe. */
  private readonly late: Set<ChangeUnit> = new Set();
  private hazards: Hazard[] = [];
  private readonly all: readonly ChangeUnit[];
  private readonly old: NetworkState;

  constructor(private readonly problem: OrderingProblem) {
    this.all = [...problem.switches.values()].flatMap(({ units }) => units);
    this.old = new Map(Array.from(problem.switches, ([nodeId, { old }]) => [nodeId, old]));
  }

  async run(): Promise<Ordering> {
    // Prefer a single step: each switch then changes atomically, which also protects packets that were not tried.
    if (this.all.length === 0 || (await this.tryStep(this.all, 'whole'))) return { kind: 'found', steps: this.steps };
    let firstDeadEnd: Ordering | undefined;
    for (let restart = 0; restart <= MAX_RESTARTS; restart++) {
      if (this.steps.length === 0)
        await this.tryStep(
          this.all.filter((unit) => unit.action === 'add' && !this.late.has(unit)),
          'unnoticed',
        );
      while (this.pending.length > 0 && (await this.takeStep()));
      if (this.pending.length === 0) return { kind: 'found', steps: this.steps };
      firstDeadEnd ??= { kind: 'stuck', steps: this.steps, hazard: this.hazards[0] };
      if (!this.backtrack()) break;
    }
    return firstDeadEnd as Ordering;
  }

  private get state(): NetworkState {
    return this.steps.at(-1)?.to ?? this.old;
  }

  private get pending(): ChangeUnit[] {
    const { state } = this;
    return this.all.filter((unit) => !state.get(unit.nodeId)?.units.has(unit));
  }

  /** Removals are tried last, since most of them belong at the end. */
  private async takeStep(): Promise<boolean> {
    const { pending } = this;
    const timely = pending.filter((unit) => !this.late.has(unit));
    const large = [timely.filter(({ action }) => action !== 'remove'), timely, pending];
    this.hazards = [];
    for (const [index, units] of large.entries())
      if (units.length > (large[index - 1]?.length ?? 0) && (await this.tryStep(units, 'safe'))) return true;
    // Postponing everything that a probe met on a switch may have been too much, or two probes may have blocked each
    // other.
    const met = this.unitsMet().filter((unit) => pending.includes(unit));
    const bySwitch = groupBy(pending, ({ nodeId }) => nodeId);
    const whole = [...new Set(met.map(({ nodeId }) => bySwitch.get(nodeId) as ChangeUnit[]))];
    for (const units of [...whole, ...met.map((unit) => [unit])].slice(0, MAX_SMALL_STEPS))
      if (await this.tryStep(units, 'safe')) return true;
    return false;
  }

  private async tryStep(units: readonly ChangeUnit[], demand: StepDemand): Promise<boolean> {
    const { problem, state } = this;
    const stage = `planning step ${this.steps.length + 1}`;
    const search = new StepSearch(problem, state, units, demand, stage);
    const step = await search.run(this.pending.length);
    this.hasMetRecirculation ||= search.hasSeparatedPasses;
    if (this.hazards.length === 0 || units.length > 1) this.hazards = [...step.hazards, ...this.hazards];
    if (step.units.size === 0) return false;
    this.steps = [...this.steps, step];
    problem.mixtures.forgetAllBut(
      new Set([...step.to.values(), ...Array.from(problem.switches.values(), ({ next }) => next)]),
    );
    return true;
  }

  /** Returns the units that the packets of the latest hazards met. */
  private unitsMet(): ChangeUnit[] {
    const hops = this.hazards.flatMap(({ trace }) => trace.hops);
    return [
      ...new Set(
        hops.flatMap(({ nodeId, traces }) => (this.problem.switches.get(nodeId) as SwitchChange).unitsOn(traces)),
      ),
    ];
  }

  /**
   * Undoes the latest step that a stuck packet met, and marks those units as late. Returns false if there is no such
   * step.
   */
  private backtrack(): boolean {
    const met = this.unitsMet().filter((unit) => !this.late.has(unit));
    const last = this.steps.findLastIndex(
      ({ units, movesPackets }) => movesPackets && met.some((unit) => units.has(unit)),
    );
    if (last < 0) return false;
    for (const unit of met) if (this.steps[last]?.units.has(unit)) this.late.add(unit);
    this.steps = this.steps.slice(0, last);
    for (const probe of this.problem.probes) probe.passes = undefined;
    return true;
  }
}

/**
 * Separating the passes of recirculated packets may add steps. If it prevents any plan, the search runs again without
 * it.
 */
export async function findOrder(problem: OrderingProblem): Promise<Ordering> {
  const search = new OrderSearch(problem);
  const ordering = await search.run();
  if (ordering.kind === 'found' || !search.hasMetRecirculation) return ordering;
  for (const probe of problem.probes) probe.passes = undefined;
  return new OrderSearch({ ...problem, separatesPasses: false }).run();
}
