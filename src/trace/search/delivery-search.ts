import type { Demands } from './demands.js';
import { areCompatible, joinDemands, NO_DEMANDS } from './demands.js';
import type { Probe } from './frontier.js';
import type { Lookup, Walk } from './walk.js';

const MAX_ATTEMPTS = 6;

const goalOf = ({ outcome }: Lookup): number | undefined => (outcome?.flow ? outcome.goal : undefined);
const lastGoalOf = ({ lookups }: Walk): number | undefined =>
  lookups.map(goalOf).findLast((goal) => goal !== undefined);

/** Returns the bits that a packet needs to follow the whole walk. */
function demandsOf({ lookups }: Walk): Demands {
  const last = lookups.at(-1);
  return last ? joinDemands(last.earlier, last.outcome?.demands ?? NO_DEMANDS) : NO_DEMANDS;
}

/**
 * Searches for a delivered packet for each flow. A subnet route is usually first reached with an address that no host
 * has, and such a packet is dropped before and after a change, whatever the flow does.
 */
export class DeliverySearch {
  private readonly delivering: Set<number | undefined> = new Set([undefined]);
  /** For each flow, the later flows that a packet has been aimed at. */
  private readonly tried: Map<number | undefined, Set<number>> = new Map();
  private readonly dropped: (Walk | undefined)[] = [];
  private position: number = 0;
  /** Each walk is paired with the same packet's walk in the other pipeline. */
  private readonly parted: { readonly walk: Walk; readonly other: Walk }[] = [];
  private readonly partings: Set<string> = new Set();

  /** Records all walks of one packet. */
  add(walks: readonly Walk[]): void {
    const delivered = walks.filter(({ isDelivered }) => isDelivered);
    for (const { lookups } of delivered) for (const lookup of lookups) this.delivering.add(goalOf(lookup));
    if (delivered.length === 0) for (const walk of walks) if (this.firstOpen(walk) >= 0) this.dropped.push(walk);
  }

  /**
   * Records a packet that both pipelines drop, but on different paths. That can hide a difference: a filter may be
   * gone, while the packet happens to be for no host. `parting` identifies the first changed rule in each pipeline.
   */
  addParted(old: readonly Walk[], next: readonly Walk[], parting: string): void {
    const [a, b] = [old[0], next[0]];
    if (!a || !b || [...old, ...next].some(({ isDelivered }) => isDelivered)) return;
    const key = `${parting} ${lastGoalOf(a)} ${lastGoalOf(b)}`;
    if (!this.partings.has(key)) this.parted.push({ walk: a, other: b }, { walk: b, other: a });
    this.partings.add(key);
  }

  next(): Probe | undefined {
    while (this.position < this.dropped.length) {
      const probe = this.diverted(this.dropped[this.position] as Walk);
      this.dropped[this.position++] = undefined;
      if (probe) return probe;
    }
    for (let each = this.parted.pop(); each; each = this.parted.pop()) {
      const probe = this.delivered(each.walk, 0, new Set(), demandsOf(each.other));
      if (probe) return probe;
    }
    return undefined;
  }

  /** Returns the first lookup whose flow forwarded the packet, but has not been met by any delivered packet. */
  private firstOpen({ lookups }: Walk): number {
    const isOpen = (goal: number | undefined): boolean =>
      !this.delivering.has(goal) && (this.tried.get(goal)?.size ?? 0) < MAX_ATTEMPTS;
    return lookups.findIndex((lookup, index) => index < lookups.length - 1 && isOpen(goalOf(lookup)));
  }

  private diverted(walk: Walk): Probe | undefined {
    const open = this.firstOpen(walk);
    if (open < 0) return undefined;
    const goal = goalOf(walk.lookups[open] as Lookup);
    const tried = this.tried.get(goal) ?? new Set();
    this.tried.set(goal, tried);
    return this.delivered(walk, open + 1, tried, NO_DEMANDS);
  }

  /**
   * Builds a packet that follows the walk as far as possible, at least to `from`, and then meets a flow that has
   * delivered other packets.
   */
  private delivered(
    { maker, lookups, packet: own }: Walk,
    from: number,
    tried: Set<number>,
    kept: Demands,
  ): Probe | undefined {
    for (const lookup of lookups.slice(from).reverse()) {
      const pinned = joinDemands(lookup.earlier, kept);
      for (const outcome of lookup.view.outcomes) {
        if (outcome === lookup.outcome || !outcome.flow || !this.delivering.has(outcome.goal)) continue;
        if (tried.has(outcome.goal) || !areCompatible(outcome.demands, pinned)) continue;
        const packet = maker.reaching(own, lookup, outcome, pinned);
        if (!packet) continue;
        tried.add(outcome.goal);
        return { maker, packet };
      }
    }
    return undefined;
  }
}
