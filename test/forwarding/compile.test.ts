import { expect, test } from 'vitest';
import { NODES, nodeUrl, WAIT } from '../support/client.js';
import { apply, ethernet, group, instructions, meter, output, toGroup } from '../support/entries.js';
import { Lab, useOpenVswitch } from '../support/lab.js';

const { rig } = useOpenVswitch();

const IP = ethernet(0x800);
const IP6 = ethernet(0x86dd);
const protocol = (number: number, base = IP) => ({ ...base, 'ip-match': { 'ip-protocol': number } });
const vlan = (id: object, more = {}) => ({ 'vlan-match': { 'vlan-id': id, ...more } });
const TAGGED = vlan({ 'vlan-id-present': true });
const mac = (address: string, mask?: string) => ({ address, mask });

const MATCHES: [object, string][] = [
  [
    { 'in-port': 'openflow:1:LOCAL', metadata: { metadata: '0xff', 'metadata-mask': '0x0f' } },
    'metadata=0xf/0xf,in_port=LOCAL',
  ],
  [
    { tunnel: { 'tunnel-id': 5, 'tunnel-mask': '18446744073709551615' }, 'tunnel-ipv4-source': '1.2.3.4/24' },
    'tun_id=0x5,tun_src=1.2.3.0/24',
  ],
  [
    {
      'ethernet-match': {
        'ethernet-source': mac('AA:BB:CC:00:00:01', 'ff:ff:ff:ff:ff:ff'),
        'ethernet-destination': mac('01:02:03:04:05:06', '01:00:00:00:00:00'),
      },
    },
    'dl_src=aa:bb:cc:00:00:01,dl_dst=01:00:00:00:00:00/01:00:00:00:00:00',
  ],
  [vlan({ 'vlan-id-present': true, 'vlan-id': 7 }, { 'vlan-pcp': 3 }), 'dl_vlan=7,dl_vlan_pcp=3'],
  [TAGGED, 'vlan_tci=0x1000/0x1000'],
  [vlan({ 'vlan-id-present': true }, { 'vlan-pcp': 0 }), 'dl_vlan_pcp=0'],
  [vlan({ 'vlan-id-present': false }), 'vlan_tci=0x0000/0x1fff'],
  [
    {
      'ipv4-source': '10.1.2.3/16',
      'ipv4-destination': '9.9.9.9/0',
      'ip-match': { 'ip-dscp': 2, 'ip-ecn': 1, 'ip-proto': 'ipv4' },
      ...IP,
    },
    'ip,nw_src=10.1.0.0/16,nw_tos=8,nw_ecn=1',
  ],
  [
    {
      ...IP,
      'ipv4-source-arbitrary-bitmask': '255.0.255.0',
      'ipv4-source-address-no-mask': '1.2.3.4',
      'ipv4-destination-address-no-mask': '5.6.7.8',
    },
    'ip,nw_src=1.0.3.0/255.0.255.0,nw_dst=5.6.7.8',
  ],
  [
    {
      ...IP6,
      'ipv6-source': '2001:DB8::1/32',
      'ipv6-destination': '::1.2.3.4/128',
      'ipv6-label': { 'ipv6-flabel': 5, 'flabel-mask': 1048575 },
    },
    'ipv6,ipv6_src=2001:db8::/32,ipv6_dst=::1.2.3.4,ipv6_label=0x00005',
  ],
  [
    { ...IP6, 'ipv6-source-address-no-mask': '1::1', 'ipv6-source-arbitrary-bitmask': 'ff::ff' },
    'ipv6,ipv6_src=1::1/ff::ff',
  ],
  [
    {
      ...protocol(58, IP6),
      'icmpv6-match': { 'icmpv6-type': 135, 'icmpv6-code': 0 },
      'ipv6-nd-target': '1::2',
      'ipv6-nd-sll': '00:00:00:00:00:01',
    },
    'icmp6,icmp_type=135,icmp_code=0,nd_target=1::2,nd_sll=00:00:00:00:00:01',
  ],
  [
    { ...protocol(58, IP6), 'icmpv6-match': { 'icmpv6-type': 136 }, 'ipv6-nd-tll': '00:00:00:00:00:02' },
    'icmp6,icmp_type=136,nd_tll=00:00:00:00:00:02',
  ],
  [
    {
      ...ethernet(0x806),
      'arp-op': 1,
      'arp-source-transport-address': '1.1.1.1/8',
      'arp-target-transport-address': '2.2.2.2/32',
      'arp-source-hardware-address': mac('00:00:00:00:00:01'),
      'arp-target-hardware-address': mac('00:00:00:00:00:02'),
    },
    'arp,arp_spa=1.0.0.0/8,arp_tpa=2.2.2.2,arp_op=1,arp_sha=00:00:00:00:00:01,arp_tha=00:00:00:00:00:02',
  ],
  [
    {
      ...protocol(6),
      'tcp-source-port': 1,
      'tcp-destination-port': 511,
      'tcp-destination-port-mask': 256,
      'tcp-flags-match': { 'tcp-flags': 2, 'tcp-flags-mask': 18 },
    },
    'tcp,tp_src=1,tp_dst=0x100/0x100,tcp_flags=+syn-ack',
  ],
  [{ ...protocol(6), 'tcp-flags-match': { 'tcp-flags': 2 } }, 'tcp,tcp_flags=syn'],
  [{ ...protocol(17), 'udp-source-port': 1, 'udp-destination-port': 2 }, 'udp,tp_src=1,tp_dst=2'],
  [{ ...protocol(132), 'sctp-source-port': 1, 'sctp-destination-port': 2 }, 'sctp,tp_src=1,tp_dst=2'],
  [{ ...protocol(1), 'icmpv4-match': { 'icmpv4-type': 3, 'icmpv4-code': 4 } }, 'icmp,icmp_type=3,icmp_code=4'],
  [
    { ...ethernet(0x8847), 'protocol-match-fields': { 'mpls-label': 9, 'mpls-tc': 1, 'mpls-bos': 1 } },
    'mpls,mpls_label=9,mpls_tc=1,mpls_bos=1',
  ],
];

