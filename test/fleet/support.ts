import { fileWith } from '../support/cli.js';
import type { Client } from '../support/client.js';

export const NETWORK = '/rests/data/flowkeeper:network';

export const leaf = (number: number, node = number) => ({
  name: `leaf${number}`,
  node: `openflow:${node}`,
  label: ['leaf'],
  variable: [{ name: 'host', value: `10.0.0.${number}` }],
});

export const networkFile = (network: object) => fileWith('network.json', { network });

/** Each leaf gets `line(N, actions)` of the shared entries. */
export const leafText = (actions = 'output:2') =>
  `# flowkeeper: label=leaf\npriority=10,ip,nw_dst=\${host} actions=${actions}\n`;

export const putNetwork = (client: Client, network: object, query = '') =>
  client.send('PUT', NETWORK + query, { network });

export const repoint = (client: Client, name: string, node: number, query = '') =>
  client.send('PUT', `${NETWORK}/switch=${name}/node${query}`, { node: `openflow:${node}` });

export function yangPatch(client: Client, edits: object[], query = '') {
  const edit = edits.map((each, index) => ({ 'edit-id': String(index), ...each }));
  return client.send(
    'PATCH',
    `/rests/data${query}`,
    { 'ietf-yang-patch:yang-patch': { 'patch-id': 'p', edit } },
    { 'content-type': 'application/yang-patch+json' },
  );
}

/** Returns the ids of the flows in config, by node number. */
export async function flowIds(client: Client): Promise<Record<string, string[]>> {
  const { node = [] } = (await client.get('/rests/data/opendaylight-inventory:nodes?content=config')).output;
  const idsOf = (each) =>
    (each['flow-node-inventory:table'] ?? []).flatMap(({ flow = [] }) => flow.map(({ id }) => id));
  return Object.fromEntries(
    node.map((each) => [each.id.replace('openflow:', ''), idsOf(each)]).filter(([, ids]) => ids.length > 0),
  );
}
