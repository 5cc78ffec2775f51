import { expect, test } from 'vitest';
import { commandLine, fileWith } from '../support/cli.js';
import { text } from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { type LabSettings, type Rig, useOpenVswitch } from '../support/lab.js';

const { rig } = useOpenVswitch();

const DIFF: LabSettings = { 'arbitrator.strategy': 'diff' };
const BY_MAC = 'NXM_OF_ETH_DST[]=NXM_OF_ETH_SRC[]';
const learner = (port: number, specs = `${BY_MAC},output:NXM_OF_IN_PORT[]`, then = 'output:3') => ({
  id: `learner${port}`,
  ...text(`in_port=${port} actions=learn(table=9,priority=5,${specs}),${then}`),
});
const OTHER = { id: 'other', ...text('priority=1 actions=drop') };

function learning({ bridge, client }: Rig) {
  /** The last bytes of the addresses that the switch has learned. */
  const learned = async () =>
    (await bridge.flows())
      .flatMap((flow) => /^.*table=9, .*dl_...=04:04:04:04:04:(\d+)/.exec(flow)?.[1] ?? [])
      .map(Number)
      .sort();
  async function teach(port: number, ...hosts: number[]) {
    for (const host of hosts) await bridge.receive(port, `${'02'.repeat(6)}${'04'.repeat(5)}${host}88b5`);
    await eventuallyPasses(async () => expect(await learned()).toEqual(expect.arrayContaining(hosts)));
  }
  async function begin() {
    await client.setUpgrade(true);
    await client.settled('staging');
  }
  const preview = async () => (await client.rpc('flowkeeper:preview')).ok().output;
  return { learned, teach, begin, preview };
}

test.each([
  ['diff', [11, 12], 'no changes'],
  ['replace', [], 'no changes; 2 learned flows will go'],
])('an upgrade by %s that changes nothing loses no config', async (strategy, left, totals) => {
  const setup = await rig({
    'arbitrator.strategy': strategy,
    'arbitrator.max-removed-percent': '0',
    'guard.flows': '0',
  });
  const { learned, teach, begin, preview } = learning(setup);
  const run = commandLine(setup.client.base);
  await setup.client.install(learner(1));
  await teach(1, 11, 12);
  await begin();
  const output = await preview();
  expect(output).toMatchObject({ ready: true, removed: 0, 'flows-before': 1, 'flows-removed': 0 });
  expect([output['mass-removal'], output.change]).toEqual([undefined, undefined]);
  expect((await run('upgrade', 'preview')).out).toContain(`openflow:1: ${totals}`);
  expect((await run('upgrade', 'rehearse')).code).toBe(0);
  (await setup.client.commit()).ok();
  expect(await learned()).toEqual(left);
  await setup.reconnect();
  expect(await learned()).toEqual(left);
});

test.each([
  ['match other fields', BY_MAC, 'NXM_OF_ETH_SRC[]'],
  ['load other constants', `${BY_MAC},load:1->NXM_NX_REG0[]`, `${BY_MAC},load:2->NXM_NX_REG0[]`],
  ['learn their own ports', undefined, undefined],
])('of two learners with one mark that %s, only the one that changes loses its flows', async (_, first, second) => {
  const setup = await rig(DIFF);
  const { learned, teach, begin, preview } = learning(setup);
  await setup.client.install(learner(1, first), learner(2, second));
  await teach(1, 11);
  await teach(2, 21, 22);
  await begin();
  await setup.client.install(learner(2, second, 'output:1'));
  expect(await preview()).toMatchObject({ changed: 1, removed: 0, 'learned-removed': 2 });
  (await setup.client.commit()).ok();
  expect(await learned()).toEqual([11]);
});

test('the preview counts what delete_learned takes from a learner that stays', async () => {
  const setup = await rig(DIFF);
  const { learned, teach, begin, preview } = learning(setup);
  await setup.client.install(learner(1, BY_MAC), learner(2, 'delete_learned,NXM_OF_ETH_SRC[]'));
  await teach(1, 11);
  await teach(2, 21);
  await begin();
  (await setup.client.putNode([learner(1, BY_MAC)], '?wait=installed')).ok();
  expect(await preview()).toMatchObject({ removed: 1, 'learned-removed': 2 });
  (await setup.client.commit()).ok();
  expect(await learned()).toEqual([]);
});

