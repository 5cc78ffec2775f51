import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { encodeProbe } from '../../src/inventory/topology/lldp.js';
import { simulatedPort } from '../../src/testing/simulated-agent.js';
import { commandLine } from '../support/cli.js';
import { nodeRef, portRef, TOPOLOGY, tableUrl, WAIT } from '../support/client.js';
import { flow, line, output } from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { Lab, PATIENT, useOpenVswitch } from '../support/lab.js';
import { ManualClock } from '../support/manual-clock.js';
import { privateLoopback, Server } from '../support/server.js';

const { rig, addBridge } = useOpenVswitch();

const linksOf = async (client) =>
  ((await client.state(TOPOLOGY))[0].link ?? []).map(
    ({ source, destination }) => `${source['source-tp']} ${destination['dest-tp']}`,
  );

/** With these settings, probes are sent only when a switch or a port appears. */
const RARE_PROBES = { 'topology.interval': '100h', 'topology.expiry': '300h' };
/** Small blocks of a data folder are plain text. */
const STORED_LINKS = /"destination":"openflow:\d:\d"/g;
const BOTH_WAYS = ['openflow:1:2 openflow:2:1', 'openflow:2:1 openflow:1:2'];

test('LLDP finds a link in each direction, and loses it with its port or its switch', async () => {
  const { lab, client, bridge } = await rig({ 'table-miss': true, 'topology.interval': '100ms' });
  const other = await addBridge(lab.openflow, 2n);
  await bridge.wire(2, other, 1);
  const linksAre = (expected: string[]) =>
    eventuallyPasses(async () => expect(await linksOf(client)).toEqual(expected));
  await linksAre(BOTH_WAYS);
  const [{ node, link }] = await client.state(TOPOLOGY);
  expect(link[0]).toMatchObject({
    'link-id': 'openflow:1:2',
    source: { 'source-node': 'openflow:1' },
    destination: { 'dest-node': 'openflow:2' },
  });
  expect(node[0]).toMatchObject({
    'node-id': 'openflow:1',
    'opendaylight-topology-inventory:inventory-node-ref': nodeRef(),
  });
  expect(node[0]['termination-point'].at(-1)).toEqual({
    'tp-id': 'openflow:1:LOCAL',
    'opendaylight-topology-inventory:inventory-node-connector-ref': portRef('LOCAL'),
  });

  await bridge.ofctl('mod-port', '2', 'down');
  await linksAre([]);
  await bridge.ofctl('mod-port', '2', 'up');
  await linksAre(BOTH_WAYS);
  await other.ovs.vsctl('del-controller', other.name);
  await linksAre([]);
  expect((await client.state(TOPOLOGY))[0].node).toHaveLength(1);
});

test('a plugin sees no link vanish through a reconnect, a restart and a window, and hears when discovery has settled', async () => {
  const [sizes, settled] = [[] as number[], [] as boolean[]];
  const start = ({ root, operational }) => {
    const topology = root.at('network-topology:network-topology').at('topology', 'flow:1');
    operational.listen(topology, ([change]) => sizes.push(change?.after.link?.size ?? 0));
    operational.listen(topology.at('settled'), ([change]) => settled.push(change?.after));
  };
  const { lab, client, bridge, reconnect } = await rig(
    { 'table-miss': true, ...RARE_PROBES, 'topology.hold': '1s' },
    { plugins: [{ name: 'follower', start }] },
  );
  const other = await addBridge('', 2n);
  await bridge.wire(2, other, 1);
  await other.redial(lab.openflow);
  await eventually(() => sizes.at(-1) === 2 && settled.at(-1));
  expect((await client.rpc('flowkeeper:get-revisions', {})).output.total).toBe(0);

  sizes.length = settled.length = 0;
  await reconnect();
  await eventually(() => settled.at(-1));
  await lab.stop();
  settled.length = 0;
  await lab.restart({ upgrade: true, 'topology.hold': '100h' });
  await other.redial(lab.openflow);
  await eventually(() => settled.at(-1));
  expect([new Set(sizes), settled, (await client.status()).phase]).toEqual([new Set([2]), [false, true], 'staging']);
  expect(JSON.stringify(await client.state(TOPOLOGY))).not.toContain('remembered":true');
});

