import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { systemClock } from '../../src/common/clock.js';
import { WAIT } from '../support/client.js';
import { flow } from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { Lab, type LabSettings, PATIENT, temporaryFolder, useOpenVswitch } from '../support/lab.js';
import { Server } from '../support/server.js';
import { Tap } from '../support/tap.js';
import { chainOn, flowsWith, folderOf, tablesAt } from './support.js';

const { ovs } = useOpenVswitch();
const QUICK = { drain: '10ms' };

async function tapsTo(openflow: string) {
  const taps = await Promise.all([1, 2, 3].map(() => Tap.start(openflow)));
  for (const tap of taps) onTestFinished(() => tap.close());
  return taps;
}

/** `skip` advances the controller's clock. */
async function rig(settings: LabSettings = {}, prepare: (taps: Tap[]) => void = () => undefined) {
  let skipped = 0;
  const lab = await Lab.start(
    { ...PATIENT, ...settings },
    { clock: { ...systemClock, now: () => Date.now() + skipped } },
  );
  const taps = await tapsTo(lab.openflow);
  prepare(taps);
  const chain = await chainOn(ovs(), lab.client, (_, index) => [taps[index].address]);
  for (const [index, tap] of taps.entries())
    tap.redial = () => chain.fabric.bridge(`s${index + 1}`).redial(tap.address);
  const skip = (ms: number) => {
    skipped += ms;
  };
  return { lab, client: lab.client, taps, skip, ...chain };
}

/** Resolves to the switches in the order in which bundles are committed on them while some work runs. */
async function commitOrder(taps: Tap[], work: () => Promise<unknown>): Promise<string> {
  const order: string[] = [];
  for (const [index, tap] of taps.entries())
    tap.onFrame = (_, kind) => kind === 'commit' && order.push(`s${index + 1}`);
  await work();
  return order.join(' ');
}

test('apply --hitless plans, runs and ends, its rollback goes backwards, and without a plan nothing changes', async () => {
  const { client, taps, fabric, run, call, apply } = await rig();
  await apply(flowsWith(100));
  const revisions = async () => (await call('get-revisions')).total;
  const swapped = (ids: number[]) => ({
    s1: ids.map(
      (id, index) =>
        `ip,in_port=1,nw_src=10.0.0.${index} actions=push_vlan:0x8100,set_field:${4096 + id}->vlan_vid,output:3`,
    ),
    s2: ids.map((id, index) => `in_port=2,dl_vlan=${id} actions=pop_vlan,output:${index ? 1 : 'LOCAL'}`),
  });

  const renumbered = folderOf(flowsWith(200));
  expect(await run('diff', renumbered, '--prune', '--hitless')).toMatchObject({
    code: 4,
    out: expect.stringMatching(
      /Step 1: add rules that no packet uses yet, on 2 switches.*\+ in_port=2,dl_vlan=200.*Step 3.*not a proof/s,
    ),
  });
  expect(await revisions()).toBe(1);
  const events = await client.subscribe('json/NETCONF?filter=/flowkeeper:rollout-changed');
  const gated = join(temporaryFolder(), 'gate');
  const gate = `echo $ROLLOUT_STEP/$ROLLOUT_STEPS >>${gated}`;
  expect(await run('apply', renumbered, '--prune', '--hitless', '--drain', '10ms', '--gate', gate)).toMatchObject({
    code: 0,
    out: expect.stringContaining('The rollout is done, in 3 steps.'),
  });
  expect([readFileSync(gated, 'utf8'), await fabric.tables()]).toEqual(['1/3\n2/3\n3/3\n', tablesAt(3)]);
  expect(await run('status', '--json')).toMatchObject({
    code: 0,
    json: { node: Array(3).fill({ phase: 'live' }), rollout: { state: 'done' } },
  });
  await eventually(() => events.some((event) => /rollout-changed.*"state":"done"/.test(event)));

  expect(await commitOrder(taps, async () => expect((await run('upgrade', 'rollback')).code).toBe(0))).toMatch(
    /^s[23] s[23] s1 s[23] s[23]$/,
  );
  expect([await fabric.tables(), (await run('diff', folderOf(flowsWith(100)), '--prune')).code]).toEqual([
    tablesAt(0),
    0,
  ]);

  await apply(swapped([10, 20]));
  const [held, count] = [await fabric.tables(), await revisions()];
  expect(await run('apply', folderOf(swapped([20, 10])), '--prune', '--hitless')).toMatchObject({
    code: 1,
    out: expect.stringMatching(/No safe plan was found.*in between: deliver:s2.*unused value.*Nothing was changed/s),
  });
  expect([await fabric.tables(), await revisions(), (await client.status()).phase]).toEqual([held, count, 'live']);
});

