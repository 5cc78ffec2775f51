import { expect, test } from 'vitest';
import { NODES, tableUrl, WAIT } from '../support/client.js';
import { apply, ethernet, flow, group, instructions, output } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { Lab, useOpenVswitch } from '../support/lab.js';
import { yanglint } from '../support/yanglint.js';

const { rig } = useOpenVswitch();

const TCP = { ...ethernet(0x800), 'ip-match': { 'ip-protocol': 6 } };
const reg = (index: number, more = {}) => ({ 'nx-reg': `nicira-match:nxm-nx-reg${index}`, ...more });
const field = (leaf: string, more = {}) => ({ [leaf]: [null], ...more });
const extensions = (fields: Record<string, object>) => ({
  'openflowplugin-extension-general:extension-list': Object.entries(fields).map(([name, body]) => ({
    'extension-key': `openflowplugin-extension-nicira-match:${name.replace(/^of/, 'nxm-of')}-key`,
    extension: { [`openflowplugin-extension-nicira-match:${name.replace(/reg\d+$/, 'reg')}`]: body },
  })),
});

const [ETH_DST, ETH_SRC, IN_PORT, REG0, OXM_ETH_TYPE] = [0x206, 0x406, 0x2, 0x10004, 0x80000a02];
const LEARN = {
  'nx-learn': {
    'table-id': 9,
    priority: 5,
    cookie: 77,
    'hard-timeout': 300,
    'flow-mods': [
      { 'flow-mod-add-match-from-field': { 'flow-mod-num-bits': 48, 'src-field': ETH_SRC, 'dst-field': ETH_DST } },
      { 'flow-mod-add-match-from-value': { 'flow-mod-num-bits': 16, value: 0x800, 'src-field': OXM_ETH_TYPE } },
      { 'flow-mod-copy-value-into-field': { 'flow-mod-num-bits': 4, value: 3, 'dst-field': REG0, 'dst-ofs': 16 } },
      { 'flow-mod-copy-field-into-field': { 'flow-mod-num-bits': 16, 'src-field': IN_PORT, 'dst-field': REG0 } },
      { 'flow-mod-output-to-port': { 'flow-mod-num-bits': 16, 'src-field': IN_PORT } },
    ],
  },
};

const MATCHES: [object, string][] = [
  [
    { 'packet-type-match': { 'packet-type': 0x10800 }, 'ip-match': { 'ip-protocol': 6 } },
    'packet_type=(1,0x800),nw_proto=6',
  ],
  [
    {
      ...TCP,
      ...extensions({
        'nxm-nx-ct-state': { 'ct-state': 2, mask: 2 },
        'nxm-nx-ct-tp-src': { 'ct-tp-src': 256, mask: 0xff00 },
        'nxm-nx-ct-tp-dst': { 'ct-tp-dst': 80 },
      }),
    },
    'ct_state=+est,ct_nw_proto=6,ct_tp_src=0x100/0xff00,ct_tp_dst=80,tcp',
  ],
  [
    {
      ...ethernet(0x894f),
      ...extensions({
        'nxm-nx-nsp': { value: 5 },
        'nxm-nx-nsi': { nsi: 254 },
        'nxm-nx-nsh-mdtype': { value: 1 },
        'nxm-nx-nsh-np': { value: 3 },
        'nxm-nx-nsh-ttl': { 'nsh-ttl': 9 },
        'nxm-nx-nsh-flags': { 'nsh-flags': 2, mask: 2 },
        'nxm-nx-nshc-1': { value: 1 },
        'nxm-nx-nshc-4': { value: 16, mask: 240 },
      }),
    },
    'dl_type=0x894f,nsh_flags=0x02/0x02,nsh_ttl=9,nsh_mdtype=1,nsh_np=3,nsh_spi=0x5,nsh_si=254,nsh_c1=0x1,nsh_c4=0x10/0xf0',
  ],
  [
    extensions({
      'nxm-nx-reg0': { reg: 'nxm-nx-reg0', value: 5 },
      'nxm-nx-reg7': { reg: 'nicira-match:nxm-nx-reg7', value: 0x1ff, mask: 0xf0 },
    }),
    'reg0=0x5,reg7=0xf0/0xf0',
  ],
  [
    extensions({
      'nxm-nx-tun-id': { value: 9 },
      'nxm-nx-tun-ipv4-src': { 'ipv4-address': '1.1.1.1' },
      'nxm-nx-tun-ipv4-dst': { 'ipv4-address': '2.2.2.2' },
    }),
    'tun_id=0x9,tun_src=1.1.1.1,tun_dst=2.2.2.2',
  ],
  [
    extensions({
      'nxm-nx-ct-state': { 'ct-state': 0x21, mask: 0x21 },
      'nxm-nx-ct-zone': { 'ct-zone': 7 },
      'nxm-nx-ct-mark': { 'ct-mark': 1, mask: 3 },
      'nxm-nx-pkt-mark': { 'pkt-mark': 4 },
    }),
    'pkt_mark=0x4,ct_state=+new+trk,ct_zone=7,ct_mark=0x1/0x3',
  ],
  [extensions({ 'nxm-nx-ct-state': { 'ct-state': 0x22 } }), 'ct_state=est|trk'],
  [
    {
      ...TCP,
      ...extensions({
        'of-in-port': { value: 0xfffe },
        'nxm-of-ip-dst': { 'ipv4-address': '3.3.3.3' },
        'nxm-of-tcp-dst': { port: 256, mask: 0xff00 },
      }),
    },
    'tcp,in_port=LOCAL,nw_dst=3.3.3.3,tp_dst=0x100/0xff00',
  ],
  [
    extensions({
      'nxm-of-eth-type': { value: 0x806 },
      'nxm-of-arp-op': { value: 1 },
      'nxm-nx-arp-sha': { 'mac-address': '00:00:00:00:00:01' },
    }),
    'arp,arp_op=1,arp_sha=00:00:00:00:00:01',
  ],
];

