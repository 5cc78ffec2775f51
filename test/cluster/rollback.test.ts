import { expect, test } from 'vitest';
import { tableUrl, WAIT } from '../support/client.js';
import { BAD_OUTPUT, flow, line, output } from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { fatalPlugin } from '../support/fatal-plugin.js';
import { useCluster } from './support.js';

const { cluster } = useCluster();

test('when the member that committed has died, another rolls back, on request and at a deadline', async () => {
  const { members, servers, clients, connect } = await cluster();
  const { bridge, owner, referee } = await connect();
  await clients[owner].install(flow('old', 1));
  const upgrade = async (client, input = {}) => {
    (await client.rpc('flowkeeper:open-bundle')).ok();
    (await client.putNode([flow('new', 2)], WAIT)).ok();
    expect([(await client.rpc('flowkeeper:commit-all', input)).output.result, await bridge.flows()]).toEqual([
      true,
      [line(2)],
    ]);
  };
  await upgrade(clients[owner]);
  await servers[owner].kill();
  const successor = await members.ownerOf(1, 2, (owner + 1) % 3);
  const last = clients[3 - owner - successor];
  await last.settled();
  expect([(await last.rpc('flowkeeper:rollback', {})).output.result, await bridge.flows()]).toEqual([true, [line(1)]]);

  await upgrade(clients[successor], { 'confirm-within': '3s' });
  await servers[successor].kill();
  await eventuallyPasses(async () => expect(await bridge.flows()).toEqual([line(1)]), 60_000);
  await eventuallyPasses(async () =>
    expect((await last.rpc('flowkeeper:get-overview', {})).output.unconfirmed).toBeUndefined(),
  );
  const { event } = (await last.get('/rests/data/flowkeeper:history/node=openflow:1')).output[0];
  expect(event).toContainEqual(expect.objectContaining({ kind: 'opened', member: `m${owner}` }));
  referee.expectOneWriter();
});

test('a revert that ends whoever tries it takes two members, one after the other, and spares the third', async () => {
  const plugin = fatalPlugin();
  const { servers, clients, connect } = await cluster(...plugin.flags);
  const { bridge, owner } = await connect();
  await clients[owner].install(flow('old', 1));
  (await clients[owner].putNode([flow('new', 2)], `${WAIT}&confirm-within=1h`)).ok();
  plugin.arm();
  await clients[owner].rpc('flowkeeper:cancel-commit', {}).catch(() => undefined);
  const living = () => servers.filter(({ process }) => process.signalCode === null);
  await eventually(() => living().length <= 1, 60_000);
  const [{ client }] = living();
  await eventuallyPasses(
    async () =>
      expect((await client.rpc('flowkeeper:get-overview', {})).output.alarm).toEqual([
        expect.stringContaining('set aside'),
      ]),
    60_000,
  );

  plugin.disarm();
  expect((await client.rpc('flowkeeper:cancel-commit', {})).output.result).toBe(true);
  await eventuallyPasses(async () => expect(await bridge.flows()).toEqual([line(1)]), 60_000);
});

test('urgent and transient writes, a report and notifications work through any member, and outlive the owner', async () => {
  const { members, servers, clients, connect } = await cluster();
  const { bridge, owner, referee } = await connect();
  const client = clients[(owner + 1) % 3];
  const events = await client.subscribe('json/NETCONF?filter=/flowkeeper:window-changed|/flowkeeper:entry-failed');
  await client.install(flow('route', 1));
  (await client.rpc('flowkeeper:begin-upgrade', { await: ['app'] })).ok();
  await client.install(flow('staged', 2));
  await client.store(flow('bad', 3, BAD_OUTPUT));
  await eventually(() => events.length === 2);
  await client.delete(`${tableUrl()}/flow=bad`);
  (await client.write(flow('route', 1, output(3)), `${WAIT}&now`)).ok();
  (await client.write(flow('brief', 4, output(2), { 'hard-timeout': 600 }), `${WAIT}&now&transient`)).ok();
  const urgent = [line(1, 'output:3'), `hard_timeout=600, send_flow_rem ${line(4)}`].sort();
  expect((await bridge.flows()).sort()).toEqual(urgent);
  expect((await client.commit()).error['error-message']).toContain('app has not reported its replay');
  (await client.rpc('flowkeeper:report-replay', { name: 'app' })).ok();

  await servers[owner].kill();
  await members.ownerOf(1, 2, (owner + 1) % 3);
  await client.settled('staging');
  expect((await client.commit()).output.result).toBe(true);
  expect((await client.rpc('flowkeeper:rollback', {})).output.result).toBe(true);
  expect((await bridge.flows()).sort()).toEqual(urgent);
  expect((await client.settled('live')).counts.installed).toBe(2);
  const told = () => events.flatMap((event) => /"event":"([\w-]+)"/.exec(event)?.[1] ?? []);
  await eventuallyPasses(() => expect(told()).toEqual(['opened', 'committed', 'rolled-back']));
  referee.expectOneWriter();
});
