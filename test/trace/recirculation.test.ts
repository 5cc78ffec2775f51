import { expect, test } from 'vitest';
import { Span } from '../../src/openflow/text/span.js';
import { parsePacket } from '../../src/trace/packet.js';
import { Tracer } from '../../src/trace/tracer.js';
import { pipelineOf, useTraceEngine } from './tracing.js';

const { engine, traced, fate, rehearsed } = useTraceEngine();
const PACKET = 'in_port=1,tcp,nw_dst=10.0.0.1,tp_dst=8080';
const TRANSLATE = 'ct(commit,table=1,zone=5,nat(dst=10.0.0.2:80),exec(set_field:2->ct_mark))';
const BACKEND = 'table=1,ct_state=+new+trk,ct_zone=5,ct_mark=2,tcp,nw_dst=10.0.0.2,tp_dst=80 actions=output:2';

test.each([
  ['a bucket', [`group_id=1,type=select,bucket=${TRANSLATE}`, 'tcp actions=group:1', BACKEND]],
  ['an action set', [`tcp actions=write_actions(${TRANSLATE})`, BACKEND]],
  ['an earlier action', ['tcp actions=ct(commit,nat(dst=10.0.0.2:80)),ct(table=1)', 'table=1,tcp,tp_dst=80 actions=2']],
  ['its state', [`tcp actions=${TRANSLATE}`, 'table=1,ct_state=+dnat actions=output:2']],
  [
    'a group that has the packet hashed',
    [
      'group_id=1,type=select,bucket=resubmit(,1)',
      'tcp actions=ct(commit,nat(dst=10.0.0.2:80)),group:1',
      'table=1,tcp,tp_dst=80 actions=2',
    ],
  ],
])('a translation shows in the next lookup: %s', async (_, lines) => {
  expect(await fate(lines, PACKET)).toBe('output:2(nw_dst=10.0.0.2,tp_dst=80)');
});

test('an invalid packet is not translated', async () => {
  const lines = [`tcp actions=${TRANSLATE}`, 'table=1,ct_state=+inv,ip,nw_dst=10.0.0.1 actions=output:3'];
  expect(await fate(lines, `${PACKET},ct_state=inv`)).toBe('output:3');
});

test('a connection keeps its state through other recirculations, and the given states keep their order', async () => {
  const pipeline = pipelineOf([
    `group_id=1,type=select,bucket=${TRANSLATE}`,
    'tcp actions=group:1',
    'table=1,ct_state=+new,tcp actions=ct(table=2,zone=6)',
    'table=2,tcp actions=push_mpls:0x8847,resubmit(,4)',
    'table=4,mpls actions=pop_mpls:0x0800,resubmit(,3)',
    'table=3,ct_state=+est,ct_zone=6 actions=output:3',
  ]);
  const { text } = await engine.run([pipeline], ([tracer]) =>
    tracer.trace(parsePacket(Span.of(PACKET)), [0x21n, 0x22n]),
  );
  expect(text).toMatch(/^output:3/);
});

/** Returns a packet's fate, and how many requests it took. `spoil` may change each answer. */
function counted(lines: string[], spoil = (answer: string, _count: number) => answer) {
  return engine.run([pipelineOf(lines)], async ([{ pipeline, loaded }]) => {
    let count = 0;
    const trace: typeof loaded.trace = async (...request) => spoil(await loaded.trace(...request), ++count);
    const { text } = await new Tracer(pipeline, { ...loaded, trace }).trace(parsePacket(Span.of(PACKET)));
    return [text.replace(/\(.*?\)/g, ''), count];
  });
}

test('a packet takes one request, and one more for each bucket that it is hashed for', async () => {
  const group = 'group_id=1,type=select,bucket=output:2,bucket=output:3';
  expect(await counted([group, 'actions=set_field:1->tun_id,output:2'])).toEqual(['output:2', 1]);
  expect(await counted([`tcp actions=${TRANSLATE}`, BACKEND])).toEqual(['output:2', 1]);
  expect(await counted([group, 'actions=group:1'])).toEqual(['output:2 or output:3', 3]);
});