const ACTIONS: [object, object[], string][] = [
  [
    {},
    [
      { 'controller-action': { 'max-length': 60 } },
      { 'flood-action': {} },
      { 'flood-all-action': {} },
      output('INPORT'),
      { 'drop-action': {} },
    ],
    'CONTROLLER:60,FLOOD,ALL,IN_PORT',
  ],
  [{}, [{ 'drop-action': {} }], 'drop'],
  [
    TAGGED,
    [
      { 'set-vlan-id-action': { 'vlan-id': 5 } },
      { 'set-vlan-pcp-action': { 'vlan-pcp': 2 } },
      { 'strip-vlan-action': {} },
    ],
    'set_field:4101->vlan_vid,set_field:2->vlan_pcp,pop_vlan',
  ],
  [
    {},
    [
      { 'push-vlan-action': { 'ethernet-type': 0x8100 } },
      { 'set-vlan-id-action': { 'vlan-id': 5 } },
      { 'pop-vlan-action': {} },
    ],
    'push_vlan:0x8100,set_field:4101->vlan_vid,pop_vlan',
  ],
  [TAGGED, [{ 'set-field': vlan({ 'vlan-id': 6 }) }], 'set_field:4102->vlan_vid'],
  [
    {},
    [
      { 'set-dl-src-action': mac('00:00:00:00:00:01') },
      { 'set-dl-dst-action': mac('00:00:00:00:00:02') },
      { 'set-queue-action': { 'queue-id': 3 } },
    ],
    'set_field:00:00:00:00:00:01->eth_src,set_field:00:00:00:00:00:02->eth_dst,set_queue:3',
  ],
  [
    IP,
    [
      { 'set-nw-src-action': { 'ipv4-address': '1.1.1.1/32' } },
      { 'set-nw-tos-action': { tos: 9 } },
      { 'set-nw-ttl-action': { 'nw-ttl': 4 } },
      { 'dec-nw-ttl': {} },
    ],
    'set_field:1.1.1.1->ip_src,set_field:2->ip_dscp,mod_nw_ttl:4,dec_ttl',
  ],
  [IP6, [{ 'set-nw-dst-action': { 'ipv6-address': '1::1/128' } }], 'set_field:1::1->ipv6_dst'],
  [
    protocol(17),
    [{ 'set-tp-src-action': { port: 5, 'ip-protocol': 6 } }, { 'set-tp-dst-action': { port: 6 } }],
    'set_field:5->udp_src,set_field:6->udp_dst',
  ],
  [
    IP,
    [
      { 'push-mpls-action': { 'ethernet-type': 0x8847 } },
      { 'set-field': { 'protocol-match-fields': { 'mpls-tc': 1, 'mpls-label': 7 } } },
      { 'set-mpls-ttl-action': { 'mpls-ttl': 3 } },
      { 'dec-mpls-ttl': {} },
      { 'pop-mpls-action': { 'ethernet-type': 0x800 } },
    ],
    'push_mpls:0x8847,set_field:7->mpls_label,set_field:1->mpls_tc,set_mpls_ttl(3),dec_mpls_ttl,pop_mpls:0x0800',
  ],
];

