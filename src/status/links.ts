// RPC `flowkeeper:get-links`: the links that are declared or found, with the state and the load of their ports.

import { FeatureLevel, ownerFeatureLevel } from '../cluster/feature-level.js';
import { groupBy } from '../common/collections.js';
import { checkLinks, contradictionOf, portNumberIn } from '../fleet/links.js';
import { type LinkEnd, networkOf } from '../fleet/network.js';
import { portsOf } from '../forwarding/manager/manager.js';
import { asYangString, isUp } from '../inventory/nodes/ports.js';
import type { Observer } from '../inventory/statistics/observer.js';
import { type ModelData, sequenceOf } from '../model/data.js';
import type { RpcRegistrar } from '../rpc/registrar.js';
import { discoveredIn } from '../trace/network-reader.js';

/** What a switch's owner knows about one end of a link. */
interface EndReading {
  readonly end: LinkEnd;
  readonly number: string | 'absent';
  readonly data?: ModelData;
}

const keyOf = ({ nodeId, port }: LinkEnd): string => `${nodeId} ${port}`;

/** Returns nothing for a disconnected switch. */
function readEnd({ manager }: RpcRegistrar, observer: Observer, end: LinkEnd): EndReading[] {
  const node = manager.nodes.peek(end.nodeId);
  const number = portNumberIn(portsOf(node), end.port);
  if (number === undefined) return [];
  const description = node?.writer?.session.ports.get(Number(number));
  if (!description) return [{ end, number }];
  const rate = observer.switches.get(end.nodeId)?.portRate(description.port, 'tx');
  const data = {
    'port-name': asYangString(description.name),
    down: !isUp(description) || undefined,
    speed: description.currentSpeed || undefined,
    'bits-per-second': rate && BigInt(Math.round(rate.bitsPerSecond)),
    age: rate && Math.round(rate.ageMs),
  };
  return [{ end, number, data }];
}

export function serveLinks(rpcs: RpcRegistrar, observer: Observer): void {
  const { cluster, manager } = rpcs;
  const { config, operational } = manager.broker;
  const read = cluster.atOwners({
    name: 'link-ends',
    isRepeatable: true,
    run: (_, ends: readonly LinkEnd[]) => ends.flatMap((end) => readEnd(rpcs, observer, end)),
  });
  rpcs.global('flowkeeper:get-links', async () => {
    await config.sync();
    const [network, found] = [networkOf(config.root), discoveredIn(operational.root)];
    const ends = new Map(
      [...network.links, ...found].flatMap(({ from, to }) => [from, to]).map((end) => [keyOf(end), end]),
    );
    const bySwitch = groupBy(ends.values(), ({ nodeId }) => nodeId);
    // An owner of an older release does not know the request, so its links are shown without load.
    const askable = [...bySwitch.keys()].filter(
      (id) => ownerFeatureLevel(cluster.ownership, id) >= FeatureLevel.NETWORK,
    );
    const answers = await read(askable, (nodeIds) => nodeIds.flatMap((id) => bySwitch.get(id) ?? []));
    const readings = new Map(answers.flat().map((reading) => [keyOf(reading.end), reading]));
    const endData = (end: LinkEnd): ModelData => {
      const { number, data } = readings.get(keyOf(end)) ?? {};
      return { node: end.nodeId, port: data ? number : asYangString(end.port), ...data };
    };
    const links = checkLinks(network.links, found, (end) => readings.get(keyOf(end))?.number).map((link) => ({
      from: endData(link.from),
      to: endData(link.to),
      state: link.state,
      reason: contradictionOf(network, link),
    }));
    return { link: sequenceOf(links) };
  });
}