test('a recirculation that the switch has forgotten is made again', async () => {
  const forgotten = 'Datapath actions: drop\nTranslation failed (No recirculation context), packet is dropped.\n';
  const lines = ['group_id=1,type=select,bucket=output:2', 'actions=group:1'];
  expect(await counted(lines, (answer, count) => (count === 2 ? forgotten : answer))).toEqual(['output:2', 4]);
});

test('a packet that is paused goes to the controller, and no further', async () => {
  expect(await fate(['ip actions=output:2,dec_ttl,controller(pause),output:3'], PACKET)).toBe(
    'output:2,controller(nw_ttl=63)',
  );
});

test('after a recirculation nothing behind a second tag is seen', async () => {
  const lines = [
    'ip actions=push_vlan:0x8100,ct(table=1)',
    'table=1,ip actions=output:2',
    'table=1,dl_type=0x8100 actions=output:3',
  ];
  const { text, caveats } = await traced(lines, `${PACKET},dl_vlan=5`);
  expect([text, caveats]).toEqual([
    expect.stringMatching(/^output:3/),
    expect.arrayContaining([expect.stringContaining('vlan-limit')]),
  ]);
});

const chain = Array.from({ length: 7 }, (_, table) => `table=${table},ip actions=ct(table=${table + 1})`);

test.each([
  [[`tcp actions=${TRANSLATE},${TRANSLATE}`], PACKET, /translated twice/],
  [chain, PACKET, /recirculated more than 6 times/],
  [chain.slice(0, 1), 'in_port=1,ip,nw_frag=first', /holds a fragment back/],
  [['group_id=1,type=ff,bucket=watch_port:CONTROLLER,output:2', 'actions=group:1'], PACKET, /watches the controller/],
  [['actions=bundle(eth_src,0,hrw,ofport,members:2,3)'], PACKET, /others may take other links/],
  [
    ['actset_output=2 actions=set_field:1->tun_id', 'ip actions=write_actions(output:2)'],
    PACKET,
    /tunnel fields may be wrong/,
  ],
  [
    [
      'in_port=1 actions=set_field:1->tun_id,resubmit(,1)',
      'in_port=2,tun_id=1 actions=drop',
      'table=1 actions=IN_PORT',
    ],
    PACKET,
    /treat as plain ones/,
  ],
  [['ip actions=push_vlan:0x8100,push_mpls:0x8847,output:2'], `${PACKET},dl_vlan=5`, /between two VLAN tags/],
  [
    [
      'group_id=1,type=select,bucket=resubmit(,1)',
      'ip actions=push_mpls:0x8847,push_mpls:0x8847,group:1',
      'table=1,mpls actions=pop_mpls:0x8847,output:2',
    ],
    PACKET,
    /only the outer MPLS label/,
  ],
])('what a trace cannot know is a caveat: %#', async (lines, packet, caveat) => {
  expect((await traced(lines, packet)).caveats.join('\n')).toMatch(caveat);
});

test('a rehearsal says where open connections go on', async () => {
  const firewall = ['ip actions=ct(table=1)', 'table=1,priority=9,ct_state=+est,tcp actions=output:2'];
  const allow = (protocol: string) => `table=1,priority=5,ct_state=+new,${protocol},tp_dst=22 actions=output:2`;
  const noted = async (protocol: string) => {
    const { difference, caveat } = await rehearsed([...firewall, allow(protocol)], firewall);
    return [difference[0].kind, caveat.filter((each) => each.includes('open connections go on'))];
  };
  expect(await noted('tcp')).toEqual(['newly-dropped', [expect.stringContaining('tp_dst=22')]]);
  expect(await noted('udp')).toEqual(['newly-dropped', []]);
});
