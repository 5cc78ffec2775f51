import { describe, expect, onTestFinished, test } from 'vitest';
import type { Controller } from '../../src/app/controller.js';
import { deferred } from '../../src/common/deferred.js';
import { creators, putInstance, routePlugin, SERVICES, TABLE } from '../services/support.js';
import { nodeUrl, WAIT } from '../support/client.js';
import {
  BAD_OUTPUT,
  flow,
  group,
  line,
  manyFlows,
  meter,
  metered,
  meterLine,
  output,
  toGroup,
} from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { useOpenVswitch } from '../support/lab.js';
import { Server } from '../support/server.js';
import { Tap } from '../support/tap.js';
import { Traffic } from '../support/traffic.js';

const { rig, addBridge } = useOpenVswitch();

const OLD = [
  meter(1),
  group(1, output(2)),
  flow('a', 1, toGroup(1)),
  flow('b', 2, undefined, metered(1)),
  flow('gone', 3),
];
const NEW = [
  meter(1, 200_000),
  meter(2),
  group(2, output(3)),
  flow('a', 1, toGroup(2)),
  flow('c', 2, undefined, metered(2)),
];

const rollBack = async (client, ...nodes: string[]) => (await client.rpc('flowkeeper:rollback', { nodes })).output;
const configOf = async (client, node = 1) => (await client.get(`${nodeUrl(node)}?content=config`)).json;

async function staged(settings = {}, extras = {}) {
  const setup = await rig(settings, extras);
  const { client, bridge } = setup;
  (await client.putNode(OLD, WAIT)).ok();
  const [tables, config] = [await bridge.tables(), await configOf(client)];
  await client.setUpgrade(true);
  await client.settled('staging');
  (await client.putNode(NEW, WAIT)).ok();
  return { ...setup, tables, config };
}

describe.each(['replace', 'diff'])('with the strategy %s', (strategy) => {
  test('a rollback after a restart is one bundle, loses no packet, and outlives a reconnect', async () => {
    const { lab, client, bridge, tap, reconnect, tables, config } = await staged({ 'arbitrator.strategy': strategy });
    const traffic = await Traffic.start(bridge, [1, 2]);
    onTestFinished(() => traffic.close());
    (await client.commit()).ok();
    await lab.restart();
    await client.settled();
    tap.forget();
    expect(await rollBack(client)).toEqual({ result: true, node: [{ id: 'openflow:1', outcome: 'rolled-back' }] });
    await traffic.advance(50);
    expect((await traffic.stop()).lost).toBe(0);
    expect(tap.writes().filter((kind) => /^(?:flow|group|commit)/.test(kind))).toEqual(['commit']);
    expect([await bridge.tables(), await configOf(client)]).toEqual([tables, config]);
    tap.forget();
    await reconnect();
    expect([tap.writes(), (await rollBack(client)).result]).toEqual([[], false]);
    expect((await client.rpc('flowkeeper:get-overview', {})).output['upgrade-in-progress']).toBe(false);
  });
});

test.each(['open', 'discarded'])(
  'before a commit, with the window %s, it restores config and sends nothing',
  async (state) => {
    const { client, bridge, tap, tables, config } = await staged();
    if (state === 'discarded') (await client.rpc('flowkeeper:discard-bundle')).ok();
    tap.forget();
    expect((await rollBack(client, 'openflow:1')).result).toBe(true);
    expect([(await client.settled()).window, tap.writes()]).toEqual([undefined, []]);
    expect([await bridge.tables(), await configOf(client)]).toEqual([tables, config]);
  },
);

