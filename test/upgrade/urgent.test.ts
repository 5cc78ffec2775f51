import { expect, test } from 'vitest';
import { commandLine, fileWith } from '../support/cli.js';
import { nodeUrl, tableUrl, WAIT } from '../support/client.js';
import { text } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { Lab, type LabSettings, polling, useOpenVswitch } from '../support/lab.js';
import { NO_LLDP, withPorts } from '../support/ports.js';

const { rig, ovs } = useOpenVswitch();

const NOW = `${WAIT}&now`;
const entry = (id: string, rule: string) => ({ id, ...text(rule) });
const ROUTE = 'priority=5,in_port=1 actions=output:2';
const REROUTE = 'priority=5,in_port=1 actions=output:3';
const KEPT = 'priority=6,in_port=2 actions=output:1';
const STAGED = 'priority=7,arp actions=drop';
const BLOCK = 'priority=9,ip,nw_src=10.6.6.6 actions=drop';

/** A switch with two flows, and a window with a third staged. */
async function staging(settings: LabSettings = {}) {
  const setup = withPorts(await rig({ ...NO_LLDP, ...settings }));
  const { client, bridge } = setup;
  await client.install(entry('route', ROUTE), entry('kept', KEPT));
  await client.setUpgrade(true);
  await client.settled('staging');
  await client.install(entry('staged', STAGED));
  const has = async (...rules: string[]) => expect(await bridge.tables()).toEqual(rules);
  const now = async (item: object) => (await client.write(item, NOW)).ok();
  const call = async (name: string, input = {}) => (await client.rpc(`flowkeeper:${name}`, input)).ok().output;
  const ids = async () =>
    (await call('find-rules', { 'node-id': 1 })).rule.map(({ id, state }) => `${id} ${state}`).sort();
  async function rollBack(...installed: string[]) {
    const output = await call('rollback', { report: true });
    expect(output.result).toBe(true);
    await client.settled('live');
    await call('get-overview');
    expect(await ids()).toEqual(installed.map((id) => `${id} installed`));
    return output;
  }
  return { ...setup, has, now, call, ids, rollBack, run: commandLine(client.base) };
}

test.each(['replace', 'diff'])(
  'with %s, an urgent write forwards at once, and the commit and the rollback keep it',
  async (strategy) => {
    const { client, has, now, rollBack, delivers } = await staging({ 'arbitrator.strategy': strategy });
    const plain = (await client.write(entry('route', REROUTE), WAIT)).ok();
    expect(plain.headers['flowkeeper-delivery']).toBe('staged');
    await has(ROUTE, KEPT);

    // Config has this version already, so the write has no revision.
    expect((await now(entry('route', REROUTE))).headers['flowkeeper-delivery']).toBeUndefined();
    await has(REROUTE, KEPT);
    await delivers({ 2: 0, 3: 10 });
    const report = (await client.write(entry('block', BLOCK), `${NOW}&report=true`)).output;
    expect(report.node).toMatchObject([{ added: 1, delivery: 'confirmed' }]);
    await client.delete(`${tableUrl()}/flow=kept${NOW}`);
    await has(REROUTE, BLOCK);

    (await client.commit()).ok();
    await has(REROUTE, STAGED, BLOCK);
    await now(entry('later', 'priority=1 actions=drop'));
    const { dropped } = await rollBack('block', 'route');
    expect(dropped.map(({ number }) => Number(number))).not.toContain(Number(report.revision));
    await has(REROUTE, BLOCK);

    // Urgent writes have no special status in the next upgrade.
    await client.delete(`${tableUrl()}/flow=block${WAIT}`);
    await client.setUpgrade(true);
    await client.settled('staging');
    await now(entry('other', KEPT));
    await has(REROUTE, KEPT);
  },
);

