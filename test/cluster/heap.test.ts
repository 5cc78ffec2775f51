import { expect, test } from 'vitest';
import { commandLine } from '../support/cli.js';
import { flowsFile, NO_ROOM, PRUNE, TIGHT_HEAP, TIMEOUT_MS, TOO_MANY } from '../support/heap.js';
import { useCluster } from './support.js';

const { cluster } = useCluster();

test(
  'in tight heaps, the largest upgrade that a cluster commits is rolled back, and every member lives',
  async () => {
    const { members, servers, clients, connect } = await cluster();
    for (const [index, server] of servers.entries()) {
      await server.kill('SIGTERM');
      server.variables = TIGHT_HEAP;
      await members.start(index, '--cluster-lease', '20s');
    }
    const { bridge, owner } = await connect();
    const run = commandLine(clients[(owner + 1) % 3].base);
    const isDone = async (...args: string[]): Promise<boolean> => {
      const { code, out, err } = await run(...args);
      expect(servers.map(({ process }) => process.exitCode ?? process.signalCode)).toEqual([null, null, null]);
      if (code !== 0) expect(out + err).toMatch(NO_ROOM);
      return code === 0;
    };
    await bridge.ofctl('add-flows', '--bundle', flowsFile(Math.floor(TOO_MANY * 0.2)));
    const held = await bridge.flows();
    expect(await isDone('upgrade', 'begin')).toBe(true);
    let count = Math.floor(TOO_MANY * 0.4);
    while (
      !((await isDone('apply', flowsFile(count, { priority: 20 }), ...PRUNE)) && (await isDone('upgrade', 'commit')))
    ) {
      count = Math.floor(count * 0.7);
      expect(count).toBeGreaterThan(TOO_MANY / 50);
    }
    expect(await bridge.flows()).toHaveLength(count);
    expect(await isDone('upgrade', 'rollback')).toBe(true);
    expect([await bridge.flows(), await isDone('status')]).toEqual([held, true]);
  },
  TIMEOUT_MS,
);
