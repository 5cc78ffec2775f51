import { fileURLToPath } from 'node:url';
import type { Client } from '../support/client.js';
import { flow, output } from '../support/entries.js';

export const ROUTES_YANG = fileURLToPath(new URL('routes.yang', import.meta.url));
export const SERVICES = '/rests/data/clixon-controller:services';
export const TABLE = '/opendaylight-inventory:nodes/node=openflow:1/flow-node-inventory:table=0';

export function putInstance(client: Client, name: string, content: object, query = '', service = 'route') {
  return client.send('PUT', `${SERVICES}/routes:${service}=${encodeURIComponent(name)}${query}`, {
    [service]: [{ name, ...content }],
  });
}

export const controllerCommit = (client: Client, input: object) =>
  client.rpc('clixon-controller:controller-commit', input);

/** Returns the tags of each entry, keyed as `flow=a`. */
export async function creators(client: Client): Promise<Record<string, string[]>> {
  const { entry = [] } = (await client.get('/rests/data/flowkeeper:creators')).output;
  return Object.fromEntries(entry.map(({ path, creator }) => [path.split('/').at(-1), creator]));
}

export function generateRoute({ host = [], port = 2, prefix = 'h' }, actions) {
  for (const each of host) actions.put(`${TABLE}/flow=${prefix}${each}`, flow(`${prefix}${each}`, each, output(port)));
}

/** A plugin that handles the service `route`. */
export const routePlugin = (generate = generateRoute) => ({
  name: 'routes',
  yang: [ROUTES_YANG],
  start: (provider) => void provider.addServiceHandler('clixon-controller:services/routes:route', generate),
});
