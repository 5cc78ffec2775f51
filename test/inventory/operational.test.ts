import { describe, expect, test } from 'vitest';
import { NODES, nodeUrl, TOPOLOGY, tableUrl, WAIT } from '../support/client.js';
import {
  apply,
  BAD_OUTPUT,
  flow,
  group,
  groupLine,
  instructions,
  line,
  meter,
  metered,
  output,
  toGroup,
} from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { polling, useOpenVswitch } from '../support/lab.js';
import { Traffic } from '../support/traffic.js';
import { yanglint } from '../support/yanglint.js';

const { rig } = useOpenVswitch();

const FLOW_STATISTICS = 'opendaylight-flow-statistics:flow-statistics';

describe('the operational inventory', () => {
  test('shows the switch, its ports, tables, flows, groups and meters with their counters and their age', async () => {
    const { client, bridge } = await rig(polling('50ms'));
    const counted = { ...meter(3), flags: 'meter-pktps meter-stats' };
    await client.install(
      counted,
      group(7, output(2)),
      flow('mine', 1, undefined, { cookie: 5, 'flow-name': 'n', ...metered(3, toGroup(7)) }),
    );
    const { sent } = await (await Traffic.start(bridge, [1])).stop();
    const [packets, bytes] = [String(sent), String(sent * 60)];
    const timed = { age: expect.any(Number), duration: { second: expect.any(Number), nanosecond: expect.any(Number) } };

    await eventuallyPasses(async () => {
      const [node] = await client.state(nodeUrl());
      expect(node).toMatchObject({
        'flow-node-inventory:manufacturer': 'Nicira, Inc.',
        'flow-node-inventory:switch-features': {
          max_tables: 254,
          capabilities: expect.arrayContaining(['flow-node-inventory:flow-feature-capability-flow-stats']),
        },
        'flow-node-inventory:snapshot-gathering-status-end': { succeeded: true },
        'opendaylight-group-statistics:group-features': {
          'group-types-supported': expect.arrayContaining(['opendaylight-group-types:group-ff']),
        },
        'opendaylight-meter-statistics:meter-features': {
          'meter-band-supported': ['opendaylight-meter-types:meter-band-drop'],
        },
        'flow-node-inventory:group': [
          {
            'group-id': 7,
            'group-type': 'group-all',
            'opendaylight-group-statistics:group-statistics': {
              'ref-count': 1,
              'packet-count': packets,
              'flowkeeper:age': timed.age,
              buckets: { 'bucket-counter': [{ 'byte-count': bytes }] },
            },
          },
        ],
        'flow-node-inventory:meter': [
          {
            'meter-id': 3,
            flags: 'meter-pktps meter-stats',
            'opendaylight-meter-statistics:meter-statistics': { 'flow-count': 1, 'packet-in-count': packets },
          },
        ],
      });
      const [port] = node['node-connector'];
      expect(port).toMatchObject({
        'flow-node-inventory:port-number': 1,
        'flow-node-inventory:configuration': '',
        'flow-node-inventory:queue': [{ 'queue-id': 0 }],
      });
      expect(port['opendaylight-port-statistics:flow-capable-node-connector-statistics']).toMatchObject({
        packets: { received: packets },
        'flowkeeper:age': timed.age,
      });
      const tables = node['flow-node-inventory:table'];
      expect(
        tables.map((table) => table['opendaylight-flow-table-statistics:flow-table-statistics']['active-flows']),
      ).toEqual([1, ...Array(253).fill(0)]);
      expect(tables[0].flow).toEqual([
        {
          id: 'mine',
          table_id: 0,
          priority: 10,
          'idle-timeout': 0,
          'hard-timeout': 0,
          cookie: '5',
          cookie_mask: '0',
          flags: '',
          match: flow('', 1).match,
          ...metered(3, toGroup(7)),
          [FLOW_STATISTICS]: {
            'packet-count': packets,
            'byte-count': bytes,
            duration: timed.duration,
            'flowkeeper:age': timed.age,
          },
        },
      ]);
    });

    for (const headers of [{}, { accept: 'application/xml' }]) {
      const get = async (url: string) => (await client.get(url, headers)).ok().text;
      expect(yanglint('config', await get(`${NODES}?content=config`))).toBe('');
      for (const url of [
        `${NODES}?content=nonconfig`,
        NODES,
        '/rests/data/flowkeeper:status',
        TOPOLOGY.replace(/\/topology=.*/, ''),
      ])
        expect(yanglint('data', await get(url)), url).toBe('');
      expect(yanglint('get', await get('/rests/data/ietf-yang-library:modules-state'))).toBe('');
    }
  });

  test('lists foreign flows under alien ids that they keep, and says when it cannot show all of one', async () => {
    const { client, bridge } = await rig(polling('50ms'));
    await bridge.addFlows(`table=3,${line(1)}`, 'table=3,priority=1,ip,nw_ttl=5 actions=note:01');
    await bridge.ofctl('add-group', groupLine(4, 'output:1'));
    const flows = await eventuallyPasses(async () => {
      const list = await client.state(`${tableUrl(3)}/flow`);
      expect(list).toHaveLength(2);
      return list.sort((a, b) => a.priority - b.priority);
    });
    expect(flows.map(({ id }) => id)).toEqual(Array(2).fill(expect.stringMatching(/^#UF\$TABLE\*3-\d+$/)));
    expect(flows.map((each) => [each['flowkeeper:unmodelled'], each['flowkeeper:text']])).toEqual([
      Array(2).fill('table=3, priority=1,ip,nw_ttl=5 actions=note:01.00.00.00.00.00'),
      [undefined, undefined],
    ]);
    await eventuallyPasses(async () =>
      expect(await client.state(`${nodeUrl()}/group=4`)).toMatchObject([{ 'group-id': 4 }]),
    );

    await bridge.ofctl('del-flows', '--strict', 'table=3,priority=1,ip,nw_ttl=5');
    await eventuallyPasses(async () => expect(await client.state(`${tableUrl(3)}/flow`)).toHaveLength(1));
    expect(await client.state(`${tableUrl(3)}/flow=${encodeURIComponent(flows[1].id)}`)).toMatchObject([
      { priority: 10 },
    ]);
  });

  test('field report, false status: shows what the switch really holds, without waiting for a poll', async () => {
    const { client } = await rig(polling('0'));
    const held = async () => (await client.state(`${tableUrl()}/flow=f1`))[0];
    const toPort1 = instructions(apply({ 'output-action': { 'output-node-connector': '1', 'max-length': 0 } }));
    await client.install(flow('f1', 1, output(1)));
    expect(await held()).toMatchObject(toPort1);
    for (const host of [1, 2]) {
      await client.write(flow('f1', host, BAD_OUTPUT), WAIT);
      expect(await held()).toMatchObject({ ...toPort1, match: flow('', 1).match });
      expect((await client.entryStatuses())['flow=f1']).toMatch(/^failed/);
    }
    await client.delete(`${tableUrl()}/flow=f1${WAIT}`);
    expect((await client.get(`${tableUrl()}/flow=f1`)).status).toBe(404);
  });

  test("shows an output's max-length as it was written, for as long as the switch holds that rule", async () => {
    const { client, bridge } = await rig(polling('50ms'));
    const upTo = (port: string, length: number) => ({
      'output-action': { 'output-node-connector': port, 'max-length': length },
    });
    const written = (length: number) =>
      instructions(
        { 'write-actions': { action: [{ order: 0, ...upTo('3', 70) }] } },
        apply({ 'flood-action': {} }, upTo('CONTROLLER:128', 5), upTo('openflow:1:2', length)),
      );
    const lengthsAt = async (url: string) =>
      JSON.stringify(await client.state(url))
        .match(/(?<="max-length":)\d+/g)
        .map(Number);
    await client.install(
      flow('a', 1, undefined, written(60)),
      flow('b', 2, undefined, written(65535)),
      group(1, output(1), upTo('2', 9)),
    );
    expect(await lengthsAt(`${tableUrl()}/flow`)).toEqual([0, 128, 60, 70, 0, 128, 65535, 70]);
    expect(await lengthsAt(`${nodeUrl()}/group=1`)).toEqual([0, 9]);
    await bridge.addFlows(line(1, 'FLOOD,CONTROLLER:128,output:1,write_actions(output:3)'));
    await eventuallyPasses(async () => expect(await lengthsAt(`${tableUrl()}/flow=a`)).toEqual([0, 128, 0, 0]));
  });

  test('shows the old tables inside a window, and the new ones from the commit on', async () => {
    const { lab, client } = await rig();
    const addresses = async () =>
      (await client.state(`${tableUrl()}/flow`)).map(({ id, match }) => `${id} ${match['ipv4-destination']}`);
    await client.install(flow('old', 1));
    await lab.replace();
    await client.install(flow('new', 2));
    await eventuallyPasses(async () =>
      expect(await addresses()).toEqual([expect.stringMatching(/^#UF.* 10.0.0.1\/32$/)]),
    );
    await client.commit();
    expect(await addresses()).toEqual(['new 10.0.0.2/32']);
  });

  test('beside config, adds counters to a flow as it was written', async () => {
    const { client } = await rig(polling('50ms'));
    const written = flow('f', 1, undefined, {
      instructions: {
        instruction: [{ order: 5, 'apply-actions': { action: [{ order: 9, ...output('openflow:1:2') }] } }],
      },
    });
    await client.install(written);
    await eventuallyPasses(async () =>
      expect((await client.get(`${tableUrl()}/flow=f`)).output).toEqual([
        { ...written, [FLOW_STATISTICS]: expect.anything() },
      ]),
    );
    expect((await client.get(`${tableUrl()}/flow=f/instructions`)).output).toEqual(written.instructions);
  });
});
