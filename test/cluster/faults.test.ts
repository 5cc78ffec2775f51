import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { nodeUrl, tableUrl, WAIT } from '../support/client.js';
import { flow, line, manyFlows, output } from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { Traffic } from '../support/traffic.js';
import { useCluster } from './support.js';

const { cluster, etcd } = useCluster();
const HOSTS = [1, 2, 3];
const MAX_WRITES = 20_000;
const others = (member: number) => [0, 1, 2].filter((index) => index !== member);

/** A switch under traffic, and a client at each member that keeps adding flows. */
async function underLoad({ writes = true } = {}) {
  const parts = await cluster();
  const { members, clients } = parts;
  const connection = await parts.connect();
  const { bridge, referee, taps } = connection;
  await clients[0].install(...manyFlows(HOSTS.length));
  const traffic = await Traffic.start(bridge, HOSTS);
  const acknowledged: number[] = [];
  let next = 100;
  let isWriting = writes;
  onTestFinished(() => {
    isWriting = false;
    traffic.close();
  });
  const writers = clients.map(async (client) => {
    while (isWriting && next < MAX_WRITES) {
      const host = next++;
      const reply = await client.write({ ...flow(`w${host}`, host), table_id: 0 }).catch(() => undefined);
      if (reply?.status === 201) acknowledged.push(host);
      await sleep(20);
    }
  });

  /** Waits for a confirmation through one member, whichever member is or becomes the owner. */
  const confirmThrough = (member: number) =>
    eventuallyPasses(() => clients[member].install(flow(`c${next}`, next++)), 60_000);

  async function expectNothingLost() {
    await members.ownerOf();
    isWriting = false;
    await Promise.all(writers);
    await confirmThrough(0);
    const stored = await eventuallyPasses(() =>
      Promise.all(clients.map(async (client) => (await client.get(`${tableUrl()}?content=config`)).output[0].flow)),
    );
    expect([stored[1], stored[2]]).toEqual([stored[0], stored[0]]);
    const installed = await bridge.flows();
    expect(acknowledged.filter((host) => !installed.includes(line(host)))).toEqual([]);
    expect([installed.length, acknowledged.length > 0, (await traffic.stop()).lost]).toEqual([
      stored[0].length,
      writes,
      0,
    ]);
    referee.expectOneWriter();
  }
  await eventually(() => !writes || acknowledged.length > 10);
  return {
    ...parts,
    ...connection,
    owner: await members.ownerOf(),
    confirmThrough,
    expectNothingLost,
    mods: () => taps.map((tap) => tap.mods()),
  };
}

test('kill -9 of the owner', async () => {
  const { members, servers, owner, confirmThrough, expectNothingLost, referee } = await underLoad();
  await servers[owner].kill();
  await confirmThrough(others(owner)[0]);
  expect(referee.terms.at(-1).member).not.toBe(owner);
  await members.start(owner);
  await expectNothingLost();
});

test('a takeover of a switch that is in sync sends no mods, keeps it listed, and leaves an expired flow out', async () => {
  const { members, servers, clients, owner, mods, expectNothingLost } = await underLoad({ writes: false });
  const client = clients[others(owner)[0]];
  await client.install(flow('brief', 9, output(2), { 'idle-timeout': 1 }));
  await eventuallyPasses(async () => expect((await client.entryStatuses())['flow=brief']).toMatch(/^expired/));
  await client.install(flow('after', 10));
  const events = await client.subscribe('json/operational/opendaylight-inventory:nodes');
  const before = mods();
  await servers[owner].kill();
  expect(await client.settled()).toMatchObject({ counts: { installed: 4, expired: 1 } });
  expect((await client.state(tableUrl()))[0].flow).toHaveLength(4);
  expect([mods(), events.filter((event) => event.includes('"deleted"'))]).toEqual([before, []]);
  await client.delete(`${tableUrl()}/flow=brief`);
  await members.start(owner);
  await expectNothingLost();
});

test.each(['the window', 'the commit', 'the reply to the commit'])(
  'kill -9 of the owner in %s: the orchestrator just commits',
  async (moment) => {
    const { members, servers, clients, bridge, taps, owner, expectNothingLost } = await underLoad({ writes: false });
    const client = clients[others(owner)[0]];
    await client.setUpgrade(true);
    await client.settled('staging');
    (await client.putNode(manyFlows(4, output(3)), WAIT)).ok();
    const [old, upgraded] = [HOSTS.map((host) => line(host)), [...HOSTS, 4].map((host) => line(host, 'output:3'))];
    if (moment === 'the window') await servers[owner].kill();
    else {
      const { reached, release } = taps[owner].hold(moment === 'the commit' ? 'commit' : 'committed');
      const interrupted = client.commit();
      await reached;
      await servers[owner].kill();
      taps[owner].cut();
      release();
      expect((await interrupted).error['error-app-tag']).toBe('outcome-unknown');
    }
    expect((await client.settled('staging')).counts.staged).toBe(4);
    expect(await bridge.flows()).toEqual(moment === 'the reply to the commit' ? upgraded : old);
    expect((await client.commit()).output).toEqual({ result: true });
    expect(await bridge.flows()).toEqual(upgraded);

    // The fact that the switch has committed is also cluster state.
    await members.start(owner);
    await servers[await members.ownerOf()].kill('SIGTERM');
    const stopped = servers.findIndex(({ process }) => process.exitCode !== null);
    await clients[others(stopped)[0]].settled('live');
    await members.start(stopped);
    await expectNothingLost();
  },
);

