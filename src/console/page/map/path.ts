import type { LinkOutput, NetworkTraceOutput } from '../../../model/restconf.js';
import type { LinkEndOutput } from './load.js';

/** One copy's step from a switch to the next. A step through a tunnel has no link. */
export interface PathLeg {
  readonly source: string;
  readonly target: string;
  readonly link: LinkOutput | undefined;
}

/** The part of the map that a traced packet passed. */
export interface MapPath {
  /** For each switch, the number of the first hop there. */
  readonly hops: ReadonlyMap<string, number>;
  readonly legs: readonly PathLeg[];
  /** The switches that drop the packet, or that it loops through. */
  readonly faulty: ReadonlySet<string>;
}

export function mapPathOf(
  { hop: hops = [], dropped, loop }: NetworkTraceOutput,
  links: readonly LinkOutput[],
): MapPath {
  const keysOf = ({ node, port, 'port-name': name = port }: LinkEndOutput = {}): string[] => [
    `${node} ${port}`,
    `${node} ${name}`,
  ];
  const byPort = new Map(links.flatMap((link) => [...keysOf(link.from), ...keysOf(link.to)].map((key) => [key, link])));
  const nodeAt = new Map(hops.map(({ number, node = '' }) => [number, node]));
  const legs = hops.flatMap(({ node: source = '', onward = [] }) =>
    onward.flatMap(({ port, hop }) => {
      const target = nodeAt.get(hop);
      return target === undefined ? [] : { source, target, link: byPort.get(`${source} ${port}`) };
    }),
  );
  return {
    hops: new Map(hops.toReversed().map(({ node = '', number = 0 }) => [node, number])),
    legs,
    faulty: new Set([dropped?.node ?? [], loop?.nodes ?? []].flat()),
  };
}
