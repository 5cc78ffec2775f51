import { expect, test } from 'vitest';
import { type Client, WAIT } from '../support/client.js';
import { text } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { Lab, polling, useOpenVswitch } from '../support/lab.js';
import { flowsOf } from './support.js';

const { rig } = useOpenVswitch();

const groupOf = (id: number, actions: string) => ({ 'group-id': id, ...text(`type=all,bucket=actions=${actions}`) });

async function pipelineOf(client: Client) {
  const { table, jump = [] } = (await client.rpc('flowkeeper:get-pipeline')).ok().output;
  const jumps = jump.map(({ from, to, by, flows, action }: Record<string, string>) =>
    `${from}>${to} ${by} ${flows} ${action ?? ''}`.trim(),
  );
  return { table, jump, jumps };
}

test('every kind of jump is found, without a switch, and the answer follows config', async () => {
  const { client } = await Lab.start();
  expect((await client.rpc('flowkeeper:get-pipeline')).error['error-app-tag']).toBe('unknown-switch');
  const flows = flowsOf({
    twice: 'priority=1 actions=resubmit(,1),resubmit(,1),goto_table:1',
    cloned: 'priority=2,ip actions=clone(clone(ct(table=2)),resubmit(,1)),ct(commit)',
    written: 'table=1,priority=1 actions=write_actions(resubmit(,3))',
    grouped: 'table=1,priority=2,ip actions=group:1',
    again: 'table=2,in_port=1 actions=resubmit:2',
  });
  (await client.putNode([...flows, groupOf(1, 'group:2'), groupOf(2, 'ct(table=4)')])).ok();
  const { table, jumps } = await pipelineOf(client);
  expect(jumps).toEqual(['0>1 goto_table,resubmit 2', '0>2 ct 1', '1>3 resubmit 1', '1>4 ct 1', '2>2 resubmit 1']);
  expect(table).toEqual([{ id: 0, flows: 2 }, { id: 1, flows: 2 }, { id: 2, flows: 1 }, { id: 3 }, { id: 4 }]);
  await client.store(groupOf(2, 'resubmit(,9)'));
  expect((await pipelineOf(client)).jumps).toContain('1>9 resubmit 1');
});

test('tables have their traffic, problems and foreign flows', async () => {
  const { client, bridge } = await rig(polling('50ms'));
  await client.install(...flowsOf({ in: 'in_port=1 actions=goto_table:1', out: 'table=1 actions=output:9' }));
  await client.store(
    ...flowsOf({ twin: 'in_port=1 actions=goto_table:5', late: 'table=1,ip actions=group:9' }),
    ...flowsOf({ refused: 'table=1,arp actions=output:70000' }),
  );
  (await client.call('sal-flow:add-flow', { table_id: 7, priority: 5 })).ok();
  await bridge.receive(1, '00'.repeat(60));
  await eventuallyPasses(async () => {
    const { table, jump } = await pipelineOf(client);
    expect(table).toMatchObject([
      { id: 0, flows: 2, shadowed: 1, packets: '1' },
      { id: 1, flows: 3, waiting: 1, failed: 1, warnings: 2, packets: '1' },
      { id: 7, foreign: 1, packets: '0' },
    ]);
    expect(jump).toEqual([{ from: 0, to: 1, by: ['goto_table'], flows: 1, packets: '1' }]);
  });
});

test('a window is compared with what the switch holds, also by a controller that never wrote that', async () => {
  const { lab, client } = await rig();
  const kept = { in: 'ip actions=goto_table:1', spread: 'table=1 actions=group:1' };
  const before = flowsOf({ ...kept, arp: 'arp actions=goto_table:8', old: 'table=8 actions=output:2' });
  (await client.putNode([...before, groupOf(1, 'resubmit(,2)')], WAIT)).ok();
  await lab.replace();
  await client.settled('staging');
  const after = flowsOf({ ...kept, arp: 'arp actions=goto_table:1', new: 'table=3 actions=output:2' });
  (await client.putNode([...after, groupOf(1, 'resubmit(,3)')], WAIT)).ok();
  const { table, jumps } = await pipelineOf(client);
  expect(jumps).toEqual(['0>1 goto_table 2', '0>8 goto_table 0 remove', '1>2 resubmit 0 remove', '1>3 resubmit 1 add']);
  expect(table).toMatchObject([
    { id: 0, changed: 1 },
    { id: 1, affected: 1 },
    { id: 2 },
    { id: 3, added: 1 },
    { id: 8, removed: 1 },
  ]);
  (await client.commit()).ok();
  expect((await pipelineOf(client)).jumps).toEqual(['0>1 goto_table 2', '1>3 resubmit 1']);
});