test('a commit whose connection is cut is answered as soon as another member has the switch', async () => {
  const { clients, connect } = await cluster('--switch-reply-timeout', '100h');
  const { bridge, taps, owner } = await connect();
  await clients[owner].setUpgrade(true);
  await clients[owner].settled('staging');
  await clients[owner].install(flow('new', 1));
  const { reached } = taps[owner].hold('commit');
  const interrupted = clients[owner].commit();
  await reached;
  taps[owner].block();
  expect((await interrupted).error['error-app-tag']).toBe('outcome-unknown');
  await clients[owner].settled('staging');
  expect([(await clients[owner].commit()).output, await bridge.flows()]).toEqual([{ result: true }, [line(1)]]);
});

test('SIGSTOP past the lease, then SIGCONT: the switch refuses what the old owner had sent', async () => {
  const { servers, clients, bridge, taps, referee, owner, expectNothingLost } = await underLoad();
  const client = clients[others(owner)[0]];
  const { reached, release } = taps[owner].hold('flow_mod');
  await client.store(flow('contested', 50, output(2)));
  await reached;
  servers[owner].process.kill('SIGSTOP');
  await eventuallyPasses(() => client.install(flow('contested', 50, output(3))), 60_000);
  release();
  await eventually(() => referee.refused > 0);
  servers[owner].process.kill('SIGCONT');
  await eventually(() => servers[owner].log.includes('back in its cluster'));
  await expectNothingLost();
  expect(await bridge.flows()).toContain(line(50, 'output:3'));
});

test('the owner cut off from etcd', async () => {
  const { clients, cables, owner, confirmThrough, expectNothingLost } = await underLoad();
  for (const cable of cables[owner]) cable.cut();
  await confirmThrough(others(owner)[0]);
  const refusals = await Promise.all([
    clients[owner].write(flow('refused', 60)),
    clients[owner].get(nodeUrl()),
    clients[owner].get('/readyz'),
  ]);
  expect(refusals.map(({ status }) => status)).toEqual([503, 503, 503]);
  for (const cable of cables[owner]) cable.mend();
  await confirmThrough(owner);
  await expectNothingLost();
});

test('loss of the etcd leader', async () => {
  const { confirmThrough, expectNothingLost } = await underLoad();
  const leader = await etcd().leader();
  await etcd().kill(leader);
  onTestFinished(() => etcd().launch(leader));
  for (const member of [0, 1, 2]) await confirmThrough(member);
  await expectNothingLost();
});

test('loss of quorum: writes get 503, and the switch is left as it is', async () => {
  const { servers, clients, bridge, mods, confirmThrough, expectNothingLost } = await underLoad();
  await Promise.all([etcd().kill(0), etcd().kill(1)]);
  try {
    await eventually(() => servers.every(({ log }) => log.includes('has lost its lease')));
    const [flows, sent] = [await bridge.flows(), mods()];
    const replies = await Promise.all(clients.map((client) => client.write({ ...flow('refused', 60), table_id: 0 })));
    expect(replies.map(({ status, error }) => [status, error['error-app-tag']])).toEqual(
      Array(3).fill([503, 'unavailable']),
    );
    expect([await bridge.flows(), mods()]).toEqual([flows, sent]);
  } finally {
    etcd().launch(0);
    etcd().launch(1);
  }
  for (const member of [0, 1, 2]) await confirmThrough(member);
  await expectNothingLost();
});

test('a rolling restart: each member has handed its switch over when it exits', async () => {
  const { members, servers, prefix, expectNothingLost } = await underLoad();
  for (const index of [0, 1, 2]) {
    await members.ownerOf();
    await servers[index].kill('SIGTERM');
    const owner = await etcd().ctl('get', '--print-value-only', `${prefix}cluster/owners/openflow:1`);
    expect([servers[index].process.exitCode, others(index).includes(Number(owner.slice(1) || -1))]).toEqual([0, true]);
    await members.start(index);
  }
  await expectNothingLost();
});

test('a PUT of 100,000 flows is seen whole or not at all when its member dies while storing it', async () => {
  const { members, servers, clients, prefix } = await cluster('--cluster-lease', '10s');
  const count = async (member: number) => {
    const reply = await eventually(async () => {
      const answer = await clients[member].get(`${nodeUrl()}?content=config&fields=table(flow(id))`);
      return answer.status !== 503 && answer;
    });
    return reply.status === 404 ? 0 : reply.output[0]['flow-node-inventory:table'][0].flow.length;
  };
  const put = clients[0].putNode(manyFlows(100_000)).catch(() => undefined);
  await eventually(async () => (await etcd().keys(`${prefix}config/`)).length > 2, 100_000);
  await servers[0].kill();
  const expected = (await put)?.status === 201 ? [100_000] : [0, 100_000];
  const seen = await count(1);
  expect(expected).toContain(seen);
  await members.start(0);
  expect(await count(0)).toBe(await count(2));
});