test("on a new controller it replaces and removes the previous one's rules, and brings the group that it needs", async () => {
  const { lab, client, has, now, rollBack, call } = await staging();
  await call('rollback');
  await lab.replace(polling('0'));
  await client.settled('staging');
  const shown = async () => (await client.state(tableUrl()))[0].flow.map(({ priority }) => priority).sort();
  expect(await shown()).toEqual([5, 6]);
  const group = 'group_id=4,type=all,bucket=actions=output:3';
  await client.install(
    entry('again', KEPT),
    { 'group-id': 4, ...text('type=all,bucket=output:3') },
    entry('staged', STAGED),
  );
  await now(entry('mine', 'priority=5,in_port=1 actions=group:4'));
  await client.delete(`${tableUrl()}/flow=again${NOW}`);
  await has('priority=5,in_port=1 actions=group:4', group);

  expect(await shown()).toEqual([5]);
  const refused = await client.send('DELETE', `${nodeUrl()}/group=4${NOW}`);
  expect(refused.error['error-message']).toContain('group 4 stays in the old tables, where other rules use it');
  await now({ 'group-id': 4, ...text('type=all,bucket=output:3') });
  await lab.restart();
  await client.settled('staging');
  await rollBack('4', 'mine');
  await has('priority=5,in_port=1 actions=group:4', group);
});

test('it takes every earlier version of its entry off the switch, and a shadowed entry takes over', async () => {
  const { client, has, now, rollBack, call } = await staging();
  await call('rollback');
  await client.store(entry('spare', 'priority=6,in_port=2 actions=output:3'));
  await client.settled('live');
  await client.setUpgrade(true);
  await client.settled('staging');
  await client.install(entry('route', 'priority=4,in_port=1 actions=output:2'));
  await now(entry('route', 'priority=3,in_port=1 actions=output:3'));
  await now(entry('route', 'priority=2,in_port=1 actions=output:3'));
  await client.delete(`${tableUrl()}/flow=kept${NOW}`);
  await has('priority=2,in_port=1 actions=output:3', 'priority=6,in_port=2 actions=output:3');

  // Its removal is staged, and then becomes urgent.
  await client.delete(`${tableUrl()}/flow=spare${WAIT}`);
  const edit = [{ 'edit-id': '1', operation: 'remove', target: '/flow=spare' }];
  const patch = { 'ietf-yang-patch:yang-patch': { 'patch-id': 'p', edit } };
  (await client.send('PATCH', tableUrl() + NOW, patch, { 'content-type': 'application/yang-patch+json' })).ok();
  await has('priority=2,in_port=1 actions=output:3');
  await rollBack('route');
});

test('under another id it replaces a rule whose removal is staged, and a rollback does not put that one back', async () => {
  const { client, has, now, rollBack } = await staging();
  await client.delete(`${tableUrl()}/flow=route${WAIT}`);
  await now(entry('zebra', REROUTE));
  await rollBack('kept', 'zebra');
  await has(REROUTE, KEPT);
});

test('a switch that is away, has rebooted or is held gets it too, also when it is rolled back meanwhile', async () => {
  const { client, bridge, tap, holds, now, call, ids } = await staging();
  const whileAway = async (change: () => Promise<unknown>) => {
    tap.block();
    await client.settled('disconnected');
    await change();
    await tap.unblock();
  };
  await whileAway(async () => {
    expect((await client.write(entry('route', REROUTE), '?now=true&report=true')).output.node[0].delivery).toBe('away');
  });
  await holds(REROUTE, KEPT);
  await whileAway(() => bridge.wipe());
  await holds(REROUTE, KEPT);
  await call('discard-bundle', { 'node-id': 1 });
  await now(entry('block', BLOCK));
  expect(await bridge.tables()).toEqual([REROUTE, KEPT, BLOCK]);
  await whileAway(async () => {
    await client.delete(`${tableUrl()}/flow=kept?now`);
    await call('rollback');
  });
  await holds(REROUTE, BLOCK);
  await client.settled('live');
  expect(await ids()).toEqual(['block installed', 'route installed']);
});

test('a write that the switch refuses changes nothing there, raises an alarm, and holds up no other', async () => {
  const { client, has, now, rollBack } = await staging();
  const refused = await client.write(entry('route', 'priority=4,in_port=1 actions=output:70000'), NOW);
  expect(refused.error).toMatchObject({
    'error-app-tag': 'not-installed',
    'error-message': expect.stringMatching(
      /"route" in table 0 is only staged, since the switch refused .*BAD_OUT_PORT/,
    ),
  });
  await now(entry('block', BLOCK));
  await has(ROUTE, KEPT, BLOCK);
  expect((await client.status()).alarm).toContain('the urgent write of flow "route" in table 0 is only staged');
  await rollBack('block', 'kept', 'route');
  await has(ROUTE, KEPT, BLOCK);
});

