import { deflateSync, inflateSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { commandLine } from '../support/cli.js';
import { WAIT } from '../support/client.js';
import { text } from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { Lab, type LabSettings, useOpenVswitch } from '../support/lab.js';
import { NO_LLDP, withPorts } from '../support/ports.js';

const { rig, ovs } = useOpenVswitch();

const OLD = [
  { 'group-id': 1, ...text('type=ff,bucket=watch_port:vm,output:vm,bucket=watch_port:2,output:2') },
  { id: 'access', ...text('priority=5,in_port=vm actions=output:1') },
  { id: 'failover', ...text('priority=6,in_port=1 actions=group:1') },
  { id: 'numbered', ...text('priority=7,in_port=3 actions=output:10') },
];
const STAGED = { id: 'staged', ...text('priority=9,arp actions=output:vm,output:2') };
const FOREIGN = 'priority=4,in_port=10 actions=output:3';

/** Returns the old tables with the port `vm` at a number, or without that port. */
function old(vm?: number, hasForeign = true): string[] {
  return [
    ...(vm && hasForeign ? [`priority=4,in_port=${vm} actions=output:3`] : []),
    ...(vm ? [`priority=5,in_port=${vm} actions=output:1`] : []),
    'priority=6,in_port=1 actions=group:1',
    'priority=7,in_port=3 actions=output:10',
    `group_id=1,type=ff,${vm ? `bucket=watch_port:${vm},actions=output:${vm},` : ''}bucket=watch_port:2,actions=output:2`,
  ];
}

/** A live switch with config by name and by number, and a foreign flow. */
async function live(settings: LabSettings = {}) {
  const setup = withPorts(await rig({ ...NO_LLDP, ...settings }));
  const { client, bridge, plug, unplug, holds } = setup;
  await plug('vm', 10);
  await eventuallyPasses(() => client.install(...OLD));
  await bridge.addFlows(FOREIGN);
  await holds(...old(10));
  const run = commandLine(client.base);
  const succeeds = async (...args: string[]) => expect(await run(...args)).toMatchObject({ code: 0 });
  async function begin() {
    await client.setUpgrade(true);
    await client.settled('staging');
    (await client.putNode([STAGED], WAIT)).ok();
  }
  /** Moves `vm`, and gives its former number to another interface. */
  async function moveVm() {
    await unplug('vm');
    await plug('stranger', 10);
    await plug('vm', 11);
  }
  async function whileAway(change: () => Promise<unknown>) {
    setup.tap.block();
    await client.settled('disconnected');
    await change();
    await setup.tap.unblock();
  }
  const rollBack = async () => expect((await client.rpc('flowkeeper:rollback', {})).ok().output.node).toHaveLength(1);
  return { ...setup, run, succeeds, begin, moveVm, whileAway, rollBack };
}

test.each(['replace', 'diff'])(
  'the old tables follow a port while a %s window is open, and nothing staged goes out',
  async (strategy) => {
    const { client, bridge, begin, plug, unplug, holds, delivers } = await live({ 'arbitrator.strategy': strategy });
    await begin();
    await delivers({ 10: 10, 2: 0 });
    await unplug('vm');
    await holds(...old());
    await plug('stranger', 10);
    await delivers({ 10: 0, 2: 10 });
    await plug('vm', 11);
    await holds(...old(11));
    await delivers({ 11: 10, 10: 0, 2: 0 });
    await eventuallyPasses(async () => expect(await bridge.packetCount('in_port=1')).toBe(30));
    expect((await client.settled('staging')).alarm).toBeUndefined();
    (await client.commit()).ok();
    await holds('priority=9,arp actions=output:11,output:2');
  },
);

test('a correction is one bundle with only the difference', async () => {
  const { tap, begin, moveVm, whileAway, holds } = await live();
  await begin();
  await whileAway(async () => {
    await moveVm();
    tap.forget();
  });
  await holds(...old(11));
  const correction = ['bundled group_mod', ...Array(4).fill('bundled flow_mod'), 'commit'];
  expect(tap.writes().slice(-correction.length)).toEqual(correction);
  expect(tap.writes().filter((kind) => !kind.startsWith('bundled'))).toEqual(['commit']);
  expect(tap.toSwitch.slice(tap.toSwitch.lastIndexOf('open')).filter((kind) => kind.endsWith('_mod'))).toHaveLength(5);
});

test('a restart keeps the rules that wait, and follows what changed meanwhile', async () => {
  const { lab, client, begin, plug, unplug, holds } = await live();
  await begin();
  await unplug('vm');
  await holds(...old());
  await client.rpc('arbitrator-reconcile:get-active-bundle');
  await lab.stop();
  await plug('vm', 12);
  await lab.restart();
  await holds(...old(12));
  await client.settled('staging');
});

test('a held switch follows its ports too', async () => {
  const { client, begin, moveVm, holds } = await live();
  await begin();
  (await client.rpc('flowkeeper:discard-bundle')).ok();
  await moveVm();
  await holds(...old(11));
  await client.settled('held');
});

test('a switch that reboots inside a window is refilled by name, also as its ports appear', async () => {
  const { bridge, begin, plug, unplug, whileAway, holds } = await live();
  await begin();
  await whileAway(async () => {
    await bridge.wipe();
    await unplug('vm');
    await plug('stranger', 10);
  });
  await holds(...old());
  await plug('vm', 11);
  await holds(...old(11));
});

test('a rollback follows names, and so does what it adopts', async () => {
  const { client, begin, moveVm, rollBack, plug, unplug, holds, reconnect } = await live();
  await begin();
  (await client.commit()).ok();
  await moveVm();
  await rollBack();
  await holds(...old(11));
  await reconnect();
  await unplug('vm');
  await plug('vm', 12);
  await holds(...old(12));
});

test.each(['remove', 'keep'])(
  'with foreign: %s, rules that wait for a port outlive a commit and a rollback',
  async (foreign) => {
    const { client, begin, rollBack, plug, unplug, holds } = await live({ foreign });
    await begin();
    await unplug('vm');
    await holds(...old());
    (await client.commit()).ok();
    await holds('priority=9,arp actions=output:2');
    await rollBack();
    await holds(...old());
    await plug('vm', 11);
    await holds(...old(11));
  },
);

test('rules that lacked their port before the window opened get it inside the window', async () => {
  const { bridge, begin, plug, unplug, holds } = await live();
  await bridge.ofctl('del-flows', '--strict', 'priority=4,in_port=10');
  await unplug('vm');
  await holds(...old());
  await begin();
  await plug('vm', 11);
  await holds(...old(11, false));
});

test('a switch that returns after its rollback gets its old rules by name', async () => {
  const { client, begin, moveVm, whileAway, rollBack, holds } = await live();
  await begin();
  (await client.commit()).ok();
  await whileAway(async () => {
    await rollBack();
    await moveVm();
  });
  await client.settled();
  await holds(...old(11));
});

test('a commit that is not confirmed goes back by name, from a window on top of it too', async () => {
  const { client, succeeds, begin, moveVm, holds } = await live();
  await begin();
  await succeeds('upgrade', 'commit', '--yes', '--confirm-within', '1h');
  await succeeds('upgrade', 'end');
  await succeeds('upgrade', 'begin');
  (await client.putNode([], WAIT)).ok();
  await moveVm();
  await holds('priority=9,arp actions=output:11,output:2');
  await succeeds('confirm', '--cancel');
  await holds(...old(11));
});

test("the previous controller's rules all follow names, whatever the new config says of them", async () => {
  const { lab, client, moveVm, rollBack, holds } = await live();
  await lab.replace();
  await client.settled('staging');
  await client.install(OLD[3]);
  await moveVm();
  const followed = old(11).map((rule) => rule.replace('output:10', 'output:11'));
  await holds(...followed);
  (await client.commit()).ok();
  await rollBack();
  await holds(...followed);
});

test('ports that swap their numbers swap their rules, and ports that share a name keep theirs', async () => {
  const { bridge, client, plug, unplug, holds, tap } = withPorts(await rig());
  const ports = ['left', 'right', 'patch-provnet-to-int', 'patch-provnet-to-ex'];
  for (const [at, name] of ports.entries()) await plug(name, 10 + at);
  await bridge.addFlows(
    ...['10 actions=1', '11 actions=2', '12 actions=1', '13 actions=2'].map((rest) => `in_port=${rest}`),
  );
  await client.setUpgrade(true);
  await client.settled('staging');
  await client.rpc('arbitrator-reconcile:get-active-bundle');
  tap.block();
  for (const name of ['left', 'right', 'patch-provnet-to-ex']) await unplug(name);
  await plug('left', 11);
  await plug('right', 10);
  await tap.unblock();
  await holds('in_port=10 actions=output:2', 'in_port=11 actions=output:1', 'in_port=12 actions=output:1');
});

test('an undo adopts the rule that a write displaced by the name of its port', async () => {
  const { client, succeeds, moveVm, holds } = await live({ 'audit.interval': '50ms' });
  await eventuallyPasses(async () => expect((await client.status()).foreign).toHaveLength(1));
  await client.install({ id: 'usurper', ...text('priority=4,in_port=vm actions=drop') });
  await moveVm();
  await succeeds('undo', '--yes');
  await holds(...old(11));
});

test('a controller that is no longer master has an alarm, and leaves the tables to its successor', async () => {
  const { client, bridge, tap, begin, moveVm, holds } = await live();
  await begin();
  const successor = await Lab.start({ upgrade: true });
  await ovs().vsctl(...bridge.controllerCommand([tap.address, successor.openflow]));
  await successor.client.settled('staging');
  await successor.client.rpc('arbitrator-reconcile:get-active-bundle');
  await moveVm();
  await eventuallyPasses(async () =>
    expect((await client.status()).alarm).toMatch(/another controller has become master/),
  );
  await holds(...old(11).map((rule) => rule.replace('output:10', 'output:11')));
});

test('a commit that is cut short is undone, and the old tables follow the ports that moved meanwhile', async () => {
  const { client, tap, begin, moveVm, holds } = await live();
  await begin();
  const { reached } = tap.hold('commit');
  const commit = client.commit();
  await reached;
  tap.block();
  await moveVm();
  await tap.unblock();
  expect((await commit).error['error-app-tag']).toBe('commit-refused');
  await holds(...old(11));
});

test('a snapshot of release 0.2.0 follows names as the config of its time gives them', async () => {
  const { lab, client, begin, moveVm, rollBack, holds } = await live();
  await begin();
  const { config } = lab.controller.broker;
  const path = 'flowkeeper-ledger:rollbacks/snapshot=openflow:1/content';
  const bytes = inflateSync(Buffer.from(await eventually(() => config.read(path)), 'base64'));
  const end = bytes.indexOf('\n');
  const { named, incomplete: _, ...head } = JSON.parse(bytes.toString('utf8', 0, end));
  expect(named).toHaveLength(5);
  const content = deflateSync(Buffer.concat([Buffer.from(JSON.stringify(head)), bytes.subarray(end)])).toString(
    'base64',
  );
  await config.update((draft) => draft.put(path, content));
  await lab.stop();
  await moveVm();
  await lab.restart();
  await holds(...old(11));
  await client.settled('staging');
  (await client.commit()).ok();
  await rollBack();
  await holds(...old(11));
});

test.each(['1.3', '1.5'])('in OpenFlow %s a foreign rule comes back wherever it has the port', async (version) => {
  const { client, bridge, plug, unplug } = withPorts(await rig({ 'openflow-version': version }));
  const places = (port: number) => [
    `priority=1 actions=resubmit:${port},load:${port}->NXM_OF_IN_PORT[]`,
    `priority=2 actions=clone(output(port=${port},max_len=100)),bundle(eth_src,0,hrw,ofport,members:${port},2)`,
    `priority=3,actset_output=${port} actions=learn(table=1,in_port=${port}),write_actions(output:${port})`,
  ];
  const tables = async () =>
    (await bridge.flows()).map((flow) =>
      flow.replace(/load:(\w+)->NXM_OF_IN_PORT\[]/, (_, port) => `set_field:${Number(port)}->in_port`),
    );
  await bridge.addFlows(...places(11));
  const expected = await tables();
  await bridge.wipe();
  await plug('vm', 10);
  await bridge.addFlows(...places(10));
  await client.setUpgrade(true);
  await client.settled('staging');
  await unplug('vm');
  await eventuallyPasses(async () => expect(await bridge.flows()).toHaveLength(1));
  (await client.commit()).ok();
  (await client.rpc('flowkeeper:rollback', {})).ok();
  await plug('vm', 11);
  await eventuallyPasses(async () => expect(await tables()).toEqual(expected));
});

test.each([
  ['a controller that starts with --upgrade', true],
  ['a window that opens while the switch is away', false],
])('%s follows the names in config that moved while no controller was connected', async (_, restarts) => {
  const { lab, client, whileAway, moveVm, rollBack, holds } = await live();
  await whileAway(async () => {
    await moveVm();
    await (restarts ? lab.restart({ upgrade: true }) : client.setUpgrade(true));
    (await client.putNode([STAGED])).ok();
  });
  // Nothing says which interface the foreign flow was written for.
  const followed = [FOREIGN, ...old(11, false)];
  await holds(...followed);
  expect((await client.settled('staging')).alarm).toBeUndefined();
  (await client.commit()).ok();
  await rollBack();
  await holds(...followed);
});

test('a port that went while no controller was connected costs the old tables its rules until it returns', async () => {
  const { lab, plug, unplug, holds } = await live();
  await lab.stop();
  await unplug('vm');
  await plug('stranger', 10);
  await lab.restart({ upgrade: true });
  await holds(FOREIGN, ...old());
  await plug('vm', 11);
  await holds(FOREIGN, ...old(11, false));
});

test('ports that swapped their numbers while no controller was connected swap their rules', async () => {
  const { lab, client, plug, unplug, holds } = withPorts(await rig());
  await plug('left', 10);
  await plug('right', 11);
  const flows = ['left actions=1', 'right actions=2'].map((rest, id) => ({ id: `f${id}`, ...text(`in_port=${rest}`) }));
  await eventuallyPasses(() => client.install(...flows));
  await lab.stop();
  for (const name of ['left', 'right']) await unplug(name);
  await plug('left', 11);
  await plug('right', 10);
  await lab.restart({ upgrade: true });
  await holds('in_port=10 actions=output:2', 'in_port=11 actions=output:1');
});

test.each([
  ['two flows look like its entry', 'remove', ['priority=5,in_port=12 actions=output:1']],
  ['the flow that looks like its entry may be a foreign one to keep', 'keep', []],
])('a port that moved unseen is an alarm until the commit if %s', async (_, foreign, lookalikes) => {
  const { lab, client, bridge, run, moveVm, holds } = await live({ foreign });
  await lab.stop();
  await bridge.addFlows(...lookalikes);
  await moveVm();
  await lab.restart({ upgrade: true });
  const [access] = old(10, false);
  await holds(FOREIGN, access, ...lookalikes, ...old(11, false).slice(1));
  await client.settled('staging');
  await lab.restart();
  expect((await client.settled('staging')).alarm).toMatch(/port "vm" may have been renumbered/);
  expect((await run('status')).code).toBe(4);
  (await client.commit()).ok();
  expect((await client.settled()).alarm).toBeUndefined();
});

test('a port that moves while a commit is in doubt is an alarm until the commit is made again', async () => {
  const { lab, client, tap, begin, moveVm, holds } = await live();
  await begin();
  const { reached } = tap.hold('committed');
  const commit = client.commit().catch(() => undefined);
  await reached;
  await lab.restart();
  await commit;
  await client.settled('staging');
  await moveVm();
  await eventuallyPasses(async () => expect((await client.status()).alarm).toMatch(/"vm".*commit is in doubt/));
  await holds('priority=9,arp actions=output:10,output:2');
  (await client.commit()).ok();
  await holds('priority=9,arp actions=output:11,output:2');
  expect((await client.settled()).alarm).toBeUndefined();
});

test('a port that moves on a held switch without a snapshot is an alarm until it is reconciled', async () => {
  const { client, succeeds, whileAway, moveVm, holds } = await live();
  await whileAway(async () => {
    await client.setUpgrade(true);
    (await client.rpc('flowkeeper:discard-bundle')).ok();
  });
  await client.settled('held');
  await moveVm();
  await eventuallyPasses(async () => expect((await client.status()).alarm).toMatch(/"vm".*no snapshot/));
  await holds(...old(10));
  await succeeds('reconcile', '1');
  await holds(...old(11, false));
  expect((await client.settled()).alarm).toBeUndefined();
});

test('with foreign: keep, a flow of config does not stay behind on the number that its port had before a reconnect', async () => {
  const { whileAway, moveVm, holds } = await live({ foreign: 'keep' });
  await whileAway(moveVm);
  await holds(FOREIGN, ...old(11, false));
});
