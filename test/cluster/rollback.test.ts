import { expect, test } from 'vitest';
import { WAIT } from '../support/client.js';
import { flow, line } from '../support/entries.js';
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