const nat = (more: object) => ({
  'nx-conntrack': { flags: 1, 'conntrack-zone': 5, 'ct-actions': [{ 'nx-action-nat': more }] },
});

const ACTIONS: [object, string][] = [
  [{ 'nx-resubmit': { table: 4 } }, 'resubmit(,4)'],
  [{ 'nx-resubmit': { 'in-port': 2 } }, 'resubmit:2'],
  [{ 'nx-reg-load': { dst: reg(1, { start: 4, end: 11 }), value: 200 } }, 'load:0xc8->NXM_NX_REG1[4..11]'],
  [
    { 'nx-reg-load': { dst: field('of-metadata'), value: '18446744073709551615' } },
    'load:0xffffffffffffffff->OXM_OF_METADATA[]',
  ],
  [{ 'nx-reg-load': { dst: field('of-in-port'), value: 0 } }, 'load:0->NXM_OF_IN_PORT[]'],
  [
    { 'nx-reg-move': { src: field('of-eth-src', { start: 0, end: 47 }), dst: field('of-eth-dst') } },
    'move:NXM_OF_ETH_SRC[]->NXM_OF_ETH_DST[]',
  ],
  [
    { 'nx-reg-move': { src: field('nx-tun-id', { end: 31 }), dst: field('of-ip-dst') } },
    'move:NXM_NX_TUN_ID[0..31]->NXM_OF_IP_DST[]',
  ],
  [{ 'nx-output-reg': { src: reg(2, { ofs_nbits: 15 }), max_len: 65535 } }, 'output:NXM_NX_REG2[0..15]'],
  [
    { 'nx-action-fin-timeout': { 'fin-idle-timeout': 3, 'fin-hard-timeout': 4 } },
    'fin_timeout(idle_timeout=3,hard_timeout=4)',
  ],
  [
    {
      'nx-multipath': {
        fields: 'NX_HASH_FIELDS_SYMMETRIC_L4',
        algorithm: 'NX_MP_ALG_HRW',
        'max-link': 3,
        dst: reg(3, { end: 7 }),
      },
    },
    'multipath(symmetric_l4,1024,hrw,4,0,NXM_NX_REG3[0..7])',
  ],
  [{ 'nx-ct-clear': {} }, 'ct_clear'],
  [
    {
      'nx-conntrack': {
        'zone-src': REG0,
        'conntrack-zone': 15,
        'recirc-table': 6,
        'ct-actions': [{ 'nx-action-nat': {} }],
      },
    },
    'ct(table=6,zone=NXM_NX_REG0[0..15],nat)',
  ],
  [
    { 'nx-conntrack': { flags: 1, 'ct-actions': [{ 'nx-action-ct-mark': { 'ct-mark': 9 } }] } },
    'ct(commit,exec(load:0x9->NXM_NX_CT_MARK[]))',
  ],
  [
    nat({ flags: 1, 'ip-address-min': '1.1.1.1', 'ip-address-max': '1.1.1.9', 'port-min': 100, 'port-max': 200 }),
    'ct(commit,zone=5,nat(src=1.1.1.1-1.1.1.9:100-200))',
  ],
  [
    nat({ flags: 2, range_present: 1, 'ip-address-min': '2.2.2.2', 'ip-address-max': '2.2.2.9', 'port-min': 0 }),
    'ct(commit,zone=5,nat(dst=2.2.2.2))',
  ],
  [
    LEARN,
    'learn(table=9,hard_timeout=300,priority=5,cookie=0x4d,NXM_OF_ETH_DST[]=NXM_OF_ETH_SRC[],eth_type=0x800,load:0x3->NXM_NX_REG0[16..19],load:NXM_OF_IN_PORT[]->NXM_NX_REG0[0..15],output:NXM_OF_IN_PORT[])',
  ],
];

