// In the store of release 0.1.0, switch 1 has every kind of entry and of ledger record, and switch 2 has an open window.
import { expect, test } from 'vitest';
import { creators, ROUTES_YANG, routePlugin, SERVICES } from '../services/support.js';
import { WAIT } from '../support/client.js';
import { line } from '../support/entries.js';
import { Lab, useOpenVswitch } from '../support/lab.js';
import { copyOfStore, jsonIn, STORE_KINDS } from './samples.js';

const { addBridge } = useOpenVswitch();

test.each(STORE_KINDS)('what release 0.1.0 stored opens whole: %s', async (kind) => {
  const expected = jsonIn('0.1.0', 'expected.json');
  const lab = await Lab.start(await copyOfStore('0.1.0', kind, '--plugin', ROUTES_YANG), { plugins: [routePlugin()] });
  const { client } = lab;
  expect((await client.get('/rests/data?content=config')).json).toEqual(expected.config);
  expect(await creators(client)).toEqual(expected.creators);

  const [live, staging] = [await addBridge(lab.openflow, 1n), await addBridge(lab.openflow, 2n)];
  await client.settled();
  expect(await live.tables()).toEqual(expected.tables);
  const states = Object.entries(await client.entryStatuses()).map(([name, status]) => [name, status.split(':')[0]]);
  expect(Object.fromEntries(states)).toEqual(expected.states);

  await client.settled('staging', 2);
  expect(await staging.flows()).toEqual([]);
  (await client.commit(2)).ok();
  expect(await staging.flows()).toEqual([line(7)]);

  await client.delete(`${SERVICES}/routes:route=web${WAIT}`);
  expect(await live.tables()).toEqual(expected.tables.filter((rule) => rule !== line(21) && rule !== line(22)));
});