test('a paused rollout refuses writes, follows a port, refills a switch that reboots, and outlives the flag and a restart', async () => {
  const { lab, client, taps, fabric, run, call, stage, reaches, holds } = await rig();
  const host = `${fabric.bridge('s3').name}p1`;
  await stage(flowsWith(100, host), flowsWith(200, host));
  expect(await run('upgrade', 'commit', '--hitless', '--drain', '10ms', '--pause-after', '2')).toMatchObject({
    code: 0,
    out: expect.stringContaining('paused at step 2 of 3'),
  });
  expect(await fabric.tables()).toEqual(tablesAt(2));
  expect(await run('status')).toMatchObject({ code: 4, out: expect.stringContaining('The rollout is paused') });
  const refusals = [
    await client.write(flow('late', 1), WAIT),
    await client.rpc('flowkeeper:undo', {}),
    await client.rpc('flowkeeper:discard-bundle'),
    await client.rpc('flowkeeper:start-rollout', {}),
  ];
  expect(refusals.map(({ status, text }) => [status, /rollout/.test(text)])).toEqual(Array(4).fill([409, true]));
  expect((await call('rollback', { nodes: ['s1'] })).node).toMatchObject([
    { outcome: 'failed', reason: expect.stringContaining('is in a rollout') },
  ]);

  await ovs().vsctl('set', 'interface', host, 'ofport_request=7');
  await holds(2, '7');
  await client.setUpgrade(false);
  await lab.stop();
  await fabric.bridge('s2').wipe();
  await fabric.bridge('s3').wipe();
  await lab.restart();
  for (const tap of taps) await tap.redial();
  await holds(2, '7');
  await reaches({ state: 'paused', 'current-step': 2 });

  expect(await run('upgrade', 'resume')).toMatchObject({ code: 0 });
  expect([await fabric.tables(), (await run('status')).code]).toEqual([tablesAt(3, '7'), 0]);
  expect((await call('rollback')).result).toBe(true);
  expect(await fabric.tables()).toEqual(tablesAt(0, '7'));
});

test('a switch that refuses takes none of its step, one that is away pauses it too, and --force goes back without it', async () => {
  const { client, taps, skip, fabric, run, call, stage, reaches, holds } = await rig();
  const second = 'arp,in_port=2 actions=output:1';
  await stage(flowsWith(100), { ...flowsWith(200), s3: [...flowsWith(200).s3, second] });
  await fabric.bridge('s3').limitFlows(2);
  await call('start-rollout', QUICK);
  await reaches({
    state: 'paused',
    pause: 'fault',
    'current-step': 1,
    cause: expect.stringMatching(/^s3 \(openflow:3\): it has refused.*TABLE_FULL/),
  });
  expect(await fabric.tables()).toEqual({ ...tablesAt(1), s3: tablesAt(0).s3 });

  await fabric.bridge('s3').limitFlows(10);
  taps[1].block();
  await client.settled('disconnected', 2);
  await call('resume-rollout');
  await reaches({ state: 'running', 'waiting-for': expect.stringContaining('s2') });
  skip(60_000);
  await reaches({ state: 'paused', 'current-step': 1, cause: 's2 (openflow:2): it is not connected' });
  expect((await fabric.tables()).s1).toEqual(tablesAt(0).s1);

  const back = call('rollback');
  await reaches({ state: 'rolling-back', 'waiting-for': expect.stringContaining('s2') });
  skip(60_000);
  expect(await back).toMatchObject({
    result: false,
    node: Array(3).fill({ outcome: 'failed', reason: expect.stringContaining('--force') }),
  });
  expect((await run('upgrade', 'rollback', '--force', '--json')).json.node.map(({ outcome }) => outcome)).toEqual([
    'rolled-back',
    'pending',
    'rolled-back',
  ]);
  await taps[1].unblock();
  await holds(0);
  await eventuallyPasses(async () => expect((await run('status')).code).toBe(0));
});

test('a failing gate rolls back, a verdict counts only for its step and revision, and an unconfirmed rollout goes backwards', async () => {
  const { client, taps, fabric, run, call, apply, stage, reaches } = await rig();
  await stage();
  expect(
    await run(
      'upgrade',
      'commit',
      '--hitless',
      '--drain',
      '10ms',
      '--canary',
      's3',
      '--gate',
      'test $ROLLOUT_STEP != 3',
    ),
  ).toMatchObject({
    code: 1,
    out: expect.stringMatching(/Step 1: .* on 1 switch\ns3 .*Step 5.*the gate has failed after step 3/s),
  });
  expect(await fabric.tables()).toEqual(tablesAt(0));

  await call('begin-upgrade');
  for (const node of [1, 2, 3]) await client.settled('staging', node);
  await apply(flowsWith(200));
  const { revision } = (await call('start-rollout', { ...QUICK, gated: true, 'confirm-within': '1h' })).rollout;
  await reaches({ pause: 'gate', 'current-step': 1 });
  for (const verdict of [
    { 'current-step': 2, revision },
    { 'current-step': 1, revision: Number(revision) - 1 },
  ])
    expect((await client.rpc('flowkeeper:resume-rollout', { verdict })).text).toContain('stale-verdict');
  await call('resume-rollout', { verdict: { 'current-step': 1, revision } });
  await reaches({ pause: 'gate', 'current-step': 2 });
  await call('resume-rollout');
  await reaches({ state: 'done' });
  expect(await commitOrder(taps, () => call('cancel-commit'))).toMatch(/^s[23] s[23] s1 s[23] s[23]$/);
  expect([await fabric.tables(), (await call('get-overview')).unconfirmed]).toEqual([tablesAt(0), undefined]);
});

