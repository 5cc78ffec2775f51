import { expect, test } from 'vitest';
import { tableUrl, WAIT } from '../support/client.js';
import { flow, group, meter, metered, output, toGroup } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { polling, useOpenVswitch } from '../support/lab.js';
import { alertRules, dashboardQueries, promtool, scrape, send, setPolling } from './support.js';

const { rig, addBridge } = useOpenVswitch();
const QUIET = { ...polling('100ms'), 'topology.interval': '0', 'audit.interval': '0' };
const ONE = 'node="openflow:1"';

test('a scrape has what the switch has counted, passes promtool, and holds all that the examples name', async () => {
  const { lab, client, bridge, tap } = await rig({ ...QUIET, 'metrics.flows': '2', 'metrics.flow-tables': '0' });
  const spine = await addBridge(lab.openflow, 2n);
  const switches = ['leaf', 'spine'].map((name, index) => ({ name, node: `openflow:${index + 1}` }));
  const link = [
    { from: 'leaf:2', to: `spine:${spine.name}p3` },
    { from: 'leaf:3', to: 'spine:nowhere' },
  ];
  await client.put('/rests/data/flowkeeper:network', { 'flowkeeper:network': { switch: switches, link } });
  const hostile = 'a"b\\c';
  await bridge.ovs.vsctl(
    'add-port',
    bridge.name,
    hostile,
    '--',
    'set',
    'interface',
    hostile,
    'type=dummy',
    'ofport_request=9',
  );
  await client.install(group(1, output(2)), meter(1, 1), flow('a"\\\n} 1', 1, toGroup(1)));
  await client.install(flow('metered', 2, output(3), metered(1, output(3))));
  await client.install(flow('third', 3));
  await send(bridge, 1, 7);
  await send(bridge, 2, 30);

  const leaf = `${ONE},name="leaf"`;
  const toSpine = `${leaf},port="2",peer_node="openflow:2",peer_name="spine",peer_port="3"`;
  const series = await eventuallyPasses(async () => {
    const [, sent, bytes] = /tx pkts=(\d+), bytes=(\d+)/.exec(await bridge.ofctl('dump-ports', '2')) ?? [];
    const [, exceeded] = /0: packet_count:(\d+)/.exec(await bridge.ofctl('meter-stats')) ?? [];
    expect([Number(sent), Number(exceeded) > 0]).toEqual([7, true]);
    const found = await scrape(client);
    expect(found).toMatchObject({
      [`flowkeeper_switch_connected{${leaf}}`]: 1,
      [`flowkeeper_port_receive_packets_total{${leaf},port="1"}`]: 37,
      [`flowkeeper_port_transmit_bytes_total{${leaf},port="2"}`]: Number(bytes),
      [`flowkeeper_port_info{${leaf},port="9",port_name="a\\"b\\\\c"}`]: 1,
      [`flowkeeper_table_flows{${leaf},table="0"}`]: 3,
      [`flowkeeper_table_matches_total{${leaf},table="0"}`]: 37,
      [`flowkeeper_group_packets_total{${leaf},group="1"}`]: 7,
      [`flowkeeper_meter_packets_total{${leaf},meter="1"}`]: 30,
      [`flowkeeper_meter_exceeded_packets_total{${leaf},meter="1"}`]: Number(exceeded),
      [`flowkeeper_flow_packets_total{${leaf},table="0",flow="a\\"\\\\\\n} 1"}`]:
        await bridge.packetCount('ip,nw_dst=10.0.0.1'),
      [`flowkeeper_omitted_flows{${leaf}}`]: 1,
      [`flowkeeper_link_up{${toSpine}}`]: 1,
      [`flowkeeper_link_transmit_packets_total{${toSpine}}`]: 7,
      [`flowkeeper_link_contradicted{${toSpine}}`]: 0,
      [`flowkeeper_link_contradicted{${leaf},port="3",peer_node="openflow:2",peer_name="spine",peer_port="nowhere"}`]: 1,
    });
    return found;
  });
  // A dummy port does not count drops, which the switch reports as a counter with all bits set.
  expect(Math.max(...Object.values(series))).toBeLessThan(2 ** 63);
  const { text } = await client.get('/metrics');
  promtool(['check', 'metrics'], text);
  const { panels, variables } = dashboardQueries();
  const named = [...alertRules().map(({ expr }) => expr), ...panels, ...variables]
    .join()
    .match(/\b(?:flowkeeper|process)_\w+/g);
  expect(named?.filter((name) => !text.includes(`# TYPE ${name} `))).toEqual([]);

  await bridge.ofctl('mod-port', '2', 'down');
  await setPolling(client, false);
  const stopped = await eventuallyPasses(async () => {
    const found = await scrape(client);
    expect(found).toMatchObject({
      [`flowkeeper_link_up{${toSpine}}`]: 0,
      [`flowkeeper_statistics_current{${leaf},kind="port"}`]: 0,
    });
    return found;
  });
  expect(Object.keys(stopped).filter((name) => name.includes(`_total{${ONE}`))).toEqual([]);

  tap.block();
  await client.settled('disconnected');
  const away = Object.keys(await scrape(client)).filter((name) => name.includes(`{${ONE}`));
  expect(new Set(away.map((name) => name.split('{')[0]))).toEqual(
    new Set(['flowkeeper_switch_connected', 'flowkeeper_entries']),
  );
});

