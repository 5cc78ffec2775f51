import { expect, test } from 'vitest';
import { creators, putInstance, ROUTES_YANG, SERVICES } from '../services/support.js';
import { WAIT } from '../support/client.js';
import { flow, line } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { creator, flowXml, inTable, Netconf, OK, textOf } from '../support/netconf.js';
import { useCluster } from './support.js';

const { cluster } = useCluster();

test('a handler and a lock on one member serve all, and the tags outlive that member', async () => {
  const { members, servers, clients, connect } = await cluster('--plugin', ROUTES_YANG);
  const netconf = `${servers[0].host}:8830`;
  await servers[0].kill('SIGTERM');
  await members.start(0, '--netconf', netconf);
  const { bridge } = await connect(1, [2]);
  const handler = await Netconf.open(netconf);
  await handler.handle('route');

  const tag = "route[name='a']";
  const write = putInstance(clients[1], 'a', { host: [1] }, WAIT);
  const { tid } = await handler.job();
  expect(textOf(await handler.read('candidate'), 'host')).toEqual(['1']);
  await clients[2].install({ ...flow('manual', 9), table_id: 0 });
  await handler.edit('actions', inTable(flowXml('h1', 1, 2, creator(tag))));
  await handler.done(tid);
  (await write).ok();
  expect([await bridge.flows(), await creators(clients[2])]).toEqual([[line(1), line(9)], { 'flow=h1': [tag] }]);

  expect(await handler.lock('running')).toBe(OK);
  const edit = () => clients[1].write({ ...flow('manual', 9), table_id: 0 });
  expect((await edit()).error['error-message']).toMatch(/config is locked by .* on member m0/);
  await servers[0].kill();
  await eventuallyPasses(async () => (await edit()).ok());
  await clients[2].delete(`${SERVICES}/routes:route=a${WAIT}`);
  expect(await bridge.flows()).toEqual([line(9)]);
});
