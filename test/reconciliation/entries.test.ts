import { describe, expect, test } from 'vitest';
import { nodeUrl, tableUrl, WAIT } from '../support/client.js';
import {
  BAD_OUTPUT,
  flow,
  group,
  groupLine,
  line,
  manyFlows,
  meter,
  metered,
  meterLine,
  output,
  toGroup,
} from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { polling, useOpenVswitch } from '../support/lab.js';
import { Traffic } from '../support/traffic.js';

const { rig } = useOpenVswitch();

describe('edits', () => {
  test('add, change and remove flows, groups and meters in place', async () => {
    const { client, bridge, tap } = await rig();
    await client.install(meter(1, 10), group(1, output(2)), flow('f', 1, undefined, metered(1, toGroup(1))));
    tap.forget();
    await client.install(meter(1, 20), group(1, output(3)));
    expect(tap.writes()).toEqual(['meter_mod', 'group_mod']);
    expect(await bridge.tables()).toEqual([line(1, 'meter:1,group:1'), groupLine(1, 'output:3'), meterLine(1, 20)]);
    await client.delete(nodeUrl() + WAIT);
    expect(await bridge.tables()).toEqual([]);
  });

  test('of match or priority leave no gap and no old flow', async () => {
    const { client, bridge, tap } = await rig();
    await client.install(flow('f', 1));
    const traffic = await Traffic.start(bridge, [1]);
    tap.forget();
    for (let priority = 11; priority <= 60; priority++) {
      await client.install(flow('f', 1, output(2), { priority, flags: 'CHECK_OVERLAP' }));
      await traffic.advance(2);
    }
    expect((await traffic.stop()).lost).toBe(0);
    expect(tap.writes().slice(0, 3)).toEqual(['bundled flow_mod', 'bundled flow_mod', 'commit']);
    expect(await bridge.flows()).toEqual([expect.stringContaining(line(1, 'output:2', 60))]);
  });

  test('to one id hold their order however fast they come', async () => {
    const { client, bridge } = await rig();
    for (let host = 1; host <= 200; host++) {
      if (host % 7 === 0) await client.delete(`${tableUrl()}/flow=f`);
      await client.store(flow('f', host));
    }
    await client.settled();
    expect(await bridge.flows()).toEqual([line(200)]);

    await Promise.all(Array.from({ length: 50 }, (_, host) => client.install(flow('f', host))));
    const stored = (await client.get(`${tableUrl()}/flow=f?content=config`)).json['flow-node-inventory:flow'][0];
    expect(await bridge.flows()).toEqual([
      `priority=10,ip,nw_dst=${stored.match['ipv4-destination'].replace('/32', '')} actions=output:2`,
    ]);
  });

  test('field report, traffic loss on a reload: touch only the flow that changed', async () => {
    const { client, tap } = await rig();
    const flows = manyFlows(1000);
    (await client.putNode(flows, WAIT)).ok();
    tap.forget();
    flows[500] = flow('f501', 501, output(3));
    (await client.putNode(flows, WAIT)).ok();
    expect(tap.writes()).toEqual(['flow_mod']);
    (await client.putNode(flows, WAIT)).ok();
    expect(tap.writes()).toEqual(['flow_mod']);
  });

  test('that only rename or respell a flow send nothing', async () => {
    const { client, tap } = await rig();
    await client.install(flow('f', 1));
    tap.forget();
    const respelt = flow(
      'g',
      1,
      { 'output-action': { 'output-node-connector': 'openflow:1:0x2', 'max-length': 60 } },
      { priority: '012', 'flow-name': 'x' },
    );
    (await client.putNode([respelt], WAIT)).ok();
    expect(tap.writes()).toEqual([]);
  });

  test('can give a flow the all-ones cookie, which the switch would otherwise read as "unchanged"', async () => {
    const { client, bridge } = await rig();
    await client.install(
      flow('f', 1, output(2), { cookie: 1 }),
      flow('f', 1, output(2), { cookie: '18446744073709551615' }),
    );
    expect(await bridge.flows()).toEqual([`cookie=0xffffffffffffffff, ${line(1)}`]);
  });
});

