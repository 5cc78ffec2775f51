import { describe, expect, test } from 'vitest';
import { nodeUrl, tableUrl, WAIT } from '../support/client.js';
import {
  apply,
  BAD_OUTPUT,
  ethernet,
  flow,
  group,
  groupLine,
  instructions,
  line,
  meter,
  metered,
  meterLine,
  output,
  toGroup,
} from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { type LabSettings, useOpenVswitch } from '../support/lab.js';

const { rig, setBundleIdleTimeout } = useOpenVswitch();

const OLD = [line(1, 'group:1'), line(2), groupLine(1, 'output:2')];

/** A switch with old tables, under a new controller that has an empty datastore and an open window. */
async function upgrading(settings: LabSettings = {}) {
  const setup = await rig();
  await setup.client.install(group(1, output(2)), flow('a', 1, toGroup(1)), flow('b', 2));
  await setup.lab.replace(settings);
  await setup.client.settled('staging');
  setup.tap.forget();
  return setup;
}

describe('an upgrade window', () => {
  test('hides staged changes until the commit, which leaves exactly what was staged', async () => {
    const { client, bridge, tap } = await upgrading();
    expect((await client.get(`${nodeUrl()}?content=nonconfig`)).status).toBe(200);
    expect((await client.rpc('arbitrator-reconcile:get-active-bundle')).output).toEqual({ result: expect.any(Number) });

    await client.install(group(2, output(3)), flow('a', 1, toGroup(2)), flow('c', 3));
    expect((await client.status()).counts).toMatchObject({ staged: 3, installed: 0 });
    expect(await bridge.tables()).toEqual(OLD);
    expect(tap.writes()).toEqual(['bundled group_mod', 'bundled flow_mod', 'bundled flow_mod']);

    expect((await client.commit()).json).toEqual({ 'arbitrator-reconcile:output': { result: true } });
    expect(await bridge.tables()).toEqual([line(1, 'group:2'), line(3), groupLine(2, 'output:3')]);
    expect(await client.status()).toMatchObject({ phase: 'live', counts: { staged: 0, installed: 3 } });
  });

  test('is gone after the commit, and later writes go out as plain messages', async () => {
    const { client, bridge, tap } = await upgrading();
    await client.commit();
    tap.forget();
    await client.install(group(5, output(2)), flow('late', 9));
    expect(tap.writes()).toEqual(['group_mod', 'flow_mod']);
    expect(await bridge.tables()).toEqual([line(9), groupLine(5, 'output:2')]);
    expect((await client.rpc('arbitrator-reconcile:get-active-bundle')).status).toBe(204);
    expect((await client.commit()).output).toEqual({ result: false });
  });

  test('takes in config that was written before the switch connected', async () => {
    const { lab, client, bridge, tap } = await rig();
    await client.install(flow('old', 1));
    tap.block();
    await lab.replace();
    await client.store(flow('early', 2));
    await tap.unblock();
    await client.settled('staging');
    expect(await bridge.flows()).toEqual([line(1)]);
    await client.commit();
    expect(await bridge.flows()).toEqual([line(2)]);
  });

  test('ODL defect 1: is kept alive through a pause past the idle timeout', async () => {
    await setBundleIdleTimeout(3);
    const { client, bridge, tap } = await upgrading({ 'arbitrator.keepalive': '200ms' });
    await client.install(flow('first', 5));
    // 25 keep-alives take 5 s: the timeout, the switch's next check of it, and more.
    await eventually(() => tap.keepalives() > 25);
    expect(tap.toController).not.toContain('error');
    await client.install(flow('second', 6));
    expect(await bridge.tables()).toEqual(OLD);
    expect((await client.commit()).output.result).toBe(true);
    expect(await bridge.tables()).toEqual([line(5), line(6)]);
  });

  test('field report, bundle timeout: is filled afresh when the switch drops the bundle', async () => {
    await setBundleIdleTimeout(1);
    const { lab, client, bridge } = await upgrading({ 'arbitrator.keepalive': '20s' });
    const drops = () => lab.logged.filter((message) => message.includes('OFPBFC_TIMEOUT')).length;
    for (const host of [5, 6]) {
      await client.install(flow(`f${host}`, host));
      const before = drops();
      await eventually(() => drops() > before);
    }
    await client.install(flow('f7', 7));
    expect(await bridge.tables()).toEqual(OLD);
    expect((await client.commit()).output.result).toBe(true);
    expect(await bridge.tables()).toEqual([line(5), line(6), line(7)]);
  });

  test('commits whole even when the bundle expires between the last barrier and the commit', async () => {
    await setBundleIdleTimeout(1);
    const { client, bridge, tap } = await upgrading({ 'arbitrator.keepalive': '200ms' });
    await client.install(flow('f', 5));
    const held = tap.hold('commit');
    const commit = client.commit();
    await held.reached;
    tap.forget();
    await eventually(() => tap.toController.includes('error'));
    held.release();
    expect((await commit).output.result).toBe(true);
    expect(await bridge.tables()).toEqual([line(5)]);
  });

  test('ODL defect 6: is refilled after a reconnect or a restart, and a committed switch is not held again', async () => {
    const { lab, client, bridge, reconnect } = await upgrading();
    await client.install(flow('f5', 5));
    await reconnect('staging');
    await client.install(flow('f6', 6));
    await lab.restart();
    await client.settled('staging');
    expect(await bridge.tables()).toEqual(OLD);
    await client.commit();
    expect(await bridge.tables()).toEqual([line(5), line(6)]);

    await bridge.ofctl('del-flows');
    await lab.restart({ upgrade: true });
    await client.settled('live');
    expect(await bridge.tables()).toEqual([line(5), line(6)]);

    await client.setUpgrade(false);
    await client.setUpgrade(true);
    await client.settled('staging');
  });

  test('ODL defect 10: removes only the named flow, not more specific ones', async () => {
    const { client, bridge } = await upgrading({ 'arbitrator.strategy': 'diff' });
    await client.install(flow('narrow', 5), flow('wide', 0, output(3), { match: ethernet(0x800), strict: false }));
    await client.delete(`${tableUrl()}/flow=wide${WAIT}`);
    await client.commit();
    expect(await bridge.tables()).toEqual([line(5)]);
  });

  test('ODL defect 11: takes flows and groups in any order', async () => {
    const { client, bridge } = await upgrading();
    await client.store(flow('f', 5, toGroup(7)), group(7, toGroup(8)));
    await client.install(group(8, output(3)));
    await client.commit();
    expect(await bridge.tables()).toEqual([line(5, 'group:7'), groupLine(7, 'group:8'), groupLine(8, 'output:3')]);
  });

  test('ODL defect 13: carries an entry that is two flows', async () => {
    const { client, bridge } = await upgrading();
    await client.install({
      id: 'tag',
      priority: 7,
      ...instructions(apply({ 'set-vlan-id-action': { 'vlan-id': 5 } }, output(2))),
    });
    await client.commit();
    expect(await bridge.tables()).toEqual([
      'priority=7,vlan_tci=0x0000/0x1fff actions=push_vlan:0x8100,set_field:4101->vlan_vid,output:2',
      'priority=7,vlan_tci=0x1000/0x1000 actions=set_field:4101->vlan_vid,output:2',
    ]);
  });

  test('is not failed by a version that config has since dropped', async () => {
    const { client, bridge } = await upgrading();
    await client.install(meter(1), flow('f', 5, undefined, metered(1)));
    await client.install(flow('f', 5));
    await client.delete(`${nodeUrl()}/meter=1`);
    expect((await client.commit()).output.result).toBe(true);
    expect(await bridge.tables()).toEqual([line(5)]);
  });
});

