import { expect, test } from 'vitest';
import { commandLine } from '../support/cli.js';
import { flow, line } from '../support/entries.js';
import { Lab, useOpenVswitch } from '../support/lab.js';

const { rig } = useOpenVswitch();

test('on an empty store nothing is committed until the awaited applications have replayed, across a restart too', async () => {
  const { lab, client, bridge } = await rig();
  const run = commandLine(client.base);
  await client.install(flow('a', 1));
  await lab.replace({ await: 'routing,firewall' });
  await client.settled('staging');
  await lab.controller.registerConsumer('routing').registerApplication();
  expect(await run('upgrade', 'preview')).toMatchObject({
    code: 4,
    out: expect.stringContaining('not ready: firewall; routing have not reported their replay'),
  });
  expect((await run('status')).out).toMatch(
    /awaits the replay of firewall, routing.*replay of firewall for 1 switch; no application of that name has registered\.\n.*replay of routing for 1 switch\./s,
  );
  expect((await run('upgrade', 'commit')).code).toBe(1);
  expect((await run('upgrade', 'commit', '--hitless')).code).toBe(1);
  expect((await client.commit()).error['error-app-tag']).toBe('commit-refused');
  expect(await bridge.flows()).toEqual([line(1)]);

  await client.install(flow('a', 2));
  expect(await lab.controller.registerConsumer('routing').reportReplay()).toBe(true);
  await lab.restart({ upgrade: true, await: 'routing,firewall' });
  expect((await client.settled('staging'))['missing-replays']).toEqual(['firewall']);
  (await client.rpc('flowkeeper:report-replay', { name: 'firewall', nodes: ['openflow:1'] })).ok();
  expect((await run('upgrade', 'commit')).code).toBe(0);
  expect(await bridge.flows()).toEqual([line(2)]);
});

test('a report holds for its switches and for one window, and --no-await does without', async () => {
  const lab = await Lab.start();
  const { client } = lab;
  const run = commandLine(client.base);
  const call = async (name: string, input = {}) => (await client.rpc(`flowkeeper:${name}`, input)).ok().output;
  const report = async (...nodes: string[]) => (await call('report-replay', { name: 'app', nodes })).result;
  const missing = async () =>
    (await call('get-overview')).node.flatMap((each) => (each['missing-replays'] ? each.id : []));
  for (const id of [1n, 2n]) await lab.attach('live', lab.simulate(id));
  expect(await report()).toBe(false);
  expect((await run('upgrade', 'begin', '--await', 'app')).out).toContain('awaits the replay of app for 2 switches');
  await report('openflow:2');
  expect(await missing()).toEqual(['openflow:1']);
  await report();
  await lab.attach('staging', lab.simulate(3n));
  expect(await missing()).toEqual([]);

  await call('rollback', { nodes: ['openflow:1'] });
  await call('begin-upgrade');
  expect(await missing()).toEqual(['openflow:1']);
  expect((await run('upgrade', 'commit', '--no-await')).code).toBe(0);
  await client.setUpgrade(false);
  expect((await call('get-overview')).application).toEqual([{ name: 'app', registered: expect.any(String) }]);

  expect((await run('upgrade', 'begin', '2', '--await', 'app')).code).toBe(0);
  expect(await missing()).toEqual(['openflow:2']);
  expect((await call('unregister-application', { name: 'app' })).result).toBe(true);
  expect((await client.commit(2)).output.result).toBe(true);
  expect(lab.controller.broker.config.root['flowkeeper-ledger:applications']).toBeUndefined();
  expect((await client.rpc('flowkeeper:report-replay', { name: 'a b' })).status).toBe(400);
  expect((await client.rpc('flowkeeper:report-replay', { name: 'app', nodes: ['nobody'] })).status).toBe(400);
});
