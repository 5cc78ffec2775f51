import { once } from 'node:events';
import { type Client, nodeUrl, tableUrl, WAIT } from '../../test/support/client.js';
import { eventually } from '../../test/support/eventually.js';
import type { Bridge } from '../../test/support/ovs.js';
import type { Server } from '../../test/support/server.js';
import { check, type Row, sideBySide, timed, withServer } from './measure.js';
import { osKen, withPeer } from './peers.js';
import { FLOWS, hostFlows, nodeBody, type Workload } from './workload.js';

export const PER_POST = 200;
const CLIENTS = 5;

/** Points a bridge at the controller, and returns the time from its TCP connection to the end of its reconciliation. */
async function reconciliation(server: Server, bridge: Bridge): Promise<number> {
  server.log = '';
  await bridge.redial(server.openflow);
  // Open vSwitch does not watch a socket that is still connecting, and would sleep for half a second over our hello.
  await eventually(async () => (await bridge.ovs.appctl('version')) && server.log.includes(' connected from'));
  const [, ms] = await eventually(() => /"msSinceConnect":(\d+)/.exec(server.log));
  check(
    (await server.client.get('/rests/data/flowkeeper:status/node=openflow:1/counts/installed')).output === FLOWS,
    'all is installed',
  );
  return Number(ms);
}

export interface Post {
  readonly url: string;
  readonly body: Buffer;
}

export function postEach(client: Client, posts: readonly Post[]): Promise<unknown> {
  const queue = [...posts];
  const send = async (): Promise<void> => {
    for (let next = queue.shift(); next; next = queue.shift()) (await client.send('POST', next.url, next.body)).ok();
  };
  return Promise.all(Array.from({ length: CLIENTS }, send));
}

export function postAll(client: Client, bodies: readonly Buffer[], query: string): Promise<unknown> {
  return postEach(
    client,
    bodies.map((body) => ({ url: tableUrl() + query, body })),
  );
}

export async function post({ client }: Server, bodies: readonly Buffer[]): Promise<number> {
  await client.settled();
  return timed(() => postAll(client, bodies, WAIT));
}

export function postBodies(count: number = FLOWS): Buffer[] {
  const flows = hostFlows(count);
  return Array.from({ length: count / PER_POST }, (_, index) =>
    Buffer.from(JSON.stringify({ flow: flows.slice(index * PER_POST, (index + 1) * PER_POST) })),
  );
}

export async function install(workload: Workload): Promise<Row[]> {
  const ms = await withServer(async (server) => {
    await server.client.put(nodeUrl(), nodeBody());
    return sideBySide({
      floor: () => workload.onBridge((bridge) => workload.floor(bridge)),
      ours: () => workload.onBridge((bridge) => reconciliation(server, bridge)),
      ofctl: () => workload.onBridge((bridge) => timed(() => bridge.ofctl('add-flows', '--bundle', workload.file))),
      osKen: () =>
        withPeer(osKen('os_ken_bundle.py'), { FLOWS: String(FLOWS) }, (address, peer) =>
          workload.onBridge(async () => Number((await once(peer.stdout ?? peer, 'data'))[0]), address),
        ),
    });
  });
  return [
    { name: 'floor: one encoded bundle', value: ms.floor, unit: 'ms' },
    { name: 'flowkeeper, from the store', value: ms.ours, unit: 'ms' },
    { name: 'ovs-ofctl --bundle add-flows', value: ms.ofctl, unit: 'ms' },
    { name: 'os-ken, one bundle from memory', value: ms.osKen, unit: 'ms' },
    { name: 'flowkeeper to the floor', value: ms.ours / ms.floor, unit: 'x', atMost: 1.15 },
  ];
}

export async function reconnect(workload: Workload): Promise<Row[]> {
  const received = async (): Promise<number> =>
    Number(await workload.ovs.appctl('coverage/read-counter', 'ofproto_recv_openflow'));
  const ms = await withServer(async (server) => {
    await server.client.put(nodeUrl(), nodeBody());
    return workload.onBridge(async (bridge) => {
      await workload.floor(bridge);
      const youngest = async (): Promise<number> =>
        [...(await bridge.ofctl('dump-flows')).matchAll(/duration=([\d.]+)s/g)].reduce(
          (least, [, age]) => Math.min(least, Number(age)),
          Number.POSITIVE_INFINITY,
        );
      const start = performance.now();
      const results = await sideBySide({
        ofctl: () => timed(() => bridge.ofctl('replace-flows', '--bundle', workload.file)),
        async ours(): Promise<number> {
          const before = await received();
          const result = await reconciliation(server, bridge);
          await bridge.redial('127.0.0.1:1');
          check((await received()) - before < 100, 'the switch got only a handful of messages');
          return result;
        },
      });
      const elapsed = (performance.now() - start) / 1000;
      check((await youngest()) >= elapsed, 'no flow was sent again');
      return results;
    });
  });
  return [
    { name: 'flowkeeper, with no mods', value: ms.ours, unit: 'ms' },
    { name: 'ovs-ofctl --bundle replace-flows', value: ms.ofctl, unit: 'ms' },
    { name: 'flowkeeper to ovs-ofctl', value: ms.ours / ms.ofctl, unit: 'x', atMost: 0.4 },
  ];
}

export async function commit(workload: Workload): Promise<Row[]> {
  const body = nodeBody();
  const staged = async (server: Server): Promise<number> => {
    await server.client.put(nodeUrl() + WAIT, body);
    return timed(async () => check((await server.client.commit()).output.result, 'the commit succeeded'));
  };
  const ms = await sideBySide({
    own: () => workload.onBridge((bridge) => workload.floor(bridge, true)),
    ours: () => withServer((server) => workload.onBridge(() => staged(server), server.openflow), '--upgrade'),
  });
  return [
    { name: "the switch's own commit", value: ms.own, unit: 'ms' },
    { name: 'commit-active-bundle', value: ms.ours, unit: 'ms' },
    { name: 'flowkeeper to the switch', value: ms.ours / ms.own, unit: 'x', atMost: 1.2 },
  ];
}
