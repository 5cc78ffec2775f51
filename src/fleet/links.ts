// Compares declared links with the links that LLDP has found.

import { groupBy } from '../common/collections.js';
import { Port } from '../openflow/constants.js';
import { type DeclaredLink, type LinkEnd, type Network, nameOf } from './network.js';

export interface CheckedLink extends DeclaredLink {
  /**
   * `confirmed`: declared, and seen by LLDP. `declared`: not seen. `contradicted`: declared, but LLDP or a missing port
   * disagrees. `found`: known only from LLDP. `remembered`: seen by LLDP only before a restart or a reconnect.
   */
  readonly state: 'confirmed' | 'declared' | 'contradicted' | 'found' | 'remembered';
  /** The links that LLDP sees at the ends of a contradicted link. */
  readonly seen: readonly DeclaredLink[];
  /** The ends whose switch is connected but has no such port. */
  readonly missing: readonly LinkEnd[];
}

/** One direction of a link in the topology, with ports by number. */
export interface TopologyLink extends DeclaredLink {
  readonly isRemembered: boolean;
}

/** Returns a port's number, `absent` if the switch lacks the port, or undefined if its ports are not known yet. */
export type PortNumberOf = (end: LinkEnd) => string | 'absent' | undefined;

interface KnownPorts {
  lookUp(name: string): number | 'absent' | 'ambiguous';
  has(port: number): boolean;
}

export function portNumberIn(ports: KnownPorts | undefined, port: string): ReturnType<PortNumberOf> {
  const number = /^\d+$/.test(port) ? Number(port) : port === 'LOCAL' ? Port.LOCAL : ports?.lookUp(port);
  if (!ports || number === 'ambiguous') return undefined;
  return typeof number === 'number' && ports.has(number) ? String(number) : 'absent';
}

export const linkEndText = (network: Network, { nodeId, port }: LinkEnd): string =>
  `${nameOf(network, nodeId) ?? nodeId}:${port}`;

/** Returns why a declared link cannot exist, or undefined. */
export function contradictionOf(network: Network, { seen, missing }: CheckedLink): string | undefined {
  const text = (end: LinkEnd): string => linkEndText(network, end);
  const reasons = [
    ...missing.map((end) => `there is no port ${text(end)}`),
    ...seen.map((link) => `LLDP finds ${text(link.from)} linked to ${text(link.to)}`),
  ];
  return reasons.join('; ') || undefined;
}

const keyOf = ({ nodeId, port }: LinkEnd): string => `${nodeId}:${port}`;
const pairOf = ({ from, to }: DeclaredLink): string => [keyOf(from), keyOf(to)].sort().join(' ');

/** A remembered link neither confirms a declared one nor contradicts it. */
export function checkLinks(
  declared: readonly DeclaredLink[],
  topology: readonly TopologyLink[],
  numberOf: PortNumberOf,
): CheckedLink[] {
  const found = topology.filter(({ isRemembered }) => !isRemembered);
  const directed = found.flatMap((link) => [link, { from: link.to, to: link.from }]);
  const byEnd = groupBy(
    new Map(directed.map((link) => [`${keyOf(link.from)} ${keyOf(link.to)}`, link])).values(),
    ({ from }) => keyOf(from),
  );
  const undeclared = new Map([...topology, ...found].map((link) => [pairOf(link), link]));
  const checked = declared.map((link): CheckedLink => {
    const numbered = (end: LinkEnd): LinkEnd => ({ ...end, port: numberOf(end) ?? end.port });
    const [from, to] = [numbered(link.from), numbered(link.to)];
    const missing = [link.from, link.to].filter((end) => numberOf(end) === 'absent');
    const isConfirmed = undeclared.get(pairOf({ from, to }))?.isRemembered === false;
    undeclared.delete(pairOf({ from, to }));
    const seen = isConfirmed ? [] : [from, to].flatMap((end) => byEnd.get(keyOf(end)) ?? []);
    const state = isConfirmed ? 'confirmed' : seen.length + missing.length > 0 ? 'contradicted' : 'declared';
    return { ...link, state, seen, missing };
  });
  return [
    ...checked,
    ...Array.from(
      undeclared.values(),
      ({ from, to, isRemembered }): CheckedLink => ({
        from,
        to,
        state: isRemembered ? 'remembered' : 'found',
        seen: [],
        missing: [],
      }),
    ),
  ];
}