const bucket = (id: number, more: object, action = output(2)) => ({
  'bucket-id': id,
  action: [{ order: 0, ...action }],
  ...more,
});
const bands = (...list: object[]) => ({
  'meter-band-headers': { 'meter-band-header': list.map((band, id) => ({ 'band-id': id, ...band })) },
});

const OTHERS: [object, string][] = [
  [{ id: 'bare' }, 'actions=drop'],
  [
    {
      id: 'flags',
      priority: 1,
      cookie: 1,
      'idle-timeout': 900,
      flags: 'CHECK_OVERLAP RESET_COUNTS NO_BYT_COUNTS',
      table_id: 3,
    },
    'cookie=0x1, table=3, idle_timeout=900, send_flow_rem check_overlap reset_counts no_byte_counts priority=1 actions=drop',
  ],
  [
    {
      id: 'all',
      priority: 2,
      ...instructions(
        { 'go-to-table': { table_id: 9 } },
        { 'write-metadata': { metadata: 10, 'metadata-mask': 12 } },
        {
          'write-actions': {
            action: [
              { order: 9, ...output(2) },
              { order: -1, 'set-queue-action': { 'queue-id': 1 } },
            ],
          },
        },
        { 'clear-actions': {} },
        apply(),
        { meter: { 'meter-id': 1 } },
      ),
    },
    'priority=2 actions=meter:1,clear_actions,write_actions(set_queue:1,output:2),write_metadata:0xa/0xc,goto_table:9',
  ],
  [{ 'group-id': 0, 'group-type': 'group-all' }, 'group_id=0,type=all'],
  [
    {
      'group-id': 1,
      'group-type': 'group-select',
      buckets: { bucket: [bucket(7, { weight: 5 }), bucket(2, {}, output(3)), bucket(9, { weight: 0 })] },
    },
    'group_id=1,type=select,bucket=actions=output:3,bucket=weight:5,actions=output:2,bucket=weight:0,actions=output:2',
  ],
  [
    {
      'group-id': 2,
      'group-type': 'group-ff',
      buckets: { bucket: [bucket(0, { watch_port: 2 }), bucket(1, { watch_group: 99 }, toGroup(1))] },
    },
    'group_id=2,type=ff,bucket=watch_port:2,actions=output:2,bucket=watch_group:99,actions=group:1',
  ],
  [
    { 'group-id': 3, 'group-type': 'group-indirect', buckets: { bucket: [bucket(0, {})] } },
    'group_id=3,type=indirect,bucket=actions=output:2',
  ],
  [{ 'meter-id': 1, ...bands({ 'drop-rate': 5, 'drop-burst-size': 9 }) }, 'meter=1 pktps bands= type=drop rate=5'],
  [
    {
      'meter-id': 2,
      flags: 'meter-kbps meter-burst meter-stats',
      ...bands({ 'drop-rate': 50 }, { 'drop-rate': 5, 'drop-burst-size': 9 }),
    },
    'meter=2 kbps burst stats bands= type=drop rate=50 burst_size=50 type=drop rate=5 burst_size=9',
  ],
];

test('every match field, action, instruction, group and meter lands as meant, and a restart sends none of them again', async () => {
  const { lab, client, bridge, tap } = await rig();
  const cases: [object, string | RegExp][] = [
    ...MATCHES.map(([match, text], index) => [
      { id: `m${index}`, priority: 100 + index, match },
      `priority=${100 + index},${text} actions=drop`,
    ]),
    ...ACTIONS.map(([match, actions, text], index) => [
      { id: `a${index}`, priority: 200 + index, match, ...instructions(apply(...actions)) },
      `priority=${200 + index} actions=${text}`,
    ]),
    ...OTHERS,
  ];
  (
    await client.putNode(
      cases.map(([entry]) => entry),
      WAIT,
    )
  ).ok();
  const tables = await bridge.tables();
  expect(tables.map((line) => line.replace(/^(priority=2\d\d)\S*/, '$1')).sort()).toEqual(
    cases.map(([, text]) => text).sort(),
  );

  tap.forget();
  await lab.restart();
  expect((await client.settled()).counts.installed).toBe(cases.length);
  // The inventory's report of the switch's rules must mean the same when it is written back as config.
  const fields =
    'table/flow(priority;cookie;flags;idle-timeout;match;instructions;unmodelled);group(group-type;buckets);meter(flags;meter-band-headers)';
  await client.put(nodeUrl() + WAIT, (await client.get(`${nodeUrl()}?content=nonconfig&fields=${fields}`)).text);
  expect(tap.writes()).toEqual([]);

  await client.delete(NODES + WAIT);
  expect(await bridge.tables()).toEqual([]);
});

