import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { commandLine, fileWith, onTerminal } from '../support/cli.js';
import { nodeUrl } from '../support/client.js';
import { apply, flow, group, instructions, line, meter, output, text } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { polling, useOpenVswitch } from '../support/lab.js';

const { rig } = useOpenVswitch();

async function operating(settings = {}) {
  const setup = await rig(settings);
  return { ...setup, flowkeeper: commandLine(setup.client.base) };
}

test('config in each format is equal for diff, and brings a deleted switch back', async () => {
  const { flowkeeper, client, bridge } = await operating();
  const port = `${bridge.name}p3`;
  await client.install(
    meter(1),
    group(1, output(port)),
    { 'group-id': 2, ...text('type=all,bucket=output:1') },
    flow('two flows', 1, { 'set-vlan-id-action': { 'vlan-id': 5 } }, { cookie: '18446744073709551614' }),
    flow('007', 2, output(port), { 'flow-name': 'a: "b" <c>' }),
    { id: 'text', table_id: 4, ...text(`ip,in_port=${port} actions=ct(commit),group:2`) },
  );
  const tables = await bridge.tables();
  for (const format of ['yaml', 'json', 'xml', 'ofctl']) {
    const { out } = await flowkeeper('config', '--format', format);
    const file = fileWith('saved', out);
    expect(out.split(port), format).toHaveLength(4);
    expect(await flowkeeper('diff', file, '--prune'), format).toMatchObject({ code: 0, err: '' });
    const before = (await client.get(`${nodeUrl()}?content=config`)).json;
    await flowkeeper('delete', '1', '--all', '--wait');
    expect(await bridge.tables()).toEqual([]);
    await flowkeeper('apply', file, '--wait');
    expect(await bridge.tables(), format).toEqual(tables);
    if (format !== 'ofctl') expect((await client.get(`${nodeUrl()}?content=config`)).json).toEqual(before);
  }
});

const FLOWS = [
  'cookie=0x110,priority=9,tcp,nw_dst=10.1.0.0/16 actions=drop',
  'cookie=0x120,priority=8,ip,nw_dst=10.0.0.0/8 actions=drop',
  'cookie=0x210,priority=7,ip actions=drop',
  'table=1,priority=8,ip,nw_dst=10.0.0.0/8 actions=drop',
  'table=1,priority=6,dl_vlan=5 actions=drop',
];

test('delete selects the flows that ovs-ofctl del-flows selects', async () => {
  const { flowkeeper, client, bridge } = await operating();
  const entries = FLOWS.map((rule, index) => ({
    id: `f${index}`,
    table_id: Number(rule.startsWith('table')),
    ...text(rule),
  }));
  for (const [ours, theirs] of [
    [['--match', 'ip,nw_dst=10.0.0.0/8'], ['ip,nw_dst=10.0.0.0/8']],
    [['--match', 'ip,nw_dst=10.0.0.0/8', '--table', '1'], ['table=1,ip,nw_dst=10.0.0.0/8']],
    [
      ['--match', 'priority=8,ip,nw_dst=10.0.0.0/8', '--strict'],
      ['--strict', 'priority=8,ip,nw_dst=10.0.0.0/8'],
    ],
    [['--match', 'vlan_tci=0x1000/0x1000'], ['vlan_tci=0x1000/0x1000']],
    [['--cookie', '0x100/0xf00'], ['cookie=0x100/0xf00']],
    [['--id', 'f2'], ['cookie=0x210/-1']],
  ]) {
    (await client.putNode(entries, '?wait=installed')).ok();
    await bridge.ofctl('del-flows', ...theirs);
    const left = await bridge.flows();
    await bridge.addFlows(...FLOWS);
    expect((await flowkeeper('delete', '1', ...ours, '--wait')).out).toContain(`${FLOWS.length - left.length} removed`);
    expect(await bridge.flows(), String(ours)).toEqual(left);
  }
});

test('a delete that is vague, misspelt or a dry run removes nothing', async () => {
  const { flowkeeper, client, bridge } = await operating();
  await client.install(flow('a', 1), group(1, output(1)));
  const tables = await bridge.tables();
  const runs = [
    [],
    ['--match', ''],
    ['--match', 'ip,idle_timeout=2'],
    ['--id', 'a', '--id', 'b'],
    ['--group', '2'],
    ['--all', '--dry-run'],
  ];
  const results = await Promise.all(runs.map((flags) => flowkeeper('delete', '1', ...flags)));
  expect(results.map(({ code }) => code)).toEqual([2, 2, 2, 1, 1, 0]);
  expect(results.at(-1)?.out).toContain(`- ${line(1)}`);
  expect([await bridge.tables(), (await client.settled()).counts.installed]).toEqual([tables, 2]);
});

