import { groupBy } from '../../common/collections.js';
import type { Expectation } from '../expectations.js';
import { isMet } from '../expectations.js';
import type { EndToEndFate } from '../network/fates.js';
import { fatesOf } from '../network/fates.js';
import type { Hop, NetworkTrace } from '../network/tracer.js';
import type { Wiring } from '../network/wiring.js';
import type { SearchBudget } from '../search/budget.js';
import type { MixtureTracer, NetworkState } from './mixtures.js';
import type { RolloutProbe } from './safety.js';
import { isSafe, waypointsOfProbe } from './safety.js';
import type { ChangeUnit, Straddle, SwitchChange, SwitchState } from './switch-change.js';

/** The input of a search for steps. */
export interface OrderingProblem {
  readonly wiring: Wiring;
  readonly switches: ReadonlyMap<string, SwitchChange>;
  readonly probes: readonly RolloutProbe[];
  /** Each switch's own expectations that both its old and its new pipeline meet. */
  readonly expectations: ReadonlyMap<string, readonly Expectation[]>;
  readonly mixtures: MixtureTracer;
  readonly budget: SearchBudget;
  /**
   * A datapath caches each pass of a recirculated packet separately, so after a bundle a packet can take an old first
   * pass and a new second pass. If set, no step adds or removes a later pass's rule while it changes an earlier pass.
   */
  readonly separatesPasses: boolean;
}

/** A mixture in which a probe has a forbidden fate. */
export interface Hazard {
  readonly probe: RolloutProbe;
  readonly trace: NetworkTrace;
  readonly from: NetworkState;
  readonly to: NetworkState;
  /** The switches that have taken the step. */
  readonly changed: ReadonlySet<string>;
  readonly fate: EndToEndFate;
}

/**
 * `whole` takes all units or none. `unnoticed` takes only units that affect no probe. `safe` takes as many as are safe.
 */
export type StepDemand = 'whole' | 'unnoticed' | 'safe';

export interface FoundStep {
  /** Empty if none of the units is safe. */
  readonly units: ReadonlySet<ChangeUnit>;
  readonly to: NetworkState;
  /** Whether the step affects some probe. */
  readonly movesPackets: boolean;
  /** The switches on which the step changes rules on both sides of a probe's recirculation. */
  readonly straddled: ReadonlySet<string>;
  /** A few of the mixtures that caused units to be postponed, latest first. */
  readonly hazards: readonly Hazard[];
}

/** The search has run out of time or of memory. */
export class BudgetSpent extends Error {}

const BATCH = 128;
const KEPT_HAZARDS = 3;

const isDeciding = ({ traces }: Hop): boolean => traces.length > 1;

/**
 * Finds a subset of units that is safe as one step. It traces each probe through the step's mixtures, postpones the
 * units that a failing probe met, and repeats until no probe fails.
 */
export class StepSearch {
  hasSeparatedPasses: boolean = false;
  private readonly units: Set<ChangeUnit>;
  private readonly putOff: Set<ChangeUnit> = new Set();
  /** The units at which some probe's path depends on the step. */
  private readonly noticed: Set<ChangeUnit> = new Set();
  private readonly hazards: Hazard[] = [];
  /** For each probe, the switches where it last met the step on both sides of a recirculation. */
  private readonly straddledBy: Map<RolloutProbe, readonly string[]> = new Map();
  private to: NetworkState;
  private traced: number = 0;

  constructor(
    private readonly problem: OrderingProblem,
    private readonly from: NetworkState,
    candidates: readonly ChangeUnit[],
    private readonly demand: StepDemand,
    private readonly stage: string,
  ) {
    this.units = new Set(candidates);
    this.to = from;
  }

  /** `pending` is the number of all units that are not done yet. */
  async run(pending: number): Promise<FoundStep> {
    do {
      for (const unit of this.putOff) this.units.delete(unit);
      this.putOff.clear();
      const changed = this.settleStates();
      if (this.units.size === 0) break;
      await this.problem.mixtures.load([this.from, this.to]);
      await this.checkSwitches(changed);
      await this.checkProbes(changed);
      if (this.demand === 'whole' && this.putOff.size > 0) for (const unit of this.units) this.putOff.add(unit);
      // A removal that affects no probe may still affect an untried packet, so it waits for the last step.
      if (this.putOff.size === 0 && this.units.size < pending)
        for (const unit of this.units) if (unit.action === 'remove' && !this.noticed.has(unit)) this.putOff.add(unit);
    } while (this.putOff.size > 0);
    const movesPackets = [...this.units].some((unit) => this.noticed.has(unit));
    const straddled = new Set([...this.straddledBy.values()].flat());
    return { units: this.units, to: this.to, movesPackets, straddled, hazards: this.hazards.toReversed() };
  }

  /** Recomputes the state after the step, and returns the switches for which it changed. */
  private settleStates(): Set<string> {
    const byNode = groupBy(this.units, ({ nodeId }) => nodeId);
    const [to, changed] = [new Map(this.from), new Set<string>()];
    for (const [nodeId, change] of this.problem.switches) {
      const [{ units: done }, own] = [this.from.get(nodeId) as SwitchState, new Set(byNode.get(nodeId))];
      if (own.size > 0) change.dropUnready(done, own);
      for (const unit of byNode.get(nodeId) ?? []) if (!own.has(unit)) this.units.delete(unit);
      if (own.size > 0) to.set(nodeId, change.stateWith(new Set([...done, ...own])));
      if (to.get(nodeId) !== this.to.get(nodeId)) changed.add(nodeId);
    }
    this.to = to;
    return changed;
  }

