import { expect, test } from 'vitest';
import { lint } from '../../src/forwarding/plan/lint.js';
import { DesiredRules } from '../../src/forwarding/state/desired.js';
import { compileEntry } from '../../src/forwarding/state/entry.js';
import { flowEntryId, parseId } from '../../src/forwarding/state/entry-id.js';

/** Returns each finding as `line kind`. Lines count from 1. */
function findings(lines: string[]): string[] {
  const desired = new DesiredRules();
  for (const [index, text] of lines.entries()) {
    const id = flowEntryId(Number(/^table=(\d+)/.exec(text)?.[1] ?? 0), String(index + 1));
    const entry = compileEntry('openflow:1', id, { text });
    expect(entry.problem).toBeUndefined();
    desired.set(id, entry);
  }
  return lint(desired, String).map(({ id, kind }) => `${parseId(id).flowId} ${kind}`);
}

const CLAUSES = [
  'priority=5,ip,nw_src=1.1.1.1 actions=conjunction(7,1/2)',
  'priority=5,tcp actions=conjunction(7,2/2)',
];

test.each([
  [['priority=9,ip,nw_dst=10.0.0.0/8 actions=1', 'priority=5,tcp,nw_dst=10.1.0.0/16 actions=2'], ['2 hidden']],
  [['priority=5,ip,nw_dst=10.0.0.0/8 actions=1', 'priority=9,tcp,nw_dst=10.1.0.0/16 actions=2'], []],
  [['priority=9,ip,nw_dst=10.0.0.0/8 actions=1', 'priority=5,tcp,nw_dst=11.1.0.0/16 actions=2'], []],
  [['priority=9,hard_timeout=5,ip actions=1', 'priority=5,tcp actions=2'], []],
  [['priority=9,ip actions=1', 'table=1,priority=5,tcp actions=2'], []],
  [['priority=5,in_port=1 actions=2', 'priority=5,ip actions=3'], ['2 overlap']],
  [['priority=5,in_port=1 actions=2', 'priority=5,ip actions=2'], []],
  [['priority=5,arp,in_port=1 actions=2', 'priority=5,ip actions=3'], []],
  [['ip actions=goto_table:1', 'arp actions=resubmit(,1)'], ['1 empty-table']],
  [['ip actions=ct(table=2)'], ['1 empty-table']],
  [['ip actions=goto_table:1', 'table=1 actions=drop'], []],
  [['actions=learn(table=1,in_port),goto_table:1'], []],
  [[...CLAUSES, 'priority=9,conj_id=7 actions=1'], []],
  [[CLAUSES[0], 'priority=9,conj_id=7 actions=1'], ['1 conjunction']],
  [CLAUSES, ['1 conjunction']],
])('%j has the findings %j', (lines, expected) => {
  expect(findings(lines)).toEqual(expected);
});

test('among thousands of sets of masks, the few faults are found', () => {
  const lines = Array.from({ length: 6000 }, (_, index) => {
    const [source, destination] = [8 + (index % 25), 8 + (Math.floor(index / 25) % 25)];
    const mask = 0xffff - (2 ** (index % 7) - 1);
    return `priority=9,tcp,metadata=${index},nw_src=10.0.0.0/${source},nw_dst=10.0.0.0/${destination},tp_dst=0/${mask} actions=1`;
  });
  const faults = ['priority=10,metadata=17 actions=2', 'priority=9,metadata=4000 actions=2', 'priority=0 actions=drop'];
  expect(findings([...lines, ...faults])).toEqual(['18 hidden', '6002 overlap']);
});