test.each([
  ['remove', 3],
  ['keep', 2],
])('with foreign: %s, foreign rules come back and stay, and a failed entry stays in config', async (foreign, flows) => {
  const { client, bridge, reconnect } = await rig({ foreign });
  await client.install(flow('a', 1));
  await client.store(flow('bad', 2, BAD_OUTPUT));
  await client.settled();
  (await client.rpc('flowkeeper:open-bundle')).ok();
  await bridge.addFlows(line(9));
  const tables = await bridge.tables();
  (await client.putNode([flow('new', 5)], WAIT)).ok();
  (await client.commit()).ok();
  await rollBack(client);
  await reconnect();
  expect([await bridge.tables(), Object.keys(await client.entryStatuses())]).toEqual([tables, ['flow=bad']]);
  expect(Object.values(await configOf(client))[0][0]['flow-node-inventory:table'][0].flow).toHaveLength(flows);
});

test.each(['connected', 'away'])(
  'a new controller with an empty store rolls back a switch that is %s',
  async (where) => {
    const { lab, client, bridge, tap, reconnect } = await rig();
    (await client.putNode(OLD, WAIT)).ok();
    const tables = await bridge.tables();
    await lab.replace();
    (await client.putNode(NEW, WAIT)).ok();
    (await client.commit()).ok();
    if (where === 'away') tap.block();
    await client.settled(where === 'away' ? 'disconnected' : 'live');
    expect((await rollBack(client)).node[0].outcome).toBe(where === 'away' ? 'pending' : 'rolled-back');
    await reconnect();
    expect([await bridge.tables(), (await client.settled()).counts.installed]).toEqual([tables, OLD.length]);
  },
);

describe('a switch that is away for its rollback', () => {
  async function rolledBack() {
    const setup = await rig();
    const { client, bridge, tap } = setup;
    (await client.putNode(OLD, WAIT)).ok();
    await client.store(flow('gone', 3, BAD_OUTPUT), flow('never', 4, BAD_OUTPUT));
    await client.settled();
    const tables = await bridge.tables();
    (await client.rpc('flowkeeper:open-bundle')).ok();
    (await client.putNode(UPGRADED, WAIT)).ok();
    (await client.commit()).ok();
    tap.block();
    await client.settled('disconnected');
    expect((await rollBack(client, 'openflow:1')).node[0].outcome).toBe('pending');
    return { ...setup, tables };
  }
  const UPGRADED = [...NEW, flow('gone', 3, output(3)), flow('never', 4)];

  test('gets its old rules back once, also where it refuses their config', async () => {
    const { client, bridge, reconnect, tables } = await rolledBack();
    await reconnect();
    expect([await bridge.tables(), (await client.status()).counts.failed]).toEqual([tables, 2]);
    await bridge.ofctl('del-flows', 'ip,nw_dst=10.0.0.3');
    await reconnect();
    expect(await bridge.flows()).not.toContain(line(3));
  });

  test('goes straight to the config that was written since', async () => {
    const { client, tap, reconnect } = await rolledBack();
    (await client.putNode(UPGRADED)).ok();
    tap.forget();
    await reconnect();
    expect(tap.writes()).toEqual([]);
  });
});

test.each(['live', 'staging'])(
  'a switch that connects as %s while its config goes back follows in one bundle',
  async (phase) => {
    const [asked, released] = [deferred(), deferred()];
    const { lab, client, bridge, tap, tables, config } = await staged();
    (await client.commit()).ok();
    if (phase === 'staging') {
      (await client.rpc('flowkeeper:open-bundle')).ok();
      (await client.putNode([flow('later', 9)], WAIT)).ok();
    }
    const expected = phase === 'staging' ? await bridge.tables() : tables;
    tap.block();
    await client.settled('disconnected');
    lab.controller?.registerProvider('slow').config.addCommitHandler('opendaylight-inventory:nodes', async () => {
      asked.resolve();
      await released.promise;
    });
    const asking = rollBack(client, 'openflow:1');
    await asked.promise;
    await tap.unblock();
    await client.settled(phase);
    tap.forget();
    released.resolve();
    const { node } = await asking;
    await client.settled();
    const sent = tap.writes().filter((kind) => /^(?:flow|group|commit)/.test(kind));
    expect([node[0].outcome, sent]).toEqual(['pending', phase === 'live' ? ['commit'] : []]);
    expect(await bridge.tables()).toEqual(expected);
    if (phase === 'live') expect(await configOf(client)).toEqual(config);
  },
);

