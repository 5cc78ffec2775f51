import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { connect } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { NODES, nodeUrl, TOPOLOGY, tableUrl, WAIT } from '../support/client.js';
import { ethernet, flow, group, groupLine, line, output, toGroup } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { Lab, useOpenVswitch } from '../support/lab.js';
import { privateLoopback, Server } from '../support/server.js';
import { Tap } from '../support/tap.js';

// The single-controller scenarios of OpenDaylight's system tests, as its clients drive them.

const { rig, addBridge, ovs } = useOpenVswitch();

const count = async (client, url: string, text: string) =>
  (await client.get(`${url}?content=nonconfig`)).ok().text.split(text).length - 1;
const post = async (client, url: string, body: object | string) =>
  expect((await client.send('POST', url, body)).status).toBe(201);
const operationalIds = async (client) => (await client.state(tableUrl()))[0].flow?.map(({ id }) => id) ?? [];

test('a flow is created, replaced, read as XML and deleted, on short URLs', async () => {
  const { client, bridge } = await rig();
  const table = `${nodeUrl()}/table=2`;
  const document = (strict: boolean) => `<?xml version="1.0" encoding="UTF-8" standalone="no"?>
    <flow
        xmlns="urn:opendaylight:flow:inventory">
      <strict>${strict}</strict><id>7</id><table_id>2</table_id><out_port>10</out_port><cookie_mask>3</cookie_mask>
      <instructions><instruction><order>1</order><apply-actions><action><order>1</order><flood-all-action/></action></apply-actions></instruction></instructions>
      <match><ipv4-destination>10.9.0.1/16</ipv4-destination><ethernet-match><ethernet-type><type>2048</type></ethernet-type></ethernet-match></match>
    </flow>`;
  await post(client, table, document(false));
  expect((await client.send('PUT', `${table}/flow=7${WAIT}`, document(true))).status).toBe(204);
  expect(await bridge.flows()).toEqual(['table=2, ip,nw_dst=10.9.0.0/16 actions=ALL']);
  expect((await client.get(`${table}/flow=7?content=config`, { accept: 'application/xml' })).text).toMatch(
    /<strict>true<\/strict>.*<flood-all-action>.*10.9.0.1\/16/,
  );
  expect((await client.send('DELETE', `${table}/flow=7${WAIT}`)).status).toBe(204);
  expect(await bridge.flows()).toEqual([]);
});

test('bundle-based reconciliation: configured flows and groups return to a restarted switch, and foreign ones go', async () => {
  const lab = await Lab.start({ 'reconciliation.strategy': 'replace' });
  const { client } = lab;
  const [first, second] = [await addBridge(lab.openflow, 1n), await addBridge(lab.openflow, 2n)];
  const completions = (node: number) =>
    lab.logged.filter((message) => message === `openflow:${node}: reconciled`).length;
  const restartSwitches = async (expected: number) => {
    await ovs().restartDaemon();
    await eventuallyPasses(() => expect([completions(1), completions(2)]).toEqual([expected, expected]));
  };
  await Promise.all([1, 2].map((node) => client.settled('live', node)));
  for (const bridge of [first, second]) await bridge.addFlows(`table=91,${line(9)}`);
  await post(client, tableUrl(), { flow: [flow('a', 1)] });
  await client.write(group(1, output(2)), '', 2);
  await post(client, tableUrl(0, 2), { flow: [flow('b', 1, toGroup(1))] });
  await restartSwitches(2);
  expect([await first.tables(), await second.tables()]).toEqual([
    [line(1)],
    [line(1, 'group:1'), groupLine(1, 'output:2')],
  ]);

  for (const id of [2, 3]) await client.write(group(id, output(id)), '', 2);
  await post(client, tableUrl(0, 2), {
    flow: [2, 3, 4, 5, 6].map((host) => flow(`f${host}`, host, toGroup(2 + (host % 2)))),
  });
  await restartSwitches(3);
  expect([(await second.flows()).length, (await second.groups()).length]).toEqual([6, 3]);
});

