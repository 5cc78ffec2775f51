import { expect, test } from 'vitest';
import { creators, ROUTES_YANG, SERVICES } from '../services/support.js';
import { flow, group, line, meter, output, toGroup } from '../support/entries.js';
import { Lab, temporaryFolder } from '../support/lab.js';
import { folderOfFormat1, openFolder } from '../support/store.js';

const NODE = '/opendaylight-inventory:nodes/node=openflow:1';
const LEDGER = '/flowkeeper-ledger:ledger/switch=openflow:1';
const OLD_RULE = 'ZgAACoAACgIIAIAAGAQKAAAB';

const stored = (entry: object) => JSON.stringify(entry);

/** A store of format 1. Every release must open it, so these records are never edited. */
const FORMAT_1 = {
  '/flowkeeper-ledger:ledger': '{}',
  [LEDGER]: '{"id":"openflow:1","managed":true}',
  [`${LEDGER}/retired=${OLD_RULE}`]: `{"rule":"${OLD_RULE}","successor":"flow/0/a/b"}`,
  [`${LEDGER}/timed=flow%2F0%2Fbrief,0`]: '{"entry":"flow/0/brief","part":0,"since":"1000","expired":true}',
  '/opendaylight-inventory:nodes': '{}',
  [NODE]: '{"id":"openflow:1"}',
  [`${NODE}/flow-node-inventory:group=1`]: stored(group(1, output(2))),
  [`${NODE}/flow-node-inventory:meter=1`]: stored(meter(1)),
  [`${NODE}/flow-node-inventory:table=0`]: '{"id":0}',
  [`${NODE}/flow-node-inventory:table=0/flow=a%2Fb`]: stored(
    flow('a/b', 2, toGroup(9), { cookie: '18446744073709551615' }),
  ),
  [`${NODE}/flow-node-inventory:table=0/flow=brief`]: stored(flow('brief', 3, output(2), { 'hard-timeout': 5 })),
};

test('a store of format 1 opens whole, and its records are still found by later edits', async () => {
  const data = await folderOfFormat1(FORMAT_1);
  const lab = await Lab.start();
  const sim = await lab.attach();
  await lab.client.install(flow('previous', 1), flow('stray', 4));
  await lab.restart({ data });
  await lab.attach('live', sim);
  expect(await lab.client.entryStatuses()).toEqual({
    'flow=a%2Fb': expect.stringMatching(/^waiting/),
    'flow=brief': expect.stringMatching(/^expired/),
  });
  expect(sim.tables.lines()).toEqual([
    line(1),
    expect.stringMatching(/^group_id=1/),
    expect.stringMatching(/^meter=1/),
  ]);

  await lab.client.delete('/rests/data/opendaylight-inventory:nodes?wait=installed');
  await lab.stop();
  const storage = await openFolder(data);
  const keys = [];
  for await (const page of storage.load()) keys.push(...page.map(({ key }) => key));
  expect(keys.filter((key) => !/^\/flowkeeper-ledger:(?:events|revisions)/.test(key))).toEqual([
    '/flowkeeper-ledger:ledger',
    LEDGER,
  ]);
  await storage.close();
});

test('a store is loaded whole and in order across pages and reopenings, and can be written afterwards', async () => {
  const storage = await openFolder(temporaryFolder());
  const records = Array.from({ length: 40_001 }, (_, index) => ({ key: `/k${index}`, value: `v${index}` }));
  await storage.commit(records.slice(1));
  const load = async () => {
    const loaded = [];
    for await (const page of storage.load()) loaded.push(...page);
    return JSON.stringify(loaded);
  };
  records.sort((a, b) => (a.key < b.key ? -1 : 1));
  expect((await load()) === JSON.stringify(records.slice(1))).toBe(true);
  await storage.commit([records[0]]);
  expect((await load()) === JSON.stringify(records)).toBe(true);
  await storage.close();
});

/** The records of services and of NETCONF's lock in format 1. They are never edited either. */
const CREATORS = '/flowkeeper-ledger:creators';
const FORMAT_1_SERVICES = {
  '/clixon-controller:services': '{}',
  '/clixon-controller:services/routes:route=r': '{"name":"r","host":[1]}',
  [CREATORS]: '{}',
  [`${CREATORS}/instance=route%5Bname%3D'r'%5D`]: `{"tag":"route[name='r']","switch":[{"id":"openflow:1","entry":["flow/0/h1"]}]}`,
  [`${CREATORS}/switch=openflow:1`]: '{"id":"openflow:1"}',
  [`${CREATORS}/switch=openflow:1/entry=flow%2F0%2Fh1`]: `{"id":"flow/0/h1","creator":["route[name='r']"]}`,
  '/flowkeeper-ledger:lock': '{"member":"member-1","holder":"ada (NETCONF session 1)"}',
  '/opendaylight-inventory:nodes': '{}',
  [NODE]: '{"id":"openflow:1"}',
  [`${NODE}/flow-node-inventory:table=0`]: '{"id":0}',
  [`${NODE}/flow-node-inventory:table=0/flow=h1`]: stored(flow('h1', 1)),
};

test("a store of format 1 keeps its creator tags, and a dead session's lock lapses", async () => {
  const data = await folderOfFormat1(FORMAT_1_SERVICES);
  const lab = await Lab.start({ data, plugin: ROUTES_YANG });
  expect(await creators(lab.client)).toEqual({ 'flow=h1': ["route[name='r']"] });
  await lab.client.delete(`${SERVICES}/routes:route=r`);
  await lab.restart();
  expect([await creators(lab.client), (await lab.client.get(`/rests/data${NODE}/table=0/flow=h1`)).status]).toEqual([
    {},
    404,
  ]);
});
