import { describe, expect, test } from 'vitest';
import { encodeProbe } from '../../src/inventory/topology/lldp.js';
import { nodeRef, portRef, TOPOLOGY, tableUrl, WAIT } from '../support/client.js';
import { flow, line, output } from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { Lab, PATIENT, useOpenVswitch } from '../support/lab.js';
import { ManualClock } from '../support/manual-clock.js';
import { simPort } from '../support/sim-switch.js';

const { rig, addBridge } = useOpenVswitch();

const linksOf = async (client) =>
  ((await client.state(TOPOLOGY))[0].link ?? []).map(
    ({ source, destination }) => `${source['source-tp']} ${destination['dest-tp']}`,
  );

test('LLDP finds a link in each direction, and loses it with its port or its switch', async () => {
  const { lab, client, bridge } = await rig({ 'table-miss': true, 'topology.interval': '100ms' });
  const other = await addBridge(lab.openflow, 2n);
  await bridge.wire(2, other, 1);
  const linksAre = (expected: string[]) =>
    eventuallyPasses(async () => expect(await linksOf(client)).toEqual(expected));
  const both = ['openflow:1:2 openflow:2:1', 'openflow:2:1 openflow:1:2'];
  await linksAre(both);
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
  await linksAre(both);
  await other.ovs.vsctl('del-controller', other.name);
  await linksAre([]);
  expect((await client.state(TOPOLOGY))[0].node).toHaveLength(1);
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
  expect(await linksAfter(encodeProbe(Buffer.alloc(32), 1n, simPort(1), clock.now()))).toEqual([]);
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