describe('dependencies', () => {
  test('field report, group order: flow, group 1, group 2 are sent as 2, 1, flow', async () => {
    const { client, bridge, tap } = await rig();
    tap.forget();
    await client.store(flow('f', 1, undefined, metered(3, toGroup(1))), group(1, toGroup(2)));
    expect(await client.entryStatuses()).toEqual({
      'flow=f':
        'waiting: waits for meter 3, which is not in config, and for group 1, which is failed or waiting itself',
      'group=1': 'waiting: waits for group 2, which is not in config',
    });
    await client.install(meter(3), group(2, output(2)));
    expect(await client.entryStatuses()).toEqual({});
    expect(tap.toSwitch.filter((kind) => /mod|barrier/.test(kind)).join(' ')).toBe(
      'meter_mod barrier group_mod barrier group_mod barrier flow_mod barrier',
    );
    expect(tap.toController).not.toContain('error');
    expect(await bridge.tables()).toEqual([
      line(1, 'meter:3,group:1'),
      groupLine(1, 'group:2'),
      groupLine(2, 'output:2'),
      meterLine(3),
    ]);
  });

  test('a cycle is named, and nothing in it is sent', async () => {
    const { client, bridge } = await rig();
    await client.store(group(1, toGroup(2)), group(2, toGroup(1)), group(3, toGroup(3)), flow('f', 1, toGroup(1)));
    await client.install(flow('other', 2));
    expect(await client.entryStatuses()).toEqual({
      'flow=f': 'waiting: waits for group 1, which is failed or waiting itself',
      'group=1': 'waiting: groups form a cycle: group 1 -> group 2 -> group 1',
      'group=2': 'waiting: groups form a cycle: group 2 -> group 1 -> group 2',
      'group=3': 'waiting: groups form a cycle: group 3 -> group 3',
    });
    expect(await bridge.tables()).toEqual([line(2)]);
  });

  test('an edit that would close a cycle leaves the previous version forwarding', async () => {
    const { client, bridge } = await rig();
    await client.install(group(2, output(2)), group(1, toGroup(2)), flow('f', 1, toGroup(1)));
    const before = await bridge.tables();
    await client.store(group(2, toGroup(1)));
    await client.install(flow('f', 1, toGroup(1)));
    expect(await client.entryStatuses()).toEqual({
      'group=2': 'waiting: groups form a cycle: group 2 -> group 1 -> group 2',
    });
    expect(await bridge.tables()).toEqual(before);
  });

  test.each([
    ['group=2', group(2, output(2)), [meterLine(1)]],
    ['meter=1', meter(1), [groupLine(1, 'group:2'), groupLine(2, 'output:2')]],
  ])('deleting %s in use moves its flows to waiting, and they return with it', async (name, entry, left) => {
    const { client, bridge } = await rig();
    await client.install(
      meter(1),
      group(2, output(2)),
      group(1, toGroup(2)),
      flow('f', 1, undefined, metered(1, toGroup(1))),
    );
    const before = await bridge.tables();
    const { error } = await client.send('DELETE', `${nodeUrl()}/${name}${WAIT}&timeout=200ms`);
    expect(error['error-app-tag']).toBe('timeout');
    expect((await client.entryStatuses())['flow=f']).toMatch(/^waiting/);
    await eventuallyPasses(async () => expect(await bridge.tables()).toEqual(left));
    await client.install(entry);
    expect(await bridge.tables()).toEqual(before);
  });

  test('a chain of thousands of groups is installed in one write', async () => {
    const { client, bridge } = await rig();
    const chain = Array.from({ length: 3000 }, (_, id) => group(id, id === 2999 ? output(2) : toGroup(id + 1)));
    (await client.putNode(chain, `${WAIT}&timeout=100s`)).ok();
    expect(await bridge.groups()).toHaveLength(3000);
  });

  test('a group that was added by hand since the last read is corrected, not failed', async () => {
    const { client, bridge } = await rig();
    await bridge.ofctl('add-group', groupLine(5, 'output:1'));
    await client.install(group(5, output(2)));
    await bridge.ofctl('del-groups');
    await client.install(flow('f', 1, toGroup(5)));
    expect(await bridge.tables()).toEqual([line(1, 'group:5'), groupLine(5, 'output:2')]);
  });
});

