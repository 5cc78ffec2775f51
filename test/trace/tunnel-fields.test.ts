import { expect, test } from 'vitest';
import { alone, linesFile } from './support.js';
import { pipelineOf, useTraceEngine } from './tracing.js';

const { traced, fate, rehearsed } = useTraceEngine();
const OPTION = '{class=0x102,type=0x80,len=8}->tun_metadata3';

test.each([
  [
    'between outputs',
    [
      'actions=output:2,set_field:5->tun_id,output:3,output:4,load:1->tun_id[8..9],set_field:192.0.2.1->tun_dst,output:5',
    ],
    'output:2,output:3(tun_id=0x5),output:4(tun_id=0x5),output:5(tun_dst=192.0.2.1,tun_id=0x105)',
  ],
  [
    'from a move, the stack and an option',
    [OPTION, 'ip actions=move:ip_dst->tun_dst,push:ip_dst,pop:tun_src,move:ip_dst->tun_metadata3[8..39],output:2'],
    'output:2(tun_dst=10.0.0.2,tun_metadata3=0xa00000200,tun_src=10.0.0.2)',
  ],
  [
    'until an option is deleted',
    [OPTION, 'actions=set_field:7->tun_metadata3,output:2,delete_field:tun_metadata3,output:3'],
    'output:2(tun_metadata3=0x7),output:3',
  ],
  [
    'of every kind',
    [
      'actions=set_field:2001:db8::1->tun_ipv6_dst,set_field:oam->tun_flags,set_field:9->tun_gbp_id,set_field:2->tun_erspan_ver,2',
    ],
    'output:2(tun_erspan_ver=2,tun_flags=+oam,tun_gbp_id=9,tun_ipv6_dst=2001:db8::1)',
  ],
  [
    'inside and after a clone',
    [
      'actions=set_field:1->tun_id,clone(set_field:2->tun_id,resubmit(,1)),resubmit(,1),controller',
      'table=1 actions=2',
    ],
    'output:2(tun_id=0x1),output:2(tun_id=0x2),controller',
  ],
  [
    'in buckets',
    [
      'group_id=1,type=select,bucket=set_field:2->tun_id,output:2,bucket=set_field:3->tun_id,output:2',
      'group_id=2,type=all,bucket=output:1,bucket=group:1,bucket=output:3,set_field:4->tun_id,bucket=output:4',
      'actions=group:2',
    ],
    'output:2(tun_id=0x2),output:3(tun_id=0x4),output:4 or output:2(tun_id=0x3),output:3(tun_id=0x4),output:4',
  ],
  [
    'at the end of the action set',
    ['actions=write_actions(output:2),goto_table:1', 'table=1 actions=output:3,write_actions(set_field:6->tun_id)'],
    'output:2(tun_id=0x6),output:3',
  ],
  [
    'after recirculations',
    [
      'ip actions=set_field:1->tun_id,ct(table=1),set_field:2->tun_id,output:3',
      'table=1,ip actions=push_mpls:0x8847,resubmit(,2)',
      'table=2,mpls actions=set_field:9.9.9.9->tun_dst,pop_mpls:0x0800,output:2',
    ],
    'output:2(tun_dst=9.9.9.9,tun_id=0x1),output:3(tun_id=0x2)',
  ],
  [
    'in and after a clone that pops a label',
    [
      'ip actions=push_mpls:0x8847,resubmit(,1)',
      'table=1,mpls actions=clone(set_field:1->tun_id,pop_mpls:0x0800,output:2),output:3',
    ],
    'output:2(tun_id=0x1),output:3(dl_type=0x8847,mpls_label=0,mpls_ttl=64)',
  ],
  [
    'for a register, the input port and each length',
    [
      'actions=check_pkt_larger(99)->tun_id[0],resubmit(,1)',
      'table=1 actions=set_field:2->reg0,output:reg0,set_field:8/8->tun_id,IN_PORT',
    ],
    'output:1(tun_id=0x8),output:2 or output:1(tun_id=0x9),output:2(tun_id=0x1)',
  ],
])('an output has the tunnel fields of its moment: %s', async (_, lines, expected) => {
  expect(await fate(lines, 'in_port=1,ip,nw_dst=10.0.0.2')).toBe(expected);
});

test('the steps are those of the pipeline alone', async () => {
  const lines = ['group_id=1,type=all,bucket=output:2,bucket=output:3', 'actions=set_field:1->tun_id,group:1,output:4'];
  const { paths } = await traced(lines, 'in_port=1');
  expect(paths[0].steps).toMatchObject([{ kind: 'flow' }, { kind: 'group', bucket: 0 }, { kind: 'group', bucket: 1 }]);
});

test('a packet keeps the fields that it came with, except at a port that is known to be no tunnel', async () => {
  const assumed = pipelineOf(['actions=set_field:9.9.9.9->tun_dst,output:2,output:3']);
  const pipeline = { ...assumed, ports: assumed.ports.map((each) => ({ ...each, isTunnel: each.port === 2 })) };
  const { text, fates } = await traced(pipeline, 'in_port=1,tun_flags=+oam,tun_id=7,tun_dst=1.1.1.1');
  expect([text, fates[0].deliveries.map(({ headers }) => headers.fields.get('tunnel_id'))]).toEqual([
    'output:2(tun_dst=9.9.9.9),output:3',
    [7n, undefined],
  ]);
});

const OVERLAY = [
  OPTION,
  'in_port=1 actions=goto_table:1',
  'in_port=2 actions=goto_table:1',
  'in_port=9 actions=move:tun_id[0..23]->metadata[0..23],output:1',
  'table=1 actions=set_field:5->tun_id,set_field:0x10->tun_metadata3,output:9,resubmit(,2)',
  'table=2 actions=output:2',
];

test.each([
  ['5->tun_id', '6->tun_id'],
  ['0x10->tun_metadata3', '0x11->tun_metadata3'],
  ['output:9', 'set_field:192.0.2.1->tun_dst,output:9'],
])('%s against %s rehearses as a difference', async (from, to) => {
  const edited = OVERLAY.map((line) => line.replace(from, to));
  expect((await rehearsed(OVERLAY, edited)).difference).toMatchObject([{ kind: 'changed' }]);
});

test('another class of an option is a caveat', async () => {
  const { caveat } = await rehearsed(OVERLAY, OVERLAY.with(0, OPTION.replace('0x102', '0x103')));
  expect(caveat).toContainEqual(expect.stringMatching(/another class.*0x103/));
});

test('fields that are left over at a plain port are no difference', async () => {
  const reordered = OVERLAY.map((line) => line.replace(/actions=(set.*),(resubmit.*)/, 'actions=$2,$1'));
  expect(await rehearsed(OVERLAY, reordered)).toMatchObject({ differing: 0, 'reached-entries': 1 });
});

test('expectations name tunnel fields', async () => {
  const rows = ['in_port=1 => 2,9(tun_id=5,tun_metadata3=0x10,tun_dst=0.0.0.0)', 'in_port=1 => 2,9(tun_id=6)'];
  const { json } = await alone('check', linesFile('f', OVERLAY), '--expect', linesFile('e', rows), '--json');
  expect([json.expectations.passed, json.diagnostic.map(({ line }) => line)]).toEqual([1, [2]]);
});