test('after kill -9 the links are there before their switches, and one that was cut meanwhile goes', async () => {
  const server = new Server();
  onTestFinished(() => server.dispose());
  const { client, openflow } = server;
  const flowkeeper = commandLine(client.base);
  const states = async () => (await flowkeeper('network', '--json')).json.link.map(({ state }) => state);
  const flags = ['--table-miss', '--topology-interval', '100h', '--topology-hold', '100h'];
  await server.start(...flags);
  const [one, two] = [await addBridge('', 1n), await addBridge('', 2n)];
  await one.wire(2, two, 1);
  await one.wire(3, two, 3);
  for (const bridge of [one, two]) await bridge.redial(openflow);
  await eventually(
    () => new Set(readFileSync(join(server.dir, 'config.mdb'), 'latin1').match(STORED_LINKS)).size === 4,
  );
  // Commits become durable in order, so this one proves that the earlier ones are stored.
  await client.install(flow('after', 1));

  await server.kill();
  await one.ovs.vsctl('clear', 'interface', `${one.name}p3`, 'options');
  for (const bridge of [one, two]) await bridge.redial(`${privateLoopback()}:6653`);
  await server.start(...flags);
  expect(await states()).toEqual(['remembered', 'remembered']);
  expect((await flowkeeper('network')).out).toContain('Discovery has not settled');
  const topology = 'json/operational/network-topology:network-topology/topology=flow:1';
  const [links, settled] = [
    await client.subscribe(`${topology}/link`),
    await client.subscribe(`${topology}/flowkeeper:settled`),
  ];
  for (const bridge of [one, two]) await bridge.redial(openflow);
  await eventually(() => settled.length > 0);
  expect([await linksOf(client), await states()]).toEqual([BOTH_WAYS, ['found']]);
  const changes = links.flatMap(
    (text) => JSON.parse(text)['ietf-restconf:notification']['flowkeeper:data-changed'].change,
  );
  const deleted = changes.flatMap(({ operation, path }) => (operation === 'deleted' ? path.split('link=')[1] : []));
  expect(deleted.map(decodeURIComponent).sort()).toEqual(['openflow:1:3', 'openflow:2:3']);
});

test('a probe that is forged, altered or old makes no link, and a link expires', async () => {
  const clock = new ManualClock();
  const lab = await Lab.start({ ...PATIENT, 'topology.interval': '100h' }, { clock });
  const [source, destination] = [await lab.attach(), await lab.attach('live', lab.simulate(2n))];
  const { data } = await eventually(() => source.received.find(({ type }) => type === 'packet_out'));
  const linksAfter = async (frame: Buffer) => {
    destination.send({
      type: 'packet_in',
      bufferId: 0xffffffff,
      totalLength: frame.length,
      reason: 1,
      tableId: 0,
      cookie: 0n,
      match: [{ field: 'in_port', value: 2n }],
      data: frame,
    });
    await lab.client.call('sal-echo:send-echo', {}, 2);
    return linksOf(lab.client);
  };
  expect(await linksAfter(encodeProbe(Buffer.alloc(32), 1n, simulatedPort(1), clock.now()))).toEqual([]);
  expect(
    await linksAfter(Buffer.from(data.toString('latin1').replace('openflow:1:1', 'openflow:1:2'), 'latin1')),
  ).toEqual([]);
  expect(await linksAfter(data.subarray(0, data.length - 9))).toEqual([]);
  clock.advance(59_000);
  expect(await linksAfter(data)).toEqual(['openflow:1:1 openflow:2:2']);
  clock.advance(1000);
  expect(await linksAfter(data)).toEqual([]);
});

describe('the table-miss flow', () => {
  const MISS = 'cookie=0xa, send_flow_rem priority=0 actions=CONTROLLER:65535';

  test('ODL defect 12: is kept by reconciliation and by an upgrade, and is not config', async () => {
    const { lab, client, bridge, tap, reconnect } = await rig({ 'table-miss': true });
    await client.install(flow('old', 1));
    tap.forget();
    await reconnect();
    expect([await bridge.flows(), tap.writes(), (await client.status()).counts.installed]).toEqual([
      [MISS, line(1)],
      [],
      1,
    ]);
    await lab.replace();
    await client.install(flow('new', 2));
    await client.commit();
    expect(await bridge.flows()).toEqual([MISS, line(2)]);
    expect((await client.state(`${tableUrl()}/flow`)).map(({ id }) => id)).toEqual(['new', 'table-miss']);
  });

  test('gives way to a flow in config with the same match, and returns after it', async () => {
    const { client, bridge } = await rig({ 'table-miss': true });
    await client.install(flow('zzz', 0, output(2), { priority: 0, match: {} }));
    expect(await bridge.flows()).toEqual(['priority=0 actions=output:2']);
    await client.delete(`${tableUrl()}/flow=zzz${WAIT}`);
    expect(await bridge.flows()).toEqual([MISS]);
  });
});