test('config that the switch never had, and revisions that are gone, do not keep it from its old tables', async () => {
  const { lab, client, bridge, tap, reconnect } = await rig({ 'revisions.max-size': '1' });
  (await client.putNode(OLD, WAIT)).ok();
  const tables = await bridge.tables();
  tap.block();
  await client.settled('disconnected');
  (await client.putNode(NEW)).ok();
  await lab.restart({ upgrade: true });
  await reconnect('staging');
  await client.install(flow('d', 4), flow('e', 5));
  (await client.commit()).ok();
  await rollBack(client);
  await reconnect();
  expect(await bridge.tables()).toEqual(tables);
});

test('service instances go back with what they made', async () => {
  const { client, bridge } = await rig({}, { plugins: [routePlugin()] });
  (await putInstance(client, 'old', { host: [1] }, WAIT)).ok();
  const state = async () => [
    await bridge.flows(),
    await creators(client),
    (await client.get(`${SERVICES}?content=config`)).json,
  ];
  const before = await state();
  (await client.rpc('flowkeeper:open-bundle')).ok();
  (await putInstance(client, 'old', { host: [2] })).ok();
  (await putInstance(client, 'new', { host: [3] }, WAIT)).ok();
  (await client.commit()).ok();
  await rollBack(client);
  expect(await state()).toEqual(before);
  await client.delete(`${SERVICES}/routes:route=old${WAIT}`);
  expect(await bridge.flows()).toEqual([]);
});

test('a service instance on two switches goes back although they are rolled back side by side', async () => {
  const onBoth = ({ host }, actions) => {
    for (const table of [TABLE, TABLE.replace('openflow:1', 'openflow:2')])
      actions.put(`${table}/flow=h`, flow('h', host[0]));
  };
  const { lab, client, bridge } = await rig({}, { plugins: [routePlugin(onBoth)] });
  const second = await addBridge(lab.openflow, 2n);
  await client.settled('live', 2);
  (await putInstance(client, 'both', { host: [1] }, WAIT)).ok();
  const state = async () => [
    await bridge.flows(),
    await second.flows(),
    (await client.get(`${SERVICES}?content=config`)).json,
  ];
  const before = await state();
  await client.setUpgrade(true);
  (await putInstance(client, 'both', { host: [2] }, WAIT)).ok();
  expect((await client.rpc('flowkeeper:commit-all', {})).output.result).toBe(true);
  const { config } = (lab.controller as Controller).registerProvider('slow');
  // The first switch's config is not stored before the second has its old tables too.
  let isFirst = true;
  config.addCommitHandler('opendaylight-inventory:nodes', async () => {
    if (isFirst)
      await eventuallyPasses(async () =>
        expect([await bridge.flows(), await second.flows()]).toEqual(before.slice(0, 2)),
      );
    isFirst = false;
  });
  await rollBack(client);
  expect(await state()).toEqual(before);
});

test('a switch that comes back empty inside a window gets its old tables at once, and keeps its window', async () => {
  const { lab, client, bridge, tables } = await staged();
  await lab.stop();
  await bridge.wipe();
  await lab.restart();
  await client.settled('staging');
  expect(await bridge.tables()).toEqual(tables);
  (await client.commit()).ok();
  expect(await bridge.flows()).toEqual([line(1, 'group:2'), line(2, 'meter:2,output:2')]);
});