describe('a commit', () => {
  test('ODL defect 3: loses no write that arrives while it is under way', async () => {
    const { client, bridge, tap } = await upgrading();
    await client.install(flow('staged', 5), flow('doomed', 6));
    const held = tap.hold('commit');
    const commit = client.commit();
    await held.reached;
    await client.store(flow('during', 7));
    await client.delete(`${tableUrl()}/flow=doomed`);
    expect(await client.status()).toMatchObject({ phase: 'committing', counts: { pending: 1 } });
    const active = client.rpc('arbitrator-reconcile:get-active-bundle');
    tap.forget();
    held.release();
    expect((await commit).output.result).toBe(true);
    expect((await active).status).toBe(204);
    await client.settled();
    expect(await bridge.tables()).toEqual([line(5), line(7)]);
    expect(tap.writes()).toEqual(['commit', 'flow_mod', 'flow_mod']);
  });

  test('ODL defect 4: never overtakes an acknowledged write', async () => {
    const { client, bridge, tap } = await upgrading();
    const held = tap.hold('barrier');
    await client.store(flow('first', 5));
    await held.reached;
    await client.store(flow('second', 6));
    const commit = client.commit();
    held.release();
    await commit;
    expect(tap.writes().at(-1)).toBe('commit');
    expect(await bridge.tables()).toEqual([line(5), line(6)]);
  });

  test('ODL defect 5: fails by name on a refused entry, keeps the old tables, and can be tried again', async () => {
    const { client, bridge } = await upgrading();
    await client.store(flow('good', 5), flow('bad', 6, BAD_OUTPUT));
    const refused = await client.commit();
    expect(refused.status).toBe(500);
    expect(refused.error['error-message']).toMatch(/flow "bad" in table 0 .*OFPBAC_BAD_OUT_PORT/);
    await client.install(flow('later', 7));
    expect(await bridge.tables()).toEqual(OLD);
    expect(await client.status()).toMatchObject({ phase: 'staging', counts: { staged: 2, failed: 1 } });

    await client.install(flow('bad', 6));
    expect((await client.commit()).output.result).toBe(true);
    expect(await bridge.tables()).toEqual([line(5), line(6), line(7)]);
  });

  test('fails by name on an entry that is still waiting', async () => {
    const { client, bridge } = await upgrading();
    // The switch has group 1, but the commit would delete it.
    await client.store(flow('orphan', 5, toGroup(1)));
    expect((await client.commit()).error['error-message']).toMatch(
      /"orphan".*waits for group 1, which is not in config/,
    );
    expect(await bridge.tables()).toEqual(OLD);
  });

  test('ODL defect 2: changes meters only with it, undoes that when it fails, and removes old ones after it', async () => {
    const { lab, client, bridge } = await rig();
    await client.install(meter(1, 100), meter(2, 200), flow('old', 1, undefined, metered(2)));
    const before = await bridge.tables();
    await lab.replace();
    await client.install(
      meter(1, 111),
      meter(3, 333),
      flow('x', 5, undefined, metered(1)),
      flow('y', 6, undefined, metered(3)),
    );
    expect(await bridge.tables()).toEqual(before);

    // A full table fails the commit itself, when the meters have been sent already.
    await bridge.limitFlows(1);
    expect((await client.commit()).error['error-message']).toMatch(/flow "y".*OFPFMFC_TABLE_FULL/);
    expect(await bridge.tables()).toEqual(before);

    await bridge.limitFlows(100);
    expect((await client.commit()).output.result).toBe(true);
    expect(await bridge.tables()).toEqual([
      line(5, 'meter:1,output:2'),
      line(6, 'meter:3,output:2'),
      meterLine(1, 111),
      meterLine(3, 333),
    ]);
  });

  test.each([{}, { 'exempt.tables': '9' }, { 'arbitrator.strategy': 'diff' }])(
    'that the switch rolls back leaves it running with its old groups: %o',
    async (settings) => {
      const { client, bridge, tap } = await upgrading(settings);
      await bridge.limitFlows(2);
      await client.install(group(2, output(3)), ...[5, 6, 7].map((host) => flow(`f${host}`, host, toGroup(2))));
      const held = tap.hold('commit');
      const commit = client.commit();
      await held.reached;
      // This adds a flow that the controller has not read, on a group that the bundle deletes.
      await bridge.ofctl('del-flows', 'ip,nw_dst=10.0.0.2');
      await bridge.addFlows(line(9, 'group:1'));
      held.release();
      expect((await commit).error['error-message']).toMatch(/OFPFMFC_TABLE_FULL/);
      expect(await bridge.tables()).toEqual([line(1, 'group:1'), line(9, 'group:1'), groupLine(1, 'output:2')]);
    },
  );

  test('reports success when the connection drops after the switch has committed', async () => {
    const { client, bridge, tap } = await upgrading();
    await client.install(flow('f', 5));
    const held = tap.hold('committed');
    const commit = client.commit();
    await held.reached;
    tap.cut();
    expect((await commit).output.result).toBe(true);
    await client.settled('live');
    expect(await bridge.tables()).toEqual([line(5)]);
  });

  test('reports failure, and undoes the meters, when the connection drops before the switch has committed', async () => {
    const { client, bridge, tap } = await upgrading();
    await client.install(meter(1), flow('f', 5, undefined, metered(1)));
    const held = tap.hold('commit');
    const commit = client.commit();
    await held.reached;
    tap.cut();
    expect((await commit).error).toMatchObject({ 'error-app-tag': 'commit-refused' });
    await client.settled('staging');
    expect(await bridge.tables()).toEqual(OLD);
    expect((await client.commit()).output.result).toBe(true);
  });

  test('says that its outcome is unknown when the switch does not come back', async () => {
    const { client, tap } = await upgrading({ 'switch.reply-timeout': '3s' });
    await client.install(flow('f', 5));
    const held = tap.hold('committed');
    const commit = client.commit();
    await held.reached;
    tap.block();
    expect((await commit).error).toMatchObject({ 'error-app-tag': 'outcome-unknown' });
    await tap.unblock();
    await client.settled('live');
  });

  test('takes the switch by node, by node-id or by both, unless they disagree', async () => {
    const { client } = await upgrading();
    const get = (input: object) => client.rpc('arbitrator-reconcile:get-active-bundle', input);
    const node = "/opendaylight-inventory:nodes/opendaylight-inventory:node[opendaylight-inventory:id='openflow:1']";
    const { result } = (await get({ 'node-id': '1' })).output;
    expect((await get({ node })).output).toEqual({ result });
    expect((await get({ node, 'node-id': 1 })).output).toEqual({ result });
    expect((await get({ node, 'node-id': 2 })).error['error-message']).toBe(
      '"node" names openflow:1, but "node-id" names openflow:2',
    );
    expect((await get({})).status).toBe(400);
    expect((await get({ node: '/opendaylight-inventory:nodes' })).status).toBe(400);
    expect((await get({ 'node-id': 2 })).error['error-message']).toBe('openflow:2 is not connected');

    const namespace = 'urn:opendaylight:params:xml:ns:yang:openflowplugin:app:arbitrator-reconcile:service';
    const xml = `<input xmlns="${namespace}"><node xmlns:i="urn:opendaylight:inventory">/i:nodes/i:node[i:id="openflow:1"]</node></input>`;
    const reply = await client.send('POST', '/rests/operations/arbitrator-reconcile:commit-active-bundle', xml, {
      accept: 'application/xml',
    });
    expect(reply.text).toBe(`<output xmlns="${namespace}"><result>true</result></output>`);
  });
});