test('reconciliation: chained groups on a linear network, through a partition, deletions, a restart and a stop', async () => {
  const lab = await Lab.start({ 'table-miss': true, 'topology.interval': '200ms', 'switch.echo-interval': '2s' });
  const { client } = lab;
  const [nodes, numbers] = [[1, 2, 3], Array.from({ length: 100 }, (_, index) => index + 1)];
  const withBucket = (id: number, type: string, bucket: object) => ({
    'group-id': id,
    'group-type': type,
    buckets: { bucket: [{ 'bucket-id': 1, ...bucket }] },
  });
  for (const node of nodes) {
    await post(client, nodeUrl(node), {
      group: numbers.map((n) =>
        withBucket(n * 1000, 'group-select', { weight: 1, action: [{ order: 1, ...output(1) }] }),
      ),
    });
    await post(client, nodeUrl(node), {
      group: numbers.map((n) =>
        withBucket(n, 'group-ff', { watch_group: n * 1000, action: [{ order: 1, ...toGroup(n * 1000) }] }),
      ),
    });
    await post(client, tableUrl(0, node), { flow: numbers.map((n) => flow(String(n), n, toGroup(n))) });
  }
  const tap = await Tap.start(lab.openflow);
  onTestFinished(() => tap.close());
  const bridges = [];
  for (const node of nodes) bridges.push(await addBridge(tap.address, BigInt(node)));
  await bridges[0].wire(2, bridges[1], 2);
  await bridges[1].wire(3, bridges[2], 2);
  tap.redial = async () => void (await Promise.all(bridges.map((bridge) => bridge.redial(tap.address))));
  lab.tap = tap;
  const converges = (flows: number, groups: number) =>
    eventuallyPasses(async () => {
      const onSwitches = (await Promise.all(bridges.map((bridge) => bridge.flows()))).flat().length;
      expect([
        await count(client, TOPOLOGY, '"link-id"'),
        await count(client, NODES, '"priority"'),
        await count(client, NODES, '"group-type"'),
        onSwitches,
      ]).toEqual([4, flows, groups, flows]);
    });
  const empties = () =>
    eventuallyPasses(async () =>
      expect([await count(client, TOPOLOGY, '"node-id":"openflow:'), await count(client, NODES, 'openflow:')]).toEqual([
        0, 0,
      ]),
    );

  await converges(303, 600);
  tap.dropsEverything = true;
  await empties();
  expect((await client.status()).reason).toMatch(/stopped answering echoes/);
  tap.block();
  tap.dropsEverything = false;
  await tap.unblock();
  await converges(303, 600);
  for (const node of nodes)
    for (const path of ['table=0/flow=1', 'group=1', 'group=1000']) await client.delete(`${nodeUrl(node)}/${path}`);
  await converges(300, 594);
  await lab.restart();
  await converges(300, 594);
  tap.block();
  await empties();
});

test('bug 2429: 600 connections that never finish the handshake cost no threads, and hold up no switch', async () => {
  const server = new Server();
  onTestFinished(() => server.dispose());
  await server.start();
  const threads = () => readdirSync(`/proc/${server.process.pid}/task`).length;
  const before = threads();
  const sockets = Array.from({ length: 600 }, () => connect(6653, server.host).on('error', () => undefined));
  onTestFinished(() => sockets.forEach((socket) => void socket.destroy()));
  await Promise.all(sockets.map((socket) => once(socket, 'data')));
  await addBridge(server.openflow);
  await server.client.settled();
  expect(threads() - before).toBeLessThanOrEqual(30);
});

