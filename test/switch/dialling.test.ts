import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { endpoints } from '../../src/settings/endpoint.js';
import { Backoff } from '../../src/switch/transport/backoff.js';
import { commandLine } from '../support/cli.js';
import { EtcdCluster } from '../support/etcd.js';
import { eventuallyPasses } from '../support/eventually.js';
import { Lab, temporaryFolder, useOpenVswitch } from '../support/lab.js';
import { Authority } from '../support/pki.js';
import { privateLoopback } from '../support/server.js';

const { addBridge, ovs } = useOpenVswitch();

const FLOW = 'priority=7,in_port=1 actions=output:2';
const overviewOf = async ({ client }: Lab) => (await client.rpc('flowkeeper:get-overview', {})).output;

test('targets are read as ovs-ofctl reads them, and pauses double until a connection lasts', () => {
  expect(endpoints.parse('unix:br0.mgmt, tcp:[::1],tcp:[::1]:6653,ssl:leaf-1:7')).toEqual([
    { transport: 'unix', path: 'br0.mgmt' },
    { transport: 'tcp', host: '::1', port: 6653 },
    { transport: 'ssl', host: 'leaf-1', port: 7 },
  ]);
  for (const text of ['br0', 'ptcp:6653', 'tcp:6653', 'tcp:a:0', 'unix:'])
    expect(endpoints.parse(text)).toBeUndefined();
  const backoff = new Backoff();
  expect(Array.from({ length: 9 }, () => backoff.afterFailure())).toEqual([
    100, 200, 400, 800, 1600, 3200, 6400, 8000, 8000,
  ]);
  expect([5, 5, 5, 60_000].map((ms) => backoff.afterConnection(ms))).toEqual([200, 400, 800, 100]);
});

test('bridges are dialled by unix:, tcp: and ssl: without a flush, and one that fails is an alarm until it is mended', async () => {
  const host = privateLoopback();
  const authority = new Authority(temporaryFolder());
  const [ours, theirs] = [authority.issue('controller', host), authority.issue('edge', '127.0.0.9')];
  await ovs().vsctl('set-ssl', theirs.key, theirs.cert, authority.cert);
  const bridges = [await addBridge('', 1n), await addBridge('', 2n), await addBridge('', 3n)];
  const old = await addBridge('', 4n, 'OpenFlow10');
  await ovs().vsctl('set-controller', bridges[1].name, `ptcp:6001:${host}`);
  await ovs().vsctl('set-controller', bridges[2].name, `pssl:6002:${host}`);
  for (const bridge of bridges) await bridge.addFlows(FLOW);
  const targets = [bridges[0].target, `tcp:${host}:6001`, `ssl:${host}:6002`, old.target];
  await expect(Lab.start({ connect: targets.join() })).rejects.toThrow('ssl: needs --openflow-cert');
  const tls = { 'openflow-cert': ours.cert, 'openflow-key': ours.key, 'openflow-ca': authority.cert };
  const flags = Object.entries(tls).flatMap(([name, file]) => [`--${name}`, file]);
  const alone = commandLine('', { XDG_STATE_HOME: temporaryFolder() });
  expect((await alone('config', '--bridge', targets[2], ...flags)).out).toContain(FLOW);
  const lab = await Lab.start({ connect: targets.join(), ...tls });
  for (const [index, bridge] of bridges.entries()) {
    await lab.client.settled('live', BigInt(index + 1), targets[index]);
    expect(await bridge.flows()).toEqual([FLOW]);
  }
  await eventuallyPasses(async () =>
    expect((await overviewOf(lab)).alarm).toEqual([
      expect.stringContaining(`ovs-vsctl set bridge ${old.name} protocols=OpenFlow13,OpenFlow10`),
    ]),
  );
  await ovs().vsctl('set', 'bridge', old.name, 'protocols=OpenFlow13');
  await lab.client.settled('live', 4n);
  expect((await overviewOf(lab)).alarm).toBeUndefined();

  await lab.client.call('flowkeeper:adopt');
  await ovs().restartDaemon();
  await eventuallyPasses(async () => expect(await bridges[0].flows()).toEqual([FLOW]));

  const stranger = new Authority(temporaryFolder());
  await lab.restart({ connect: `${targets[2]},unix:${join(ovs().dir, 'none.mgmt')}`, 'openflow-ca': stranger.cert });
  await eventuallyPasses(async () =>
    expect((await overviewOf(lab)).alarm.sort()).toEqual([
      expect.stringContaining('its certificate is not trusted'),
      expect.stringContaining('there is no such socket'),
    ]),
  );
});

test('every member of a cluster dials, and the next one carries on with an open window', async () => {
  const etcd = await EtcdCluster.start(1);
  onTestFinished(() => etcd.stop());
  const bridge = await addBridge('');
  const shared = { connect: bridge.target, etcd: String(etcd.urls), 'etcd-prefix': `/${randomUUID()}/` };
  const first = await Lab.start({ ...shared, member: 'm0' });
  await first.client.settled('live');
  const second = await Lab.start({ ...shared, member: 'm1' });
  await bridge.addFlows(FLOW);
  await second.client.call('flowkeeper:adopt');
  await second.client.setUpgrade(true);
  await second.client.settled('staging');
  await first.stop();
  await eventuallyPasses(async () =>
    expect((await overviewOf(second)).node).toMatchObject([{ owner: 'm1', phase: 'staging' }]),
  );
  expect(await bridge.flows()).toEqual([FLOW]);
  await second.client.commit();
  await second.client.settled('live');
  expect(await bridge.flows()).toEqual([FLOW]);
});
