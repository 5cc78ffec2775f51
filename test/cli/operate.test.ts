import { expect, test } from 'vitest';
import { commandLine, fileWith, onTerminal } from '../support/cli.js';
import {
  BAD_OUTPUT,
  flow,
  group,
  groupLine,
  line,
  meter,
  metered,
  meterLine,
  output,
  toGroup,
} from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { Lab, polling, useOpenVswitch } from '../support/lab.js';
import { flowXml } from '../support/netconf.js';
import { privateLoopback } from '../support/server.js';

const { rig, addBridge } = useOpenVswitch();

async function operate(settings = {}) {
  const parts = await rig(settings);
  return { ...parts, flowkeeper: commandLine(parts.client.base) };
}

test('apply takes JSON, XML and YAML, and replaces only the entries that it names', async () => {
  const { bridge, flowkeeper } = await operate();
  const json = fileWith('a.json', {
    flow: [flow('a', 1, output(2), { cookie: 7 }), flow('g', 2, toGroup(1))],
    group: [group(1, output(3))],
    meter: [meter(1)],
  });
  expect(await flowkeeper('apply', json, '--node', '1', '--wait')).toMatchObject({
    code: 0,
    out: 'openflow:1: 4 added, 0 changed, 0 removed; confirmed by the switch\nStored 2 flows, 1 group, 1 meter for 1 switch.\n',
    err: '',
  });
  expect((await flowkeeper('apply', fileWith('a.xml', flowXml('a', 1, 3)), '--node', '0x1', '--wait')).code).toBe(0);
  expect((await flowkeeper('apply', 'docs/examples/network.yaml', '--wait')).code).toBe(0);
  const ports = ['priority=10,in_port=1 actions=output:2', 'priority=10,in_port=2 actions=output:1'];
  expect(await bridge.tables()).toEqual([
    ...ports,
    line(1, 'output:3'),
    line(2, 'group:1'),
    groupLine(1, 'output:3'),
    meterLine(1),
  ]);

  expect((await flowkeeper('apply', 'docs/examples/network.yaml', '--prune', '--wait')).code).toBe(0);
  expect(await bridge.tables()).toEqual(ports);
});

test('a dry run and diff show the changes, and make none', async () => {
  const { client, bridge, flowkeeper } = await operate({ 'audit.interval': '0' });
  await client.install(flow('same', 1), flow('edited', 2), flow('dropped', 3));
  const file = fileWith('a.json', {
    flow: [flow('same', 1), flow('edited', 2, output(3)), flow('new', 4), flow('stuck', 5, toGroup(9))],
  });
  const dry = await flowkeeper('apply', file, '--node', '1', '--prune', '--dry-run');
  expect([dry.code, ...dry.out.split('\n').sort()]).toEqual([
    0,
    '',
    '',
    `    was ${line(2)}`,
    '  ! table=0/flow=stuck is waiting: waits for group 9, which is not in config',
    `  + ${line(4)}`,
    `  - ${line(3)}`,
    `  ~ ${line(2, 'output:3')}`,
    expect.stringMatching(/^Of the flows that would be removed, .*1 flow (carried nothing|is not known)/),
    'openflow:1: 1 to add, 1 to change, 1 to remove',
  ]);
  expect(await flowkeeper('diff', file, '--node', '1', '--json')).toMatchObject({
    code: 4,
    json: { node: [{ added: 1, removed: 0 }] },
  });
  expect(await flowkeeper('diff')).toMatchObject({ code: 0, out: 'openflow:1: no changes\n' });

  await bridge.ofctl('del-flows', 'ip,nw_dst=10.0.0.1');
  expect(await flowkeeper('diff')).toMatchObject({ code: 4, out: expect.stringContaining(`+ ${line(1)}`) });
  expect(await flowkeeper('reconcile', '--all')).toMatchObject({
    code: 0,
    out: expect.stringMatching(/openflow:1 +reconciled/),
  });
  expect(await bridge.flows()).toEqual([line(1), line(2), line(3)]);
  expect(await flowkeeper('reconcile', '1', '2', '--json')).toMatchObject({
    code: 1,
    json: { node: [{ outcome: 'reconciled' }, { id: 'openflow:2', outcome: 'failed' }] },
  });
});

