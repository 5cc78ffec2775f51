import { expect, test } from 'vitest';
import { generateRoute, putInstance, routePlugin, TABLE } from '../services/support.js';
import { commandLine, fileWith } from '../support/cli.js';
import { nodeUrl, WAIT } from '../support/client.js';
import { flow, group, groupLine, line, output } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { Lab, useOpenVswitch } from '../support/lab.js';
import { Netconf, OK } from '../support/netconf.js';
import { flowIds, leaf, leafText, networkFile, putNetwork, repoint, yangPatch } from './support.js';

const { addBridge } = useOpenVswitch();

/** Flow `a` is on leaf1, and `b` on leaf2. */
async function twoLeaves(...args: Parameters<typeof Lab.start>) {
  const lab = await Lab.start(...args);
  const { client } = lab;
  (await putNetwork(client, { switch: [leaf(1), leaf(2)] })).ok();
  (await client.putNode([flow('a', 1)], '', 1)).ok();
  (await client.putNode([flow('b', 2)], '', 2)).ok();
  const refusal = async (node: number) => (await repoint(client, 'leaf1', node)).error['error-message'];
  return { lab, client, refusal, flowkeeper: commandLine(client.base) };
}

test('a replacement takes over in one revision, which outlasts a restart and which undo takes back', async () => {
  const { lab, client, refusal, flowkeeper } = await twoLeaves();
  (await client.putNode([flow('a', 1, output('openflow:1:2')), group(1, output(3))])).ok();
  await lab.restart();
  const old = await addBridge(lab.openflow, 1n);
  await client.settled();
  expect(await refusal(9)).toContain('openflow:1 is connected and would lose its flows');
  const spare = await addBridge(lab.openflow, 9n);
  await client.settled('live', 9);

  const file = networkFile({ switch: [leaf(1, 9)] });
  expect(await flowkeeper('diff', file)).toMatchObject({
    code: 4,
    out: expect.stringContaining('leaf1 goes from openflow:1 to openflow:9'),
  });
  expect((await flowkeeper('apply', file, '--wait')).code).toBe(0);
  const tables = [[line(1)], [groupLine(1, 'output:3')]];
  const held = async (bridge) => [await bridge.flows(), await bridge.groups()];
  expect([await held(old), await held(spare)]).toEqual([[[], []], tables]);
  expect(await client.status(9)).toMatchObject({ name: 'leaf1', counts: { installed: 2 } });
  expect((await client.get(`${nodeUrl(9)}?content=config`)).text).toContain('"openflow:9:2"');

  await lab.restart();
  await Promise.all([old, spare].map((bridge) => bridge.redial(lab.openflow)));
  await Promise.all([1, 9].map((node) => client.settled('live', node)));
  expect(await held(spare)).toEqual(tables);
  expect((await flowkeeper('undo', '--wait')).out).toContain('leaf1 (openflow:1): 2 added');
  expect([await held(old), await held(spare)]).toEqual([tables, [[], []]]);
});

test('two names swap their switches, and lines in the same files are laid over what has moved', async () => {
  const { lab, client, flowkeeper } = await twoLeaves();
  const bridges = [await addBridge(lab.openflow, 1n), await addBridge(lab.openflow, 2n)];
  await Promise.all([1, 2].map((node) => client.settled('live', node)));
  const files = [fileWith('f', leafText('output:3')), networkFile({ switch: [leaf(1, 2), leaf(2, 1)] })];
  expect(await flowkeeper('apply', ...files, '--wait')).toMatchObject({
    code: 0,
    out: expect.stringContaining('2 flows for 2 switches'),
  });
  expect(await flowIds(client)).toEqual({ 1: ['b'], 2: ['a'] });
  expect(await Promise.all(bridges.map((each) => each.flows()))).toEqual([
    [line(2, 'output:3')],
    [line(1, 'output:3')],
  ]);
});