describe('a refused entry', () => {
  test('field report, one item sinks all: harms only itself, on a write and on a reconnect', async () => {
    const { client, bridge, reconnect } = await rig();
    const flows = manyFlows(1000).with(56, flow('f57', 57, BAD_OUTPUT));
    const reply = await client.putNode([...flows, group(5, output(2))], WAIT);
    expect(reply.error).toMatchObject({
      'error-app-tag': 'not-installed',
      'error-path':
        "/opendaylight-inventory:nodes/node[id='openflow:1']/flow-node-inventory:table[id='0']/flow[id='f57']",
    });
    expect(await bridge.flows()).toHaveLength(999);

    await bridge.ofctl('del-flows');
    await bridge.ofctl('mod-group', groupLine(5, 'output:1'));
    await reconnect();
    expect(await client.entryStatuses()).toEqual({
      'flow=f57':
        'failed: the switch refused it: OFPBAC_BAD_OUT_PORT (the switch cannot output to this port; use a port that "flowkeeper ports" lists)',
    });
    expect(await bridge.flows()).toHaveLength(999);
    expect(await bridge.groups()).toEqual([groupLine(5, 'output:2')]);
  });

  test('field report, pointless retry: is tried again only after an edit or a reconnect', async () => {
    const { client, tap, reconnect } = await rig({ 'audit.interval': '20ms' });
    const attempts = () => tap.toController.filter((kind) => kind === 'error').length;
    await client.write(flow('bad', 1, BAD_OUTPUT), WAIT);
    await client.write(flow('bad', 1, BAD_OUTPUT), WAIT);
    await client.install(flow('good', 2));
    const audited = tap.toSwitch.length;
    await eventually(() => tap.toSwitch.length > audited + 9);
    expect(attempts()).toBe(1);
    await client.write(flow('bad', 1, output(70001)), WAIT);
    expect(attempts()).toBe(2);
    await reconnect();
    expect(attempts()).toBe(3);
  });

  test.each([
    ['its actions', flow('f', 1, BAD_OUTPUT), /^failed/],
    ['its match', flow('f', 2, BAD_OUTPUT), /^failed/],
    ['its match, to wait for a group', flow('f', 2, toGroup(9)), /^waiting/],
    [
      'its match, to an invalid one',
      flow('f', 2, output(2), { match: { 'ipv4-source': '10.0.0.0/8' } }),
      /^failed: match "ipv4-source" needs/,
    ],
  ])('leaves the previous version forwarding, also after a restart: an edit of %s', async (_, edit, entryStatus) => {
    const { lab, client, bridge } = await rig({ validation: 'lenient' });
    await client.install(flow('f', 1));
    await client.store(edit);
    await client.install(flow('marker', 9));
    await lab.restart();
    await client.settled();
    expect((await client.entryStatuses())['flow=f']).toMatch(entryStatus);
    expect(await bridge.flows()).toEqual([line(1), line(9)]);
    await client.delete(`${tableUrl()}/flow=f${WAIT}`);
    expect(await bridge.flows()).toEqual([line(9)]);
  });

  test('finds room that the same write frees', async () => {
    const { client, bridge } = await rig();
    await bridge.limitFlows(2);
    (await client.putNode([flow('a', 1), flow('b', 2)], WAIT)).ok();
    (await client.putNode([flow('c', 3), flow('d', 4)], WAIT)).ok();
    expect(await bridge.flows()).toEqual([line(3), line(4)]);
  });

  test('field report, size limit and loop: one that fits no bundle is reported, and the rest is installed', async () => {
    const { client, bridge, tap, reconnect } = await rig();
    const action = Array.from({ length: 4090 }, (_, order) => ({ order, ...output(2) }));
    const huge = flow('huge', 1, undefined, {
      instructions: { instruction: [{ order: 0, 'apply-actions': { action } }] },
    });
    await client.putNode([huge, flow('small', 2)], WAIT);
    await reconnect();
    expect(await client.entryStatuses()).toEqual({
      'flow=huge': 'failed: it takes 65520 bytes, and a message in a bundle is limited to 65511',
    });
    expect(await bridge.flows()).toEqual([line(2)]);
    expect(tap.connections).toBe(2);
  });
});