test('with rollback-on-failure the switches before a failed one go back, and only those of the last upgrade do', async () => {
  const { lab, client, bridge } = await rig();
  const [second, third] = [await addBridge(lab.openflow, 2n), await addBridge(lab.openflow, 3n)];
  for (const node of [1, 2, 3]) (await client.putNode(manyFlows(2), WAIT, node)).ok();
  const old = await bridge.flows();
  const stage = async (node: number) => {
    (await client.rpc('flowkeeper:open-bundle', { 'node-id': node })).ok();
    (await client.putNode(manyFlows(5), WAIT, node)).ok();
  };
  await stage(3);
  (await client.commit(3)).ok();
  await second.limitFlows(3);
  await stage(1);
  await stage(2);
  const { node } = (await client.rpc('flowkeeper:commit-all', { 'rollback-on-failure': true })).output;
  expect(node.map(({ outcome }) => outcome)).toEqual(['rolled-back', 'failed']);
  expect([await bridge.flows(), await second.flows()]).toEqual([old, old]);
  expect((await rollBack(client)).node).toMatchObject([{ id: 'openflow:2' }]);
  expect(await third.flows()).toHaveLength(5);
});

describe('after kill -9', () => {
  async function serving() {
    const server = new Server();
    const tap = await Tap.start(server.openflow);
    onTestFinished(() => server.dispose().then(() => tap.close()));
    await server.start();
    const bridge = await addBridge(tap.address);
    tap.redial = () => bridge.redial(tap.address);
    const { client } = server;
    (await client.putNode(OLD, WAIT)).ok();
    const [tables, config] = [await bridge.tables(), await configOf(client)];
    (await client.rpc('flowkeeper:open-bundle')).ok();
    (await client.putNode(NEW, WAIT)).ok();
    async function killAt(kind: string, act: () => Promise<unknown>) {
      const { reached } = tap.hold(kind);
      const acting = act().catch(() => undefined);
      await reached;
      await server.kill();
      await acting;
      tap.block();
      await server.start();
    }
    return { client, bridge, tap, tables, config, killAt };
  }

  test('the meters of a commit that never arrived are put back', async () => {
    const { client, bridge, tap, tables, killAt } = await serving();
    await killAt('commit', () => client.commit());
    expect(await bridge.meters()).toEqual([meterLine(1, 200_000), meterLine(2)]);
    await tap.unblock();
    await client.settled('staging');
    expect(await bridge.tables()).toEqual(tables);
  });

  test('a commit that did arrive keeps its meters, and committing again keeps the way back', async () => {
    const { client, bridge, tap, tables, killAt } = await serving();
    await killAt('committed', () => client.commit());
    // Config cannot tell that it did.
    (await client.rpc('flowkeeper:undo', {})).ok();
    await tap.unblock();
    await client.settled('staging');
    expect(await bridge.meters()).toEqual([meterLine(1, 200_000), meterLine(2)]);
    (await client.putNode(NEW, WAIT)).ok();
    (await client.commit()).ok();
    await rollBack(client);
    expect(await bridge.tables()).toEqual(tables);
  });

  test.each(['meter_mod', 'open', 'commit', 'committed'])(
    'at its %s, a rollback has an alarm, and is finished on connect',
    async (kind) => {
      const { client, bridge, tap, tables, config, killAt } = await serving();
      (await client.commit()).ok();
      await killAt(kind, () => rollBack(client));
      expect((await client.status()).alarm).toContain('rollback is not finished');
      await tap.unblock();
      expect((await client.settled()).alarm).toBeUndefined();
      expect([await bridge.tables(), await configOf(client)]).toEqual([tables, config]);
    },
  );

  test('a commit that was not confirmed is rolled back', async () => {
    const { client, bridge, tap, tables, config, killAt } = await serving();
    await killAt('committed', () => client.rpc('flowkeeper:commit-all', { 'confirm-within': '1s' }));
    await tap.unblock();
    await eventuallyPasses(async () =>
      expect([await bridge.tables(), await configOf(client)]).toEqual([tables, config]),
    );
  });
});

