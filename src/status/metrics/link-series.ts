// The series of links. Each direction is reported by the owner of the sending switch, so a cluster has no duplicates.

import type { Pausable } from '../../common/pausable.js';
import { checkLinks, type PortNumberOf } from '../../fleet/links.js';
import { type LinkEnd, type Network, nameOf } from '../../fleet/network.js';
import { asYangString, isUp } from '../../inventory/nodes/ports.js';
import type { SwitchStatistics } from '../../inventory/statistics/statistics.js';
import { itemsIn, listIn, type ModelData, objectIn } from '../../model/data.js';
import { NODES } from '../../model/node-id.js';
import { Port, portName } from '../../openflow/constants.js';
import { discoveredIn } from '../../trace/network-reader.js';
import { type Exposition, labelText } from './exposition.js';

export const LINK_SERIES = {
  flowkeeper_link_up: 'Whether the port at this end of the link is up.',
  flowkeeper_link_contradicted: 'Whether the link is declared, and LLDP or a missing port says otherwise.',
  flowkeeper_link_transmit_packets_total: 'Packets that this end has sent over the link.',
  flowkeeper_link_transmit_bytes_total: 'Bytes that this end has sent over the link.',
} as const;

/** The inventory has the ports of every member's switches, so a scrape need not ask other members. */
function portNumbersIn(operational: ModelData): PortNumberOf {
  const nodes = listIn(objectIn(operational, NODES), 'node');
  return ({ nodeId, port }) => {
    const node = nodes?.get(nodeId);
    if (!node) return undefined;
    const connector =
      listIn(node, 'node-connector')?.get(`${nodeId}:${port}`) ??
      itemsIn(node, 'node-connector').find(({ name }) => name === port);
    const number = connector?.['port-number'];
    return number === undefined ? 'absent' : String(number === 'LOCAL' ? Port.LOCAL : number);
  };
}

const portLabel = (port: string): string | undefined =>
  /^\d+$/.test(port) ? portName(Number(port)) : asYangString(port);

/** `switches` are the switches that this member reports. A remembered link may no longer exist, so it has no series. */
export function* addLinkSeries(
  out: Pick<Exposition<keyof typeof LINK_SERIES>, 'add'>,
  network: Network,
  operational: ModelData,
  switches: ReadonlyMap<string, SwitchStatistics>,
): Pausable<void> {
  const numberOf = portNumbersIn(operational);
  const numbered = (end: LinkEnd): string => [numberOf(end)].find((number) => number !== 'absent') ?? end.port;
  const told = new Set<string>();
  const addDirection = (from: LinkEnd, to: LinkEnd, isContradicted: boolean): void => {
    const statistics = switches.get(from.nodeId);
    if (!statistics) return;
    const port = numbered(from);
    const labels = labelText({
      node: from.nodeId,
      name: nameOf(network, from.nodeId),
      port: portLabel(port),
      peer_node: to.nodeId,
      peer_name: nameOf(network, to.nodeId),
      peer_port: portLabel(numbered(to)),
    });
    if (told.has(labels)) return;
    told.add(labels);
    const description = statistics.writer.session.ports.get(Number(port));
    out.add('flowkeeper_link_up', labels, description !== undefined && isUp(description));
    out.add('flowkeeper_link_contradicted', labels, isContradicted);
    const stats = statistics.ports.get(Number(port));
    // A contradicted link does not exist, so the port's traffic is not the link's.
    if (!stats || isContradicted || statistics.staleReason('port')) return;
    out.add('flowkeeper_link_transmit_packets_total', labels, stats.txPackets);
    out.add('flowkeeper_link_transmit_bytes_total', labels, stats.txBytes);
  };
  for (const { from, to, state } of checkLinks(network.links, discoveredIn(operational), numberOf)) {
    if (state === 'remembered') continue;
    addDirection(from, to, state === 'contradicted');
    yield addDirection(to, from, state === 'contradicted');
  }
}
