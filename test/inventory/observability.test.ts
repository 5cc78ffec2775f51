import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { WAIT } from '../support/client.js';
import { BAD_OUTPUT, flow } from '../support/entries.js';
import { Lab, useOpenVswitch } from '../support/lab.js';
import { TOKEN, usersFile } from '../support/users.js';

const { rig } = useOpenVswitch();
const HISTORY = '/rests/data/flowkeeper:history/node=openflow:1';

test('history and metrics tell what happened to a switch, and who asked', async () => {
  const { client, reconnect } = await rig({ users: await usersFile() }, { token: TOKEN });
  await client.install(flow('a', 1));
  await client.rpc('flowkeeper:open-bundle');
  await client.commit();
  await reconnect();
  await client.write(flow('bad', 2, BAD_OUTPUT), WAIT);
  const { event } = (await client.get(HISTORY)).output[0];
  expect(event.map(({ kind, by }) => [kind, by].join(' ').trim())).toEqual([
    ...['connected', 'reconciled', 'opened ada (HTTP)', 'committed ada (HTTP)'],
    ...['disconnected', 'connected', 'reconciled', 'error'],
  ]);
  expect(event.at(-1).text).toMatch(/"bad".*OFPBAC_BAD_OUT_PORT/);

  const { text } = await client.get('/metrics');
  expect(text.split('\n')).toEqual(
    expect.arrayContaining([
      'flowkeeper_switches{phase="live"} 1',
      'flowkeeper_switch_connected{node="openflow:1"} 1',
      'flowkeeper_entries{node="openflow:1",state="installed"} 1',
      'flowkeeper_entries{node="openflow:1",state="failed"} 1',
      'flowkeeper_switch_events_total{kind="committed"} 1',
      'flowkeeper_reconciliation_seconds_count 2',
      'flowkeeper_http_request_seconds_count{method="PUT",status="201"} 1',
    ]),
  );
  const manual = readFileSync('docs/reference/metrics.md', 'utf8');
  expect(
    [...text.matchAll(/^# TYPE (\S+)/gm)].map(([, name]) => name).filter((name) => !manual.includes(`\`${name}`)),
  ).toEqual([]);
});

test('history keeps the last 50 events', async () => {
  const lab = await Lab.start();
  await lab.attach();
  for (let count = 0; count < 60; count++) await lab.client.rpc('frm-reconciliation:reconcile-node', { nodeId: 1 });
  expect((await lab.client.get(HISTORY)).output[0].event.map(({ kind }) => kind)).toEqual(Array(50).fill('reconciled'));
});