  private async checkSwitches(changed: ReadonlySet<string>): Promise<void> {
    const { expectations, mixtures } = this.problem;
    for (const nodeId of changed) {
      const tracers = [this.from, this.to].map((state) => mixtures.tracerOf(state.get(nodeId) as SwitchState));
      for (const expectation of expectations.get(nodeId) ?? []) {
        const traces = await Promise.all(tracers.map((tracer) => tracer.trace(expectation.packet)));
        if (traces.every((trace) => isMet(expectation, trace))) continue;
        for (const unit of this.unitsAt(nodeId, traces)) this.putOff.add(unit);
      }
    }
  }

  private async checkProbes(changed: ReadonlySet<string>): Promise<void> {
    const { probes, budget } = this.problem;
    const affected = probes.filter(({ passes }) => !passes || [...passes].some((nodeId) => changed.has(nodeId)));
    for (let start = 0; start < affected.length; start += BATCH) {
      if (!budget.hasLeft()) throw new BudgetSpent();
      const some = affected.slice(start, start + BATCH);
      const traces = await Promise.all(some.map((probe) => this.trace(probe)));
      for (const [index, probe] of some.entries()) this.judge(probe, traces[index] as NetworkTrace);
      this.traced += some.length;
      budget.report({ stage: this.stage, packets: this.traced });
      if (this.demand === 'whole' && this.putOff.size > 0) return;
    }
  }

  /** If a switch's traces differ without meeting a unit of the step, any of its units may be the cause. */
  private unitsAt(nodeId: string, traces: Hop['traces']): ChangeUnit[] {
    const change = this.problem.switches.get(nodeId) as SwitchChange;
    const met = change.unitsOn(traces).filter((unit) => this.units.has(unit));
    return met.length > 0 ? met : change.units.filter((unit) => this.units.has(unit));
  }

  /** Keeps as many of a probe's switches in the step as is safe, starting with those nearest to its destination. */
  private judge(probe: RolloutProbe, trace: NetworkTrace): void {
    probe.passes = new Set(trace.hops.map(({ nodeId }) => nodeId));
    const deciding = Array.from(
      groupBy(trace.hops.filter(isDeciding).reverse(), ({ nodeId }) => nodeId),
      ([nodeId, hops]) => ({
        nodeId,
        units: this.unitsAt(
          nodeId,
          hops.flatMap(({ traces }) => traces),
        ),
      }),
    );
    for (const unit of deciding.flatMap(({ units }) => units))
      (this.demand === 'unnoticed' ? this.putOff : this.noticed).add(unit);
    if (this.demand === 'unnoticed' || deciding.length === 0 || !this.unsafeFate(probe, trace, probe.passes)) return;
    const kept = new Set<string>();
    for (const { nodeId, units } of deciding) {
      if (units.every((unit) => this.putOff.has(unit))) continue;
      const fate = this.unsafeFate(probe, trace, kept.add(nodeId));
      if (!fate) continue;
      this.hazards.push({ probe, trace, from: this.from, to: this.to, changed: new Set(kept), fate });
      if (this.hazards.length > KEPT_HAZARDS) this.hazards.shift();
      kept.delete(nodeId);
      for (const unit of units) this.putOff.add(unit);
    }
  }

  private trace(probe: RolloutProbe): Promise<NetworkTrace> {
    const { mixtures, switches } = this.problem;
    this.straddledBy.delete(probe);
    return mixtures.trace(probe, this.from, this.to, (nodeId, traces) => {
      const straddles = (switches.get(nodeId) as SwitchChange).straddlesOn(traces, this.units);
      if (straddles.length > 0) this.straddledBy.set(probe, [...(this.straddledBy.get(probe) ?? []), nodeId]);
      if (this.problem.separatesPasses) for (const each of straddles) this.separate(each);
    });
  }

  /**
   * A later pass's rule is added before the change that leads to it, and removed after it. A rollback needs both
   * orders.
   */
  private separate({ earlier, later }: Straddle): void {
    const waiting = later.some(({ action }) => action === 'add')
      ? earlier.filter((unit) => !later.includes(unit))
      : later.filter((unit) => unit.action === 'remove' && !earlier.includes(unit));
    for (const unit of waiting) this.putOff.add(unit);
    this.hasSeparatedPasses ||= waiting.length > 0;
  }

  /** Finds an unsafe fate among the mixtures in which only the switches in `changed` may have taken the step. */
  private unsafeFate(probe: RolloutProbe, trace: NetworkTrace, changed: ReadonlySet<string>): EndToEndFate | undefined {
    const tracesOf = ({ nodeId, traces }: Hop): Hop['traces'] => (changed.has(nodeId) ? traces : traces.slice(0, 1));
    return fatesOf(this.problem.wiring, trace, waypointsOfProbe(probe), tracesOf).all.find(
      (fate) => !isSafe(probe, fate),
    );
  }
}