test('field report, flow identity: of two ids with one match the lower wins, whichever came first', async () => {
  const { lab, client, bridge } = await rig();
  await client.install(flow('b', 1, output(3)), flow('a', 1, output(2)));
  const shadowed = { 'flow=b': 'shadowed: flow "a" in table 0 has the same priority and match' };
  expect(await client.entryStatuses()).toEqual(shadowed);
  expect((await client.write(flow('b', 1, output(3)), WAIT)).error['error-message']).toMatch(/shadowed/);
  await lab.restart();
  await client.settled();
  expect([await client.entryStatuses(), await bridge.flows()]).toEqual([shadowed, [line(1)]]);
  await client.delete(`${tableUrl()}/flow=a${WAIT}`);
  expect([await client.entryStatuses(), await bridge.flows()]).toEqual([{}, [line(1, 'output:3')]]);
});

describe('?dry-run=true', () => {
  test.each([true, false])('returns the plan and changes nothing (connected: %s)', async (connected) => {
    const { client, bridge, tap } = await rig();
    await client.install(flow('same', 1), flow('edited', 2), flow('dropped', 3));
    const [config, tables] = [(await client.get(`${nodeUrl()}?content=config`)).text, await bridge.tables()];
    if (!connected) tap.block();
    await client.settled(connected ? 'live' : 'disconnected');

    const reply = await client.putNode(
      [flow('same', 1), flow('edited', 2, output(3)), flow('new', 4), flow('orphan', 5, toGroup(1))],
      '?dry-run=true',
    );
    const [plan] = reply.json['flowkeeper:plan'].node;
    expect(plan).toMatchObject({ id: 'openflow:1', added: 1, changed: 1, removed: 1, blocked: [{ state: 'waiting' }] });
    expect(plan.change[0]).toMatchObject({
      action: 'change',
      kind: 'flow',
      path: expect.stringMatching(/flow=edited$/),
      previous: expect.stringMatching(/output:2$/),
    });
    expect((await client.write(flow('x', 1, output('1.5')), '?dry-run=true')).status).toBe(400);

    await tap.unblock();
    expect((await client.settled()).counts).toMatchObject({ installed: 3, waiting: 0 });
    expect([(await client.get(`${nodeUrl()}?content=config`)).text, await bridge.tables()]).toEqual([config, tables]);
  });
});

test.each([
  ['group', group(1, output(2)), flow('a', 1, toGroup(1)), line(1, 'group:1')],
  ['meter', meter(1), flow('a', 1, undefined, metered(1)), line(1, 'meter:1,output:2')],
])('a flow waits for a %s that the switch lost, and that config dropped meanwhile', async (kind, used, user, text) => {
  const { client, bridge, tap } = await rig({ ...polling('0'), 'audit.interval': '0' });
  await client.install(used);
  await bridge.ofctl(`del-${kind}s`);
  const reading = tap.hold('multipart');
  await client.store(user);
  await reading.reached;
  await client.delete(`${nodeUrl()}/${kind}=1`);
  reading.release();
  await eventually(async () => (await client.status()).counts.waiting === 1, 10_000);
  await client.install(used);
  await eventuallyPasses(async () => expect(await bridge.flows()).toEqual([text]));
});

test('a deleted flow goes even if it was last seen missing, and has been put back by hand', async () => {
  const { client, bridge } = await rig();
  await client.install(flow('a', 1));
  const held = await bridge.flows();
  await bridge.ofctl('del-flows');
  (await client.rpc('flowkeeper:preview')).ok();
  expect((await client.status()).counts.pending).toBe(1);
  await bridge.addFlows(...held);
  (await client.putNode([], '?wait=installed')).ok();
  expect(await bridge.flows()).toEqual([]);
});
