import { describe, expect, test } from 'vitest';
import { commandLine, fileWith, onTerminal } from '../support/cli.js';
import { nodeUrl, WAIT } from '../support/client.js';
import { flow, group, groupLine, line, manyFlows, meter, metered, output, toGroup } from '../support/entries.js';
import { eventually } from '../support/eventually.js';
import { useOpenVswitch } from '../support/lab.js';

const { rig } = useOpenVswitch();

const applying = (...rows: string[]) => ['apply', fileWith('f', rows.join('\n')), '--node', '1'];

test('apply, delete and undo say how far the write has come on each switch', async () => {
  const { client, bridge } = await rig();
  const flowkeeper = commandLine(client.base);
  const deliveries = async (...args: string[]) =>
    (await flowkeeper(...args, '--json')).json.node.map(({ delivery }) => delivery);
  const both = fileWith('both', `# flowkeeper: node=1\n${line(1)}\n# flowkeeper: node=2\n${line(1)}`);
  expect(await deliveries('apply', both)).toEqual(['pending', 'away']);
  expect(await deliveries(...applying(line(2), line(3)), '--wait')).toEqual(['confirmed']);
  expect(await deliveries(...applying(line(2), line(3)))).toEqual(['confirmed']);
  const same = fileWith('same.json', { flow: [flow('same', 3)] });
  await flowkeeper('apply', same, '--node', '1');
  expect((await flowkeeper('apply', same, '--node', '1')).out).toContain('openflow:1: no changes\n');
  const live = await bridge.flows();
  expect(live).toEqual([line(1), line(2), line(3)]);

  await flowkeeper('upgrade', 'begin');
  const deletion = ['delete', '1', '--match', 'ip,nw_dst=10.0.0.2'];
  for (const wait of [[], ['--wait']]) {
    expect(await deliveries(...deletion, ...wait)).toEqual(['staged']);
    expect(await deliveries('undo', ...wait)).toEqual(['staged']);
  }
  expect((await flowkeeper(...applying(line(4)), '--wait')).out).toContain(
    'openflow:1: 1 added, 0 changed, 0 removed; staged until "flowkeeper upgrade commit"\n',
  );
  expect((await client.write(flow('a', 5), '?report=true')).output.node).toMatchObject([{ delivery: 'staged' }]);

  await flowkeeper('upgrade', 'discard');
  expect((await flowkeeper(...deletion)).out).toContain('1 removed; not sent: the switch is held\n');
  expect((await flowkeeper('delete', '2', '--all')).out).toContain('1 removed; not sent: the switch is away\n');
  expect(await bridge.flows()).toEqual(live);
});

describe('the users of what a write removes', () => {
  const BRIEFLY = `${WAIT}&timeout=200ms`;

  test.each([
    ['group', group(1, output(2)), flow('user', 1, toGroup(1))],
    ['meter', meter(1), flow('user', 1, undefined, metered(1))],
  ])('fail a wait for the deletion of a %s, and are in its plan', async (kind, used, user) => {
    const { client, bridge } = await rig();
    await client.install(used, user, flow('other', 2));
    const url = `${nodeUrl()}/${kind}=1`;
    const [plan] = (await client.send('DELETE', `${url}?dry-run=true`)).output.node;
    expect(plan.blocked).toMatchObject([{ path: expect.stringMatching(/flow=user$/), state: 'waiting' }]);
    expect((await client.send('DELETE', url + BRIEFLY)).error).toMatchObject({
      'error-app-tag': 'timeout',
      'error-message': expect.stringContaining(`flow "user" in table 0 is waiting: waits for ${kind} 1`),
    });
    expect(await bridge.flows()).toEqual([line(2)]);
  });

  test('are named by delete, also those behind another group', async () => {
    const { client } = await rig();
    await client.install(group(1, output(2)), group(2, toGroup(1)), flow('user', 1, toGroup(2)));
    const { code, out } = await commandLine(client.base)('delete', '1', '--group', '1');
    expect([code, out.match(/warning: \S+ is waiting/g)?.sort()]).toEqual([
      0,
      ['warning: group=2 is waiting', 'warning: table=0/flow=user is waiting'],
    ]);
  });

  test('are placed in the file by a prune, which --strict refuses', async () => {
    const { client, bridge } = await rig();
    const flowkeeper = commandLine(client.base);
    await flowkeeper(...applying(groupLine(1, 'output:2'), line(1, 'group:1')), '--wait');
    const prune = [...applying(line(2), line(1, 'group:1')), '--prune'];
    const warning = expect.stringContaining('f:2:1: warning: waits for group 1');
    expect(await flowkeeper(...prune, '--strict')).toMatchObject({ code: 1, err: warning });
    expect(await bridge.flows()).toEqual([line(1, 'group:1')]);
    expect(await flowkeeper(...prune)).toMatchObject({ code: 0, out: warning });
  });

  test("fail a plugin's wait", async () => {
    const { lab, client } = await rig();
    await client.install(group(1, output(2)), flow('user', 1, toGroup(1)));
    const app = lab.controller.registerProvider('app');
    const commit = await app.config.update((draft) =>
      draft.delete('opendaylight-inventory:nodes/node=openflow:1/group=1'),
    );
    await expect(app.confirm(commit, 200)).rejects.toThrow('waits for group 1');
  });

  test('do not fail a wait if they go with it, or were shadowed', async () => {
    const { client, bridge } = await rig();
    const [active, shadowed] = [flow('a', 1), flow('b', 1, toGroup(1))];
    (await client.putNode([group(1, output(2)), active, shadowed, flow('c', 2, toGroup(1))])).ok();
    await client.delete(`${nodeUrl()}/table=0/flow=c${WAIT}`);
    await client.delete(`${nodeUrl()}/group=1${WAIT}`);
    await client.install(group(2, output(2)), flow('d', 3, toGroup(2)));
    (await client.putNode([active], WAIT)).ok();
    expect(await bridge.tables()).toEqual([line(1)]);
  });
});

describe('removing every flow of a small switch', () => {
  test.each([false, true])('has a warning in a dry run and in a preview (table-miss: %s)', async (hasTableMiss) => {
    const { client } = await rig({ 'table-miss': hasTableMiss });
    (await client.putNode(manyFlows(3), WAIT)).ok();
    const warning = `3 of its ${hasTableMiss ? 4 : 3} flows would be removed`;
    const planned = async (flows) => (await client.putNode(flows, '?dry-run=true')).output.node[0]['mass-removal'];
    expect([await planned([]), await planned(manyFlows(1))]).toEqual([warning, undefined]);
    (await client.rpc('flowkeeper:open-bundle')).ok();
    (await client.putNode([], WAIT)).ok();
    expect((await commandLine(client.base)('upgrade', 'preview')).out).toContain(`! warning: ${warning}`);
  });

  test('is asked about on a terminal', async () => {
    const { client, bridge } = await rig();
    (await client.putNode(manyFlows(2), WAIT)).ok();
    const terminal = onTerminal('delete', '1', '--all', '--url', client.base);
    await eventually(() => terminal.shown.includes('2 of its 2 flows would be removed.\r\nGo ahead?'));
    terminal.type('n\n');
    await terminal.exit;
    expect([(await client.status()).counts.installed, await bridge.flows()]).toEqual([2, [line(1), line(2)]]);
  });

  test('does not trip the guard', async () => {
    const { client, bridge, reconnect } = await rig();
    await client.install(group(1, output(2)));
    await bridge.addFlows(line(1), line(2));
    await reconnect();
    expect([(await client.status()).alarm, await bridge.flows()]).toEqual([undefined, []]);
  });
});
