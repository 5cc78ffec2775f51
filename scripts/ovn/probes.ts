// Finds out by new connections which policy the bridge enforces.
import assert from 'node:assert/strict';
import { eventually } from '../../test/support/eventually.js';
import type { Bridge } from '../../test/support/ovs.js';
import { ADMIN_PORT, CLIENT, CLOSED_PORT, type Policy, VIP, WEB_PORT, WEB1 } from './network.js';
import { ofctl } from './pipeline.js';
import { Connection } from './traffic.js';

const DROPPED = 'dropped';
/** The odds that so many connections miss one of three backends are below 1 in 10^15. */
const MAX_CONNECTIONS = 100;

async function loggedDrops(bridge: Bridge): Promise<number> {
  return Number(/packet_in_count:(\d+)/.exec(await ofctl(bridge, 'meter-stats'))?.[1]);
}

/**
 * Returns the name of the server that answers, or DROPPED. The meter of the logged ACL reveals a drop, so no timeout is
 * needed.
 */
async function probe(bridge: Bridge, address: string, port: number): Promise<string> {
  const before = await loggedDrops(bridge);
  const connection = new Connection(CLIENT, address, port);
  try {
    return (await eventually(
      async () => connection.backend ?? connection.fault ?? ((await loggedDrops(bridge)) > before && DROPPED),
    )) as string;
  } finally {
    await connection.stop();
  }
}

export async function assertEnforced(bridge: Bridge, { backends, openPorts }: Policy): Promise<void> {
  for (const port of [WEB_PORT, ADMIN_PORT, CLOSED_PORT]) {
    const outcome = await probe(bridge, WEB1.address, port);
    assert.equal(`port ${port}: ${outcome}`, `port ${port}: ${openPorts.includes(port) ? WEB1.name : DROPPED}`);
  }
  const answers = new Set<string>();
  for (let count = 0; count < MAX_CONNECTIONS && answers.size < backends.length; count++)
    answers.add(await probe(bridge, VIP, WEB_PORT));
  assert.deepEqual(answers, new Set(backends.map(({ name }) => name)));
}
