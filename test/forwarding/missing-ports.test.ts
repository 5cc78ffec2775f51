import { expect, test } from 'vitest';
import { commandLine, fileWith } from '../support/cli.js';
import { apply, flow, group, groupLine, instructions, line, output, text, toGroup } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { useOpenVswitch } from '../support/lab.js';
import { NO_LLDP, withPorts } from '../support/ports.js';

const { rig } = useOpenVswitch();

const USER = { id: 'user', ...text('actions=group:1') };
const groupOf = (rule: string) => ({ 'group-id': 1, ...text(rule) });
const FAILOVER = groupOf('type=ff,bucket=watch_port:main,output:main,bucket=watch_port:2,output:2');

test.each(['1.3', '1.5'])(
  'in OpenFlow %s the backup takes every packet while the main port is gone',
  async (version) => {
    const { client, bridge, plug, unplug, delivers } = withPorts(
      await rig({ ...NO_LLDP, 'openflow-version': version }),
    );
    const hasGroup = (pattern: RegExp) =>
      eventuallyPasses(async () => expect((await bridge.groups())[0]).toMatch(pattern));
    await plug('main', 10);
    await eventuallyPasses(() => client.install(FAILOVER, USER));
    await delivers({ 10: 10, 2: 0 });
    await unplug('main');
    await hasGroup(/type=ff,bucket=(bucket_id:1,)?watch_port:2,actions=output:2$/);
    await plug('stranger', 10);
    await delivers({ 10: 0, 2: 10 });
    expect(await client.settled()).toMatchObject({
      counts: { installed: 2, waiting: 0 },
      warning: [{ text: 'it forwards without port "main", which the switch does not have' }],
    });
    await plug('main', 11);
    await hasGroup(/watch_port:11,actions=output:11,bucket=.*watch_port:2/);
    await delivers({ 11: 10, 10: 0, 2: 0 });
    expect((await client.settled()).warnings).toBeUndefined();
    // The flow has never left the switch, or its counter would have started anew.
    await eventuallyPasses(async () => expect(await bridge.packetCount('')).toBe(30));
  },
);

const BUNDLE = 'eth_src,0,active_backup,ofport';
const FLOWS: [string, string | undefined][] = [
  ['output:vm,output:2', 'output:2'],
  ['output:vm,controller', 'CONTROLLER:65535'],
  ['output:vm,goto_table:1', 'goto_table:1'],
  ['output:vm,resubmit(,1)', 'resubmit(,1)'],
  ['output:vm,ct(table=1)', 'ct(table=1)'],
  ['output(port=vm,max_len=100),output:2', 'output:2'],
  ['clone(dec_ttl,output:vm,output:3),output:2', 'clone(dec_ttl,output:3),output:2'],
  [`bundle(${BUNDLE},members:vm,2)`, `bundle(${BUNDLE},members:2)`],
  [`bundle(${BUNDLE},members:vm),output:2`, 'output:2'],
  ['write_actions(output:vm,output:2)', 'write_actions(output:2)'],
  ['output:2,clear_actions,write_actions(output:3,output:vm)', 'output:2,clear_actions'],
  ['dec_ttl,output:vm', undefined],
  ['output:vm,ct(commit)', undefined],
  [`bundle(${BUNDLE},members:vm)`, undefined],
  ['resubmit:vm,output:2', undefined],
  ['set_field:vm->in_port,output:2', undefined],
  ['learn(table=1,in_port=vm),output:2', undefined],
  ['write_actions(output:2,output:vm)', undefined],
  ['write_actions(output:vm),goto_table:1', undefined],
];

test('a flow loses only its output to a missing port, or waits, and comes back whole', async () => {
  const { client, bridge, plug, unplug, holds } = withPorts(await rig());
  const lineOf = (actions: string, at: number) => `priority=${100 + at},ip actions=${actions}`;
  const entries = FLOWS.map(([actions], at) => ({ id: `f${at}`, ...text(lineOf(actions, at)) }));
  const reduced = FLOWS.flatMap(([, actions], at) => (actions ? lineOf(actions, at) : []));
  await client.store(...entries);
  await holds(...reduced);
  await plug('vm', 10);
  await eventuallyPasses(async () => expect((await client.status()).counts.installed).toBe(FLOWS.length));
  expect((await bridge.flows()).filter((each) => /\b10\b/.test(each))).toHaveLength(FLOWS.length);
  await unplug('vm');
  await holds(...reduced);
  expect(await client.settled()).toMatchObject({ warnings: reduced.length, counts: { installed: reduced.length } });
});

test.each([
  ['type=all,bucket=output:vm,bucket=output:2', 'type=all,bucket=actions=output:2', 10],
  ['type=all,bucket=output:vm,output:2', 'type=all,bucket=actions=output:2', 10],
  ['type=select,bucket=output:vm,bucket=output:2', 'type=select,bucket=actions=output:2', 10],
  ['type=select,bucket=watch_port:vm,output:3,bucket=output:2', 'type=select,bucket=actions=output:2', 10],
  [
    'type=ff,bucket=watch_port:3,output:vm,bucket=watch_port:2,output:2',
    'type=ff,bucket=watch_port:2,actions=output:2',
    10,
  ],
  ['type=all,bucket=output:2,output:vm', 'type=all', 0],
  ['type=select,bucket=output:vm,bucket=weight:0,output:2', 'type=select', 0],
  ['type=indirect,bucket=output:vm', 'type=indirect,bucket=actions=drop', 0],
])('without its port, the group %s is %s', async (written, held, count) => {
  const { client, bridge, plug, unplug, delivers } = withPorts(await rig(NO_LLDP));
  await plug('vm', 10);
  const fallback = { id: 'fallback', ...text('priority=1 actions=output:2') };
  await plug('mirror', 11);
  await eventuallyPasses(() =>
    client.install(groupOf(written), fallback, { ...USER, ...text('actions=group:1,output:11') }),
  );
  if (count === 0) await delivers({ 10: 10, 11: 10, 2: 0 });
  await unplug('vm');
  await eventuallyPasses(async () => expect(await bridge.groups()).toEqual([`group_id=1,${held}`]));
  await delivers({ 11: 10, 2: count, 3: 0 });
});

test('trees are reduced as text is, and a restart or a reconnect sends nothing', async () => {
  const { lab, client, tap, reconnect, holds } = withPorts(await rig());
  const both = instructions(apply(output('vm'), toGroup(1)));
  await client.install(group(1, output('vm'), output(2)), flow('f', 1, undefined, both));
  await holds(line(1, 'group:1'), groupLine(1, 'output:2'));
  tap.forget();
  await reconnect();
  await lab.restart();
  expect(await client.settled()).toMatchObject({ warnings: 2, counts: { installed: 2 } });
  expect(tap.writes()).toEqual([]);
});

test('a reduced entry is previewed with its warning and committed, and config keeps all of it', async () => {
  const { client, plug, holds } = withPorts(await rig());
  const run = commandLine(client.base);
  const apply = (actions: string) => run('apply', fileWith('a.flows', `actions=${actions}`), '--node', '1', '--wait');
  await run('upgrade', 'begin');
  expect((await apply('output:2,output:vm')).code).toBe(0);
  // This differs from the first only in what the switch does not get yet.
  expect((await apply('output:vm,output:2')).code).toBe(0);
  expect(await run('upgrade', 'preview')).toMatchObject({ code: 0, out: expect.stringContaining('without port "vm"') });
  expect((await run('upgrade', 'commit', '--yes')).code).toBe(0);
  await holds('actions=output:2');
  await plug('vm', 10);
  await holds('actions=output:10,output:2');
});
