import type { Chance } from '../mutations/random.js';
import { type Design, FORWARDINGS, randomCosts, randomMovedHosts } from './design.js';

type Change = (design: Design, chance: Chance) => Design;

/** After each of these, every packet has the end-to-end fate that it had. */
export const HARMLESS_CHANGES: Readonly<Record<string, Change>> = {
  'labels renumbered': (design) => ({ ...design, labelBases: design.labelBases.map((base) => base + 1000) }),
  'paths moved': (design, chance) => ({ ...design, costs: randomCosts(design.topology, chance) }),
  'switch drained': (design) => ({ ...design, drained: design.topology.switches.length }),
  // On a ring, two neighbors then each send to the other while only one of them has changed.
  'routes reversed': (design) => ({
    ...design,
    costs: design.costs.map((row) => row.map((cost) => (cost > 1 ? 1 : 9))),
  }),
  'filters moved': (design) => ({ ...design, filtersAt: design.filtersAt === 'ingress' ? 'egress' : 'ingress' }),
  'tables renumbered': (design) => ({ ...design, firstTable: design.firstTable + 20 }),
  'groups and meters replaced': (design, chance) => ({
    ...design,
    forwarding: chance.of(FORWARDINGS.filter((each) => each !== design.forwarding)),
    firstGroup: design.firstGroup + chance.of([0, 50]),
    meter: (design.meter ?? 0) + 1,
  }),
  'labels swapped': (design) => ({ ...design, labelBases: design.labelBases.toReversed() }),
};

export const CHANGES: Readonly<Record<string, Change>> = {
  ...HARMLESS_CHANGES,
  'hosts moved': (design, chance) => ({ ...design, movedHosts: randomMovedHosts(design.subnets, chance) }),
};
