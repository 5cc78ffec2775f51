import { once } from 'node:events';
import { connect } from 'node:net';
import { join } from 'node:path';
import { open } from 'lmdb';
import { SimulatedAgent } from '../../src/testing/simulated-agent.js';
import { Client, nodeUrl, tableUrl, UPGRADE, WAIT } from '../../test/support/client.js';
import type { Bridge } from '../../test/support/ovs.js';
import type { Server } from '../../test/support/server.js';
import { check, median, type Row, RUNS, sideBySide, timed, withServer } from './measure.js';
import { withPeer } from './peers.js';
import { FLOWS, hostFlow, hostLine, management, nodeBody, type Workload } from './workload.js';

const WRITES = 400;
const EMPTY_SERVER =
  "require('fastify')().put('/', (_, reply) => reply.code(204).send()).listen({ host: process.argv[1], port: 6653 })";

async function medianOf(work: (index: number) => Promise<unknown>): Promise<number> {
  const times: number[] = [];
  for (let index = 0; index < WRITES; index++) times.push(await timed(() => work(index)));
  return median(times);
}

/** Times new flows, each written and confirmed alone. Afterwards they are checked on the switch and deleted. */
export async function confirmedWrites({ client }: Server, bridge: Bridge): Promise<number> {
  const hostOf = (index: number): number => FLOWS + 1 + index;
  const url = (index: number): string => `${tableUrl()}/flow=f${hostOf(index)}${WAIT}`;
  const bodies = Array.from({ length: WRITES }, (_, index) => JSON.stringify({ flow: [hostFlow(hostOf(index))] }));
  const ms = await medianOf((index) => client.put(url(index), bodies[index]));
  const held = new Set(await bridge.flows());
  check(
    bodies.every((_, index) => held.has(hostLine(hostOf(index)))),
    'the switch holds each confirmed flow',
  );
  await medianOf((index) => client.delete(url(index)));
  return ms;
}

export async function singleWrite(workload: Workload): Promise<Row[]> {
  const { dir } = workload.ovs;
  const database = open({ path: join(dir, 'one.mdb'), encoding: 'string', overlappingSync: false });
  const record = JSON.stringify(hostFlow(1));
  const emptyBridge = await workload.ovs.addBridge('127.0.0.1:1');
  const channel = await management(connect(join(dir, `${emptyBridge.name}.mgmt`)));
  const ms = await withPeer(
    (host) => [process.execPath, '-e', EMPTY_SERVER, host],
    process.env,
    (address) =>
      withServer((small) =>
        withServer((large) =>
          workload.onBridge(async (fullBridge) => {
            const client = new Client(`http://${address}`);
            await emptyBridge.redial(small.openflow);
            await large.client.put(nodeUrl() + WAIT, nodeBody());
            return sideBySide({
              request: () => medianOf(() => client.put('/', undefined)),
              disk: () => medianOf((index) => database.put(`k${index}`, record)),
              barrier: () => medianOf(() => channel.barrier()),
              empty: () => confirmedWrites(small, emptyBridge),
              full: () => confirmedWrites(large, fullBridge),
            }).finally(() => client.close());
          }, large.openflow),
        ),
      ),
  );
  channel.close('done');
  await Promise.all([database.close(), emptyBridge.remove()]);
  return [
    { name: 'an empty Fastify request', value: ms.request, unit: 'ms' },
    { name: 'a durable LMDB write', value: ms.disk, unit: 'ms' },
    { name: 'a barrier', value: ms.barrier, unit: 'ms' },
    { name: 'a confirmed write, empty table', value: ms.empty, unit: 'ms' },
    { name: 'a confirmed write, 100,000 flows', value: ms.full, unit: 'ms' },
    {
      name: 'empty table to the sum of the three',
      value: ms.empty / (ms.request + ms.disk + ms.barrier),
      unit: 'x',
      atMost: 2.5,
    },
    { name: 'full table to empty table', value: ms.full / ms.empty, unit: 'x', atMost: 1.2 },
  ];
}

export async function longestWait(isOver: () => boolean, ask: () => Promise<unknown>): Promise<number> {
  let longest = 0;
  while (!isOver()) {
    longest = Math.max(longest, await timed(ask));
    await new Promise((resolve) => setTimeout(resolve, 5));
  }
  return longest;
}

export async function responsiveness(workload: Workload): Promise<Row[]> {
  const body = nodeBody();
  const runs: { put: number; wait: number }[] = [];
  for (let run = 0; run < RUNS; run++) {
    await withServer((server) =>
      workload.onBridge(async () => {
        const sim = await new SimulatedAgent(2n).connect(server.openflow);
        await Promise.all([1, 2].map((node) => server.client.settled('live', node)));
        const replies = new EventTarget();
        sim.intercept = ({ message }) => message.type === 'echo_reply' && replies.dispatchEvent(new Event('echo'));
        const echo = (): Promise<unknown> => {
          sim.send({ type: 'echo_request', data: Buffer.alloc(0) });
          return once(replies, 'echo');
        };
        let isOver = false;
        const waits = Promise.all(
          [echo, () => server.client.get(UPGRADE)].map((ask) => longestWait(() => isOver, ask)),
        );
        const put = await timed(() => server.client.put(nodeUrl() + WAIT, body));
        isOver = true;
        runs.push({ put, wait: Math.max(...(await waits)) });
        sim.disconnect();
      }, server.openflow),
    );
  }
  return [
    { name: 'the confirmed PUT', value: median(runs.map(({ put }) => put)), unit: 'ms' },
    { name: 'the longest wait for an echo or a GET', value: median(runs.map(({ wait }) => wait)), unit: 'ms' },
    { name: 'wait to PUT', value: median(runs.map(({ put, wait }) => wait / put)), unit: 'x', atMost: 0.1 },
  ];
}
