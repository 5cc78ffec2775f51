import { describe, expect, test } from 'vitest';
import { commandLine, fileWith } from '../support/cli.js';
import { NODES, nodeUrl, WAIT } from '../support/client.js';
import {
  apply,
  ethernet,
  flow,
  group,
  groupLine,
  instructions,
  line,
  meter,
  output,
  text,
} from '../support/entries.js';
import { useOpenVswitch } from '../support/lab.js';

const { rig } = useOpenVswitch();

const FNI = 'flow-node-inventory';
const inTable = (entry: object) => ({ table_id: 0, ...entry });
const FEATURES = [
  { order: 0, tables: { 'table-ids': [1, 2] } },
  { order: 1, instructions: { instruction: [{ order: 0, 'clear-actions': {} }] } },
  { order: 2, 'match-setfield': { 'set-field-match': [{ 'match-type': 'opendaylight-table-types:in_port' }] } },
];
const EXPORT = {
  'opendaylight-inventory:nodes': {
    node: [
      {
        id: 'openflow:1',
        'node-connector': [{ id: 'openflow:1:1', [`${FNI}:name`]: 'uplink' }],
        [`${FNI}:description`]: 'rack 4',
        [`${FNI}:table`]: [
          {
            id: 0,
            flow: [inTable(flow('a', 1, output('openflow:1:2'), { 'flow-name': 'first' }))],
            'stale-flow': [inTable(flow('gone', 2))],
            'flow-hash-id-map': [{ hash: 'h', 'flow-id': 'a' }],
          },
        ],
        [`${FNI}:group`]: [group(1, output(2))],
        [`${FNI}:stale-group`]: [group(2, output(2))],
        [`${FNI}:stale-meter`]: [meter(3)],
        [`${FNI}:table-features`]: [
          { 'table-id': 0, name: 'first', 'table-properties': { 'table-feature-properties': FEATURES } },
        ],
        [`${FNI}:supported-actions`]: { 'action-type': [{ action: 'output', 'support-state': 'native' }] },
      },
    ],
  },
};

describe("OpenDaylight's export", () => {
  test('loads by every door, reads back whole, and sends only its entries', async () => {
    const { lab, client, bridge } = await rig();
    const run = commandLine(client.base);
    const stored = async () => (await client.get(`${NODES}?content=config`)).json;
    await bridge.addFlows(line(2));
    await client.put(NODES + WAIT, EXPORT);
    const xml = (await client.get(`${NODES}?content=config`, { accept: 'application/xml' })).text;
    const asXml = { 'content-type': 'application/xml' };
    const command = async (...args: string[]) => expect(await run(...args)).toMatchObject({ code: 0, err: '' });
    for (const load of [
      async () => (await client.send('POST', '/rests/data', EXPORT)).ok(),
      async () => (await client.send('PUT', NODES, xml, asXml)).ok(),
      () => command('apply', fileWith('nodes.json', EXPORT)),
      () => command('apply', fileWith('nodes.xml', xml), '--prune'),
    ]) {
      await client.delete(NODES);
      await load();
      expect(await stored()).toEqual(EXPORT);
    }
    await command('check', '--strict', fileWith('nodes.json', EXPORT));
    await lab.restart();
    await client.settled();
    expect(await stored()).toEqual(EXPORT);
    expect(await bridge.tables()).toEqual([line(1), groupLine(1, 'output:2')]);
    expect(JSON.parse((await run('config', '--format', 'opendaylight')).out)).toEqual(EXPORT);
  });

  test('what OpenDaylight skips in a flow is left out with a warning', async () => {
    const { client, bridge } = await rig();
    const flows = [
      flow('cfi', 1, undefined, instructions(apply({ 'set-vlan-cfi-action': { 'vlan-cfi': 1 } }, output(2)))),
      flow('clear', 2, undefined, instructions({ 'clear-actions': { action: [{ order: 0, ...output(2) }] } })),
    ];
    const { out, code } = await commandLine(client.base)(
      'apply',
      fileWith('f.json', { flow: flows }),
      '--node',
      '1',
      '--wait',
    );
    expect([code, out]).toEqual([
      0,
      expect.stringMatching(/warning: .*"set-vlan-cfi-action".*warning: .*"clear-actions"/s),
    ]);
    expect(await bridge.flows()).toEqual([line(1), line(2, 'clear_actions')]);
  });

  test("Ericsson's fields are matched and set", async () => {
    const { client, bridge } = await rig();
    const field = (name: string, value: number) => ({
      'extension-list': [
        {
          'extension-key': `openflowplugin-extension-eric-match:icmpv6-nd-${name}-key`,
          extension: { [`eric-of-icmpv6-nd-${name}`]: { [`icmpv6-nd-${name}`]: value } },
        },
      ],
    });
    const match = {
      ...ethernet(0x86dd),
      'ip-match': { 'ip-protocol': 58 },
      'icmpv6-match': { 'icmpv6-type': 135, 'icmpv6-code': 0 },
    };
    await client.install({
      id: 'nd',
      match: { ...match, ...field('options-type', 1) },
      ...instructions(apply({ 'set-field': field('options-type', 2) })),
    });
    expect(await bridge.flows()).toEqual([
      expect.stringMatching(/nd_options_type=1 actions=set_field:2->nd_options_type/),
    ]);
  });
});

