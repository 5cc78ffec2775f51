import { expect, test } from 'vitest';
import { commandLine } from '../support/cli.js';
import { flowsFile, NO_ROOM, PRUNE, TIGHT_HEAP, TIMEOUT_MS, TOO_MANY } from '../support/heap.js';
import { useCluster } from './support.js';

const { cluster } = useCluster();

/** Resolves to whether the upgrade was committed. Either way no member dies, and the switch ends with its old flows. */
async function upgradeAndRollBack(count: number): Promise<boolean> {
  const { members, servers, clients, connect } = await cluster();
  await Promise.all(
    servers.map(async (server, index) => {
      await server.kill('SIGTERM');
      server.variables = TIGHT_HEAP;
      await members.start(index, '--cluster-lease', '20s');
    }),
  );
  const { bridge, owner } = await connect();
  const run = commandLine(clients[(owner + 1) % 3].base);
  const isDone = async (...args: string[]): Promise<boolean> => {
    const { code, out, err } = await run(...args);
    expect(servers.map(({ process }) => process.exitCode ?? process.signalCode)).toEqual([null, null, null]);
    if (code !== 0) expect(out + err).toMatch(NO_ROOM);
    return code === 0;
  };
  await bridge.ofctl('add-flows', '--bundle', flowsFile(count));
  const held = await bridge.flows();
  expect(await isDone('upgrade', 'begin')).toBe(true);
  const isStaged = await isDone('apply', flowsFile(count, { priority: 20 }), ...PRUNE);
  const isCommitted = isStaged && (await isDone('upgrade', 'commit'));
  if (isCommitted) {
    expect(await bridge.flows()).not.toEqual(held);
    expect([await isDone('upgrade', 'rollback'), await isDone('status')]).toEqual([true, true]);
  }
  expect(await bridge.flows()).toEqual(held);
  await members.dispose();
  await bridge.remove();
  return isCommitted;
}

test(
  'in tight heaps, a cluster commits an upgrade only if it can roll it back, and every member lives',
  async () => {
    for (let count = Math.floor(TOO_MANY * 0.41); !(await upgradeAndRollBack(count)); count = Math.floor(count * 0.7))
      expect(count).toBeGreaterThan(TOO_MANY / 20);
  },
  TIMEOUT_MS,
);
