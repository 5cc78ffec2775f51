import { areCompatible } from './demands.js';
import type { Probe } from './frontier.js';
import type { Lookup, Walk } from './walk.js';

const MAX_ATTEMPTS = 6;

const goalOf = ({ outcome }: Lookup): number | undefined => (outcome?.flow ? outcome.goal : undefined);

/**
 * The search for a delivered packet for each flow. A route for a subnet is mostly first reached with an address that no
 * host has, and such a packet is dropped before and after a change, whatever the flow does to it.
 */
export class DeliverySearch {
  private readonly delivering: Set<number | undefined> = new Set([undefined]);
  /** For each flow, the later flows that a packet has been aimed at. */
  private readonly tried: Map<number | undefined, Set<number>> = new Map();
  private readonly dropped: (Walk | undefined)[] = [];
  private position: number = 0;

  /** Takes all the walks of one packet. */
  add(walks: readonly Walk[]): void {
    const delivered = walks.filter(({ isDelivered }) => isDelivered);
    for (const { lookups } of delivered) for (const lookup of lookups) this.delivering.add(goalOf(lookup));
    if (delivered.length === 0) for (const walk of walks) if (this.firstOpen(walk) >= 0) this.dropped.push(walk);
  }

  next(): Probe | undefined {
    while (this.position < this.dropped.length) {
      const probe = this.diverted(this.dropped[this.position] as Walk);
      this.dropped[this.position++] = undefined;
      if (probe) return probe;
    }
    return undefined;
  }

  /** The first lookup whose flow has passed the packet on, and that no delivered packet has met. */
  private firstOpen({ lookups }: Walk): number {
    const isOpen = (goal: number | undefined): boolean =>
      !this.delivering.has(goal) && (this.tried.get(goal)?.size ?? 0) < MAX_ATTEMPTS;
    return lookups.findIndex((lookup, index) => index < lookups.length - 1 && isOpen(goalOf(lookup)));
  }

  /** A packet that goes the same way for as long as it can, and then meets a flow that has delivered others. */
  private diverted(walk: Walk): Probe | undefined {
    const { maker, lookups } = walk;
    const open = this.firstOpen(walk);
    if (open < 0) return undefined;
    const goal = goalOf(lookups[open] as Lookup);
    const tried = this.tried.get(goal) ?? new Set();
    this.tried.set(goal, tried);
    for (const lookup of lookups.slice(open + 1).reverse()) {
      for (const outcome of lookup.view.outcomes) {
        if (outcome === lookup.outcome || !outcome.flow || !this.delivering.has(outcome.goal)) continue;
        if (tried.has(outcome.goal) || !areCompatible(outcome.demands, lookup.earlier)) continue;
        const packet = maker.reaching(walk.packet, lookup, outcome, lookup.earlier);
        if (!packet) continue;
        tried.add(outcome.goal);
        return { maker, packet };
      }
    }
    return undefined;
  }
}
