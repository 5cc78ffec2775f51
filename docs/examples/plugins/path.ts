// A service: each instance is a path between two host ports, across the links that LLDP has found.
import { DataError, type Draft, type Plugin, type Provider } from 'flowkeeper';
import type { Model } from './model.js';

/** By port, the port at the other end of its link. */
type Links = ReadonlyMap<string, string>;

/** The two ports by which a path crosses one switch. */
type Hop = readonly [string, string];

const nodeOf = (port: string): string => port.slice(0, port.lastIndexOf(':'));

/** Breadth first. Links come in the order of their ids, so the same topology always gives the same path. */
function route(links: Links, from: string, to: string): Hop[] {
  const reached = new Map([[nodeOf(from), { entry: from, hops: [] as Hop[] }]]);
  for (const [node, { entry, hops }] of reached) {
    if (node === nodeOf(to)) return [...hops, [entry, to]];
    for (const [exit, far] of links) {
      const isUsable = nodeOf(exit) === node && links.get(far) === exit && !reached.has(nodeOf(far));
      if (isUsable) reached.set(nodeOf(far), { entry: far, hops: [...hops, [entry, exit]] });
    }
  }
  throw new DataError('invalid-value', `no links lead from ${from} to ${to}`);
}

function forward(
  root: Provider<Model>['root'],
  actions: Draft,
  name: string,
  [entry, exit]: Hop,
  source: string,
  target: string,
): void {
  const table = root.at('opendaylight-inventory:nodes').at('node', nodeOf(entry)).at('table', 0);
  const ethernet = (type: number) => ({ 'in-port': entry, 'ethernet-match': { 'ethernet-type': { type } } });
  const matches = {
    ip: { ...ethernet(0x800), 'ipv4-source': `${source}/32`, 'ipv4-destination': `${target}/32` },
    arp: {
      ...ethernet(0x806),
      'arp-source-transport-address': `${source}/32`,
      'arp-target-transport-address': `${target}/32`,
    },
  };
  const action = [{ order: 0, 'output-action': { 'output-node-connector': exit } }];
  for (const [protocol, match] of Object.entries(matches)) {
    const id = `path:${name}:${protocol}`;
    actions.put(table.at('flow', id), {
      id,
      priority: 100,
      match,
      instructions: { instruction: [{ order: 0, 'apply-actions': { action } }] },
    });
  }
}

export default {
  name: 'path',
  yang: ['path.yang'],
  start(provider) {
    const { root, config, operational, rpcs, log } = provider;
    const services = root.at('clixon-controller:services');
    const topology = root.at('network-topology:network-topology').at('topology', 'flow:1');
    let links: Links = new Map();

    provider.addServiceHandler(services.each('path'), ({ name, a, b }, actions) => {
      for (const [entry, exit] of route(links, a.port, b.port)) {
        forward(root, actions, `${name}:ab`, [entry, exit], a.address, b.address);
        forward(root, actions, `${name}:ba`, [exit, entry], b.address, a.address);
      }
    });

    // Paths follow the links. Each is its own transaction, and one that has no route keeps the flows that it had.
    operational.listen(topology.each('link'), async () => {
      const all = [...((await operational.read(topology))?.link ?? [])];
      links = new Map(
        all.map(({ source, destination }) => [source?.['source-tp'] ?? '', destination?.['dest-tp'] ?? '']),
      );
      for (const { name } of (await config.read(services))?.path ?? []) {
        await rpcs
          .invoke('clixon-controller:controller-commit', {
            source: 'running',
            actions: 'FORCE',
            'service-instance': [`path[name='${name}']`],
            push: 'COMMIT',
          })
          .catch((error) => log.warn(error.message));
      }
    });
  },
} satisfies Plugin<Model>;
