import { gzipSync } from 'node:zlib';
import { afterAll, expect, test } from 'vitest';
import { pipelineOfLines } from '../../scripts/mutations/lines.js';
import { readCapture } from '../../src/cli/files/capture.js';
import { systemClock } from '../../src/common/clock.js';
import { TraceEngine } from '../../src/trace/engine/engine.js';
import { rehearsalOutput } from '../../src/trace/output.js';
import { REHEARSAL_MS, rehearse } from '../../src/trace/rehearsal.js';
import { SearchBudget } from '../../src/trace/search/budget.js';
import { fileWith } from '../support/cli.js';
import { useOpenVswitch } from '../support/lab.js';
import { linesFile, operating } from './support.js';

const { rig } = useOpenVswitch();
const engine = new TraceEngine(systemClock);
afterAll(() => engine.close());

/** Tenants by metadata, a firewall behind ct with a conjunction, routing by register, and a group. */
const PIPELINE = [
  'group_id=1,type=select,bucket=output:2,bucket=output:3',
  'in_port=1 actions=write_metadata:0x10/0xf0,goto_table:10',
  'in_port=2,dl_vlan=7 actions=pop_vlan,write_metadata:0x20/0xf0,goto_table:10',
  'table=10,ip actions=move:ip_dst->reg1,ct(table=20)',
  'table=20,priority=30,ct_state=+est+trk,ip actions=goto_table:30',
  'table=20,priority=20,metadata=0x20/0xf0,tcp,tp_dst=0x1f40/0xfff8 actions=conjunction(5,1/2)',
  'table=20,priority=20,metadata=0x20/0xf0,tcp,tp_dst=22 actions=conjunction(5,1/2)',
  'table=20,priority=20,metadata=0x20/0xf0,ip,nw_src=172.16.0.0/16 actions=conjunction(5,2/2)',
  'table=20,priority=20,conj_id=5,ip actions=set_field:1/1->reg2,goto_table:30',
  'table=20,priority=10,metadata=0x10/0xf0,udp,tp_dst=53 actions=goto_table:30',
  'table=30,priority=24,reg1=0x0a000100/0xffffff00 actions=set_field:3->reg3,goto_table:40',
  'table=30,priority=16,ip,nw_dst=10.2.0.0/16 actions=group:1',
  'table=40,priority=9,reg2=1/1,reg3=3,ip actions=dec_ttl,output:3',
  'table=40,priority=1,reg3=3 actions=output:3',
];

const edited = (from: string | RegExp, to: string): string[] => PIPELINE.map((line) => line.replace(from, to));

async function rehearsed(lines: string[], old = PIPELINE) {
  const before = pipelineOfLines(old);
  const after = { ...pipelineOfLines(lines), ports: before.ports };
  const rehearsal = await engine.run([before, after], (tracers) =>
    rehearse(tracers, [], new SearchBudget(systemClock, REHEARSAL_MS)),
  );
  return rehearsalOutput(rehearsal, [before, after], () => ({}), undefined);
}