test('a new controller with an empty store keeps them once their learner is replayed', async () => {
  const setup = await rig(DIFF);
  const { learned, teach, preview } = learning(setup);
  const deleting = learner(1, `delete_learned,${BY_MAC}`);
  await setup.client.install(deleting);
  await teach(1, 11);
  await setup.lab.replace();
  await setup.client.settled('staging');
  expect(await preview()).toMatchObject({ removed: 1, 'flows-before': 1, 'learned-removed': 1 });
  await setup.client.install(deleting, OTHER);
  await teach(1, 12);
  expect((await preview())['learned-removed']).toBeUndefined();
  (await setup.client.commit()).ok();
  expect(await learned()).toEqual([11, 12]);
});

test('an ordered commit keeps the flows of an unchanged learner', async () => {
  const setup = await rig({ 'arbitrator.without-bundles': 'ordered' });
  const { learned, teach, begin, preview } = learning(setup);
  setup.tap.refusesBundles = true;
  await setup.reconnect();
  await setup.client.install(learner(1), learner(2));
  await teach(1, 11);
  await teach(2, 21);
  await begin();
  (await setup.client.putNode([learner(1), OTHER], '?wait=installed')).ok();
  expect(await preview()).toMatchObject({ atomic: false, removed: 1, 'learned-removed': 1 });
  (await setup.client.commit()).ok();
  expect(await learned()).toEqual([11]);
});

test('a flow of config that looks learned goes with its entry, and comes back with a rollback', async () => {
  const setup = await rig(DIFF);
  const { lab, client } = setup;
  const { learned, teach, begin, preview } = learning(setup);
  await client.install(learner(1), {
    id: 'fixed',
    table_id: 9,
    ...text('priority=5,dl_dst=04:04:04:04:04:99 actions=2'),
  });
  await teach(1, 11);
  await begin();
  (await client.putNode([learner(1)], '?wait=installed')).ok();
  await lab.restart();
  await client.settled('staging');
  expect(await preview()).toMatchObject({ removed: 1, 'flows-before': 2 });
  (await client.commit()).ok();
  expect(await learned()).toEqual([11]);
  (await client.rpc('flowkeeper:rollback', {})).ok();
  expect(await learned()).toEqual([11, 99]);
});

test('a rollback keeps what an unchanged learner has learned since, and adopts and restores none', async () => {
  const setup = await rig(DIFF);
  const { client } = setup;
  const { learned, teach, begin } = learning(setup);
  await client.install(learner(1), learner(2));
  await teach(1, 11);
  await teach(2, 21);
  await begin();
  await client.install(learner(2, undefined, 'output:1'));
  (await client.commit()).ok();
  await teach(1, 12);
  await teach(2, 22);
  (await client.rpc('flowkeeper:rollback', {})).ok();
  expect(await learned()).toEqual([11, 12]);
  expect((await client.settled()).counts.installed).toBe(2);
});

test('an undo does not adopt the learned flow that a write replaced', async () => {
  const setup = await rig({ 'audit.interval': '20ms' });
  const { client, tap } = setup;
  await client.install(learner(1));
  await learning(setup).teach(1, 11);
  const seen = tap.toSwitch.length;
  await eventually(() => tap.toSwitch.length > seen + 12);
  await client.install({ id: 'fixed', table_id: 9, ...text('priority=5,dl_dst=04:04:04:04:04:11 actions=2') });
  expect((await commandLine(client.base)('undo', '--yes')).code).toBe(0);
  expect((await client.settled()).counts.installed).toBe(1);
});

