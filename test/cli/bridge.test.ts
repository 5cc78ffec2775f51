import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { pino } from 'pino';
import { expect, onTestFinished, test, vi } from 'vitest';
import { openBridge } from '../../src/cli/support/bridge.js';
import { submit } from '../../src/cli/support/patch.js';
import { systemClock } from '../../src/common/clock.js';
import { Restconf } from '../../src/model/restconf.js';
import { openLmdbStorage } from '../../src/storage/lmdb/open.js';
import { commandLine, fileWith } from '../support/cli.js';
import { eventually } from '../support/eventually.js';
import { temporaryFolder, useOpenVswitch } from '../support/lab.js';
import { ALL_PROTOCOLS, type Bridge } from '../support/ovs.js';

const { addBridge, ovs, rig } = useOpenVswitch();

function environment() {
  const variables = { OVS_RUNDIR: ovs().dir, XDG_STATE_HOME: temporaryFolder() };
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
  onTestFinished(() => void vi.unstubAllEnvs());
  return variables;
}

/** Opens the bridge as one run of the command would, but in this process. */
async function open(target: string) {
  const run = await openBridge({ bridge: target });
  onTestFinished(run.close);
  const restconf = new Restconf(run.transport);
  const write = (text: string, prunes = false) =>
    submit(restconf, { edits: [], switches: [{ lines: { nodeId: run.nodeId, text }, prunes }] }, { wait: 'installed' });
  return { restconf, write, close: run.close };
}

async function apply({ name }: Bridge, text: string, prunes = false) {
  const run = await open(name);
  return run.write(text, prunes).finally(run.close);
}

async function undo({ name }: Bridge, revision?: string) {
  const run = await open(name);
  return run.restconf.call('flowkeeper:undo', { revision, wait: true }).finally(run.close);
}

test('every command works on a bridge that ovs-ofctl has filled', async () => {
  const bridge = await addBridge('', 1n, ALL_PROTOCOLS);
  bridge.protocol = 'OpenFlow15';
  const variables = environment();
  const run = (...args: string[]) => commandLine('http://unused.invalid', variables)(...args, '--bridge', bridge.name);
  await bridge.ofctl('add-group', 'group_id=1,type=select,selection_method=hash,fields=ip_src,bucket=output:3');
  await bridge.addFlows('priority=10,in_port=1 actions=output:2', 'priority=5,ip actions=group:1');
  await bridge.receive(1, await bridge.frameOf('udp'));
  await eventually(async () => (await bridge.packetCount('in_port=1')) === 1);
  const before = await bridge.tables();
  const file = fileWith('br0.flows', `priority=10,in_port=${bridge.name}p1 actions=2\npriority=10,in_port=2 actions=1`);

  expect(await run('diff', file, '--prune', '--rehearse')).toMatchObject({
    code: 4,
    out: expect.stringContaining('another fate'),
  });
  expect(await bridge.tables()).toEqual(before);
  expect(await run('apply', file, '--prune')).toMatchObject({ code: 0, err: '' });
  expect(await bridge.tables()).toEqual([
    'priority=10,in_port=1 actions=output:2',
    'priority=10,in_port=2 actions=output:1',
  ]);
  expect((await run('flows')).out).toMatch(/installed +1 +\d+ +priority=10,in_port=/);
  expect((await run('undo')).code).toBe(0);
  expect(await bridge.tables()).toEqual(before);
  expect(await bridge.packetCount('in_port=1')).toBe(1);

  expect((await run('trace', 'in_port=1')).out).toContain('output:2');
  expect((await run('delete', '--match', 'ip')).code).toBe(0);
  expect((await run('config')).out).not.toContain('priority=5');
  expect(await run('flows', '2')).toMatchObject({ code: 2, err: expect.stringContaining('is openflow:1') });
  expect((await run('apply', file, '--confirm-within', '1m')).code).toBe(2);
  await ovs().vsctl('set', 'bridge', bridge.name, 'protocols=OpenFlow10');
  expect(await run('revisions')).toMatchObject({
    code: 3,
    err: expect.stringContaining(`set bridge ${bridge.name} protocols=OpenFlow13,OpenFlow10`),
  });
});