test('it follows a port that it names, and a rule that it has deleted does not return with its port', async () => {
  const { client, holds, now, call, plug, unplug, rollBack } = await staging();
  await call('rollback');
  await plug('vm', 10);
  await eventuallyPasses(() => client.install(entry('old', 'priority=8,in_port=vm actions=output:1')));
  await client.setUpgrade(true);
  await client.settled('staging');
  await now(entry('new', 'priority=9,in_port=vm actions=drop'));
  await unplug('vm');
  await holds(ROUTE, KEPT);
  await client.delete(`${tableUrl()}/flow=old${NOW}`);
  (await client.write(entry('late', 'priority=7,in_port=vm actions=output:3'), '?now')).ok();
  await plug('vm', 11);
  const moved = [ROUTE, KEPT, 'priority=7,in_port=11 actions=output:3', 'priority=9,in_port=11 actions=drop'];
  await holds(...moved);
  await rollBack('kept', 'late', 'new', 'route');
  await holds(...moved);
});

test('in a window on an unconfirmed commit it outlives the deadline, and cannot await a confirmation itself', async () => {
  const { client, has, holds, now, call, ids } = await staging();
  const refused = await client.write(entry('block', BLOCK), '?now&confirm-within=1m');
  expect([refused.status, refused.error['error-message']]).toEqual([400, expect.stringContaining('cannot await')]);
  await call('commit-all', { 'confirm-within': '1h' });
  await call('open-bundle', { 'node-id': 1 });
  await now(entry('block', BLOCK));
  await has(ROUTE, KEPT, STAGED, BLOCK);
  await call('cancel-commit');
  await holds(ROUTE, KEPT, BLOCK);
  await client.settled('live');
  expect(await ids()).toEqual(['block installed', 'kept installed', 'route installed']);
});

test('the command line writes, deletes and undoes with --now, and status warns of a port that has gone down', async () => {
  const { lab, client, bridge, has, run } = await staging();
  await ovs().appctl('netdev-dummy/set-admin-state', `${bridge.name}p2`, 'down');
  await eventuallyPasses(async () => expect((await client.status())['down-ports']).toEqual([`${bridge.name}p2`]));
  await lab.restart();
  await client.settled('staging');
  expect((await run('status')).out).toMatch(/port \w+p2 has gone down while writes are staged.*--now/);

  const file = fileWith('reroute.flows', `${REROUTE}\n${BLOCK}\n`);
  expect((await run('apply', file, '--node', '1', '--owner', 'noc', '--take-over')).out).toContain('staged until');
  expect(await run('apply', file, '--node', '1', '--owner', 'noc', '--now')).toMatchObject({
    code: 0,
    out: expect.stringContaining('confirmed by the switch'),
  });
  await has(REROUTE, KEPT, BLOCK);
  expect((await run('delete', '1', '--id', 'kept', '--now')).code).toBe(0);
  await has(REROUTE, BLOCK);
  expect((await run('undo', '--now')).code).toBe(0);
  await has(REROUTE, KEPT, BLOCK);
  expect((await run('upgrade', 'rollback')).code).toBe(0);
  await client.settled('live');
  const { rule } = (await client.rpc('flowkeeper:find-rules', { 'node-id': 1, owner: 'noc' })).output;
  expect(rule.map(({ state }) => state)).toEqual(['installed', 'installed']);
  expect((await client.status())['down-ports']).toBeUndefined();
});

test('a stream of urgent writes from a plugin fails no commit, on a switch with bundles or without', async () => {
  for (const hasBundles of [true, false]) {
    const lab = await Lab.start({ 'arbitrator.without-bundles': 'ordered', upgrade: true });
    const sim = lab.simulate();
    sim.hasBundles = hasBundles;
    await lab.attach('staging', sim);
    const app = lab.controller.registerConsumer('app');
    const write = async (host: number) => {
      const flow = { id: `h${host}`, text: `ip,nw_dst=10.0.0.${host} actions=output:1` };
      const path = `opendaylight-inventory:nodes/node=openflow:1/table=0/flow=h${host}`;
      const commit = await app.config.update((draft) => draft.put(path, flow), { now: true });
      await app.confirm(commit);
      expect(app.stagedOn(commit)).toEqual([]);
    };
    await write(0);
    const writing = (async () => {
      for (let host = 1; host < 30; host++) await write(host);
    })();
    expect((await lab.client.commit()).output.result).toBe(true);
    await writing;
    expect((await lab.client.settled('live')).counts.installed).toBe(30);
    expect(() => app.config.update(() => undefined, { urgent: true })).toThrow(/"now" and "transient"/);
  }
});
