import { expect, test } from 'vitest';
import { ruleIn } from '../../src/forwarding/rules/rule.js';
import { OPENFLOW_1_3 } from '../../src/openflow/constants.js';
import { pipelineOf, useTraceEngine } from './tracing.js';

const { traced, fate, rehearsed } = useTraceEngine();
const PACKET = 'in_port=1,tcp,nw_dst=10.0.0.1';
const HASH = 'selection_method=hash,fields(ip_src),';

const select = (id: number, options: string, ...buckets: string[]) =>
  `group_id=${id},type=select,${options}${buckets.map((each) => `bucket=${each}`)}`;
const ports = (text: string) => text.replaceAll('output:', '').replace(/\(.*?\)/g, '');

test.each([
  ['after a mark', [select(1, '', '2', '3', '4'), 'actions=set_field:1->pkt_mark,group:1']],
  ['that hashes fields', [select(1, HASH, '2', '3', '4'), 'actions=group:1']],
  ['with weights far apart', [select(1, '', 'weight:999,2', 'weight:1,3', 'weight:1,4'), 'actions=group:1']],
  ['with as many slots as there can be', [select(1, '', 'weight:254,2', '3', '4'), 'actions=group:1']],
  ['but not one without weight', [select(1, HASH, '2', '3', 'weight:0,5', '4'), 'actions=group:1']],
  ['behind a ct action', [select(1, HASH, '2', '3', '4'), 'ip actions=ct(table=1)', 'table=1 actions=group:1']],
  ['in an action set', [select(1, '', '2', '3', '4'), 'actions=write_actions(group:1)']],
  ['inside one of the other kind', [select(2, HASH, '3', '4'), select(1, '', '2', 'group:2'), 'actions=group:1']],
  ['around one of the other kind', [select(2, '', '3', '4'), select(1, HASH, '2', 'group:2'), 'actions=group:1']],
])('every bucket is followed in a group %s', async (_, lines) => {
  expect(ports(await fate(lines, PACKET))).toBe('2 or 3 or 4');
});

test.each(['', HASH])('a bucket that is not live is never taken (%s)', async (method) => {
  const pipeline = pipelineOf([select(1, method, '2', 'watch_port:3,3', '4'), 'actions=group:1']);
  const down = pipeline.ports.map((each) => (each.port === 3 ? { ...each, config: 1 } : each));
  const { text, lacksPaths } = await traced({ ...pipeline, ports: down }, PACKET);
  expect([text, lacksPaths]).toEqual(['output:2 or output:4', false]);
});

test('weights far apart are followed in OpenFlow 1.3 too', async () => {
  const { rules, ...rest } = pipelineOf([select(1, '', 'weight:999,2', '3'), 'ip actions=move:ip_src->ip_dst,group:1']);
  const pipeline = { ...rest, version: OPENFLOW_1_3, rules: rules.map((rule) => ruleIn(rule, OPENFLOW_1_3)) };
  expect(ports(await fate(pipeline, PACKET))).toBe('2 or 3');
});

test('groups that share the hash of a packet choose together, and others each by itself', async () => {
  const twice = (method: string, actions: string) =>
    fate(
      [
        select(1, method, '2', '3'),
        select(2, method, '4', '5'),
        'group_id=3,type=all,bucket=group:1,bucket=mod_nw_dst:10.0.0.2,group:2',
        `ip actions=${actions}`,
      ],
      PACKET,
    ).then(ports);
  expect(await twice('', 'group:1,group:2')).toBe('2,4 or 3,5');
  expect(await twice('', 'group:3')).toBe('2,4 or 2,5 or 3,4 or 3,5');
  expect(await twice(HASH, 'group:1,group:2')).toBe('2,4 or 2,5 or 3,4 or 3,5');
});

test('each pair of buckets that one hash can give is followed, also once each bucket has been seen', async () => {
  const lines = [select(1, '', '2', '3'), select(2, '', '4', '5', '6'), 'actions=group:1,group:2'];
  expect((await traced(lines, PACKET)).fates).toHaveLength(6);
});

test('a group is one step, and a packet with its own hash takes one bucket', async () => {
  const lines = [select(1, '', '2', '3'), 'actions=group:1'];
  expect((await traced(lines, PACKET)).paths[0].steps).toMatchObject([{ kind: 'flow' }, { kind: 'group', bucket: 0 }]);
  expect(await fate(lines, `${PACKET},dp_hash=1`)).toBe('output:3');
});

test('more buckets than there are slots are all followed, and too many choices are a caveat', async () => {
  const marks = (count: number) => Array.from({ length: count }, (_, index) => `set_field:${index}->pkt_mark,output:2`);
  expect((await traced([select(1, '', ...marks(260)), 'actions=group:1'], PACKET)).fates).toHaveLength(260);
  const three = [1, 2, 3].map((id) => select(id, HASH, ...marks(11)));
  const { caveats } = await traced([...three, 'actions=group:1,group:2,group:3'], PACKET);
  expect(caveats).toEqual([expect.stringContaining('more choices of buckets than the 1024')]);
});

test.each([0, 1, 2, 3])('a rehearsal finds that bucket %i of a group that hashes fields is broken', async (broken) => {
  const lines = (buckets: string[]) => [select(1, HASH, ...buckets), 'in_port=1 actions=group:1'];
  const buckets = ['2', '3', '4', '5'];
  const { difference } = await rehearsed(lines(buckets), lines(buckets.with(broken, '1')));
  expect(difference).toMatchObject([{ kind: 'newly-dropped' }]);
});