test.each([
  ['a narrower prefix', edited('10.2.0.0/16', '10.2.0.0/17'), ['newly-dropped'], /nw_dst=10\.2\.255\.255/],
  ['a wider prefix', edited('10.2.0.0/16', '10.2.0.0/15'), ['newly-allowed'], /nw_dst=10\.3\./],
  ['a prefix in a register', edited('/0xffffff00', '/0xffffff80'), ['newly-dropped'], /nw_dst=10\.0\.1\.2\d\d/],
  ['a narrower range in a clause', edited('0x1f40/0xfff8', '0x1f40/0xfffc'), ['newly-dropped'], /tp_dst=800[4-7]/],
  ['another value in a clause', edited('tp_dst=22', 'tp_dst=23'), ['newly-dropped', 'newly-allowed'], /tp_dst=22/],
  ['an action behind a conjunction', edited('dec_ttl,', ''), ['changed'], /dl_vlan=7.*nw_src=172\.16/],
  ['a state', edited('+est+trk', '+est+rpl+trk'), ['newly-dropped'], /ct_state=est\|trk/],
  ['a bucket', edited('bucket=output:3', 'bucket=output:LOCAL'), ['changed'], /nw_dst=10\.2\./],
  ['a priority', edited('priority=9,', 'priority=0,'), ['changed'], /nw_dst=10\.0\.1\./],
  ['a flow that hides others', [...PIPELINE, 'table=30,priority=99,udp actions=drop'], ['newly-dropped'], /udp/],
  ['a flow that is gone', PIPELINE.filter((line) => !line.includes('53')), ['newly-dropped'], /tp_dst=53/],
])('%s is found, with the rule that causes it', async (_, lines, kinds, packet) => {
  const output = await rehearsed(lines);
  const { difference = [] } = output;
  expect(output['reached-entries']).toBeGreaterThan(0);
  expect([...new Set(difference.map(({ kind }) => kind))].slice(0, kinds.length)).toEqual(kinds);
  expect(difference[0].example.map((each) => each.packet).join(' ')).toMatch(packet);
  expect(difference.every(({ cause }) => cause.length > 0)).toBe(true);
});

test('a flow is reached by a second way when the first shuts it out, or hides what it does', async () => {
  const before = [
    'in_port=1,ip,nw_dst=10.0.0.0/8 actions=goto_table:1',
    'in_port=1,ip,nw_src=10.0.0.0/8 actions=goto_table:1',
    'in_port=2,ip actions=goto_table:1',
    'table=1,priority=9,ip,nw_dst=10.0.0.0/8 actions=drop',
    'table=1,priority=0 actions=output:2',
  ];
  expect((await rehearsed(before.slice(0, -1), before)).difference).toMatchObject([{ kind: 'newly-dropped' }]);
});

const renumbered = (lines: string[]): string[] =>
  lines.map((line) => line.replace(/(table[=:]\d)0/g, '$15').replace(/reg(\d)/g, (_, index) => `reg${9 - index}`));

test('other numbers of tables and registers, a split prefix and another order of buckets make no difference', async () => {
  const output = await rehearsed(
    renumbered(PIPELINE).flatMap((line) =>
      line.includes('10.2.0.0/16')
        ? ['10.2.0.0/17', '10.2.128.0/17'].map((half) => line.replace('10.2.0.0/16', half))
        : line.replace('output:2,bucket=output:3', 'output:3,bucket=output:2'),
    ),
  );
  expect(output).toMatchObject({ differing: 0, 'changed-entries': 26, 'reached-entries': 26 });
});

test('one mistake among renumbered flows gets the blame, and what no packet can reach is listed', async () => {
  const dead = 'table=45,priority=5,reg0=0x9 actions=drop';
  const { difference, unreached } = await rehearsed([...renumbered(edited('tp_dst=53', 'tp_dst=53,nw_tos=0')), dead]);
  expect(difference.map(({ kind, cause }) => [kind, cause.map(({ rule }) => rule.includes('tp_dst=53'))])).toEqual([
    ['newly-dropped', [true]],
  ]);
  expect(unreached).toMatchObject([{ action: 'add', rule: 'table=45, priority=5,reg0=0x9 actions=drop' }]);
});

function pcap(frames: string[], linkType = 1): Buffer {
  const words = (...all: number[]) => Buffer.from(new Uint32Array(all).buffer);
  const records = frames.flatMap((hex) => [words(0, 0, hex.length / 2, hex.length / 2), Buffer.from(hex, 'hex')]);
  return Buffer.concat([words(0xa1b2c3d4, 0x40002, 0, 0, 65535, linkType), ...records]);
}

