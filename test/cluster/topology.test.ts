import { expect, test } from 'vitest';
import { commandLine } from '../support/cli.js';
import { TOPOLOGY } from '../support/client.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { useCluster } from './support.js';

const { cluster, etcd } = useCluster();

test('links stay through a failover, and through the restart of the only member of a switch', async () => {
  const { members, servers, clients, connect, prefix } = await cluster('--table-miss');
  const two = await connect(2, [1, 2]);
  // The owner of the second switch is the only member of the first.
  const { owner } = two;
  const one = await connect(1, [owner]);
  await one.bridge.wire(2, two.bridge, 1);
  await one.bridge.ofctl('mod-port', '2', 'down');
  await one.bridge.ofctl('mod-port', '2', 'up');
  const linksAt = async (index: number) =>
    ((await clients[index].state(TOPOLOGY))[0].link ?? []).map((link) => link['flowkeeper:remembered']);
  await eventuallyPasses(async () => expect(await linksAt(0)).toEqual([false, false]));
  const events = await clients[0].subscribe('json/operational/network-topology:network-topology/topology=flow:1/link');

  await servers[owner].kill();
  one.taps[owner].block();
  await eventuallyPasses(async () => expect(await linksAt(0)).toEqual([true, true]));
  // A member starts with the stored links, and links are stored in the background.
  await eventuallyPasses(async () => {
    const { out } = await commandLine(clients[0].base)('export', '--etcd', etcd().urls.join(), '--etcd-prefix', prefix);
    expect(out.match(/flowkeeper-ledger:links\/link=/g)).toHaveLength(2);
  });
  await members.start(owner);
  expect(await linksAt(owner)).toEqual([true, true]);
  await one.taps[owner].unblock();
  await one.bridge.redial(one.taps[owner].address);
  await eventually(async () => (await clients[owner].state(TOPOLOGY))[0]['flowkeeper:settled']);
  expect(await Promise.all([0, 1, 2].map(linksAt))).toEqual(Array(3).fill([false, false]));
  expect(new Set(events.join().match(/created|updated|deleted/g))).toEqual(new Set(['updated']));
});