describe('no way back takes flows off a switch:', () => {
  const HAND_MADE = Array.from({ length: 60 }, (_, index) => line(index + 1)).sort();
  async function handMade(settings = {}) {
    const setup = await rig(settings);
    await setup.bridge.addFlows(...HAND_MADE);
    await setup.reconnect();
    const isWhole = async () => {
      await setup.reconnect();
      expect(await setup.bridge.flows()).toEqual(HAND_MADE);
    };
    return { ...setup, isWhole };
  }

  test.each(['undo', 'cancel-commit'])('%s of a first write over its own flows', async (rpc) => {
    const { client, isWhole } = await handMade();
    (await client.putNode(manyFlows(70, output(3)), rpc === 'undo' ? WAIT : `${WAIT}&confirm-within=1h`)).ok();
    (await client.rpc(`flowkeeper:${rpc}`, {})).ok();
    await isWhole();
  });

  test('an undo that comes before the disk has what the write replaced', async () => {
    const { lab, client, isWhole } = await handMade();
    const { config, rpcs } = (lab.controller as Controller).registerProvider('slow');
    const [flag, asked] = ['odl-serviceutils-upgrade:upgrade-config', deferred()];
    config.addCommitHandler(flag, () => asked.promise);
    config.listen('opendaylight-inventory:nodes', ([change]) => {
      if (change && !change.before) config.post((draft) => draft.put(flag, { upgradeInProgress: false }));
    });
    rpcs.addValidator('flowkeeper:undo', () => asked.resolve());
    const { revision } = (await client.putNode(manyFlows(70, output(3)), `${WAIT}&report=true`)).output;
    (await client.rpc('flowkeeper:undo', { revision })).ok();
    await isWhole();
  });

  test('a rollback of entries that had the keys of kept flows', async () => {
    const { client, isWhole } = await handMade({ foreign: 'keep' });
    await client.install(flow('f1', 1));
    (await client.rpc('flowkeeper:open-bundle')).ok();
    (await client.putNode(manyFlows(60, output(3)), WAIT)).ok();
    await rollBack(client);
    await isWhole();
  });

  test('a rollback before it has connected', async () => {
    const { lab, client, tap, isWhole } = await handMade();
    tap.block();
    await lab.replace();
    (await client.putNode(manyFlows(60))).ok();
    expect((await rollBack(client)).node[0].outcome).toBe('pending');
    await tap.unblock();
    await client.settled();
    await isWhole();
  });

  test('an unconfirmed write under an unconfirmed commit, with a new window on top, and an undo after that', async () => {
    const { client, bridge, reconnect } = await rig();
    await bridge.ofctl('add-group', 'group_id=1,type=all,bucket=output:2');
    await bridge.addFlows(line(1, 'group:1'));
    const tables = await bridge.tables();
    (await client.rpc('flowkeeper:open-bundle')).ok();
    (await client.putNode([group(1, output(3))], `${WAIT}&confirm-within=1h`)).ok();
    (await client.rpc('flowkeeper:commit-all', { 'confirm-within': '1h' })).ok();
    (await client.rpc('flowkeeper:open-bundle')).ok();
    await reconnect('staging');
    (await client.rpc('flowkeeper:cancel-commit', {})).ok();
    expect((await client.rpc('flowkeeper:undo', {})).error['error-message']).toContain('adoption');
    await reconnect();
    expect(await bridge.tables()).toEqual(tables);
  });

  test('a rollback of an upgrade that it was away for', async () => {
    const { client, bridge, tap, reconnect } = await staged();
    (await client.commit()).ok();
    await client.setUpgrade(false);
    const tables = await bridge.tables();
    tap.block();
    await client.settled('disconnected');
    await client.setUpgrade(true);
    expect((await rollBack(client)).node).toBeUndefined();
    await client.setUpgrade(false);
    await reconnect();
    expect(await bridge.tables()).toEqual(tables);
  });
});