test('a scrape sends nothing to a switch', async () => {
  const { client, tap } = await rig({ ...QUIET, ...polling('100h'), 'switch.echo-interval': '100h' });
  await client.install(flow('a', 1));
  const isCurrent = (kind: string) => [`flowkeeper_statistics_current{${ONE},kind="${kind}"}`, 1];
  await eventuallyPasses(async () =>
    expect(await scrape(client)).toMatchObject(Object.fromEntries(['flow', 'meter'].map(isCurrent))),
  );
  tap.forget();
  await scrape(client);
  // The switch answers in order, so whatever the scrape had sent would come before this.
  (await client.call('sal-echo:send-echo')).ok();
  expect(tap.toSwitch).toHaveLength(1);
});

test("an owner's sum never falls, and counts each packet once, through removals, a window and its commit", async () => {
  const { client, bridge, reconnect } = await rig(QUIET);
  const red = (name: string) => `flowkeeper_owner_${name}{${ONE},owner="red"}`;
  const comesTo = (flows: number, packets: number) =>
    eventuallyPasses(async () =>
      expect(await scrape(client)).toMatchObject({ [red('flows')]: flows, [red('packets_total')]: packets }),
    );
  const remove = (id: string) => client.delete(`${tableUrl()}/flow=${id}${WAIT}&owner=red`);
  for (const host of [1, 2, 3]) (await client.write(flow(`f${host}`, host), `${WAIT}&owner=red`)).ok();
  await client.install(flow('plain', 4));
  await comesTo(3, 0);
  for (const host of [1, 2, 3, 4]) await send(bridge, host, 5);
  await client.call('opendaylight-direct-statistics:get-flow-statistics', { 'store-stats': true });
  await comesTo(3, 15);
  await remove('f1');
  await comesTo(2, 15);

  await client.rpc('flowkeeper:open-bundle');
  await remove('f2');
  await send(bridge, 2, 3);
  await comesTo(2, 18);
  (await client.commit()).ok();
  await comesTo(1, 18);
  await send(bridge, 3, 2);
  await comesTo(1, 20);
  expect([
    await bridge.packetCount('ip,nw_dst=10.0.0.3'),
    (await scrape(client))[`flowkeeper_owner_packets_total{${ONE}}`],
  ]).toEqual([2, 5]);

  expect(Object.keys(await scrape(client)).filter((name) => name.startsWith('flowkeeper_flow_'))).toEqual([]);

  await reconnect();
  await comesTo(1, 0);
});
