import { expect, test } from 'vitest';
import { scrape, send } from '../monitoring/support.js';
import { commandLine, fileWith, following } from '../support/cli.js';
import { groupLine, line } from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { useCluster } from './support.js';

const { cluster } = useCluster();

test('any member shows the connections that the others have refused', async () => {
  const { clients, connect } = await cluster();
  const { bridge } = await connect(1, [1, 2]);
  await bridge.ovs.vsctl('set', 'bridge', bridge.name, 'protocols=OpenFlow10');
  await eventuallyPasses(async () => {
    const { out } = await commandLine(clients[0].base)('status');
    expect(out.match(/at m\d(?=: .*it offers 1.0)/g)?.sort()).toEqual(['at m1', 'at m2']);
  });
});

test("another member than the owner says how far a write has come, and waits for a deleted group's flows", async () => {
  const { clients, connect } = await cluster();
  const { bridge, taps } = await connect(1, [2]);
  const flowkeeper = commandLine(clients[0].base);
  const deliveryOf = async (...args: string[]) => (await flowkeeper(...args, '--json')).json.node[0].delivery;
  const apply = (...rows: string[]) => ['apply', fileWith('f', rows.join('\n')), '--node', '1'];
  await clients[0].settled();
  expect(await deliveryOf(...apply(groupLine(1, 'output:2'), line(1, 'group:1')), '--wait')).toBe('confirmed');
  expect(await flowkeeper('delete', '1', '--group', '1', '--wait', '--timeout', '300ms')).toMatchObject({
    code: 1,
    err: expect.stringContaining('waits for group 1'),
  });
  expect(await deliveryOf('undo', '--wait')).toBe('confirmed');
  await flowkeeper('upgrade', 'begin');
  expect([await deliveryOf(...apply(line(2))), await bridge.flows()]).toEqual(['staged', [line(1, 'group:1')]]);
  taps[2].block();
  await clients[0].settled('disconnected');
  expect(await deliveryOf(...apply(line(3)))).toBe('away');
});

test('two bridges with one datapath id have an alarm although they call different members, and one that calls all has none', async () => {
  const { clients, servers, connect } = await cluster();
  const { bridge } = await connect(1, [0, 1]);
  await connect(2);
  const status = () => commandLine(clients[0].base)('status', '--json');
  await Promise.all([clients[0].settled(), clients[0].settled('live', 2)]);
  expect((await status()).code).toBe(0);
  const twin = await bridge.ovs.addBridge(servers[2].openflow, 1n);
  await eventuallyPasses(async () => {
    const { code, json } = await status();
    const names = json.node[0].alarm?.match(/br\d+/g).sort();
    expect([code, names, json.node[1].alarm]).toEqual([4, [bridge.name, twin.name].sort(), undefined]);
  });
  await twin.remove();
  await eventuallyPasses(async () => expect((await status()).code).toBe(0));
});

test("the command line works through a member that is not the switch's owner, and only the owner counts it", async () => {
  const { clients, connect } = await cluster('--statistics-flow', '500ms');
  const { bridge } = await connect(1, [2]);
  const flowkeeper = commandLine(clients[0].base);
  await clients[0].settled();
  const { events } = following(clients[0].base);
  await eventually(() => events.length);
  await bridge.addFlows('priority=1,actions=NORMAL');
  expect((await flowkeeper('adopt', '1')).out).toContain('adopted 1 flow,');
  expect((await flowkeeper('upgrade', 'begin')).out).toMatch(/openflow:1 +staging/);
  expect((await flowkeeper('flows')).out).toMatch(/adopted-\w+ +staged .*priority=1 actions=NORMAL/);
  expect((await flowkeeper('upgrade', 'commit')).code).toBe(0);
  const { code, json } = await flowkeeper('status', '1', '--json');
  expect([code, json.node[0].owner, json.node[0].event.at(-1)]).toEqual([
    0,
    'm2',
    expect.objectContaining({ kind: 'committed', by: 'a local client (HTTP)', member: 'm2' }),
  ]);
  const counted = await Promise.all(
    clients.map(async (client) => (await client.get('/metrics')).text.includes('node="openflow:1"')),
  );
  expect(counted).toEqual([false, false, true]);
  expect(await scrape(clients[2])).toMatchObject({ 'flowkeeper_port_up{node="openflow:1",port="1"}': 1 });
  await eventuallyPasses(async () => {
    await send(bridge, 1, 5);
    expect((await clients[0].rpc('flowkeeper:get-traffic', {})).output.flow).toMatchObject([
      { rule: 'priority=1 actions=NORMAL' },
    ]);
  });
  await eventually(() => events.some(({ kind, member }) => kind === 'committed' && member === 'm2'));
  expect(events.flatMap(({ revision }) => revision ?? [])).toEqual(['1', '2']);
});