test("a bucket's watch leaves show as 4294967295 when they are unset", async () => {
  const { client } = await rig();
  await client.install(group(1, output(2)));
  const [{ buckets }] = await client.state(`${nodeUrl()}/group=1`);
  expect(buckets.bucket).toMatchObject([{ watch_port: 4294967295, watch_group: 4294967295 }]);
});

describe('config --format opendaylight', () => {
  const exported = async (client) => {
    const { code, out, err } = await commandLine(client.base)('config', '--format', 'opendaylight');
    const [node] = JSON.parse(out)['opendaylight-inventory:nodes'].node;
    const flows = Object.fromEntries(
      node[`${FNI}:table`].flatMap(({ flow = [] }) => flow).map((each) => [each.id, each]),
    );
    return { code, out, err, node, flows };
  };
  const actionsOf = (entry) => entry.instructions.instruction[0]['apply-actions'].action;

  test('gives leaves that make the same rules, with nothing of ours in them', async () => {
    const { client, bridge } = await rig();
    const select = { ...group(2, output(`${bridge.name}p3`)), 'group-type': 'group-select' };
    await client.install(
      meter(1),
      { 'meter-id': 2, ...text('kbps,band=type=drop,rate=5') },
      { 'group-id': 1, ...text('type=ff,bucket=watch_port:1,output:1') },
      select,
      {
        id: 'ct',
        'flow-name': 'kept',
        ...text(`ip,in_port=${bridge.name}p1 actions=ct(commit,nat(src=10.0.0.1)),group:1`),
      },
      {
        id: 'learn',
        table_id: 3,
        ...text('actions=learn(table=9,NXM_OF_ETH_DST[]=NXM_OF_ETH_SRC[],output:NXM_OF_IN_PORT[])'),
      },
      flow('flood', 1, { 'flood-action': {} }),
      flow('bits', 2, output('normal'), { match: { ...ethernet(0x800), 'ipv4-destination': '10.1.0.1/24' } }),
      flow('plain', 3),
    );
    const before = await bridge.tables();
    const { code, out, err, node, flows } = await exported(client);
    expect([code, err]).toEqual([0, '']);
    expect(out).not.toMatch(/flowkeeper|flood-action|br\d+p/);
    expect(flows.plain).toEqual(inTable(flow('plain', 3)));
    expect(flows.ct).toMatchObject({ 'flow-name': 'kept', table_id: 0, match: { 'in-port': '1' } });
    expect(flows.bits.match['ipv4-destination']).toBe('10.1.0.0/24');
    const nested = (id: string, action: string, list: string) =>
      actionsOf(flows[id])[0][`openflowplugin-extension-nicira-action:${action}`][list].flatMap(Object.keys);
    expect([...nested('ct', 'nx-conntrack', 'ct-actions'), ...nested('learn', 'nx-learn', 'flow-mods')]).toEqual([
      'nx-action-nat',
      'flow-mod-add-match-from-field',
      'flow-mod-output-to-port',
    ]);
    expect(node[`${FNI}:group`][1].buckets.bucket[0].weight).toBe(1);
    expect(node[`${FNI}:meter`][0]['meter-band-headers']['meter-band-header']).toMatchObject([
      { 'meter-band-types': { flags: 'ofpmbt-drop' }, 'drop-burst-size': 0 },
    ]);
    await client.delete(NODES + WAIT);
    await client.put(NODES + WAIT, JSON.parse(out));
    expect(await bridge.tables()).toEqual(before);
  });

  test('sets by a load what OpenDaylight has no set-field for', async () => {
    const { client, bridge } = await rig();
    await client.install({ id: 'set', ...text('actions=set_field:5->reg1,set_field:10.0.0.1->tun_dst') });
    await client.put(NODES + WAIT, JSON.parse((await exported(client)).out));
    expect(await bridge.flows()).toEqual(['actions=load:0x5->NXM_NX_REG1[],load:0xa000001->NXM_NX_TUN_IPV4_DST[]']);
  });

  test('keeps a timeout without asking for reports, and adds the masks that OpenDaylight needs', async () => {
    const { client } = await rig();
    await client.install({ id: 'timed', ...text('idle_timeout=500,ct_mark=5 actions=drop') });
    expect((await exported(client)).flows.timed).toMatchObject({
      'idle-timeout': 500,
      flags: '',
      match: {
        'openflowplugin-extension-general:extension-list': [
          { extension: { 'openflowplugin-extension-nicira-match:nxm-nx-ct-mark': { 'ct-mark': 5, mask: 4294967295 } } },
        ],
      },
    });
  });

  test('names each entry that it cannot express, prints the rest, and fails', async () => {
    const { client, tap } = await rig();
    await client.store(
      flow('a', 1),
      flow('shadow', 1, output(3)),
      flow('twin', 1),
      { id: 'clone', ...text('priority=1 actions=clone(output:1)') },
      { id: 'high', ...text('priority=2,reg9=1 actions=drop') },
      { id: 'masked', ...text('priority=3,tun_src=10.0.0.0/8 actions=drop') },
      { id: 'nat', ...text('priority=4,ipv6 actions=ct(commit,nat(src=[1::1]))') },
      { id: 'part', ...text('priority=5,pkt_mark=1/1 actions=drop') },
      flow('port', 4, output('nowhere')),
    );
    await client.put(`${nodeUrl()}/flowkeeper:tunnel-option=0`, {
      'tunnel-option': [{ index: 0, class: 1, type: 1, length: 4 }],
    });
    const { code, err, flows } = await exported(client);
    expect([code, Object.keys(flows)]).toEqual([1, ['a', 'twin']]);
    expect(err.trimEnd().split('\n')).toEqual(
      [
        /^openflow:1 tunnel-option 0: /,
        /flow "clone" in table 0: .*cannot say all/,
        /flow "high" in table 0: .*nxm-nx-reg9/,
        /flow "masked" in table 0: .*tunnel-ipv4-source/,
        /flow "nat" in table 0: .*"ip-address-min" 1::1/,
        /flow "part" in table 0: .*nxm-nx-pkt-mark/,
        /flow "port" in table 0: .*"nowhere", which the switch does not have/,
        /flow "shadow" in table 0: it is shadowed by flow "a"/,
        /^flowkeeper: the output lacks 8 items/,
      ].map((pattern) => expect.stringMatching(pattern)),
    );
    tap.block();
    await client.settled('disconnected');
    expect((await exported(client)).err).toMatch(/"nowhere", and the switch is not connected/);
  });
});
