import { expect, onTestFinished, test } from 'vitest';
import { chainOn, tablesAt } from '../rollout/support.js';
import { Tap } from '../support/tap.js';
import { useCluster } from './support.js';

const { cluster, ovs } = useCluster();

test('a rollout outlives the member that began it and owns a switch in its step, and another takes it backwards', async () => {
  const { members, servers, clients } = await cluster();
  const taps = await Promise.all(servers.map(({ openflow }) => Tap.start(openflow)));
  for (const tap of taps) onTestFinished(() => tap.close());
  const controllersOf = (name: string) =>
    name === 's1' ? taps.map(({ address }) => address) : servers.map(({ openflow }) => openflow);
  const { fabric, call, stage, reaches } = await chainOn(ovs(), clients[0], controllersOf);
  await stage();
  const owner = await members.ownerOf(1);
  const other = clients[(owner + 1) % 3];
  const moving = taps[owner].hold('commit');
  expect(await call('start-rollout', { drain: '10ms' }, clients[owner])).toMatchObject({ safe: true });
  await moving.reached;
  expect(await fabric.tables()).toEqual(tablesAt(1));
  await servers[owner].kill();
  taps[owner].cut();

  await reaches({ state: 'done' }, other);
  expect(await fabric.tables()).toEqual(tablesAt(3));
  expect(await call('rollback', {}, other)).toMatchObject({
    result: true,
    node: Array(3).fill({ outcome: 'rolled-back' }),
  });
  expect(await fabric.tables()).toEqual(tablesAt(0));
});
