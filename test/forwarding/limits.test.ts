import { describe, expect, test } from 'vitest';
import { commandLine, fileWith } from '../support/cli.js';
import type { Client } from '../support/client.js';
import { flow, manyFlows, text } from '../support/entries.js';
import { eventually } from '../support/eventually.js';
import { Lab, PATIENT, useOpenVswitch } from '../support/lab.js';
import { ManualClock } from '../support/manual-clock.js';

const { rig } = useOpenVswitch();

const textsOf = ({ warning = [] }) => warning.map((each: { text: string }) => each.text);
const rehearsed = async (client: Client, entries: object[]) =>
  textsOf((await client.putNode(entries, '?dry-run=true')).ok().output.node[0]);
const flowOf = (rule: string, table = 0) => ({ id: 'f', table_id: table, ...text(rule) });
const groupOf = (rule: string, id = 1) => ({ 'group-id': id, ...text(rule) });
const meterOf = (rule: string, id = 1) => ({ 'meter-id': id, ...text(rule) });
const matching = (patterns: RegExp[]) => patterns.map((pattern) => expect.stringMatching(pattern));

describe.each(['1.3', '1.5'])('Open vSwitch in OpenFlow %s', (version) => {
  test('has a limit that was set after it connected named by every view, and the write is still taken', async () => {
    const { client, bridge } = await rig({ 'openflow-version': version });
    const flowkeeper = commandLine(client.base);
    expect(await rehearsed(client, manyFlows(7))).toEqual([]);
    await bridge.limitFlows(5);
    const warning = /table 0 would hold 7 flows, but the switch reports a limit of 5/;
    expect(await rehearsed(client, manyFlows(5))).toEqual([]);
    expect(await rehearsed(client, manyFlows(7))).toEqual(matching([warning]));

    const lines = Array.from({ length: 7 }, (_, index) => `priority=${index + 1},ip actions=drop`);
    const file = [fileWith('seven.flows', lines.join('\n')), '--node', '1'];
    const [dry, diff] = await Promise.all([flowkeeper('apply', ...file, '--dry-run'), flowkeeper('diff', ...file)]);
    expect([dry.code, dry.out, diff.out]).toEqual([0, ...matching([warning, warning])]);
    (await client.putNode(manyFlows(7))).ok();
    await eventually(async () => (await bridge.flows()).length === 5);
    expect((await flowkeeper('diff')).out).toMatch(warning);
    await flowkeeper('upgrade', 'begin');
    expect((await flowkeeper('upgrade', 'preview')).out).toMatch(warning);
  });

  test('is warned of what it would refuse, and not of the extensions that it leaves unlisted', async () => {
    const { client, bridge } = await rig({ 'openflow-version': version });
    const dscp = 'kbps bands=type=dscp_remark rate=5 prec_level=1';
    expect(await rehearsed(client, [flowOf('actions=drop', 254), meterOf(dscp)])).toEqual(
      expect.arrayContaining(matching([/254 tables, and table 254 is not/, /bands of type dscp_remark/])),
    );
    await expect(bridge.addFlows('table=254 actions=drop')).rejects.toThrow();
    const extended =
      'tcp,reg0=1/1,ct_state=+trk,tcp_flags=+syn,vlan_tci=0x1000/0x1000 actions=meter:1,move:reg0->reg1,ct(commit),set_field:1->xreg1,resubmit(,5),group:1';
    const others = [
      meterOf('kbps burst stats bands=type=drop rate=5 burst_size=9'),
      groupOf('type=select,bucket=weight:2,ct(commit),bucket=weight:1,output:1'),
    ];
    expect(await rehearsed(client, [flowOf(extended), ...others])).toEqual([]);
  });
});

test('Open vSwitch is known under any description, also when it connects into a window', async () => {
  const { client, bridge, reconnect } = await rig({ upgrade: true });
  await bridge.ovs.vsctl('set', 'bridge', bridge.name, 'other-config:mfr-desc=Acme');
  await reconnect('staging');
  await bridge.limitFlows(1);
  const entries = [flowOf('ip actions=ct(commit),resubmit(,5)'), flow('other', 1)];
  expect(await rehearsed(client, entries)).toEqual(matching([/2 flows/]));
});

test('foreign flows that stay take up room, and those that a write removes leave theirs', async () => {
  const { client, bridge, reconnect } = await rig({ foreign: 'keep' });
  await bridge.limitFlows(5);
  await bridge.addFlows('priority=1 actions=drop', 'priority=2 actions=drop');
  await client.install(...manyFlows(3));
  await reconnect();
  expect(await rehearsed(client, manyFlows(4))).toEqual(matching([/6 flows, 2 of them not from config/]));
  expect(await rehearsed(client, [...manyFlows(2), flow('other', 9)])).toEqual([]);
});

