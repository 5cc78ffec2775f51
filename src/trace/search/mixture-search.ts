import { areCompatible, joinDemands } from './demands.js';
import { Side } from './flow-index.js';
import type { Probe } from './frontier.js';
import type { Outcome, TableView } from './table-view.js';
import type { Lookup, Walk } from './walk.js';

const BOTH_SIDES = Side.OLD | Side.NEW;

/**
 * Searches for packets that matter only while a network is partly old and partly new. One kind meets an old flow, but
 * would meet a new one if that were already installed, or the reverse. The other kind passes two changed flows in a
 * row.
 */
export class MixtureSearch {
  private readonly walks: { readonly walk: Walk; readonly side: number }[] = [];
  /** The pipelines in which packets have met each view. */
  private readonly sidesOf: Map<TableView, number> = new Map();
  /** For each flow, the flows that some packet has met, or was aimed at, together with it. */
  private readonly paired: Map<number, Set<number>> = new Map();
  private readonly rivals: Map<Outcome, readonly Outcome[]> = new Map();
  private readonly followed: Map<TableView, Set<number>> = new Map();
  private readonly probes: Iterator<Probe, undefined> = this.allProbes();

  add(walk: Walk, side: number): void {
    let previous: Outcome | undefined;
    for (const { view, targets } of walk.lookups) {
      this.sidesOf.set(view, (this.sidesOf.get(view) ?? 0) | side);
      for (const target of previous ? targets : []) this.isNewPair(previous as Outcome, target);
      previous = targets[0] ?? previous;
    }
    this.walks.push({ walk, side });
  }

  /** Call this only after every flow has been reached. */
  next(): Probe | undefined {
    return this.probes.next().value;
  }

  private *allProbes(): Generator<Probe, undefined> {
    for (const { walk, side } of this.walks) {
      let previous: Outcome | undefined;
      for (const lookup of walk.lookups) {
        const { outcome, earlier, view, targets } = lookup;
        if (outcome && side !== BOTH_SIDES)
          yield* this.aimedAt(
            walk,
            { ...lookup, earlier: joinDemands(earlier, outcome.demands) },
            outcome,
            this.rivalsOf(view, outcome),
            side,
          );
        if (previous && !this.followed.get(view)?.has(previous.goal)) {
          this.followed.set(view, (this.followed.get(view) ?? new Set<number>()).add(previous.goal));
          yield* this.aimedAt(walk, lookup, previous, this.moversIn(view));
        }
        previous = targets[0] ?? previous;
      }
    }
    return undefined;
  }

  private *aimedAt(
    { maker, packet: from }: Walk,
    lookup: Lookup,
    partner: Outcome,
    outcomes: readonly Outcome[],
    ownSide: number = 0,
  ): Generator<Probe> {
    for (const outcome of outcomes) {
      if (outcome.sides & ownSide || !areCompatible(outcome.demands, lookup.earlier)) continue;
      const packet = this.isNewPair(partner, outcome) && maker.reaching(from, lookup, outcome, lookup.earlier);
      if (packet) yield { maker, packet };
    }
  }

  /** Returns the changed flows that could take packets from a flow. */
  private rivalsOf(view: TableView, own: Outcome): readonly Outcome[] {
    let rivals = this.rivals.get(own);
    if (!rivals) {
      rivals = view.outcomes.filter(
        ({ aim, priority, demands }) =>
          priority >= own.priority &&
          aim?.change !== undefined &&
          aim.change !== own.aim?.change &&
          areCompatible(demands, own.demands),
      );
      this.rivals.set(own, rivals);
    }
    return rivals;
  }

  /**
   * Where only one pipeline's packets arrive, a flow can be added first or removed last, so its order needs no probe.
   */
  private moversIn(view: TableView): Outcome[] {
    const isShared = this.sidesOf.get(view) === BOTH_SIDES;
    return view.outcomes.filter(({ aim }) => aim?.isTarget && (isShared || (aim.change?.rule && aim.change.previous)));
  }

  private isNewPair(first: Outcome, second: Outcome): boolean {
    const known = this.paired.get(first.goal) ?? new Set();
    const { size } = known;
    this.paired.set(first.goal, known.add(second.goal));
    return known.size > size;
  }
}