describe('a flow shows under its configured id', () => {
  const polling = { 'statistics.flow': '50ms' };
  /** A flow gets counters only from a poll, so they prove that the switch's own form of it was recognised. */
  const polled = (client, id: string) =>
    eventuallyPasses(async () =>
      expect(await client.state(`${tableUrl()}/flow`)).toMatchObject([
        { id, 'opendaylight-flow-statistics:flow-statistics': {} },
      ]),
    );

  test('bugs 6917 a and 7349: each time it is added, under whichever id it has then', async () => {
    const { client } = await rig(polling);
    for (const id of ['a', 'a', 'a', 'a', 'b']) {
      await post(client, tableUrl(), { flow: [flow(id, 1)] });
      await polled(client, id);
      await client.delete(`${tableUrl()}/flow=${id}`);
      await eventuallyPasses(async () => expect(await operationalIds(client)).toEqual([]));
    }
  });

  test('bugs 6917 b and 7258: however its match is spelt', async () => {
    const { client } = await rig(polling);
    const matches = [
      { metadata: { metadata: 0x1234, 'metadata-mask': 0xff00 } },
      { ...ethernet(0x86dd), 'ipv6-source': '2001:DB8:0:0::ABCD/64' },
      {
        ...ethernet(0x86dd),
        'ipv6-destination': 'FE80::0001/128',
        metadata: { metadata: 1, 'metadata-mask': '0xffffffffffffffff' },
      },
      { 'ethernet-match': { 'ethernet-source': { address: 'AA:BB:CC:DD:EE:FF', mask: 'FF:FF:FF:FF:FF:FF' } } },
      { 'in-port': '1' },
    ];
    for (const [index, match] of matches.entries()) {
      await post(client, tableUrl(), { flow: [flow(`m${index}`, 0, output(2), { match })] });
      await polled(client, `m${index}`);
      await client.delete(NODES);
    }
  });
});

test('bug 7335: under lenient validation a bad edit is kept in config, and the previous version goes on forwarding', async () => {
  const { client, bridge } = await rig({ validation: 'lenient' });
  const bad = flow('f', 1, output(2), { match: { 'ipv4-destination': '10.0.0.1/32' } });
  await client.install(flow('f', 1));
  expect((await client.write(bad)).status).toBe(204);
  await client.call('flow-capable-transaction:send-barrier');
  expect((await client.get(`${tableUrl()}/flow=f?content=config`)).output).toEqual([bad]);
  expect([await bridge.flows(), await operationalIds(client), (await client.entryStatuses())['flow=f']]).toEqual([
    [line(1)],
    ['f'],
    expect.stringMatching(/^failed/),
  ]);
});

test('bug 8723: a bridge on both 6633 and 6653, then on 6633 alone, has one master and one flow', async () => {
  const host = privateLoopback();
  const [legacy, standard] = [`${host}:6633`, `${host}:6653`];
  const { client } = await Lab.start({ openflow: `${standard},${legacy}`, 'table-miss': true });
  const bridge = await addBridge(legacy);
  for (const targets of [[legacy, standard], [legacy]]) {
    await ovs().vsctl(...bridge.controllerCommand(targets));
    await eventuallyPasses(async () => {
      const roles = (await ovs().vsctl('--bare', '--columns=is_connected,role', 'list', 'controller'))
        .trim()
        .split('\n\n');
      expect([
        roles.length,
        roles.filter((each) => each === 'true\nmaster').length,
        (await client.status()).phase,
      ]).toEqual([targets.length, 1, 'live']);
    });
  }
  await eventuallyPasses(async () =>
    expect([await count(client, NODES, '"priority"'), (await bridge.flows()).length]).toEqual([1, 1]),
  );
});

test('moving over: an inventory as OpenDaylight exports it is imported into a window, and committed', async () => {
  const { client, bridge } = await rig({ upgrade: true });
  await bridge.addFlows(line(1), line(2));
  const table = [
    { id: 0, flow: [flow('kept', 1, output(2), { table_id: 0, installHw: false, barrier: false, flags: '' })] },
    { id: 9 },
  ];
  await client.put(NODES + WAIT, {
    nodes: { node: [{ id: 'openflow:1', 'flow-node-inventory:table': table }, { id: 'controller-config' }] },
  });
  expect((await client.rpc('flowkeeper:preview')).output).toMatchObject({ added: 0, changed: 0, removed: 1 });
  expect((await client.rpc('flowkeeper:commit-all', {})).output.result).toBe(true);
  expect(await bridge.flows()).toEqual([line(1)]);
});