const acting = (...actions: object[]) => ({ id: 'f', ...instructions(apply(...actions)) });

test.each([
  [
    { id: 'f', match: { 'ipv4-destination': '0.0.0.0/0' } },
    /"ipv4-destination" needs "ethernet-match\/ethernet-type\/type" 2048/,
  ],
  [{ id: 'f', match: { ...protocol(17), 'tcp-source-port': 1 } }, /needs "ip-match\/ip-protocol" 6/],
  [{ id: 'f', match: { 'vlan-match': { 'vlan-pcp': 1 } } }, /vlan-id-present true/],
  [{ id: 'f', match: { ...IP, 'ip-match': { 'ip-proto': 'ipv6' } } }, /34525/],
  [{ id: 'f', match: { ...IP, 'ip-match': { 'ip-ecn': 4 } } }, /"ip-match\/ip-ecn" is 4, and can be at most 3/],
  [{ id: 'f', match: ethernet(0x10800) }, /at most 65535/],
  [{ id: 'f', match: { metadata: { 'metadata-mask': 1 } } }, /given without "metadata\/metadata"/],
  [
    { id: 'f', table_id: 3, ...instructions({ 'go-to-table': { table_id: 3 } }) },
    /cannot go to table 3; name a later table/,
  ],
  [{ id: 'f', table_id: 255 }, /stands for all tables/],
  [{ id: 'f', ...instructions(apply(output(1)), apply(output(2))) }, /only one "apply-actions"/],
  [{ id: 'f', ...instructions({}) }, /nothing but its order/],
  [acting(output('1.5')), /"1.5" is not a port/],
  [acting(output('ANY')), /port ANY/],
  [acting({ 'output-action': {} }), /"output-node-connector" is missing/],
  [acting({ 'set-field': { 'ipv4-source': '1.1.1.1/32' } }), /set_field:1.1.1.1->ip_src needs/],
  [{ ...acting({ 'set-nw-dst-action': { 'ipv4-address': '1.1.1.0/24' } }), match: IP }, /cannot set part of/],
  [{ 'group-id': 1 }, /"group-type" is missing/],
  [{ 'group-id': 1, 'group-type': 'group-indirect' }, /exactly one bucket/],
  [group(0xfffffffc), /reserved/],
  [meter(0), /reserved/],
  [{ 'meter-id': 1, ...bands({ 'band-rate': 5 }) }, /needs "drop-rate"/],
  [{ ...meter(1), flags: 'meter-kbps meter-pktps' }, /not both/],
])('%j is refused with the fix', async (entry, message) => {
  const { client } = await Lab.start();
  const { status, error } = await client.write(entry);
  expect([status, error['error-message'], error['error-path']]).toEqual([
    400,
    expect.stringMatching(message),
    expect.stringMatching(/(flow|group|meter)\[[^/]*\]$/),
  ]);
});

test('field report, size limit: a group above 65,535 bytes is refused with its size and the limit', async () => {
  const { client } = await Lab.start();
  expect((await client.write(group(1, ...Array(2048).fill(output(2))))).error['error-message']).toMatch(
    /65552 bytes.*limited to 65535/,
  );
});

test('a flow is refused in another table than its table_id, and under a node id that no switch can have', async () => {
  const { client } = await Lab.start();
  const put = async (node: string, table: number) =>
    (await client.send('PUT', `${NODES}/node=${node}/table=${table}/flow=f`, { flow: [{ id: 'f', table_id: 1 }] }))
      .error['error-message'];
  expect(await put('openflow:1', 2)).toMatch(/"table_id" is 1, but the flow is in table 2/);
  expect(await put('openflow:0x1', 1)).toMatch(/datapath id in decimal/);
});
