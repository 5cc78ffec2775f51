import { describe, expect, test } from 'vitest';
import { flowRule, formatRule } from '../../src/forwarding/rules/rule.js';
import { parseFlow } from '../../src/openflow/text/flow.js';
import { putInstance, routePlugin, TABLE } from '../services/support.js';
import { NODES, nodeUrl, tableUrl, WAIT } from '../support/client.js';
import { flow, text } from '../support/entries.js';
import { Lab, useOpenVswitch } from '../support/lab.js';
import { inTable, Netconf, OK } from '../support/netconf.js';
import { yanglint } from '../support/yanglint.js';

const { rig } = useOpenVswitch();

const WEB = 'priority=9,tcp,tp_dst=80 actions=ct(commit,zone=5),output:2';

describe('flowkeeper:text', () => {
  test('reads back as written, and is shown as leaves where those say all of the rule', async () => {
    const { client, bridge } = await rig();
    const entries = [
      { 'meter-id': 1, ...text('pktps band=type=drop,rate=5') },
      { 'group-id': 2, ...text('type=all,bucket=clone(2)') },
      { id: 'web', 'flow-name': 'named', ...text('tcp  tp_dst=80 priority=9 actions=ct(zone=5,commit) 2') },
      { id: 'noted', table_id: 3, ...text('actions=meter:1,note:01,group:2') },
    ];
    await client.install(...entries);
    expect(await bridge.tables()).toEqual([
      WEB,
      'table=3, actions=meter:1,note:01.00.00.00.00.00,group:2',
      'group_id=2,type=all,bucket=actions=clone(output:2)',
      'meter=1 pktps bands= type=drop rate=5',
    ]);
    expect((await client.get(`${tableUrl()}/flow=web?content=config`)).output).toEqual([entries[2]]);
    const [[web], [noted]] = [
      await client.state(`${tableUrl()}/flow=web`),
      await client.state(`${tableUrl(3)}/flow=noted`),
    ];
    expect([web.priority, web['flowkeeper:text'], noted['flowkeeper:text']]).toEqual([
      9,
      undefined,
      (await bridge.flows())[1],
    ]);
    const counted = await client.call('opendaylight-direct-statistics:get-flow-statistics', { table_id: 3 });
    expect(counted.output['flow-and-statistics-map-list']).toMatchObject([text(noted['flowkeeper:text'])]);
    expect(yanglint('config', (await client.get(`${NODES}?content=config`)).text)).toBe('');
    expect(yanglint('data', (await client.get(`${NODES}?content=nonconfig`)).text)).toBe('');
  });

  test('comes by NETCONF, from a service and from a plugin', async () => {
    const rule = (port: number) => text(`in_port=${port} actions=clone(output:3)`);
    const service = routePlugin((_, actions) => actions.put(`${TABLE}/flow=s`, { id: 's', ...rule(2) }));
    const plugin = {
      name: 'writer',
      start: (provider) =>
        provider.config.retry((transaction) => transaction.put(`${TABLE}/flow=p`, { id: 'p', ...rule(3) })),
    };
    const { lab, client, bridge } = await rig({ netconf: true }, { plugins: [service, plugin] });
    const session = await Netconf.open(lab.netconf);
    const xml = '<flow><id>n</id><text xmlns="urn:flowkeeper">in_port=1 actions=clone(output:3)</text></flow>';
    expect(await session.edit('running', inTable(xml))).toBe(OK);
    (await putInstance(client, 'a', {}, WAIT)).ok();
    await client.settled();
    expect(await bridge.flows()).toEqual([1, 2, 3].map((port) => `in_port=${port} actions=clone(output:3)`));
  });

  test('in place of the leaves of the same rule sends nothing', async () => {
    const { client, tap } = await rig();
    await client.install(flow('f', 1));
    tap.forget();
    await client.install({ id: 'f', ...text('priority=10,ip,nw_dst=10.0.0.1 actions=2') });
    expect(tap.writes()).toEqual([]);
  });

  test('that only OpenFlow 1.0 takes does to packets what it does there', async () => {
    const { client, bridge, lab } = await rig({ 'openflow-version': '1.3' });
    const actions = ['strip_vlan', 'set_vlan_vid:7', 'set_vlan_pcp:3'];
    const lines = actions.map((each, index) => `reg0=${index} actions=${each},output:2`);
    const entryStatuses = async () => {
      const packets = lines.flatMap((_, index) => ['', ',dl_vlan=5'].map((tag) => `in_port=1,reg0=${index}${tag}`));
      const traces = await Promise.all(
        packets.map((packet) => bridge.ovs.appctl('ofproto/trace', bridge.name, packet)),
      );
      return traces.map((trace) => trace.trim().split('\n').at(-1));
    };
    await client.install(...lines.map((line, index) => ({ id: `f${index}`, ...text(line) })));
    const ours = await entryStatuses();
    await lab.stop();
    await bridge.wipe();
    bridge.protocol = 'OpenFlow10';
    await bridge.addFlows(...lines);
    expect(ours).toEqual(await entryStatuses());
    expect(ours.slice(0, 2)).toEqual([expect.stringMatching(/actions: \d+$/), expect.stringMatching(/pop_vlan,\d+$/)]);
  });

  test.each([
    [{ id: 'f', ...text('ip,nw_dts=1.2.3.4 actions=drop') }, /character 4: .*nw_dts.*nw_dst/],
    [{ id: 'f', ...text('ip,tp_dst=80 actions=drop') }, /character 4: .*"tcp", "udp" or "sctp"/],
    [{ id: 'f', ...text('ip,nw_dst=1.2.3 actions=drop') }, /character 11: expected an address/],
    [{ id: 'f', ...text('ip actions=ct(commit') }, /character \d+: .*\)/],
    [{ id: 'f', ...text('actions=dec_ttl') }, /character 9: .*ip/],
    [{ id: 'f', ...text('priority=1') }, /character 11: expected "actions="/],
    [{ id: 'f', ...text('table=2 actions=drop') }, /expected table 0, as in the entry's path/],
    [{ id: 'f', priority: 1, ...text('actions=drop') }, /both "flowkeeper:text" and "priority"/],
    [{ id: 'f', ...text(`actions=${'clone('.repeat(200)}${')'.repeat(200)}`) }, /100/],
    [{ id: 'f', ...text(`actions=${'1,'.repeat(300_000)}`) }, /limited to 524288 characters/],
    [{ id: 'f', ...text(`actions=${'1,'.repeat(5000)}`) }, /65,?535/],
    [{ 'group-id': 1, ...text('group_id=2,type=all') }, /expected group.* 1, as in the entry's path/],
    [{ 'group-id': 1, 'group-type': 'group-all', ...text('type=all') }, /both "flowkeeper:text" and "group-type"/],
    [{ 'meter-id': 1, ...text('meter=2 kbps bands=type=drop rate=1') }, /expected meter 1, as in the entry's path/],
    [{ 'meter-id': 1, ...text('kbps bands=type=2 rate=1') }, /character 17: expected/],
  ])('that is bad is refused with its place and its cause, and nothing is stored: %#', async (entry, message) => {
    const { client } = await Lab.start();
    const { status, error } = await client.write(entry);
    expect([status, error['error-message']]).toEqual([400, expect.stringMatching(message)]);
    expect((await client.get(`${nodeUrl()}?content=config`)).status).toBe(404);
  });
});

describe('what a newer switch sends and the tables lack', () => {
  const FUTURE =
    'priority=5,ip,oxm(1:127)=0x0a0b/0xff0f actions=experimenter(0x2320:00ff010203040506),unknown(99:01020304),clone(experimenter(0x2320:00fe000000000000)),move:nxm(0x1fe04)[0..7]->NXM_NX_REG0[0..7]';

  test('is printed as hex that reads back', () => {
    expect(formatRule(flowRule(parseFlow(FUTURE)))).toBe(FUTURE);
  });

  test('is adopted, and restored byte for byte', async () => {
    const lab = await Lab.start();
    const sim = await lab.attach();
    await lab.client.install({ id: 'f', ...text(FUTURE) });
    const flows = () => Array.from(sim.tables.flows.values(), ({ match, instructions }) => ({ match, instructions }));
    const held = flows();
    await lab.replace({ upgrade: false });
    await lab.attach('live', sim);
    expect((await lab.client.rpc('flowkeeper:adopt')).output).toMatchObject({ result: true, flows: 1 });
    sim.disconnect();
    sim.wipe();
    await lab.attach('live', sim);
    expect(flows()).toEqual(held);
  });
});