test('what others have done stays through a write and its undo, unless they have changed the same rule', async () => {
  const bridge = await addBridge('');
  environment();
  await apply(bridge, `priority=1 actions=drop\npriority=2,in_port=${bridge.name}p1 actions=2`);
  await bridge.ofctl('del-flows', '--strict', 'priority=1');
  await bridge.addFlows('priority=3 actions=output:3');
  await ovs().vsctl('set', 'interface', `${bridge.name}p1`, 'ofport_request=7');
  const theirs = await bridge.flows();
  await apply(bridge, 'priority=4 actions=output:2');
  await bridge.addFlows('priority=5 actions=drop');
  await undo(bridge);
  expect(await bridge.flows()).toEqual([...theirs, 'priority=5 actions=drop']);

  await apply(bridge, 'priority=6 actions=drop', true);
  expect(await bridge.flows()).toEqual(['priority=6 actions=drop']);
  await bridge.addFlows('priority=3 actions=output:2');
  await expect(undo(bridge)).rejects.toThrow(/cannot be undone: .* was changed by revision/);
  await bridge.wipe();
  await undo(bridge, '8');
  expect(await bridge.flows()).toEqual(['priority=3 actions=output:2', 'priority=6 actions=drop']);
});

test("a run's store does not keep flows that have long gone", async () => {
  const bridge = await addBridge('');
  const folder = join(environment().XDG_STATE_HOME, 'flowkeeper', 'bridges');
  await apply(bridge, Array.from({ length: 4000 }, (_, index) => `priority=${index} actions=drop`).join('\n'));
  await apply(bridge, 'priority=1 actions=drop', true);
  const storage = await openLmdbStorage(join(folder, readdirSync(folder)[0]), systemClock, pino({ enabled: false }));
  onTestFinished(() => storage.close());
  expect(Math.max(...(storage.index?.lists().values() ?? []))).toBeLessThan(100);
});

test('a write that cannot be installed whole changes nothing, and undo passes over it', async () => {
  const bridge = await addBridge('');
  environment();
  const good =
    'meter=1,pktps,band=type=drop,rate=5\ngroup_id=1,type=all,bucket=output:2\npriority=1 actions=meter:1,group:1';
  await apply(bridge, good);
  const before = await bridge.tables();
  await bridge.limitFlows(2);
  for (const [text, cause] of [
    [`${good.replace('rate=5', 'rate=900')}\npriority=2 actions=drop\npriority=3 actions=drop`, 'OFPFMFC_TABLE_FULL'],
    ['priority=1 actions=group:1', 'group 1'],
    ['priority=2 actions=output:absent', 'absent'],
  ]) {
    await expect(apply(bridge, text, true)).rejects.toThrow(new RegExp(`${cause}.*; nothing was changed`));
    expect(await bridge.tables()).toEqual(before);
  }
  await undo(bridge);
  expect(await bridge.tables()).toEqual([]);
});

test("runs take turns by any address, none finishes a write that was cut short, and the bridge's master stays master", async () => {
  const { bridge, client } = await rig();
  const variables = environment();
  const first = await open(bridge.name);
  await first.write('priority=1 actions=drop');
  const second = commandLine('', variables, 'priority=2 actions=drop')('apply', '-', '--bridge', bridge.target);
  await first.write('priority=3 actions=drop', true);
  // To a later run, missing flows look the same as a write that was stored and never sent.
  await bridge.ofctl('del-flows');
  await first.close();
  expect((await second).code).toBe(0);
  expect(await bridge.flows()).toEqual(['priority=2 actions=drop']);
  await client.install({ id: 'own', 'flowkeeper:text': 'priority=9 actions=drop' });
  expect(await bridge.flows()).toEqual(['priority=2 actions=drop', 'priority=9 actions=drop']);
});
