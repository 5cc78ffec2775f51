import { expect, test } from 'vitest';
import { BAD_OUTPUT, flow } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { useOpenVswitch } from '../support/lab.js';

const { rig } = useOpenVswitch();

const contentsOf = (events: string[], name: string) =>
  events.flatMap((event) => JSON.parse(event)['ietf-restconf:notification'][`flowkeeper:${name}`] ?? []);

test('a stream and a plugin hear of each window, of entries that fail, and of alarms that come and go', async () => {
  const { lab, client } = await rig({ 'arbitrator.timeout': '1h' });
  await client.store(flow('before', 9, BAD_OUTPUT));
  await client.settled('live');
  const events = await client.subscribe('json/NETCONF');
  const heard: string[] = [];
  lab.controller.registerConsumer('app').notifications.subscribe('flowkeeper:window-changed', ({ node, event }) => {
    heard.push(`${node} ${event}`);
  });
  const hears = (name: string, contents: object[]) =>
    eventuallyPasses(() => expect(contentsOf(events, name)).toMatchObject(contents));

  await client.store(flow('bad', 1, BAD_OUTPUT));
  const failure = {
    node: 'openflow:1',
    path: expect.stringMatching(/flow=bad$/),
    reason: expect.stringContaining('BAD_OUT_PORT'),
  };
  await hears('entry-failed', [failure]);
  (await client.putNode([flow('good', 1)], '?wait=installed')).ok();

  await client.setUpgrade(true);
  await client.settled('staging');
  await client.install(flow('staged', 2));
  await client.setUpgrade(false);
  const alarm = { node: 'openflow:1', alarm: expect.stringContaining('flag was cleared') };
  await hears('alarm-changed', [{ ...alarm, active: true }]);
  for (const name of ['discard-bundle', 'open-bundle']) (await client.rpc(`flowkeeper:${name}`)).ok();
  (await client.commit()).ok();
  (await client.rpc('flowkeeper:rollback', {})).ok();
  await client.setUpgrade(true);
  await client.settled('staging');
  await client.setUpgrade(false);

  const all = ['opened', 'discarded', 'opened', 'committed', 'rolled-back', 'opened', 'reconciled'];
  await hears(
    'window-changed',
    all.map((event) => ({ node: 'openflow:1', event })),
  );
  expect(heard).toEqual(all.map((event) => `openflow:1 ${event}`));
  await hears(
    'alarm-changed',
    [true, false].map((active) => ({ ...alarm, active })),
  );
  await hears('entry-failed', [failure]);
});

test('a stream and a listener on status and on history get what is there, and then only what changes', async () => {
  const { lab, client } = await rig();
  const phases: unknown[] = [];
  const { operational } = lab.controller.registerConsumer('app');
  operational.listen(
    'flowkeeper:status/node/phase',
    (changes) => void phases.push(...changes.map(({ after }) => after)),
  );
  const status = await client.subscribe('json/operational/flowkeeper:status');
  const history = await client.subscribe('json/operational/flowkeeper:history/node=openflow:1');
  await eventuallyPasses(() => expect([phases, status.length, history.length]).toEqual([['live'], 1, 1]));
  await client.install(flow('a', 1));
  await eventuallyPasses(() =>
    expect(contentsOf(status.slice(1), 'data-changed').flatMap(({ change }) => change)).toContainEqual({
      path: '/flowkeeper:status/node=openflow:1/counts/installed',
      operation: 'updated',
      data: { 'flowkeeper:installed': 1 },
    }),
  );
  await client.setUpgrade(true);
  await eventuallyPasses(() =>
    expect([phases.at(-1), history.at(-1)]).toEqual(['staging', expect.stringContaining('opened')]),
  );
  expect(phases.filter((phase) => phase === 'live')).toHaveLength(1);
});
