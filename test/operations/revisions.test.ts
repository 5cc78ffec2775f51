import { expect, test } from 'vitest';
import { creators, putInstance, routePlugin } from '../services/support.js';
import { commandLine, fileWith, onTerminal } from '../support/cli.js';
import { NODES, nodeUrl, WAIT } from '../support/client.js';
import { flow, group, line, manyFlows, meter, output, toGroup } from '../support/entries.js';
import { eventually } from '../support/eventually.js';
import { Lab, useOpenVswitch } from '../support/lab.js';
import { ManualClock } from '../support/manual-clock.js';

const { rig } = useOpenVswitch();

const listed = async (client) => (await client.rpc('flowkeeper:get-revisions', {})).output.revision ?? [];
const undo = (client, revision?: number) => client.rpc('flowkeeper:undo', { revision });
const configOf = async (client) => (await client.get(`${NODES}?content=config`)).json;

test('each change has a number, a time, an author and a message, and shows as it was made, after a restart too', async () => {
  const lab = await Lab.start({}, { clock: new ManualClock() });
  const { client } = lab;
  (await client.putNode([flow('a', 1), flow('b', 2)])).ok();
  (await client.putNode([flow('a', 1, output(3)), flow('c', 3)], '?message=Move%09%00a')).ok();
  (await client.putNode([flow('a', 1, output(3)), flow('c', 3)])).ok();
  (await client.putNode([flow('a', 1, output(1))], '?dry-run=true')).ok();
  await client.delete(NODES);
  await lab.restart();
  expect(
    (await listed(client)).map(({ number, added, changed, removed }) => [number, added, changed, removed]),
  ).toEqual([
    ['3', 0, 0, 2],
    ['2', 1, 1, 1],
    ['1', 2, 0, 0],
  ]);
  expect((await client.rpc('flowkeeper:get-revision', { revision: 2 })).output).toMatchObject({
    time: '2030-01-01T00:00:00.000Z',
    author: 'a local client (HTTP)',
    message: expect.stringMatching(/^Move.*a$/),
    nodes: ['openflow:1'],
    change: [
      { action: 'change', rule: line(1, 'output:3'), previous: line(1), path: expect.stringMatching(/flow=a$/) },
      { action: 'remove', rule: line(2) },
      { action: 'add', rule: line(3) },
    ],
  });
});

test('an undo leaves later writes, and names those that are in its way until they are undone', async () => {
  const { client } = await Lab.start();
  await client.store(flow('a', 1), flow('b', 2), flow('a', 1, output(3)));
  expect((await undo(client, 1)).error['error-message']).toMatch(
    /openflow:1 table=0\/flow=a was changed by revision 3/,
  );
  expect((await undo(client)).output).toMatchObject({ undone: { number: '3' }, revision: '4' });
  (await undo(client, 1)).ok();
  expect((await client.get(`${nodeUrl()}?content=config`)).output[0]['flow-node-inventory:table']).toEqual([
    { id: 0, flow: [flow('b', 2)] },
  ]);
  expect([(await undo(client, 1)).status, (await undo(client, 99)).status]).toEqual([409, 400]);
});

test('the default passes over the upgrade flag, and an undo restores services without their handler', async () => {
  const lab = await Lab.start({}, { plugins: [routePlugin()] });
  const { client } = lab;
  (await putInstance(client, 'r', { host: [1, 2] })).ok();
  const before = [await configOf(client), await creators(client)];
  (await putInstance(client, 'r', { host: [2, 3] })).ok();
  await client.setUpgrade(true);
  expect((await undo(client)).output.undone.number).toBe('2');
  expect([await configOf(client), await creators(client)]).toEqual(before);
});

test('revisions are dropped by size and by age, and their numbers go on', async () => {
  const clock = new ManualClock();
  const lab = await Lab.start({ 'revisions.max-size': '8KiB', 'revisions.max-age': '1h' }, { clock });
  const { client } = lab;
  (await client.putNode(manyFlows(5000))).ok();
  expect(await listed(client)).toHaveLength(1);
  // A revision's size depends on what it changes, and not on the size of config.
  for (let port = 3; port < 13; port++) await client.store(flow('f1', 1, output(port)));
  expect((await listed(client)).map(({ number }) => Number(number))).toEqual([11, 10, 9, 8, 7, 6]);
  expect((await undo(client, 2)).error['error-message']).toContain('no longer kept');
  clock.advance(2 * 3_600_000);
  await eventually(async () => (await listed(client)).length === 0);
  await lab.restart();
  await client.store(flow('f1', 1));
  expect(await listed(client)).toMatchObject([{ number: '12' }]);
});

test("a deleted inventory comes back by undo, an adoption is not undone, and a switch's history outlives a restart", async () => {
  const { lab, client, bridge } = await rig();
  const flowkeeper = commandLine(client.base);
  await bridge.addFlows(line(9));
  await flowkeeper('adopt', '1');
  expect(await flowkeeper('undo')).toMatchObject({ code: 1, err: expect.stringContaining('it is an adoption') });
  await client.install(meter(1), group(1, output(2)), flow('a', 1, toGroup(1)));
  const before = [await bridge.tables(), await configOf(client)];
  await client.delete(NODES + WAIT);
  await lab.restart();
  expect((await flowkeeper('revisions', '5')).out).toContain(`  - ${line(1, 'group:1')}  # openflow:1 table=0/flow=a`);
  expect((await flowkeeper('undo', '--dry-run')).out).toContain('4 to add');
  expect(await flowkeeper('undo', '--wait', '-m', 'Oops')).toMatchObject({
    code: 0,
    out: expect.stringContaining('4 added'),
  });
  expect([await bridge.tables(), await configOf(client)]).toEqual(before);
  expect((await flowkeeper('revisions')).out).toMatch(/^ +6 .* Oops$/m);
  expect((await flowkeeper('status', '1')).out).toMatch(/adopted.*disconnected.*connected/s);
});

test('a terminal is asked before a prune or a commit removes most flows', async () => {
  const { client, bridge } = await rig();
  const answer = async (reply: string, ...args: string[]) => {
    const terminal = onTerminal(...args, '--url', client.base);
    await eventually(() => terminal.shown.includes('99 of its 100 flows would be removed.\r\nGo ahead?'));
    terminal.type(`${reply}\n`);
    await terminal.exit;
    await client.settled((await client.status()).phase);
    return (await bridge.flows()).length;
  };
  (await client.putNode(manyFlows(100), WAIT)).ok();
  const prune = ['apply', fileWith('flows', line(1)), '--node', '1', '--prune'];
  expect([await answer('', ...prune), await answer('y', ...prune)]).toEqual([100, 1]);
  (await client.rpc('flowkeeper:undo', { wait: true })).ok();
  (await client.rpc('flowkeeper:open-bundle')).ok();
  await onTerminal(...prune, '--yes', '--url', client.base).exit;
  expect([await answer('n', 'upgrade', 'commit'), await answer('yes', 'upgrade', 'commit')]).toEqual([100, 1]);
});
