import { groupBy } from '../../common/collections.js';
import type { RuleKey } from '../../forwarding/rules/key.js';
import type { Rule } from '../../forwarding/rules/rule.js';
import type { ChangedRule } from '../changes.js';
import type { Pipeline } from '../pipeline.js';
import { withChanges } from '../pipeline.js';
import type { SearchedSwitch } from '../search/scope.js';
import type { TraceStep } from '../trace-text.js';
import type { PacketTrace } from '../tracer.js';
import { rulesOn } from '../tracer.js';

/** Changes to one switch that must be in the same step. Nearly every unit is a single rule. */
export interface ChangeUnit {
  readonly nodeId: string;
  readonly changes: readonly ChangedRule[];
  /**
   * `add` or `remove` only if all of the unit's changes are of that kind, and so affect only packets that meet them.
   */
  readonly action: 'add' | 'change' | 'remove';
}

/** A switch with some of its units applied. Equal states share one object. */
export interface SwitchState {
  readonly units: ReadonlySet<ChangeUnit>;
  readonly pipeline: Pipeline;
}

/** Units of one step on either side of a recirculation. */
export interface Straddle {
  readonly earlier: readonly ChangeUnit[];
  readonly later: readonly ChangeUnit[];
}

/** A select group that uses the datapath's hash is looked up again in the next pass. */
const beginsPass = (step: TraceStep): boolean =>
  step.kind === 'recirculation' || (step.kind === 'group' && step.hashed !== undefined);

export const ruleOfChange = ({ rule, previous }: ChangedRule): Rule => (rule ?? previous) as Rule;

/** A tunnel option can replace another only while no flow uses either. */
function replacesOption(changes: readonly ChangedRule[]): boolean {
  const options = changes.filter((change) => ruleOfChange(change).kind === 'tunnel-option');
  return options.some(({ rule }) => rule) && options.some(({ previous }) => previous);
}

/** One switch's change, divided into the units that a plan assigns to steps. */
export class SwitchChange {
  readonly units: readonly ChangeUnit[];
  readonly old: SwitchState;
  readonly next: SwitchState;
  /** Whether the change replaces a tunnel option, which no bundle can do. */
  readonly replacesOption: boolean;
  private readonly unitOf: Map<RuleKey, ChangeUnit> = new Map();
  private readonly states: Map<string, SwitchState> = new Map();
  /** The rules of either pipeline that need a group, meter or tunnel option which is added or removed. */
  private readonly dependents: readonly Rule[];

  constructor(
    readonly nodeId: string,
    before: Pipeline,
    after: Pipeline,
    { changes: byKey, index }: SearchedSwitch,
  ) {
    const changes = [...byKey.values()];
    this.replacesOption = replacesOption(changes);
    // Tie a table's conjunctions together: old and new clauses could otherwise complete a conjunction that neither
    // pipeline has.
    const tieOf = (change: ChangedRule): unknown => {
      const flows = [change.rule, change.previous].map((rule) => rule && index.find(rule));
      return flows.find((flow) => flow?.conjunction || flow?.clauses.length)?.table ?? change;
    };
    this.units = Array.from(groupBy(changes, this.replacesOption ? () => 0 : tieOf).values(), (own) => {
      const action = own.every(({ previous }) => !previous)
        ? 'add'
        : own.every(({ rule }) => !rule)
          ? 'remove'
          : 'change';
      const unit: ChangeUnit = { nodeId, changes: own, action };
      for (const change of own) this.unitOf.set(ruleOfChange(change).key, unit);
      return unit;
    });
    this.old = { units: new Set(), pipeline: before };
    this.next = changes.length > 0 ? { units: new Set(this.units), pipeline: after } : this.old;
    this.dependents = changes
      .flatMap(({ rule, previous }) => [rule ?? [], previous ?? []].flat())
      .filter(({ needs }) => needs.some((key) => this.unitOf.has(key)));
  }

  stateWith(units: ReadonlySet<ChangeUnit>): SwitchState {
    if (units.size === 0) return this.old;
    if (units.size === this.units.length) return this.next;
    const key = this.units.map((unit) => Number(units.has(unit))).join('');
    let state = this.states.get(key);
    if (!state) {
      const changes = [...units].flatMap((unit) =>
        unit.changes.map((each) => ({ key: ruleOfChange(each).key, rule: each.rule })),
      );
      const [before, after] = [this.old.pipeline, this.next.pipeline];
      const entryOf: Pipeline['entryOf'] = (rule) => after.entryOf(rule) ?? before.entryOf(rule);
      state = { units: new Set(units), pipeline: { ...withChanges(before, changes), entryOf } };
      this.states.set(key, state);
    }
    return state;
  }

  /**
   * Removes from `step` what the switch could not do yet: adding a rule before its group, meter or tunnel option, or
   * removing one of those while it is in use.
   */
  dropUnready(done: ReadonlySet<ChangeUnit>, step: Set<ChangeUnit>): void {
    const isIn = (unit: ChangeUnit): boolean => done.has(unit) || step.has(unit);
    const versionOf = (key: RuleKey): Rule | undefined => {
      const unit = this.unitOf.get(key) as ChangeUnit;
      const change =
        unit.changes.length === 1 ? unit.changes[0] : unit.changes.find((each) => ruleOfChange(each).key === key);
      return isIn(unit) ? change?.rule : change?.previous;
    };
    for (let size = -1; size !== step.size; ) {
      size = step.size;
      for (const rule of this.dependents) {
        const lacking =
          versionOf(rule.key) === rule && rule.needs.find((key) => this.unitOf.has(key) && !versionOf(key));
        if (!lacking) continue;
        const needed = this.unitOf.get(lacking) as ChangeUnit;
        step.delete(isIn(needed) ? needed : (this.unitOf.get(rule.key) as ChangeUnit));
      }
    }
  }

  /** Returns the units of the rules that the traces passed, and of their dependencies. */
  unitsOn(traces: readonly PacketTrace[]): ChangeUnit[] {
    const keys = rulesOn(traces.flatMap(({ paths }) => paths)).flatMap(({ key, needs }) => [key, ...needs]);
    return [...new Set(keys.flatMap((key) => this.unitOf.get(key) ?? []))];
  }

  /** Finds where a packet meets some of a step's units before a recirculation and others after it. */
  straddlesOn(traces: readonly PacketTrace[], step: ReadonlySet<ChangeUnit>): Straddle[] {
    return traces
      .flatMap(({ paths }) => paths)
      .flatMap((path) => {
        const among = (from: number, to?: number): ChangeUnit[] =>
          rulesOn([{ ...path, steps: path.steps.slice(from, to) }])
            .flatMap(({ key }) => this.unitOf.get(key) ?? [])
            .filter((unit) => step.has(unit));
        return path.steps
          .flatMap((each, index) => (beginsPass(each) ? { earlier: among(0, index), later: among(index) } : []))
          .filter(({ earlier, later }) => earlier.length > 0 && later.length > 0);
      });
  }
}