test('apply says what it did, points at warnings, and with --strict stores nothing', async () => {
  const { flowkeeper, client, bridge } = await operating();
  await client.install(flow('changed', 1), flow('moved', 2), flow('gone', 3));
  const file = fileWith('a.json', {
    flow: [flow('changed', 1, output(9)), flow('moved', 2, output(2), { table_id: 1 })],
  });
  const apply = (...flags: string[]) => flowkeeper('apply', file, '--node', '1', '--prune', '--wait', ...flags);
  expect(await apply('--strict')).toMatchObject({ code: 1, err: expect.stringContaining('2 warnings') });
  expect(await bridge.flows()).toHaveLength(3);
  expect((await apply()).out.split('\n').slice(0, 3)).toEqual([
    expect.stringMatching(/a.json:1:10: warning: the switch has no port 9$/),
    expect.stringMatching(/a.json:1:\d+: warning: it has moved here from table 0$/),
    'openflow:1: 1 added, 1 changed, 2 removed; confirmed by the switch',
  ]);
  expect(await flowkeeper('status', '1')).toMatchObject({ code: 0, out: expect.stringContaining('has no port 9') });
  const emptying = await flowkeeper('apply', fileWith('empty', ''), '--node', '1', '--prune', '--wait');
  expect([emptying.out, await bridge.flows()]).toEqual([expect.stringContaining('2 removed'), []]);
});

test('check fails on a warning only with --strict', async () => {
  const file = fileWith('flows', 'priority=9 actions=drop\npriority=5,ip actions=drop');
  const check = (...flags: string[]) =>
    commandLine('http://127.0.0.1:1')('check', file, '--node', '1', '--json', ...flags);
  const [lenient, strict] = await Promise.all([check(), check('--strict')]);
  expect([lenient.code, strict.code]).toEqual([0, 1]);
  expect(strict.json.diagnostic).toMatchObject([
    { severity: 'warning', line: 2, message: expect.stringContaining('hides') },
  ]);
});

test('ports lists names, states and counters', async () => {
  const { flowkeeper, bridge } = await operating(polling('200ms'));
  await bridge.ofctl('mod-port', '2', 'down');
  await bridge.receive(1, 'eth(src=00:00:00:00:00:01,dst=00:00:00:00:00:02),eth_type(0x1234)');
  await eventuallyPasses(async () =>
    expect((await flowkeeper('ports', '--json')).json.node[0].port.slice(0, 2)).toMatchObject([
      { number: '1', name: `${bridge.name}p1`, 'rx-packets': '1' },
      { number: '2', state: 'admin-down' },
    ]),
  );
  expect((await flowkeeper('ports', '7')).code).toBe(1);
});

test('a diff has colour on a terminal, and nowhere else', async () => {
  const { flowkeeper, client } = await operating();
  const args = ['diff', fileWith('flows', line(1)), '--node', '1', '--url', client.base];
  const terminal = onTerminal(...args);
  await terminal.exit;
  expect(terminal.shown).toContain(`\x1b[32m  + ${line(1)}`);
  expect((await flowkeeper(...args)).out).not.toContain('\x1b');
});

test('bash completes commands, flags and their choices', async () => {
  const { out } = await commandLine('http://127.0.0.1:1')('completion', 'bash');
  const offers = (...words: string[]) => {
    const script = `${out}\nCOMP_WORDS=(flowkeeper "$@"); COMP_CWORD=$#; _flowkeeper; echo -n "\${COMPREPLY[*]}"`;
    return String(execFileSync('bash', ['-c', script, 'bash', ...words]));
  };
  expect([
    offers('app'),
    offers('upgrade', 'pre'),
    offers('apply', 'a', '--pr'),
    offers('config', '--format', 'y'),
  ]).toEqual(['apply', 'preview', '--prune', 'yaml']);
});

test('config prints no line that has lost the name of its port', async () => {
  const { flowkeeper, client } = await operating();
  (await client.putNode([{ id: 'ttl', ...instructions(apply({ 'dec-nw-ttl': {} }, output('uplink'))) }])).ok();
  expect(await flowkeeper('config')).toMatchObject({ code: 1, out: '', err: expect.stringContaining('--format yaml') });
});
