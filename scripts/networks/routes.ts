import { TUNNEL_PORT, upTo } from '../../test/support/fabric.js';
import type { Design } from './design.js';

// Computes the cheapest paths of a design. Switches are identified by their numbers, from 1.

export interface Neighbor {
  readonly number: number;
  readonly port: number;
  /** The neighbor's address, if a tunnel leads there. */
  readonly address?: string;
}

export function neighborsOf({ topology: { switches, links } }: Design, own: number): Neighbor[] {
  const numberOf = (name: string): number => 1 + switches.findIndex((each) => each.name === name);
  const ends = links.flatMap(([a, b]) => [[a, b] as const, [b, a] as const]);
  return [
    ...ends.flatMap(([[name, port], [far]]) => (numberOf(name) === own ? { number: numberOf(far), port } : [])),
    ...switches.flatMap(({ local }, index) =>
      local && index + 1 !== own ? { number: index + 1, port: TUNNEL_PORT, address: local } : [],
    ),
  ];
}

/** The neighbors that are nearer to the last switch, the best first. No mixture of them is a loop. */
export function nextHops(design: Design, own: number, last: number): Neighbor[] {
  const all = upTo(design.topology.switches.length);
  const distances = new Map([[last, 0]]);
  const distanceOf = (number: number): number => distances.get(number) ?? Number.POSITIVE_INFINITY;
  const through = (from: number, { number }: Neighbor): number =>
    number === design.drained && number !== last
      ? Number.POSITIVE_INFINITY
      : distanceOf(number) + (design.costs[from]?.[number] as number);
  for (const _ of all)
    for (const from of all)
      distances.set(from, Math.min(distanceOf(from), ...neighborsOf(design, from).map((each) => through(from, each))));
  return neighborsOf(design, own)
    .filter((each) => Number.isFinite(through(own, each)) && distanceOf(each.number) < distanceOf(own))
    .sort((a, b) => through(own, a) - through(own, b));
}
