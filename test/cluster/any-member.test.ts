import { spawnSync } from 'node:child_process';
import { expect, onTestFinished, test } from 'vitest';
import { SimulatedAgent } from '../../src/testing/simulated-agent.js';
import { commandLine, fileWith } from '../support/cli.js';
import { nodeRef, nodeUrl, portRef, TOPOLOGY, tableUrl, WAIT } from '../support/client.js';
import { BAD_OUTPUT, flow, line, manyFlows, output } from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { Lab } from '../support/lab.js';
import { SWITCH_TYPE } from '../support/members.js';
import { MAIN, Server } from '../support/server.js';
import { useCluster } from './support.js';

const { cluster, etcd } = useCluster();

test('a member to which a switch is not connected confirms, plans, reads and calls as its owner would', async () => {
  const { clients, connect } = await cluster();
  const { bridge } = await connect(1, [1]);
  const [client, atOwner] = clients;
  (
    await client.putNode(
      manyFlows(200, output(2)).map((each) => ({ ...each, cookie: '18446744073709551614' })),
      WAIT,
    )
  ).ok();
  expect(await bridge.flows()).toHaveLength(200);
  const refusal = await client.write({ ...flow('bad', 999, BAD_OUTPUT), table_id: 0 }, WAIT);
  expect(refusal.error).toMatchObject({
    'error-message': expect.stringContaining('OFPBAC_BAD_OUT_PORT'),
    'error-path': expect.stringContaining("flow[id='bad']"),
  });
  const plan = (await client.write({ ...flow('f1', 1, output(3)), table_id: 0 }, '?dry-run=true')).output;
  expect(plan.node[0]).toMatchObject({ changed: 1, added: 0 });
  expect(await client.status()).toMatchObject({
    ...(await atOwner.status()),
    owner: 'm1',
    counts: { installed: 200, failed: 1 },
  });

  const [{ flow: state }] = await client.state(tableUrl());
  expect([state.length, state[0].cookie]).toEqual([200, '18446744073709551614']);
  expect((await client.state(nodeUrl()))[0]['node-connector']).toHaveLength(4);
  expect(
    (await client.call('opendaylight-direct-statistics:get-flow-statistics')).output['flow-and-statistics-map-list'],
  ).toHaveLength(200);
  (await client.call('sal-flow:add-flow', { ...flow('x', 500), id: undefined, table_id: 0 })).ok();
  (
    await client.rpc('sal-bulk-flow:add-flows-rpc', {
      'bulk-flow-item': [{ node: nodeRef(), ...flow('x', 501), id: undefined, table_id: 0 }],
    })
  ).ok();
  expect(await bridge.flows()).toEqual(expect.arrayContaining([line(500), line(501)]));
  (await client.rpc('reconciliation:reconcile', { 'reconcile-all-nodes': true })).ok();
  await eventuallyPasses(async () =>
    expect(
      (await client.state('/rests/data/reconciliation:reconciliation-counter'))['reconcile-counter'],
    ).toMatchObject([{ 'success-count': 1 }]),
  );
  expect((await client.call('sal-echo:send-echo', {}, 7)).error['error-app-tag']).toBe('not-connected');
});

test("a member takes lines with the owner's ports, and writes again only what the owner has not installed", async () => {
  const { clients, connect } = await cluster();
  const { bridge } = await connect(1, [1]);
  const [client] = clients;
  await client.install(flow('kept', 1), flow('named', 2));
  await client.store(flow('bad', 3, BAD_OUTPUT));
  const [{ 'node-connector': ports }] = await client.state(nodeUrl());
  const name = ports.find(({ id }) => id === 'openflow:1:2')['flow-node-inventory:name'];
  const apply = (...lines: string[]) =>
    commandLine(client.base)('apply', fileWith('f', lines.join('\n')), '--node', '1', '--wait', '--json');
  const tag = async () => (await client.get(`${tableUrl()}/flow=kept?content=config`)).headers.etag;
  const before = await tag();
  expect((await apply(line(1), line(2, name))).json.node).toMatchObject([{ added: 0, changed: 1, removed: 0 }]);
  expect([await tag(), await bridge.flows()]).toEqual([before, [line(1), line(2)]]);
  const port = BAD_OUTPUT['output-action']['output-node-connector'];
  expect(await apply(line(3, `output:${port}`))).toMatchObject({
    code: 1,
    err: expect.stringMatching(/f:1:1: error: .*OFPBAC_BAD_OUT_PORT/),
  });
});