describe('ODL defect 7: the upgrade flag', () => {
  test('opens a window on a switch that is connected when it is set', async () => {
    const { client, bridge } = await rig();
    await client.install(flow('old', 1));
    await client.setUpgrade(true);
    await client.delete(nodeUrl() + WAIT);
    await client.install(flow('new', 2));
    expect(await bridge.flows()).toEqual([line(1)]);
    await client.commit();
    expect(await bridge.flows()).toEqual([line(2)]);
  });

  test('never commits when it is cleared: the window raises an alarm, and can still be committed', async () => {
    const { client, bridge } = await upgrading();
    await client.install(flow('f', 5));
    await client.setUpgrade(false);
    await eventuallyPasses(async () => expect((await client.status()).window.alarm).toMatch(/flag was cleared/));
    expect(await bridge.tables()).toEqual(OLD);
    expect((await client.commit()).output.result).toBe(true);
    expect(await bridge.tables()).toEqual([line(5)]);
  });

  test('leaves no window behind when it is cleared with nothing to commit', async () => {
    const { client, tap } = await rig();
    await client.install(flow('f', 1));
    await client.setUpgrade(true);
    await client.settled('staging');
    await client.setUpgrade(false);
    expect((await client.settled('live')).window).toBeUndefined();
    expect(tap.writes()).not.toContain('commit');
  });

  test('once off, lets a reconnect run flow-node reconciliation', async () => {
    const { client, bridge, reconnect } = await upgrading();
    await client.install(flow('f', 5));
    await client.commit();
    await client.setUpgrade(false);
    await bridge.ofctl('del-flows');
    await bridge.addFlows(line(99));
    await reconnect('live');
    expect(await bridge.tables()).toEqual([line(5)]);
  });
});