test('status and flows tell the state, the reason, the counters and who asked', async () => {
  const { client, bridge, flowkeeper } = await operate(polling('50ms'));
  await client.install(
    meter(1),
    group(1, output(3)),
    { id: 'all', priority: 1, ...metered(1) },
    flow('a', 1, toGroup(1)),
  );
  expect(await flowkeeper('status')).toMatchObject({
    code: 0,
    out: expect.stringMatching(/^SWITCH +PHASE +INSTALLED +PEER\nopenflow:1 +live +4 +127/),
  });

  const refused = await flowkeeper(
    'apply',
    fileWith('a.json', { flow: flow('bad', 2, BAD_OUTPUT) }),
    '--node',
    '1',
    '--wait',
  );
  expect([refused.code, refused.err]).toEqual([
    1,
    expect.stringMatching(
      /a.json:1:9: error: the switch refused it.*\nflowkeeper: the write is stored, but flow "bad".*OFPBAC_BAD_OUT_PORT.*\n$/s,
    ),
  ]);
  await client.rpc('frm-reconciliation:reconcile-node', { nodeId: 1 });
  const status = await flowkeeper('status', 'openflow:1');
  expect(status.code).toBe(4);
  expect(status.out).toMatch(
    /bad +failed +priority=10,ip,nw_dst=10.0.0.2 actions=output:70000 +# .*OFPBAC_BAD_OUT_PORT/,
  );
  expect(status.out).toMatch(/reconciled +a local client \(HTTP\)/);

  await bridge.receive(1, '00'.repeat(60));
  await eventually(
    async () =>
      (await client.rpc('flowkeeper:find-rules', { 'node-id': 1, search: 'all', kind: 'flow' })).output.rule[0]
        .packets === '1',
  );
  expect((await flowkeeper('flows')).out).toMatch(/^all +installed +1 +60 +priority=1 actions=meter:1,output:2$/m);
  const { json } = await flowkeeper('flows', '0000000000000001', '--state', 'installed', '--json');
  expect(json.node[0].rule.map(({ rule }) => rule).sort()).toEqual(
    (await bridge.tables()).map((rule) => rule.replace('bands= ', 'bands=')).sort(),
  );
  expect((await flowkeeper('flows', '--search', 'NW_DST ip', '--limit', '1')).out).toMatch(
    /^openflow:1: the first 1 of 2 found/,
  );
});

test('an upgrade, from begin to end', async () => {
  const { lab, client, bridge, flowkeeper } = await operate();
  const second = await addBridge(lab.openflow, 2n);
  await client.settled('live', 2);
  await client.install(flow('old', 1));
  expect((await flowkeeper('upgrade', 'begin')).out).toMatch(/openflow:1 +staging\nopenflow:2 +staging/);
  const node = [1, 2].map((id) => ({ id: `openflow:${id}`, table: { id: 0, flow: flow('new', 2) } }));
  expect((await flowkeeper('apply', fileWith('new.json', { node }), '--prune', '--wait')).code).toBe(0);
  const preview = await flowkeeper('upgrade', 'preview', '1');
  expect({ ...preview, out: preview.out.replace(/\nOf the flows that would be removed, .*\n$/, '') }).toMatchObject({
    code: 0,
    out: `openflow:1: 1 to add, 0 to change, 1 to remove; 1 of its 1 flows would be removed; ready\n  ! warning: 1 of its 1 flow would be removed\n  + ${line(2)}\n  - ${line(1)}\n`,
  });
  expect(await flowkeeper('upgrade', 'end')).toMatchObject({
    code: 1,
    err: expect.stringContaining('not committed: openflow:1; openflow:2'),
  });
  expect(await flowkeeper('upgrade', 'commit', '--max-removed-percent', '50')).toMatchObject({
    code: 1,
    out: expect.stringMatching(/openflow:1 +refused +1 of its 1 flows would be removed.*\nopenflow:2 +skipped/),
  });
  expect([await bridge.flows(), await second.flows()]).toEqual([[line(1)], []]);

  expect((await flowkeeper('upgrade', 'discard', '2')).out).toMatch(/openflow:2 +held/);
  expect(await flowkeeper('upgrade', 'preview', '2')).toMatchObject({
    code: 4,
    out: expect.stringContaining('it has no window'),
  });
  expect((await flowkeeper('upgrade', 'begin', '2')).code).toBe(0);
  expect((await flowkeeper('upgrade', 'commit', '--canary', '2')).out).toMatch(
    /openflow:2 +committed\nopenflow:1 +committed/,
  );
  expect([await bridge.flows(), await second.flows()]).toEqual([[line(2)], [line(2)]]);
  expect(await flowkeeper('upgrade', 'end')).toMatchObject({ code: 0, out: 'The upgrade has ended.\n' });
  expect((await client.rpc('flowkeeper:get-overview', {})).output['upgrade-in-progress']).toBe(false);
});