test('a wait that began before the switch had an owner follows it there', async () => {
  const { clients, connect } = await cluster();
  const confirmed = clients[0].write({ ...flow('early', 1), table_id: 0 }, WAIT);
  await eventuallyPasses(async () => (await clients[2].get(nodeUrl())).ok());
  const { bridge } = await connect(1, [2]);
  expect([(await confirmed).status, await bridge.flows()]).toEqual([201, [line(1)]]);
});

test('commit-all, event streams and the topology cover switches of different owners', async () => {
  const { clients, connect } = await cluster('--table-miss', '--topology-interval', '200ms');
  const [client] = clients;
  const [notifications, changes] = [await client.subscribe('json/NETCONF'), await client.subscribe('json/config')];
  const [one, two] = [await connect(1, [1]), await connect(2, [2])];
  await one.bridge.wire(2, two.bridge, 1);
  const linksAre = (expected: string[]) =>
    eventuallyPasses(async () => {
      for (const each of clients)
        expect(((await each.state(TOPOLOGY))[0].link ?? []).map((link) => link['link-id'])).toEqual(expected);
    });
  await linksAre(['openflow:1:2', 'openflow:2:1']);
  await two.bridge.receive(3, `${'02'.repeat(12)}88b5${'00'.repeat(46)}`);
  await eventually(() =>
    notifications.some((event) => event.includes('packet-received') && event.includes(portRef(3, 2))),
  );

  await clients[1].setUpgrade(true);
  for (const node of [1, 2]) (await clients[2].putNode([flow('new', node)], WAIT, node)).ok();
  expect(await two.bridge.flows()).not.toContain(line(2));
  expect((await client.rpc('flowkeeper:commit-all', { canaries: ['openflow:2'] })).output).toMatchObject({
    result: true,
    node: [
      { order: 2, outcome: 'committed' },
      { order: 1, outcome: 'committed' },
    ],
  });
  expect([await one.bridge.flows(), await two.bridge.flows()]).toEqual(
    [1, 2].map((node) => expect.arrayContaining([line(node)])),
  );
  await eventually(() => changes.length === 3);

  await two.bridge.ofctl('mod-port', '1', 'down');
  await linksAre([]);
  two.taps[2].block();
  await eventuallyPasses(async () => expect((await client.state(TOPOLOGY))[0].node).toHaveLength(1));
  await eventuallyPasses(() => expect(notifications.filter((event) => event.includes('node-removed'))).toHaveLength(1));
});

test('switches are spread evenly, also after a member returns, and each has one master and two slaves', async () => {
  const { members, servers, clients, connect } = await cluster();
  const bridges = [];
  for (let node = 1; node <= 6; node++) bridges.push((await connect(node)).bridge);
  const spreadIs = (expected: number[]) =>
    eventuallyPasses(async () => {
      const { entities } = (await clients[0].rpc('odl-entity-owners:get-entities', {})).output;
      expect(['m0', 'm1', 'm2'].map((name) => entities.filter((each) => each['owner-node'] === name).length)).toEqual(
        expected,
      );
    }, 60_000);
  await spreadIs([2, 2, 2]);
  await servers[2].kill('SIGTERM');
  await spreadIs([3, 3, 0]);
  await members.start(2);
  await spreadIs([2, 2, 2]);
  await eventuallyPasses(async () => {
    const roles = (await bridges[0].ovs.vsctl('--bare', '--columns=role', 'list', 'controller'))
      .split(/\s+/)
      .filter(Boolean);
    expect(roles.sort()).toEqual([...Array(6).fill('master'), ...Array(12).fill('slave')]);
  }, 60_000);
});

