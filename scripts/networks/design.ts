import { chain, leafAndSpine, type Topology, tunnelMesh, upTo } from '../../test/support/fabric.js';
import type { Chance } from '../mutations/random.js';

// A generated network as its operator thinks of it. Its flows follow from this, so a change to it is a correct one.

export const SHAPES = ['leaf-and-spine', 'ring', 'mesh'] as const;
export type Shape = (typeof SHAPES)[number];

/** With `routed`, each tenant has a VLAN and every switch looks at the address. The others name the last switch too. */
export type Carrier = 'vlan' | 'mpls' | 'routed' | 'tunnel';

/** How a switch sends a packet on: by an output action, or through a type of group. */
export const FORWARDINGS = ['output', 'indirect', 'select', 'ff'] as const;

export const TENANTS = [1, 2] as const;
/** Both tenants use the same addresses, so a packet with the wrong label reaches the wrong host. */
export const HOST_PORTS = [
  { port: 1, tenant: 1, first: 1, length: 32 },
  { port: 2, tenant: 1, first: 16, length: 28 },
  { port: 3, tenant: 2, first: 0, length: 27 },
] as const;
/** Filters let these sources of each subnet through. */
export const TRUSTED = { first: 20, length: 30 };

export interface Filter {
  readonly protocol: 'tcp' | 'udp';
  readonly port: number;
  readonly subnet: number;
}

/** A host of the first tenant that has kept its address, and is at port 1 of another switch. */
export interface MovedHost {
  readonly subnet: number;
  readonly host: number;
  readonly at: number;
}

export interface Design {
  readonly shape: Shape;
  readonly topology: Topology;
  /** The first so many switches have hosts, and switch N has the subnet 10.0.N.0/24. */
  readonly subnets: number;
  readonly carrier: Carrier;
  /** For each tenant, the number that its labels count from. */
  readonly labelBases: readonly number[];
  readonly firstTable: number;
  readonly firstGroup: number;
  readonly forwarding: (typeof FORWARDINGS)[number];
  /** Of the link between each two switches, by their numbers. Packets take the cheapest paths. */
  readonly costs: readonly (readonly number[])[];
  /** The number of a switch that passes on no packets for others. */
  readonly drained?: number;
  readonly filters: readonly Filter[];
  readonly filtersAt: 'ingress' | 'egress';
  readonly movedHosts: readonly MovedHost[];
  /** The id of the meter that packets from hosts pass. */
  readonly meter?: number;
}

export function randomCosts({ switches }: Topology, chance: Chance): number[][] {
  const drawn = upTo(switches.length + 1).map(() => upTo(switches.length + 1).map(() => chance.of([1, 1, 1, 2, 9])));
  return drawn.map((row, a) => row.map((_, b) => drawn[Math.min(a, b)]?.[Math.max(a, b)] as number));
}

export function randomMovedHosts(subnets: number, chance: Chance): MovedHost[] {
  return [17, 40].map((host) => ({ subnet: 1 + chance.below(subnets), host, at: 1 + chance.below(subnets) }));
}

function withHosts({ switches, links }: Topology): Topology {
  const edgePorts = HOST_PORTS.map(({ port }) => port);
  const clearOfHosts = ([name, port]: readonly [string, number]): [string, number] => [
    name,
    name.startsWith('spine') || port > 100 ? port : 10 + port,
  ];
  return {
    switches: switches.map((each) => (each.edgePorts.length > 0 ? { ...each, edgePorts } : each)),
    links: links.map(([from, to]) => [clearOfHosts(from), clearOfHosts(to)]),
  };
}

export function randomDesign(shape: Shape, chance: Chance): Design {
  const subnets = (shape === 'ring' ? 4 : 3) + chance.below(2);
  const topologies = {
    'leaf-and-spine': leafAndSpine(2, subnets),
    ring: chain(subnets, true),
    mesh: tunnelMesh(subnets),
  };
  const topology = withHosts(topologies[shape]);
  return {
    shape,
    topology,
    subnets,
    carrier: shape === 'mesh' ? 'tunnel' : chance.of(['vlan', 'mpls', 'routed'] as const),
    labelBases: [100, 200],
    firstTable: chance.of([1, 10]),
    firstGroup: 0,
    forwarding: chance.of(FORWARDINGS),
    costs: randomCosts(topology, chance),
    filters: [22, 53, 3306].map((port) => ({
      protocol: port === 53 ? 'udp' : 'tcp',
      port,
      subnet: 1 + chance.below(subnets),
    })),
    filtersAt: chance.of(['ingress', 'egress'] as const),
    movedHosts: randomMovedHosts(subnets, chance),
    meter: chance.of([undefined, 1]),
  };
}