test('adopt takes what a switch holds into config, and sends it nothing', async () => {
  const { lab, client, bridge, tap, flowkeeper } = await operate();
  await bridge.ofctl('add-meter', 'meter=1,kbps,band=type=drop,rate=500');
  await bridge.ofctl('add-group', 'group_id=4,type=select,bucket=weight:2,output:1,bucket=output:2');
  await bridge.addFlows(
    'priority=0,actions=NORMAL',
    'cookie=0xabc,priority=7,tcp,tp_dst=80,actions=meter:1,group:4',
    'table=1,dl_vlan=5,actions=pop_vlan,set_field:00:00:00:00:00:01->eth_dst,goto_table:2',
    'table=2,ip,reg0=3,actions=ct(commit),resubmit(,3)',
    'table=3,actions=note:01',
  );
  const before = await bridge.tables();
  expect((await flowkeeper('adopt', '1', '--dry-run')).out).toContain('would adopt 5 flows, 1 group and 1 meter');
  expect((await client.status()).counts.installed).toBe(0);

  expect(await flowkeeper('adopt', '1')).toMatchObject({
    code: 0,
    out: 'openflow:1: adopted 5 flows, 1 group and 1 meter\n',
  });
  expect((await client.settled()).counts.installed).toBe(7);
  await lab.restart();
  await client.settled();
  expect(tap.writes()).toEqual([]);

  await bridge.ofctl('del-flows');
  await bridge.ofctl('del-groups');
  await bridge.ofctl('del-meters');
  await client.rpc('frm-reconciliation:reconcile-node', { nodeId: 1 });
  expect(await bridge.tables()).toEqual(before);
});

test("apply knows the modules of the controller's plugins, and a wait shows its progress on a terminal", async () => {
  const { client } = await Lab.start({ plugin: 'docs/examples/plugins/blocklist.yang' });
  const flowkeeper = commandLine(client.base, {}, 'blocklist:\n  source: [10.1.0.0/16]');
  expect((await flowkeeper('apply', '-')).out).toBe('Stored 1 other item.\n');
  expect((await client.get('/rests/data/blocklist:blocklist')).output).toEqual({ source: ['10.1.0.0/16'] });

  const terminal = onTerminal('apply', 'docs/examples/network.yaml', '--wait', '--url', client.base);
  await eventuallyPasses(() => expect(terminal.shown).toMatch(/writing 2 flows for 1 switch: \d+ s, 2 pending/));
  await addBridge(client.base.replace('http://', '').replace('8181', '6653'));
  expect(await terminal.exit).toEqual([0, null]);
});

test.each([
  [['statsu'], 2, /unknown command 'statsu' \(Did you mean status\?\)/],
  [['serve', '--audit-intervall', '5s'], 2, /Did you mean --audit-interval\?/],
  [['flows', 'br:0'], 2, /A switch is openflow:1/],
  [['reconcile'], 2, /name some switches, or give --all/],
  [['status', '--url', 'http://ada:secret@127.0.0.1:1'], 2, /"http:\/\/…@127.0.0.1:1"/],
  [['status'], 3, /cannot reach the controller at http:.*nothing listens there/],
])('%j ends with exit code %i and one line', async (args, code, message) => {
  const result = await commandLine(`${privateLoopback()}:8181`)(...args);
  expect([result.code, result.out, result.err]).toEqual([code, '', expect.stringMatching(/^flowkeeper: .*\n$/)]);
  expect(result.err).toMatch(message);
});
