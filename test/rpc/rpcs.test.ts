import { describe, expect, test } from 'vitest';
import { nodeRef, portRef, tableUrl } from '../support/client.js';
import {
  BAD_OUTPUT,
  ethernet,
  flow,
  group,
  groupLine,
  line,
  meter,
  metered,
  meterLine,
  output,
  text,
  toGroup,
} from '../support/entries.js';
import { eventually } from '../support/eventually.js';
import { useOpenVswitch } from '../support/lab.js';
import { yanglint } from '../support/yanglint.js';

const { rig, setBundleIdleTimeout } = useOpenVswitch();

/** A flow as RPCs take it: without an id. */
const bare = (host: number, action?, more?) => ({ ...flow('', host, action, more), id: undefined });
const FRAME = Buffer.from(`${'02'.repeat(12)}88b5${'00'.repeat(46)}`, 'hex');
const messageOf = (reply) => `${reply.status} ${reply.error['error-message']}`;

describe('sal-flow, sal-group and sal-meter', () => {
  test('add, update and remove, and answer once the switch has', async () => {
    const { client, bridge } = await rig();
    const calls = async (...list: [string, object][]) => {
      for (const [name, input] of list)
        expect([name, (await client.call(name, input)).ok().status]).toEqual([name, 204]);
      return bridge.tables();
    };
    const reference = { 'flow-ref': `${nodeRef()}/flow-node-inventory:table[id='0']/flow[id='named']` };
    expect(
      await calls(
        ['sal-meter:add-meter', meter(1)],
        ['sal-group:add-group', group(1, output(2))],
        ['sal-flow:add-flow', { ...bare(1, undefined, metered(1, toGroup(1))), ...reference }],
        ['sal-flow:add-flow', bare(2)],
      ),
    ).toEqual([line(1, 'meter:1,group:1'), line(2), groupLine(1, 'output:2'), meterLine(1)]);
    expect((await client.state(`${tableUrl()}/flow`)).map(({ id }) => id)).toEqual([
      expect.stringMatching(/^#UF/),
      'named',
    ]);
    expect(
      await calls(
        ['sal-meter:update-meter', { 'updated-meter': meter(1, 5) }],
        ['sal-group:update-group', { 'original-group': group(1), 'updated-group': group(1, output(3)) }],
        ['sal-flow:update-flow', { 'original-flow': bare(2), 'updated-flow': bare(3) }],
      ),
    ).toEqual([line(1, 'meter:1,group:1'), line(3), groupLine(1, 'output:3'), meterLine(1, 5)]);
    expect(
      await calls(['sal-group:remove-group', { 'group-id': 1 }], ['sal-meter:remove-meter', { 'meter-id': 1 }]),
    ).toEqual([line(3)]);
    expect(await client.state(`${tableUrl()}/flow`)).toHaveLength(1);
  });

  test('a removal is strict only when it says so, and keeps to its cookie mask', async () => {
    const { client, bridge } = await rig();
    for (const host of [1, 2]) await client.call('sal-flow:add-flow', bare(host, output(2), { cookie: host }));
    const left = async (input: object) => {
      (await client.call('sal-flow:remove-flow', { match: ethernet(0x800), priority: 10, ...input })).ok();
      return (await bridge.flows()).length;
    };
    expect([
      await left({ strict: true }),
      await left({ table_id: 1 }),
      await left({ cookie: 1, cookie_mask: 255 }),
      await left({ table_id: 255 }),
    ]).toEqual([2, 2, 1, 0]);
  });

  test("answer with the switch's verdict, or with what no switch could accept", async () => {
    const { client, bridge } = await rig();
    await client.call('sal-flow:add-flow', bare(1));
    expect(
      messageOf(
        await client.call('sal-flow:update-flow', { 'original-flow': bare(1), 'updated-flow': bare(2, BAD_OUTPUT) }),
      ),
    ).toMatch(/^500 the switch refused flow .*OFPBAC_BAD_OUT_PORT/);
    expect(messageOf(await client.call('sal-group:update-group', { 'updated-group': group(1) }))).toBe(
      '500 the switch refused group 1: OFPGMFC_UNKNOWN_GROUP (the switch has no such group to change; add the group first)',
    );
    expect(messageOf(await client.call('sal-flow:add-flow', { match: { 'ipv4-source': '1.0.0.0/8' } }))).toMatch(
      /^400 match "ipv4-source" needs/,
    );
    expect(messageOf(await client.call('sal-flow:add-flow', bare(1), 2))).toBe('500 openflow:2 is not connected');
    expect(await bridge.flows()).toEqual([line(1)]);
  });

  test('leave config in charge, and what they add is foreign', async () => {
    const { client, bridge, reconnect } = await rig();
    await client.install(flow('mine', 1));
    expect(messageOf(await client.call('sal-flow:add-flow', bare(1, output(3))))).toMatch(
      /^409 .* is in config as flow "mine"/,
    );
    await client.call('sal-flow:add-flow', bare(2));
    (await client.call('sal-flow:remove-flow')).ok();
    expect(await bridge.flows()).toEqual([line(1)]);
    await client.call('sal-flow:add-flow', bare(3));
    expect((await client.status()).foreign).toHaveLength(1);
    await reconnect();
    expect(await bridge.flows()).toEqual([line(1)]);
  });
});

describe('sal-bundle', () => {
  const control = (client, type: string) =>
    client.call('sal-bundle:control-bundle', {
      'bundle-id': 1,
      flags: 'atomic ordered',
      type: `ONF_BCT_${type}_REQUEST`,
    });
  const add = (client, ...message: object[]) =>
    client.call('sal-bundle:add-bundle-messages', { 'bundle-id': 1, flags: 'atomic ordered', messages: { message } });

  test('applies nothing until the commit, or at all after a discard or a failure', async () => {
    const { client, bridge } = await rig();
    (await control(client, 'OPEN')).ok();
    (
      await add(
        client,
        { node: nodeRef(), 'add-group-case-data': group(1, output(2)) },
        { 'add-flow-case-data': bare(1, toGroup(1)) },
      )
    ).ok();
    expect(messageOf(await add(client, { 'add-flow-case-data': bare(2, BAD_OUTPUT) }))).toMatch(/OFPBAC_BAD_OUT_PORT/);
    // The controller's own bundles still work beside the client's.
    await client.install(flow('f', 8), flow('f', 9));
    expect(await bridge.tables()).toEqual([line(9)]);
    for (const type of ['CLOSE', 'COMMIT']) (await control(client, type)).ok();
    const committed = [line(1, 'group:1'), line(9), groupLine(1, 'output:2')];
    expect(await bridge.tables()).toEqual(committed);

    await add(client, { 'add-flow-case-data': text(line(7)) });
    (await control(client, 'COMMIT')).ok();
    expect(await bridge.flows()).toContain(line(7));
    await add(client, { 'remove-flow-case-data': text(line(7)) });
    (await control(client, 'COMMIT')).ok();

    await add(client, { 'remove-flow-case-data': bare(1) });
    (await control(client, 'DISCARD')).ok();
    expect(messageOf(await control(client, 'COMMIT'))).toBe('400 bundle 1 is not open');
    await add(client, { 'remove-group-case-data': { 'group-id': 1 } }, { 'add-flow-case-data': bare(2, toGroup(5)) });
    expect(messageOf(await control(client, 'COMMIT'))).toMatch(/OFPBAC_BAD_OUT_GROUP/);
    expect(await bridge.tables()).toEqual(committed);
  });

  test('never commits the tail of a bundle that has expired', async () => {
    await setBundleIdleTimeout(1);
    const { client, bridge, tap } = await rig();
    await add(client, { 'add-flow-case-data': bare(1) });
    await eventually(() => tap.toController.includes('error'));
    expect(messageOf(await add(client, { 'add-flow-case-data': bare(2) }))).toMatch(
      /has dropped bundle 1 \(OFPBFC_TIMEOUT\)/,
    );
    expect([(await control(client, 'COMMIT')).status, await bridge.flows()]).toEqual([500, []]);
  });
});

test.each([
  [false, [line(2), line(4), groupLine(1, 'output:2')]],
  [true, [line(1, 'group:1'), groupLine(1, 'output:2')]],
])('sal-flat-batch names its failures, with exit-on-first-error %s', async (exit, tables) => {
  const { client, bridge } = await rig();
  const items = (...list: object[]) => list.map((item, index) => ({ 'batch-order': index, ...item }));
  const batch = items(
    { 'flat-batch-add-group': items(group(1, output(2))) },
    { 'flat-batch-add-flow': items(bare(1, toGroup(1)), bare(3, BAD_OUTPUT)) },
    {
      'flat-batch-update-flow': items({
        'flow-id': 'x',
        'original-batched-flow': bare(1),
        'updated-batched-flow': bare(2),
      }),
    },
    { 'flat-batch-add-flow': items(bare(4)) },
  );
  expect(
    messageOf(await client.call('sal-flat-batch:process-flat-batch', { batch, 'exit-on-first-error': exit })),
  ).toMatch(/^500 the switch refused batch 1, item 1, flow .*OFPBAC_BAD_OUT_PORT \([^()]+\)$/);
  expect(await bridge.tables()).toEqual(tables);
});

test('batches and bulk RPCs take text', async () => {
  const { client, bridge } = await rig();
  const batch = [
    {
      'batch-order': 0,
      'flat-batch-add-group': [{ 'batch-order': 0, 'group-id': 1, ...text(groupLine(1, 'output:2')) }],
    },
    { 'batch-order': 1, 'flat-batch-add-flow': [{ 'batch-order': 0, ...text(line(1, 'group:1')) }] },
  ];
  (await client.call('sal-flat-batch:process-flat-batch', { batch })).ok();
  const items = (...hosts: number[]) => ({
    'bulk-flow-item': hosts.map((host) => ({ node: nodeRef(), ...text(line(host)) })),
  });
  (await client.rpc('sal-bulk-flow:add-flows-rpc', items(2, 3))).ok();
  (await client.rpc('sal-bulk-flow:remove-flows-rpc', items(2))).ok();
  expect(await bridge.tables()).toEqual([line(1, 'group:1'), line(3), groupLine(1, 'output:2')]);
});

test('sal-bulk-flow adds and removes flows on the switch, and in config', async () => {
  const { client, bridge } = await rig();
  const items = (...hosts: number[]) => hosts.map((host) => ({ node: nodeRef(), ...bare(host) }));
  const stored = (...hosts: number[]) =>
    items(...hosts).map((item, index) => ({ ...item, 'flow-id': `b${hosts[index]}` }));
  (await client.rpc('sal-bulk-flow:add-flows-rpc', { 'bulk-flow-item': items(1, 2) })).ok();
  (await client.rpc('sal-bulk-flow:remove-flows-rpc', { 'bulk-flow-item': items(1) })).ok();
  (
    await client.rpc('sal-bulk-flow:add-flows-ds', { 'always-create-parents': true, 'bulk-flow-ds-item': stored(3, 4) })
  ).ok();
  (await client.rpc('sal-bulk-flow:remove-flows-ds', { 'bulk-flow-ds-item': stored(3) })).ok();
  (await client.call('flow-capable-transaction:send-barrier')).ok();
  expect(await bridge.flows()).toEqual([line(2), line(4)]);
  expect((await client.get(`${tableUrl()}/flow?content=config`)).output).toEqual([flow('b4', 4)]);
});

describe.each([
  [false, '1.3'],
  [true, '1.3'],
  [false, '1.5'],
])('inside a window: %s, in OpenFlow %s', (upgrade, version) => {
  test('packets, ports, configuration, echoes and statistics go straight to the switch', async () => {
    const { client, bridge } = await rig({ upgrade, 'topology.interval': '0', 'openflow-version': version });
    await bridge.addFlows(line(1), `table=2,${line(2)}`);
    await bridge.ofctl('add-group', groupLine(4, 'output:1'));
    await bridge.ofctl('add-meter', meterLine(5));
    const statistics = async (kind: string, input = {}) => {
      const reply = await client.call(`opendaylight-direct-statistics:get-${kind}-statistics`, input);
      expect(yanglint('reply', reply.text.replace(':output"', `:get-${kind}-statistics"`))).toBe('');
      return Object.values(reply.output)[0];
    };

    const payload = FRAME.toString('base64');
    (await client.call('packet-processing:transmit-packet', { egress: portRef(2), payload })).ok();
    (
      await client.call('packet-processing:transmit-packet', {
        ingress: portRef(1),
        payload,
        action: [{ order: 0, ...output('ALL') }],
      })
    ).ok();
    expect(
      messageOf(await client.call('packet-processing:transmit-packet', { egress: portRef(70000), payload })),
    ).toMatch(/OFPBAC_BAD_OUT_PORT/);
    expect(await statistics('node-connector', { 'node-connector-id': 'openflow:1:2' })).toMatchObject([
      { packets: { transmitted: '2' } },
    ]);
    expect(await statistics('flow', { table_id: 2 })).toMatchObject([{ match: bare(2).match, 'packet-count': '0' }]);
    expect([await statistics('group'), await statistics('meter')]).toMatchObject([
      [{ 'group-id': 4 }],
      [{ 'meter-id': 5 }],
    ]);
    expect(await statistics('queue', { 'node-connector-id': '1' })).toMatchObject([
      { 'node-connector-id': 'openflow:1:1', 'queue-id': 0 },
    ]);

    const updatePort = (port: object) =>
      client.call('sal-port:update-port', { 'updated-port': { port: { port: [{ 'port-mod-order': 0, ...port }] } } });
    (await updatePort({ 'port-number': 3, configuration: 'NO-FWD NO-RECV', mask: 'NO-FWD' })).ok();
    expect(await bridge.ofctl('dump-ports-desc')).toMatch(/ 3\(\w+\):.*\n\s+config:\s+NO_FWD\n/);
    expect(messageOf(await updatePort({ 'port-number': 99 }))).toMatch(/port 99: OFPPMFC_BAD_PORT/);
    (await client.call('node-config:set-config', { flag: 'FRAGDROP' })).ok();
    expect(await bridge.ofctl('get-frags')).toBe('drop\n');
    expect((await client.call('sal-echo:send-echo', { data: 'aGk=' })).output).toEqual({ data: 'aGk=' });
    expect((await client.call('flow-capable-transaction:send-barrier')).status).toBe(204);
  });
});

test('ODL defect 12: inside a window, RPCs that a commit would erase are refused, and those on config are staged', async () => {
  const { client, bridge } = await rig({ upgrade: true });
  const active = (await client.rpc('arbitrator-reconcile:get-active-bundle')).output.result;
  const messages = { message: [{ 'add-flow-case-data': bare(1) }] };
  const refused = await Promise.all([
    ...['add', 'remove'].flatMap((verb) => [
      client.call(`sal-flow:${verb}-flow`, bare(1)),
      client.call(`sal-group:${verb}-group`, group(1)),
      client.call(`sal-meter:${verb}-meter`, meter(1)),
      client.rpc(`sal-bulk-flow:${verb}-flows-rpc`, { 'bulk-flow-item': [{ node: nodeRef() }] }),
    ]),
    ...[
      ['flow', bare(1)],
      ['group', group(1)],
      ['meter', meter(1)],
    ].map(([kind, entry]) => client.call(`sal-${kind}:update-${kind}`, { [`updated-${kind}`]: entry })),
    client.call('sal-flat-batch:process-flat-batch'),
    client.call('sal-bundle:control-bundle', { 'bundle-id': 1, type: 'ONF_BCT_OPEN_REQUEST' }),
    ...[1, active].map((id) => client.call('sal-bundle:add-bundle-messages', { 'bundle-id': id, messages })),
  ]);
  expect(new Set(refused.map(({ status, error }) => `${status} ${error['error-app-tag']}`))).toEqual(
    new Set(['409 upgrade-window']),
  );
  (
    await client.rpc('sal-bulk-flow:add-flows-ds', {
      'bulk-flow-ds-item': [{ node: nodeRef(), 'flow-id': 'b', ...bare(2) }],
    })
  ).ok();
  await client.settled('staging');
  expect(await bridge.tables()).toEqual([]);
  await client.commit();
  expect(await bridge.tables()).toEqual([line(2)]);
});

test.each(['1.3', '1.5'])(
  'notifications tell of packets, removed flows, errors, ports and nodes in OpenFlow %s',
  async (version) => {
    const { client, bridge, reconnect } = await rig({ 'table-miss': true, 'openflow-version': version });
    const [events, packets, xml] = await Promise.all(
      ['json/NETCONF', 'json/NETCONF?filter=/packet-processing:packet-received', 'xml/NETCONF'].map((path) =>
        client.subscribe(path),
      ),
    );
    const heard = (name: string) =>
      eventually(() => {
        const content = events.map((event) => JSON.parse(event)['ietf-restconf:notification'][name]).find(Boolean);
        if (content) expect(yanglint('notif', JSON.stringify({ [name]: content }))).toBe('');
        return content;
      });

    await bridge.receive(2, FRAME.toString('hex'));
    expect(await heard('packet-processing:packet-received')).toEqual({
      ingress: portRef(2),
      payload: FRAME.toString('base64'),
      'flow-cookie': '10',
      'table-id': 0,
      'packet-in-reason': 'packet-processing:no-match',
      match: { 'in-port': '2' },
    });
    await client.install(flow('brief', 1, output(2), { 'hard-timeout': 1 }));
    expect(await heard('sal-flow:switch-flow-removed')).toMatchObject({
      node: nodeRef(),
      removed_reason: 'OFPRR_HARD_TIMEOUT',
      priority: 10,
      match: bare(1).match,
    });
    await client.store(flow('bad', 2, BAD_OUTPUT));
    expect(await heard('sal-flow:node-error-notification')).toMatchObject({
      type: 'bad-action',
      code: 4,
      'flowkeeper:error-name': 'OFPBAC_BAD_OUT_PORT',
    });
    await bridge.ofctl('mod-port', '2', 'down');
    expect(await heard('opendaylight-inventory:node-connector-updated')).toMatchObject({
      id: 'openflow:1:2',
      'flow-node-inventory:configuration': 'PORT-DOWN',
      'flow-node-inventory:reason': 'update',
    });
    await bridge.ovs.vsctl('del-port', `${bridge.name}p3`);
    expect(await heard('opendaylight-inventory:node-connector-removed')).toEqual({ 'node-connector-ref': portRef(3) });
    await reconnect();
    expect([
      await heard('opendaylight-inventory:node-removed'),
      await heard('opendaylight-inventory:node-updated'),
    ]).toEqual([{ 'node-ref': nodeRef() }, { 'node-ref': nodeRef(), id: 'openflow:1' }]);
    expect(packets).toHaveLength(1);
    expect(xml[0]).toMatch(
      /<packet-received xmlns="urn:opendaylight:packet:service"><ingress xmlns:opendaylight-inventory=/,
    );
  },
);