test('every Nicira field and action lands as meant, and reads back to the same canonical form', async () => {
  const { lab, client, bridge, tap } = await rig();
  const cases = [
    ...MATCHES.map(([match, text], index) => [
      { id: `m${index}`, priority: 100 + index, match },
      `priority=${100 + index},${text} actions=drop`,
    ]),
    ...ACTIONS.map(([action, text], index) => [
      { id: `a${index}`, priority: 200 + index, match: TCP, ...instructions(apply(action)) },
      `priority=${200 + index},tcp actions=${text}`,
    ]),
    [
      {
        id: 'chained',
        priority: 300,
        match: ethernet(0x800),
        ...instructions(
          apply(
            { 'nx-encap': { 'packet-type': 0x1894f } },
            { 'nx-reg-load': { dst: field('nx-nsi-dst'), value: 9 } },
            { 'nx-reg-move': { src: reg(1), dst: field('nx-nshc-2-dst') } },
            { 'nx-dec-nsh-ttl': {} },
            { 'nx-decap': {} },
          ),
        ),
      },
      'priority=300,ip actions=encap(nsh),set_field:9->nsh_si,move:NXM_NX_REG1[]->NXOXM_NSH_C2[],dec_nsh_ttl,decap()',
    ],
    [group(1, { 'nx-resubmit': { table: 4 } }), 'group_id=1,type=all,bucket=actions=resubmit(,4)'],
  ];
  (
    await client.putNode(
      cases.map(([entry]) => entry),
      WAIT,
    )
  ).ok();
  expect(await bridge.tables()).toEqual(cases.map(([, text]) => text));
  expect((await client.rpc('flowkeeper:find-rules')).output.rule.map(({ rule }) => rule).sort()).toEqual(
    cases.map(([, text]) => text).sort(),
  );
  for (const headers of [{}, { accept: 'application/xml' }]) {
    expect(yanglint('config', (await client.get(`${NODES}?content=config`, headers)).text)).toBe('');
    expect(yanglint('data', (await client.get(`${NODES}?content=nonconfig`, headers)).text)).toBe('');
  }

  tap.forget();
  await lab.restart();
  await client.settled();
  // The inventory's report of the switch's rules must mean the same when it is written back as config.
  const observed = (
    await client.get(`${tableUrl()}?content=nonconfig&fields=flow(priority;match;instructions;unmodelled)`, {
      accept: 'application/xml',
    })
  ).text;
  await client.put(tableUrl() + WAIT, observed);
  expect(tap.writes()).toEqual([]);
});

test('audits and reconnects leave alone the flows that learn makes, for as long as config learns', async () => {
  const { client, bridge, reconnect } = await rig({ 'audit.interval': '50ms', 'audit.foreign': 'remove' });
  const inTable9 = async () => (await bridge.flows()).filter((line) => line.includes('table=9, '));
  await client.install(flow('learner', 0, LEARN, { match: {} }));
  await bridge.receive(1, `${'02'.repeat(6)}${'04'.repeat(6)}88b5`);
  const learned = [
    expect.stringMatching(/^cookie=0x4d, table=9, hard_timeout=300, priority=5,ip,dl_dst=04:04:04:04:04:04/),
  ];
  await eventuallyPasses(async () => expect(await inTable9()).toEqual(learned));
  await bridge.addFlows('table=9,priority=6 actions=drop');
  await eventuallyPasses(async () => expect(await inTable9()).toEqual(learned));
  await reconnect();
  expect([await inTable9(), (await client.status()).foreign]).toEqual([learned, undefined]);
  await client.install(flow('learner', 0, output(2), { match: {} }));
  await eventuallyPasses(async () => expect(await inTable9()).toEqual([]));
});

test.each([
  [
    { 'nx-reg-load': { dst: reg(1, { start: 4, end: 32 }), value: 1 } },
    /bits 4 to 32 of a field that has bits 0 to 31/,
  ],
  [{ 'nx-reg-load': { dst: reg(1, { end: 1 }), value: 4 } }, /does not fit in 2 bits/],
  [{ 'nx-reg-load': { dst: {}, value: 4 } }, /"dst" names no field/],
  [{ 'nx-reg-move': { src: reg(1), dst: field('of-eth-dst') } }, /"src" has 32 bits, but "dst" has 48/],
  [nat({ range_present: 3, 'ip-address-min': '1.1.1.1' }), /announces a bound that is not given/],
  [{ 'nx-encap': {} }, /"packet-type" is missing/],
])('%j is refused', async (action, message) => {
  const { status, error } = await (await Lab.start()).client.write(flow('f', 1, action));
  expect([status, error['error-message']]).toEqual([400, expect.stringMatching(message)]);
});
