import { expect, test } from 'vitest';
import type { Diagnostic } from '../../src/cli/files/diagnostics.js';
import { SourceFile } from '../../src/cli/files/diagnostics.js';
import { foreignDocument } from '../../src/cli/files/forms/foreign.js';
import { plainSource } from '../../src/cli/files/forms/plain.js';
import { parseDuration } from '../../src/common/duration.js';
import { skippedActionsIn } from '../../src/forwarding/plan/skipped-actions.js';
import { compileEntry } from '../../src/forwarding/state/entry.js';
import { flowEntryId, numberedId } from '../../src/forwarding/state/entry-id.js';
import { commandLine, fileWith } from '../support/cli.js';
import { eventually } from '../support/eventually.js';
import { temporaryFolder, useOpenVswitch } from '../support/lab.js';
import { ALL_PROTOCOLS } from '../support/ovs.js';

const { addBridge, ovs, rig } = useOpenVswitch();

/** Returns the rules and the messages, each prefixed with its line number. */
function plain(text: string, options = {}) {
  const diagnostics: Diagnostic[] = [];
  const rows = plainSource(new SourceFile('f', text), options, diagnostics).text.split('\n');
  return {
    rules: rows.flatMap((row, index) => (/^\s*[^#\s]/.test(row) ? `${index + 1} ${row.trim()}` : [])),
    told: diagnostics.map(({ severity, message, at }) => `${at?.file.locate(at.offset).line} ${severity}: ${message}`),
  };
}

const STATISTICS = ' cookie=0x0, duration=1.5s, table=0, n_packets=0, n_bytes=0, ';
const DUMPED = `${STATISTICS}priority=10,in_port=1 actions=output:12`;

test.each<[string, string[], RegExp[]]>([
  [
    `#!/bin/sh\nset -e\nsudo ovs-ofctl del-flows br0 2>/dev/null || true\nsudo -E /usr/bin/ovs-ofctl -O OpenFlow13 add-flow br0 \\\n  "ip,\\\nactions=mod_vlan_vid:1" # why\novs-ofctl add-flow br0 'arp actions=mod_vlan_vid:1'; echo done\novs-vsctl show\nexit 0\n`,
    ['4 ip,actions=mod_vlan_vid:1', '7 arp actions=set_vlan_vid:1'],
    [/^3 warning: .*--prune/, /^8 warning: ovs-vsctl is not run/],
  ],
  ["ovs-ofctl add-flows br0 - <<'END'\nip actions=1\nEND\novs-ofctl dump-flows br0", ['2 ip actions=1'], []],
  [
    'ovs-ofctl add-flow br0 ip,actions=1\novs-ofctl add-flow $BR ip,actions=2',
    ['1 ip,actions=1'],
    [/^2 error: .*script with \$BR/],
  ],
  [
    'for p in 1 2; do\n  ovs-ofctl add-flow br0 "ip actions=drop"\ndone',
    ['2 ip actions=drop'],
    [/^1 error: .*"for"/, /^1 error/, /^3 error/],
  ],
  [
    'ovs-ofctl add-flow br0 ip,actions=1\novs-ofctl del-flows br0',
    ['1 ip,actions=1'],
    [/^2 error: this deletes rules/],
  ],
  ['ovs-ofctl add-flow s1 actions=1\novs-ofctl add-flow s2 actions=2', [], [/^2 error: .*s1.*s2.*--bridge/]],
  [
    'group add group_id=1,type=all\nflow add ip actions=group:1\nflow modify ip actions=1',
    ['1 group_id=1,type=all', '2 ip actions=group:1'],
    [/^3 error: "flow modify"/],
  ],
  ['mininet> sh ovs-ofctl –O OpenFlow13 add-flow s1\u00a0“ip actions=1”\nmininet>', ['1 ip actions=1'], []],
  [
    `[root@h ~]# ovs-ofctl dump-flows br0 | grep in_port\n${DUMPED.slice(0, 80)}\n${DUMPED.slice(80)}\nada@h:~$ `,
    [`2 ${DUMPED.trim()}`],
    [],
  ],
  [
    'stats_reply (xid=0x1): flags=none type=1(flow)\n  cookie=0, duration_sec=5s, duration_nsec=1ns, table_id=0, arp,opcode=1,nw_tos=0,skb_mark=1,actions=mod_vlan_vid:2',
    ['2 cookie=0, table=0, arp,arp_op=1,pkt_mark=1,actions=set_vlan_vid:2'],
    [/^1 warning: .*-O OpenFlow13/, /^2 warning: mod_vlan_vid/],
  ],
])('the rules of %j keep their lines', (text, rules, told) => {
  expect(plain(text)).toEqual({ rules, told: told.map((pattern) => expect.stringMatching(pattern)) });
});

test("what is no flow file is refused by name, Open vSwitch's own output too", async () => {
  const { name } = await addBridge('');
  const outputs = {
    'ovs-vsctl show': await ovs().vsctl('show'),
    'Open vSwitch database': await ovs().vsctl('list', 'bridge'),
    'ovs-ofctl show': await ovs().run('ovs-ofctl', '-O', 'OpenFlow13', 'show', name),
    statistics: await ovs().run('ovs-ofctl', '-O', 'OpenFlow13', 'dump-ports', name),
    'ofproto/trace': await ovs().appctl('ofproto/trace', name, 'in_port=1'),
    'bridge/dump-flows': await ovs().appctl('bridge/dump-flows', name),
    'dpif/show': await ovs().appctl('dpif/show'),
    "datapath's cache": 'recirc_id(0),in_port(1),eth_type(0x0800), packets:0, bytes:0, used:never, actions:2',
    Markdown: 'Try this:\n```yaml\nflow: []\n```',
    'no-break space': 'flow:\n\u00a0\u00a0- id: a',
  };
  for (const [format, text] of Object.entries(outputs))
    expect(plain(text).told).toEqual([expect.stringContaining(format)]);
  expect(plain('flow:\n  - flow-name: a\u00a0b').told).toEqual([]);
  const documents = {
    Ryu: '{"dpid": 1, "match": {}}',
    ONOS: '{"flows": [{"deviceId": "of:1", "selector": {}}]}',
    Faucet: 'dps:\n  sw1:\n    dp_id: 1',
  };
  for (const [format, text] of Object.entries(documents))
    expect(foreignDocument(new SourceFile('f', text))?.message).toMatch(new RegExp(`${format}.*adopt`));
});

test('a dump with names of tables and a learned flow gives the same flows, and delete selects as ovs-ofctl does', async () => {
  const bridge = await addBridge('', 1n, ALL_PROTOCOLS);
  const run = commandLine('', { XDG_STATE_HOME: temporaryFolder() });
  await ovs().vsctl(
    ...`--id=@a create Flow_Table name=Egress -- --id=@b create Flow_Table name=mac.2 -- set bridge ${bridge.name} flow_tables=3=@a,10=@b`.split(
      ' ',
    ),
  );
  await bridge.addFlows(
    'in_port=1 actions=learn(table=10,NXM_OF_ETH_DST[]=NXM_OF_ETH_SRC[],output:NXM_OF_IN_PORT[]),resubmit(,10),goto_table:3',
    'table=3,ip actions=ct(table=10)',
    'table=3,priority=1 actions=write_actions(output:2)',
  );
  const own = await bridge.flows();
  await bridge.receive(1, await bridge.frameOf('udp'));
  await eventually(async () => (await bridge.flows()).length === 4);
  const dump = await ovs().run('ovs-ofctl', '-O', 'OpenFlow13', '--names', 'dump-flows', bridge.name);
  expect(dump).toContain('goto_table:Egress');
  await bridge.wipe();
  expect(await run('apply', fileWith('dump', dump), '--bridge', bridge.target)).toMatchObject({
    code: 0,
    out: expect.stringMatching(/dump:\d:1: warning: the switch has learned this flow/),
  });
  expect(await bridge.flows()).toEqual(own);
  for (const match of ['eth', 'out_port=2']) {
    const selected = await bridge.ofctl('dump-flows', '--no-stats', match);
    const kept = (await bridge.flows()).filter((flow) => !selected.includes(flow));
    await run('delete', '--match', match, '--bridge', bridge.target);
    expect(await bridge.flows()).toEqual(kept);
  }
  expect(await bridge.flows()).toHaveLength(1);
  expect((await run('check', fileWith('empty', ''), '--json')).json).toMatchObject({ valid: false });
});

test('the RPCs for one switch take text', async () => {
  const { client, bridge } = await rig();
  const call = async (name: string, text: string) => (await client.call(name, { 'flowkeeper:text': text })).ok();
  const rules = [
    'cookie=0x5, table=2, priority=4,ip actions=meter:1,group:7',
    'group_id=7,type=all,bucket=actions=output:1',
  ];
  await call('sal-meter:add-meter', 'meter=1,pktps,band=type=drop,rate=5');
  await call('sal-group:add-group', `group_id=7,type=all,bucket=output:${bridge.name}p1`);
  await call('sal-flow:add-flow', rules[0]);
  await call('sal-flow:remove-flow', 'table=2,cookie=6');
  expect([...(await bridge.flows()), ...(await bridge.groups())]).toEqual(rules);
  const update = {
    'original-flow': { 'flowkeeper:text': rules[0] },
    'updated-flow': { 'flowkeeper:text': 'arp actions=drop' },
  };
  (await client.call('sal-flow:update-flow', update)).ok();
  expect(await bridge.flows()).toEqual(['arp actions=drop']);
  await call('sal-flow:remove-flow', 'arp');
  await call('sal-group:remove-group', 'group_id=7');
  await call('sal-meter:remove-meter', 'meter=1');
  expect(await bridge.tables()).toEqual([]);
});

test.each([
  ['arp actions=dec_ttl,output:1', ['"dec_ttl"']],
  ['in_port=1 actions=output:1,exit,output:2', ['output:1', 'output:2']],
  ['in_port=1 actions=load:0->NXM_OF_IN_PORT[],output:1', []],
  ['actions=write_actions(output:1,group:1)', ['output:1']],
  ['group_id=1,type=all,bucket=output:1,output:2,bucket=clone(output:3),output:4', ['output:1', 'clone']],
])('in %s the switch skips %j', (text, skipped) => {
  const [id, key] = text.startsWith('group')
    ? [numberedId('group', 1), { 'group-id': 1 }]
    : [flowEntryId(0, 'a'), { id: 'a' }];
  const { rules, notes } = compileEntry('openflow:1', id, { ...key, text });
  expect([...notes.warnings, ...rules.flatMap(skippedActionsIn)]).toEqual(
    skipped.map((action) => expect.stringContaining(`skips ${action}`)),
  );
});

test('a time may be long, and have several units', () => {
  const hours = ['720h', '30d', '1h30m', '1d 12h', '5400'].map((text) => Number(parseDuration(text)) / 3_600_000);
  expect(hours).toEqual([720, 720, 1.5, 36, 1.5]);
  for (const text of ['', '1h30', '30m1h', '1h1h', '1w', '3651d', '1.2.3']) expect(parseDuration(text)).toBeUndefined();
});