test('config that is in the way is never lost, unless the same patch removes it first', async () => {
  const { client, refusal } = await twoLeaves();
  (await client.putNode([flow('c', 3)], '', 9)).ok();
  expect(await refusal(9)).toContain('openflow:9 has config of its own (1 entry)');
  expect(await refusal(2)).toContain('has two names');
  const edits = [
    { operation: 'remove', target: '/opendaylight-inventory:nodes/node=openflow:9' },
    { operation: 'replace', target: '/flowkeeper:network/switch=leaf1', value: { switch: [leaf(1, 9)] } },
  ];
  (await yangPatch(client, edits)).ok();
  expect(await flowIds(client)).toEqual({ 2: ['b'], 9: ['a'] });
});

test('NETCONF moves it too, and a backup that is put back whole is not moved again', async () => {
  const { lab, client } = await twoLeaves({ netconf: true });
  const session = await Netconf.open(lab.netconf);
  const backup = /<data[^>]*>(.*)<\/data>/s.exec(
    await session.rpc('<get-config><source><running/></source></get-config>'),
  )?.[1];
  for (const [name, node] of [
    ['leaf1', 2],
    ['leaf2', 1],
  ])
    expect(
      await session.edit(
        'candidate',
        `<network xmlns="urn:flowkeeper"><switch><name>${name}</name><node>${node}</node></switch></network>`,
      ),
    ).toContain(OK);
  expect(await session.rpc('<commit/>')).toContain(OK);
  expect(await flowIds(client)).toEqual({ 1: ['b'], 2: ['a'] });
  expect(
    await session.rpc(
      `<copy-config><target><running/></target><source><config>${backup}</config></source></copy-config>`,
    ),
  ).toContain(OK);
  expect(await flowIds(client)).toEqual({ 1: ['a'], 2: ['b'] });
});

test('it waits for a confirmation and for an upgrade, and can itself go back unconfirmed', async () => {
  const { client, refusal } = await twoLeaves();
  (await client.write(flow('trial', 5), '?confirm-within=1h')).ok();
  expect(await refusal(9)).toContain('awaits its confirmation');
  (await client.rpc('flowkeeper:cancel-commit', {})).ok();

  (await repoint(client, 'leaf1', 9, '?confirm-within=1h')).ok();
  expect(await flowIds(client)).toEqual({ 2: ['b'], 9: ['a'] });
  (await client.rpc('flowkeeper:cancel-commit', {})).ok();
  expect([await flowIds(client), (await client.status()).name]).toEqual([{ 1: ['a'], 2: ['b'] }, 'leaf1']);

  await client.setUpgrade(true);
  await client.store(flow('staged', 6));
  expect(await refusal(9)).toContain('openflow:1 is in an upgrade');
  (await client.rpc('flowkeeper:rollback', { nodes: ['leaf1'] })).ok();
  await client.setUpgrade(false);
  (await repoint(client, 'leaf1', 9)).ok();
  expect(await flowIds(client)).toEqual({ 2: ['b'], 9: ['a'] });
});

test('what a service makes follows its handler, and a handler that stays on the old switch stops the move', async () => {
  let table = TABLE;
  const generate = (instance, actions) =>
    generateRoute(instance, { put: (path, value) => actions.put(path.replace(TABLE, table), value) });
  const { lab, client, refusal } = await twoLeaves({}, { plugins: [routePlugin(generate)] });
  const spare = await addBridge(lab.openflow, 9n);
  await client.settled('live', 9);
  (await putInstance(client, 'r', { host: [7] })).ok();
  expect(await refusal(9)).toContain("entries on openflow:1 are made by route[name='r']");
  table = TABLE.replace('openflow:1', 'openflow:9');
  (await repoint(client, 'leaf1', 9, WAIT)).ok();
  expect([await flowIds(client), await spare.flows()]).toEqual([{ 2: ['b'], 9: ['a', 'h7'] }, [line(1), line(7)]]);
  (await putInstance(client, 'r', { host: [] })).ok();
  await eventuallyPasses(async () => expect(await spare.flows()).toEqual([line(1)]));
});