test('a switch without bundles takes part, and one that is committed ahead of a paused rollout has the rest planned again', async () => {
  const { client, fabric, call, stage, reaches } = await rig({ 'arbitrator.without-bundles': 'ordered' }, (taps) => {
    taps[1].refusesBundles = true;
  });
  await stage();
  await call('start-rollout', { ...QUICK, 'pause-after': [1] });
  await reaches({ state: 'paused' });
  expect((await client.commit(1)).ok().output.result).toBe(true);
  expect((await call('resume-rollout')).step).toMatchObject([
    { kind: 'clean-up', node: [{ name: 's2' }, { name: 's3' }] },
  ]);
  await reaches({ state: 'done', steps: 2 });
  expect(await fabric.tables()).toEqual(tablesAt(3));
  expect((await call('rollback')).result).toBe(true);
  expect(await fabric.tables()).toEqual(tablesAt(0));
});

test('a rollout goes on after kill -9 in a step, in a commit and on the way back', async () => {
  const server = new Server();
  onTestFinished(() => server.dispose());
  await server.start();
  const taps = await tapsTo(server.openflow);
  const { fabric, call, stage, reaches } = await chainOn(ovs(), server.client, (_, index) => [taps[index].address]);
  async function killAt({ reached, release }: ReturnType<Tap['hold']>, next?: () => void): Promise<void> {
    await reached;
    await server.kill();
    release();
    next?.();
    await server.start();
    for (const [index, tap] of taps.entries()) await fabric.bridge(`s${index + 1}`).redial(tap.address);
  }
  await stage();
  const moving = taps[0].hold('committed');
  await call('start-rollout', QUICK);
  let committing: ReturnType<Tap['hold']>;
  await killAt(moving, () => {
    committing = taps[0].hold('committed');
  });
  await killAt(committing, () => undefined);
  await reaches({ state: 'done' });
  expect(await fabric.tables()).toEqual(tablesAt(3));

  const returning = taps[0].hold('commit');
  call('rollback').catch(() => undefined);
  await killAt(returning);
  await reaches({ state: 'rolled-back' });
  expect(await fabric.tables()).toEqual(tablesAt(0));
});

test('an ordinary commit goes in waves and side by side, and only for the revision that was checked', async () => {
  const { taps, fabric, run, call, stage } = await rig();
  await stage();
  const latest = Number((await call('get-revisions')).revision[0].number);
  expect(await run('upgrade', 'commit', '--revision', String(latest - 1))).toMatchObject({
    code: 1,
    out: expect.stringContaining('has changed since revision'),
  });
  expect(await run('upgrade', 'commit', '--wave', 'leaf')).toMatchObject({
    code: 1,
    err: expect.stringContaining('no switch has the label'),
  });
  const held = taps.map((tap) => tap.hold('commit'));
  const committing = run(
    'upgrade',
    'commit',
    '--canary',
    's2',
    '--wave',
    'hop',
    '--parallel',
    '2',
    '--revision',
    String(latest),
  );
  await held[1].reached;
  expect((await call('get-overview')).node.map(({ phase }) => phase)).toEqual(['staging', 'committing', 'staging']);
  held[1].release();
  await Promise.all([held[0].reached, held[2].reached]);
  for (const { release } of held) release();
  expect([(await committing).code, await fabric.tables()]).toEqual([0, tablesAt(3)]);
});

test('an urgent write pauses a rollout until it is planned again, and stays through its steps and their way back', async () => {
  const { client, fabric, call, run, stage, reaches } = await rig();
  const rule = 'priority=40000,arp actions=drop';
  const withRule = (step: number) => ({ ...tablesAt(step), s2: [...tablesAt(step).s2, rule] });
  await stage();
  await call('start-rollout', { ...QUICK, gated: true });
  await reaches({ pause: 'gate', 'current-step': 1 });
  const { revision } = (await call('get-rollout')).rollout;
  const block = { id: 'block', 'flowkeeper:text': rule };
  expect((await client.write(block, '', 2)).error['error-app-tag']).toBe('rollout');
  (await client.write(block, `${WAIT}&now`, 2)).ok();
  expect(await fabric.tables()).toEqual(withRule(1));
  await reaches({ pause: 'urgent-write', cause: expect.stringContaining('urgent write to s2') });
  const late = await client.rpc('flowkeeper:resume-rollout', { verdict: { 'current-step': 1, revision } });
  expect(late.error['error-app-tag']).toBe('stale-verdict');

  expect(await run('upgrade', 'resume')).toMatchObject({ code: 0, out: expect.stringContaining('not a proof') });
  expect(await fabric.tables()).toEqual(withRule(3));
  expect((await call('rollback')).result).toBe(true);
  expect(await fabric.tables()).toEqual(withRule(0));
  expect((await client.settled('live', 2)).counts.installed).toBe(2);
});
