import { setTimeout as sleep } from 'node:timers/promises';
import { nodeUrl, WAIT } from '../../test/support/client.js';
import { EtcdCluster } from '../../test/support/etcd.js';
import { eventually } from '../../test/support/eventually.js';
import { Members } from '../../test/support/members.js';
import type { Server } from '../../test/support/server.js';
import { post, postBodies } from './bulk.js';
import { LeanSwitch } from './lean-switch.js';
import { check, processorSeconds, type Row, residentKiB, sideBySide, timed, withServer } from './measure.js';
import { nodeBody, type Workload } from './workload.js';

/** The controller's default lease. */
export const LEASE_MS = 5000;
const SWITCHES = 1000;
const FLOWS_EACH = 100;
const REDIAL_MS = 1000;
const IDLE_MS = 20_000;

export async function withCluster<T>(work: (members: Members, etcd: EtcdCluster) => Promise<T>): Promise<T> {
  const etcd = await EtcdCluster.start();
  const members = new Members(() => etcd.urls);
  try {
    return await work(await members.startAll(), etcd);
  } finally {
    await members.dispose();
    await etcd.stop();
  }
}

const addressesOf = ({ servers }: Members): string => servers.map(({ openflow }) => openflow).join();

export async function clusterBulk(workload: Workload): Promise<Row[]> {
  const bodies = postBodies();
  const through = (offset: number): Promise<number> =>
    withCluster((members) =>
      workload.onBridge(
        async () => post(members.servers[((await members.ownerOf()) + offset) % 3] as Server, bodies),
        addressesOf(members),
      ),
    );
  const ms = await sideBySide({
    embedded: () => withServer((server) => workload.onBridge(() => post(server, bodies), server.openflow)),
    owner: () => through(0),
    other: () => through(1),
  });
  return [
    { name: 'alone, on the embedded store', value: ms.embedded, unit: 'ms' },
    { name: "three members, through the switch's owner", value: ms.owner, unit: 'ms' },
    { name: 'three members, through another', value: ms.other, unit: 'ms' },
    { name: 'through the owner, to alone', value: ms.owner / ms.embedded, unit: 'x', atMost: 1.5 },
    { name: 'through another, to alone', value: ms.other / ms.embedded, unit: 'x', atMost: 1.5 },
  ];
}

export function takeover(workload: Workload): Promise<Row[]> {
  return withCluster((members) =>
    workload.onBridge(async () => {
      await (members.servers[await members.ownerOf()] as Server).client.put(nodeUrl() + WAIT, nodeBody());
      const received = async (): Promise<number> =>
        Number(await workload.ovs.appctl('coverage/read-counter', 'ofproto_recv_openflow'));
      const replaceOwner = async (signal: NodeJS.Signals): Promise<number> => {
        const owner = await members.ownerOf();
        const [leaving, staying] = [owner, (owner + 1) % 3].map((index) => members.servers[index]) as [Server, Server];
        await staying.client.settled();
        // The fault comes at a random moment between two renewals of the lease.
        await sleep((Math.random() * LEASE_MS) / 4);
        for (const server of members.servers) server.log = '';
        const before = await received();
        const ms = await timed(() =>
          Promise.all([
            leaving.kill(signal),
            eventually(() => members.servers.some(({ log }) => log.includes(' reconciled"'))),
          ]),
        );
        check((await received()) - before < 100, 'the switch got only a handful of messages');
        await members.start(owner);
        return ms;
      };
      const ms = await sideBySide({ killed: () => replaceOwner('SIGKILL'), stopped: () => replaceOwner('SIGTERM') });
      return [
        { name: 'after kill -9, with a lease of 5 s', value: ms.killed, unit: 'ms', atMost: LEASE_MS + 1000 },
        { name: 'after SIGTERM', value: ms.stopped, unit: 'ms' },
      ];
    }, addressesOf(members)),
  );
}

/** A simulated switch has one connection, so each member gets a twin of its own. */
export function clusterCosts(): Promise<Row[]> {
  return withCluster(async ({ servers }, etcd) => {
    const [first, second, third] = servers as [Server, Server, Server];
    const total = (measure: (pid: number | undefined) => number): number =>
      servers.reduce((sum, { process: child }) => sum + measure(child?.pid), 0);
    const liveBy = async (): Promise<string[]> =>
      (await second.client.get('/rests/data/flowkeeper:status')).output.node.flatMap(
        ({ phase, owner }: Record<string, string>) => (phase === 'live' ? owner : []),
      );
    const allLive = (): Promise<unknown> =>
      eventually(async () => (await sleep(200, true)) && (await liveBy()).length === SWITCHES, 300_000);
    const empty = { memory: total(residentKiB), etcd: await etcd.bytesInUse() };
    for (let node = 1; node <= SWITCHES; node++) await first.client.put(nodeUrl(node), nodeBody(FLOWS_EACH, node));
    const sims = Array.from({ length: SWITCHES }, (_, index) =>
      servers.map((server) => ({ server, sim: new LeanSwitch(BigInt(index + 1)) })),
    ).flat();
    let [isOver, redials] = [false, 0];
    // A member gives a switch up by closing its connection, and a real switch then calls again.
    const call = async ({ server, sim }: (typeof sims)[number]): Promise<void> => {
      await sim.connect(server.openflow);
      sim.socket?.once('close', async () => {
        await sleep(REDIAL_MS);
        if (isOver || server.process?.killed) return;
        redials++;
        await call({ server, sim });
      });
    };
    const connectMs = await timed(async () => {
      await Promise.all(sims.map(call));
      await allLive();
    });
    await sleep(IDLE_MS);
    const busy = total(processorSeconds);
    await sleep(IDLE_MS);
    const idleShare = (total(processorSeconds) - busy) / 3 / (IDLE_MS / 1000);
    const [memory, etcdBytes, owners] = [
      total(residentKiB) - empty.memory,
      (await etcd.bytesInUse()) - empty.etcd,
      await liveBy(),
    ];
    const failoverMs = await timed(async () => {
      await third.kill();
      await eventually(async () => !(await liveBy()).includes('m2'));
      await allLive();
    });
    isOver = true;
    for (const { sim } of sims) sim.disconnect();
    return [
      { name: 'all connect and converge', value: connectMs, unit: 'ms' },
      {
        name: 'most switches on one member',
        value: Math.max(...['m0', 'm1', 'm2'].map((name) => owners.filter((each) => each === name).length)),
        unit: '',
      },
      { name: 'memory of each member, beyond empty', value: memory / 3 / 1024, unit: 'MiB' },
      { name: 'processor time of each member, at rest', value: idleShare * 100, unit: '%' },
      { name: "etcd's database, beyond empty", value: etcdBytes / 2 ** 20, unit: 'MiB' },
      { name: 'connections that were made again', value: redials, unit: '' },
      { name: "a killed member's switches are all live", value: failoverMs, unit: 'ms' },
    ];
  });
}