describe('a switch with few features', () => {
  const ids = (...codes: number[]) => codes.map((code) => ({ code, data: Buffer.alloc(0) }));
  const field = (code: number, mask = 0) => ({ header: 0x80000000 + (code << 9) + (mask << 8) });
  const [ETH_DST, ETH_SRC, ETH_TYPE] = [3, 4, 5];
  const table = (tableId: number, properties: object[] = []) => ({
    ...{ tableId, name: '', metadataMatch: 0n, metadataWrite: 0n, config: 0, maxEntries: 0 },
    properties,
  });
  const first = table(0, [
    { type: 'match', fields: [field(ETH_DST, 1), field(ETH_SRC), field(ETH_TYPE)] },
    { type: 'instructions', ids: ids(1, 4) },
    { type: 'next_tables', tableIds: [10] },
    { type: 'next_tables_miss', tableIds: [60] },
    { type: 'apply_actions', ids: ids(0, 25) },
    { type: 'apply_setfield', fields: [field(ETH_DST)] },
  ]);
  const reported = [
    { type: 'table_features', entries: [first, table(10)] },
    { type: 'table_features', entries: [table(60)] },
    { type: 'group_features', types: 0b011, capabilities: 0, maxGroups: [1, 0, 0, 0], actions: [1, 0, 0, 0] },
    { type: 'meter_features', maxMeters: 1, bandTypes: 0b10, capabilities: 1, maxBands: 1, maxColor: 0 },
  ];
  const DROP = 'kbps bands=type=drop rate=5';
  const MAC = '01:00:00:00:00:00';

  test('gets one warning for each thing that it lacks', async () => {
    const lab = await Lab.start();
    const sim = await lab.attach('live', Object.assign(lab.simulate(), { tableCount: 3, reported }));
    expect(sim.received.filter((message) => message.body?.type === 'table_features')).toEqual([]);
    const cases: [object[], ...RegExp[]][] = [
      [[flowOf(`dl_dst=${MAC}/${MAC} actions=set_field:${MAC}->eth_dst,output:1,goto_table:10`)]],
      [[flowOf('tcp,tp_dst=80 actions=dec_ttl', 60)]],
      [[flowOf('priority=0 actions=goto_table:60')]],
      [[flowOf('actions=drop', 1)], /3 tables, and table 1 is not/],
      [[flowOf('actions=goto_table:11', 10)], /table 11 is not/],
      [[flowOf('actions=goto_table:60')], /table 0 does not support goto_table:60/],
      [[flowOf('ip,nw_dst=10.0.0.1 actions=drop')], /a match on ip_dst/],
      [[flowOf('reg0=1 actions=drop')], /a match on reg0/],
      [[flowOf(`dl_src=${MAC}/${MAC} actions=drop`)], /a mask on eth_src/],
      [[flowOf('actions=clear_actions')], /the instruction clear_actions/],
      [[flowOf('actions=set_queue:1')], /the action set_queue in apply_actions/],
      [[flowOf('actions=resubmit(,10)')], /the action resubmit/],
      [[flowOf(`actions=set_field:${MAC}->eth_src`)], /set_field on eth_src/],
      [
        [
          groupOf('type=select,bucket=output:1,bucket=output:2'),
          groupOf('type=all,bucket=output:1', 2),
          meterOf(DROP, 7),
        ],
      ],
      [[groupOf('type=indirect,bucket=output:1')], /groups of type indirect/],
      [
        [groupOf('type=all,bucket=output:1'), groupOf('type=all,bucket=output:1', 2)],
        /2 all groups, but the switch reports a limit of 1/,
      ],
      [[groupOf('type=all,bucket=set_queue:1')], /set_queue in groups of type all/],
      [[groupOf('type=select,bucket=weight:2,output:1,bucket=weight:1,output:2')], /unequal weights/],
      [[groupOf('type=select,bucket=watch_port:1,output:1')], /watching/],
      [[groupOf('type=select,bucket=group:2'), groupOf('type=all,bucket=output:1', 2)], /chaining/],
      [[meterOf(DROP), meterOf(DROP, 2)], /2 meters, but the switch reports a limit of 1/],
      [[meterOf('pktps bands=type=drop rate=5')], /the meter flag pktps/],
      [[meterOf(`${DROP} type=drop rate=9`)], /2 bands in a meter/],
    ];
    for (const [entries, ...warnings] of cases)
      expect(await rehearsed(lab.client, entries), JSON.stringify(entries)).toEqual(matching(warnings));
  });

  test.each(['refuses', 'ignores', 'garbles', 'overruns'])(
    'that %s the requests is judged by its number of tables, and stays',
    async (fault) => {
      // The clock stands still, so no timeout can end a wait.
      const lab = await Lab.start({ ...PATIENT, 'limit.multipart': '100KiB' }, { clock: new ManualClock() });
      const sim = await lab.attach('live', Object.assign(lab.simulate(), { tableCount: 2 }));
      if (fault === 'overruns')
        sim.reported = Array(4).fill({ type: 'table_features', entries: Array(800).fill(table(5)) });
      sim.intercept = ({ message, xid }) => {
        if (message.type !== 'multipart_request' || !message.body.type.endsWith('_features')) return false;
        const body = { type: 'unknown', code: 12, data: Buffer.alloc(70) } as const;
        if (fault === 'garbles') sim.send({ type: 'multipart_reply', more: false, body }, xid);
        return fault === 'ignores' || fault === 'garbles';
      };
      const entries = [flowOf('actions=drop', 2), groupOf('type=all,bucket=output:1'), meterOf(DROP)];
      expect(await rehearsed(lab.client, entries)).toEqual(matching([/2 tables, and table 2 is not/]));
      await lab.client.install(flow('f', 1));
      expect([sim.isConnected, sim.tables.flows.size]).toEqual([true, 1]);
    },
  );
});