test.each(['is on the switch', 'has been deleted'])(
  'the guard counts no learned flow whose learner %s',
  async (when) => {
    const setup = await rig({ 'guard.flows': '2' });
    const { lab, client, bridge, reconnect } = setup;
    const { learned, teach } = learning(setup);
    await client.install(learner(1), OTHER);
    await teach(1, 11, 12, 13, 14);
    if (when === 'is on the switch') {
      await lab.replace({ upgrade: false });
      await client.settled();
    }
    (await client.putNode([OTHER], '?wait=installed')).ok();
    await reconnect();
    expect([(await client.status()).alarm, await learned()]).toEqual([undefined, []]);
    expect(await bridge.flows()).toHaveLength(1);
  },
);

test.each([
  ['diff', 'output:1', 0],
  ['replace', 'drop', 1],
])(
  'with %s, traces and expectations see only the learned flows that outlive the commit',
  async (strategy, fate, code) => {
    const setup = await rig({ 'arbitrator.strategy': strategy });
    const { teach, begin } = learning(setup);
    const run = commandLine(setup.client.base);
    await setup.client.install(learner(1), { id: 'lookup', ...text('in_port=2 actions=resubmit(,9)') });
    await teach(1, 11);
    await begin();
    const packet = 'in_port=2,dl_dst=04:04:04:04:04:11';
    const fateOf = async (...more: string[]) =>
      (await run('trace', '1', packet, ...more)).out.trim().split('\n').at(-1);
    expect([await fateOf(), await fateOf('--live')]).toEqual([
      expect.stringContaining(fate),
      expect.stringContaining('output:1'),
    ]);
    expect((await run('upgrade', 'rehearse')).code).toBe(0);
    const expectations = fileWith('br0.expect', `${packet} => output:1`);
    expect((await run('upgrade', 'commit', '--expect', expectations)).code).toBe(code);
  },
);

const DELETING = learner(1, `delete_learned,${BY_MAC}`);
const MOVED = { ...DELETING, ...text(`priority=7,in_port=1 actions=learn(table=9,delete_learned,${BY_MAC})`) };
/** These flows have the table and the cookie that `delete_learned` selects. */
const BYSTANDERS = [1, 2].map((port) => ({
  id: `b${port}`,
  table_id: 9,
  ...text(`priority=1,in_port=${port} actions=drop`),
}));
/**
 * Deleting the first flow deletes the second too. Open vSwitch 3.1 crashes on a bundle that deletes and adds all of
 * these.
 */
const CHAINED = [
  { id: 'first', table_id: 9, ...text(`priority=1 actions=learn(table=10,cookie=7,delete_learned,${BY_MAC})`) },
  { id: 'second', table_id: 10, ...text('cookie=7,priority=1 actions=drop') },
];
const bystanders = async ({ bridge }: Rig) =>
  (await bridge.flows()).filter((flow) => /table=\d+, priority=1\b/.test(flow));

test.each([
  ['removed', [], BYSTANDERS],
  ['moved', [MOVED], BYSTANDERS],
  ['chained', [], CHAINED],
])(
  'flows of config that go with a %s delete_learned are back when the write is confirmed',
  async (_, learners, flows) => {
    const setup = await rig();
    await setup.client.install(DELETING, ...flows);
    (await setup.client.putNode([...learners, ...flows], '?wait=installed')).ok();
    expect(await bystanders(setup)).toHaveLength(2);
  },
);

test.each([
  ['replace', [DELETING]],
  ['replace', []],
  ['diff', [MOVED]],
  ['diff', []],
])('they outlast a commit by %s, and its rollback (%#)', async (strategy, learners) => {
  const setup = await rig({ 'arbitrator.strategy': strategy });
  await setup.client.install(DELETING, ...BYSTANDERS);
  await learning(setup).begin();
  (await setup.client.putNode([...learners, ...BYSTANDERS], '?wait=installed')).ok();
  (await setup.client.commit()).ok();
  expect(await bystanders(setup)).toHaveLength(2);
  (await setup.client.rpc('flowkeeper:rollback', {})).ok();
  expect(await bystanders(setup)).toHaveLength(2);
});

test('they outlast a reconciliation that replaces all', async () => {
  const setup = await rig({ 'reconciliation.strategy': 'replace' });
  await setup.client.install(DELETING, ...BYSTANDERS);
  await setup.reconnect();
  expect(await bystanders(setup)).toHaveLength(2);
});
