import { expect, test } from 'vitest';
import { commandLine } from '../support/cli.js';
import { NODES, WAIT } from '../support/client.js';
import { flow, group, line, manyFlows, output, toGroup } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { temporaryFolder, useOpenVswitch } from '../support/lab.js';

const { rig } = useOpenVswitch();
const FLOWS = manyFlows(100);

async function filled(settings = {}) {
  const setup = await rig(settings);
  (await setup.client.putNode(FLOWS, WAIT)).ok();
  return { ...setup, count: async () => (await setup.bridge.flows()).length };
}

test.each([
  ['reconcile', 61],
  ['adopt', 101],
])('on a wrong data folder config is installed, and the rest stays with an alarm until %s', async (command, left) => {
  const { lab, client, bridge, reconnect, count } = await filled({
    'audit.interval': '20ms',
    'audit.foreign': 'remove',
  });
  await client.install(group(1, output(3)), flow('f100', 100, toGroup(1)));
  const data = temporaryFolder();
  await lab.restart({ data });
  await client.settled();
  await client.install(flow('one', 200));
  await eventuallyPasses(async () => expect((await client.status()).guarded).toBe(100));
  // After this write, fewer than half of the flows are left to remove, but nobody has asked for their removal.
  (await client.putNode([flow('one', 200), ...FLOWS.slice(0, 60)], WAIT)).ok();
  await lab.restart({ data });
  expect(await client.settled()).toMatchObject({ guarded: 40, alarm: expect.stringContaining('flowkeeper adopt') });
  expect([await count(), await bridge.groups()]).toEqual([101, [expect.any(String)]]);
  expect((await client.get('/metrics')).text).toContain('flowkeeper_guarded_flows 40');
  expect(lab.logged).toContainEqual(expect.stringContaining('nobody asked to remove'));
  const flowkeeper = commandLine(client.base);
  expect([(await flowkeeper('status')).code, (await flowkeeper(command, '1')).code]).toEqual([4, 0]);
  await reconnect();
  expect([await count(), (await flowkeeper('status')).code]).toEqual([left, 0]);
});

test.each(['a new store', 'the same store'])(
  'the removals of a window that %s never committed stay, and can be rolled back',
  async (store) => {
    const { lab, client, reconnect, count } = await filled();
    // An earlier removal of the same flows does not count as asking for this one.
    for (const entries of [[], FLOWS]) (await client.putNode(entries, WAIT)).ok();
    await (store === 'a new store' ? lab.replace() : client.setUpgrade(true));
    await client.settled('staging');
    (await client.putNode([...FLOWS.slice(0, 10), flow('new', 200)], WAIT)).ok();
    await client.setUpgrade(false);
    await reconnect();
    await reconnect();
    expect([await count(), (await client.status()).guarded]).toEqual([101, 90]);
    expect((await client.rpc('flowkeeper:rollback', {})).output.result).toBe(true);
    await reconnect();
    expect([await count(), (await client.status()).alarm]).toEqual([100, undefined]);
  },
);

test('what was deleted while the switch was away goes, after a restart too', async () => {
  const { lab, client, tap, count } = await filled();
  tap.block();
  await client.settled('disconnected');
  await client.delete(NODES);
  await lab.restart();
  await tap.unblock();
  await client.settled();
  expect(await count()).toBe(0);
});

test.each([
  [100, {}, 100],
  [101, {}, 201],
  [101, { 'guard.percent': '100' }, 100],
  [101, { 'guard.flows': '101' }, 100],
])('%i foreign flows beside 100, with %j, leave %i', async (foreign, settings, left) => {
  const { bridge, reconnect, count } = await filled(settings);
  await bridge.addFlows(...Array.from({ length: foreign }, (_, index) => line(1000 + index)));
  await reconnect();
  expect(await count()).toBe(left);
});

test('preview warns of a mass removal, and arbitrator.max-removed-percent makes every commit refuse it', async () => {
  const { client, count } = await filled({ 'arbitrator.max-removed-percent': '30' });
  (await client.rpc('flowkeeper:open-bundle')).ok();
  (await client.putNode(FLOWS.slice(0, 10), WAIT)).ok();
  expect((await client.rpc('flowkeeper:preview')).output).toMatchObject({
    ready: false,
    'mass-removal': '90 of its 100 flows would be removed',
  });
  expect((await client.commit()).error['error-app-tag']).toBe('commit-refused');
  expect((await client.rpc('flowkeeper:commit-all', { 'max-removed-percent': 100 })).output.node[0].outcome).toBe(
    'refused',
  );
  expect(await count()).toBe(100);
  (await client.putNode(FLOWS.slice(0, 70), WAIT)).ok();
  expect([(await client.commit()).output.result, await count()]).toEqual([true, 70]);
});

test('a removal that has been carried out does not count again for a store that is old by now', async () => {
  const { lab, client, bridge, count } = await filled();
  (await client.putNode(FLOWS.slice(0, 1), WAIT)).ok();
  await lab.stop();
  await bridge.addFlows(...FLOWS.map((_, index) => line(index + 1)));
  await lab.restart();
  expect([(await client.settled()).guarded, await count()]).toEqual([99, 100]);
});