/** Returns a big-endian pcapng file. The pcap file above has the other byte order. */
function pcapng(frames: string[]): Buffer {
  const hex = (...all: number[]) => all.map((word) => word.toString(16).padStart(8, '0')).join('');
  const block = (type: number, body: string) => hex(type, 12 + body.length / 2) + body + hex(12 + body.length / 2);
  const packets = frames.map((frame) =>
    block(6, hex(0, 0, 0, frame.length / 2, frame.length / 2) + frame.padEnd(Math.ceil(frame.length / 8) * 8, '0')),
  );
  return Buffer.from(
    [block(0x0a0d0d0a, hex(0x1a2b3c4d, 0x10000, 0, 0)), block(1, hex(0x10000, 0)), ...packets].join(''),
    'hex',
  );
}

test('captures are read in each format, also when cut short, and others are refused', async () => {
  const { bridge } = await rig();
  const fragment = await bridge.frameOf('udp,nw_frag=later,nw_tos=8');
  const ipv6 = `${'00'.repeat(12)}86dd6000000000203aff${'00'.repeat(32)}`;
  const solicitation = `${ipv6}8700000000000000fe80${'00'.repeat(13)}010101020000000007`;
  const frames = [fragment, solicitation, fragment];
  const expected = [
    expect.stringMatching(/^udp,.*nw_tos=8,.*nw_frag=later$/),
    expect.stringMatching(/nd_target=fe80::1,nd_sll=02:00:00:00:00:07/),
  ];
  for (const bytes of [pcap(frames), pcapng(frames), gzipSync(pcap(frames)), pcapng(frames).subarray(0, -9)])
    expect(await readCapture(fileWith('c', bytes))).toEqual(expected);
  await expect(readCapture(fileWith('c', pcap(frames, 113)))).rejects.toThrow(/link type 113/);
  await expect(readCapture(fileWith('c', 'in_port=1 actions=output:2,output:3'))).rejects.toThrow(/not a capture/);
  await expect(readCapture(fileWith('c', pcap([])))).rejects.toThrow(/no packet/);
});

test('a window and a file are rehearsed from the command line, and nothing reaches the switch', async () => {
  const setup = await rig();
  const { bridge, tap } = setup;
  const { flowkeeper, apply } = operating(setup);
  await apply(PIPELINE);
  const held = await bridge.tables();
  const wrong = edited('tp_dst=53', 'tp_dst=54');
  const diff = (lines: string[]) => flowkeeper('diff', linesFile('f', lines), '--node', '1', '--prune', '--rehearse');
  tap.forget();
  expect(await diff(wrong)).toMatchObject({
    code: 4,
    out: expect.stringMatching(/Newly dropped.*tp_dst=53.*Newly allowed.*not a proof/s),
  });
  expect(await diff(renumbered(PIPELINE))).toMatchObject({
    code: 0,
    out: expect.stringContaining('no difference found'),
  });
  expect(await diff(PIPELINE)).toMatchObject({ code: 0, out: expect.stringContaining('no changes to rehearse') });
  expect(tap.writes()).toEqual([]);

  await flowkeeper('upgrade', 'begin');
  const file = linesFile('e', ['in_port=1,udp,nw_dst=10.0.1.7,tp_dst=53 => output:3', 'in_port=3 => output:1']);
  expect(await flowkeeper('upgrade', 'rehearse')).toMatchObject({
    code: 0,
    out: expect.stringContaining('no changes to rehearse'),
  });
  expect(await flowkeeper('upgrade', 'rehearse', '--expect', file)).toMatchObject({
    code: 4,
    out: expect.stringContaining(`${file}:2:1: error: expected output:1`),
  });

  await apply(wrong);
  const capture = fileWith('c', pcap([await bridge.frameOf('udp,nw_src=9.9.9.9,nw_dst=10.0.1.8,udp_dst=53,nw_ttl=9')]));
  for (const port of [[], ['--in-port', `${bridge.name}p1`]]) {
    const { code, json } = await flowkeeper('upgrade', 'rehearse', '--pcap', capture, ...port, '--json');
    expect([code, json.node[0].difference[0].example[0]]).toEqual([
      4,
      { packet: expect.stringMatching(/in_port=1,.*nw_src=9\.9\.9\.9/), before: 'output:3', after: 'drop' },
    ]);
  }
  expect(await bridge.tables()).toEqual(held);
});