test("a switch that has seen another cluster's generation ids is taken over, and they go on growing", async () => {
  const { members, servers, clients } = await cluster();
  const sims = [0, 1].map(() => new SimulatedAgent(1n));
  onTestFinished(() => void sims.map((sim) => sim.disconnect()));
  sims[0].generationId = 2n ** 62n;
  await sims[0].connect(servers[0].openflow);
  await clients[2].settled();
  expect([sims[0].role, sims[0].generationId]).toEqual(['master', 2n ** 62n + 1n]);
  sims[1].generationId = sims[0].generationId;
  await sims[1].connect(servers[1].openflow);
  await members.ownerOf(1, 2);
  sims[0].disconnect();
  await eventually(() => sims[1].role === 'master');
  expect(sims[1].generationId).toBeGreaterThan(sims[0].generationId);
});

test('what keeps a member from starting gets one clear line', async () => {
  const { prefix } = await cluster();
  const server = new Server();
  onTestFinished(() => server.dispose());
  const joining = ['--etcd', String(etcd().urls), '--etcd-prefix', prefix, '--cluster-lease', '2s'];
  await expect(server.start(...joining, '--member', 'm1')).rejects.toThrow('another process is member m1');
  const failure = (...flags: string[]) =>
    spawnSync(process.execPath, [MAIN, 'serve', ...flags], { encoding: 'utf8', timeout: 60_000 }).stderr;
  expect(failure(...joining)).toMatch(/^flowkeeper: with --etcd, give this member a name.*\n$/);
  expect(failure('--etcd', '127.0.0.1:1', '--member', 'a', '--etcd-timeout', '300ms')).toMatch(
    /^flowkeeper: cannot use etcd at http:\/\/127.0.0.1:1: .*\n$/,
  );
  expect(failure(...joining, '--member', 'a', '--cluster-listen', '0.0.0.0:0')).toContain('--cluster-advertise');
});

test('alone, the member owns every switch', async () => {
  const lab = await Lab.start();
  await lab.attach();
  const ask = (name) => lab.client.rpc('odl-entity-owners:get-entity-owner', { type: SWITCH_TYPE, name });
  expect([(await ask('openflow:1')).output, (await ask('openflow:2')).status]).toEqual([
    { 'owner-node': 'member-1' },
    204,
  ]);
});

test('LLDP and polling are controlled through any member, and one that restarts follows the others', async () => {
  const { clients, servers, members, connect } = await cluster();
  const { bridge } = await connect(1, [1]);
  const controls = async (client) => ({
    ...(await client.rpc('lldp-speaker:get-lldp-flood-interval', {})).output,
    ...(await client.rpc('statistics-manager-control:get-statistics-work-mode', {})).output,
  });
  (await clients[0].rpc('lldp-speaker:set-lldp-flood-interval', { interval: 9 })).ok();
  (await clients[2].rpc('statistics-manager-control:change-statistics-work-mode', { mode: 'FULLY_DISABLED' })).ok();
  const expected = { interval: '9', mode: 'FULLY_DISABLED' };
  expect(await Promise.all(clients.map(controls))).toEqual([expected, expected, expected]);

  const tables = { 'updated-table': { 'table-features': [{ 'table-id': 1, name: 'acl' }] } };
  (await clients[0].call('sal-table:update-table', tables)).ok();
  expect(await bridge.ofctl('dump-table-features')).toContain('table 1 ("acl")');
  expect((await clients[0].call('sal-async-config:get-async')).output).toHaveProperty('port-status-mask');

  await servers[0].kill('SIGTERM');
  await members.start(0);
  await eventuallyPasses(async () => expect(await controls(clients[0])).toEqual(expected));
});
