import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { type Client, NODES, nodeUrl } from '../../test/support/client.js';
import { hostAddress, text } from '../../test/support/entries.js';
import { eventually } from '../../test/support/eventually.js';
import { MAIN } from '../../test/support/server.js';
import { check, type Row, timed, withServer } from './measure.js';
import type { Workload } from './workload.js';

const SIZES = [5000, 50_000] as const;

const many = <T>(count: number, make: (index: number) => T): T[] =>
  Array.from({ length: count }, (_, index) => make(index + 1));
const table = (count: number, rule: (index: number) => string, id: number = 0): object => ({
  id,
  flow: many(count, (index) => ({ id: `f${index}`, ...text(rule(index)) })),
});
const group = (id: number, actions: string): object => ({ 'group-id': id, ...text(`type=all,bucket=${actions}`) });
const to = (index: number): string => `ip,nw_dst=${hostAddress(index)}`;
const one = (content: object): object[] => [{ id: 'openflow:1', ...content }];

/** Each function builds the switches of a config with a given number of entries. */
const SHAPES: Readonly<Record<string, (count: number) => object[]>> = {
  'one match': (count) => one({ table: [table(count, (index) => `cookie=${index},ip actions=drop`)] }),
  'one group for all': (count) =>
    one({ table: [table(count, (index) => `${to(index)} actions=group:1`)], group: [group(1, 'output:2')] }),
  'all waiting': (count) => one({ table: [table(count, (index) => `${to(index)} actions=group:1,output:p${index}`)] }),
  'all refused': (count) => one({ table: [table(count, (index) => `${to(index)} actions=output:70000`)] }),
  'all timed': (count) => one({ table: [table(count, (index) => `hard_timeout=900,${to(index)} actions=drop`)] }),
  'a priority each': (count) =>
    one({ table: [table(count, (index) => `priority=${index},${to(index)} actions=drop`)] }),
  'a pattern each': (count) =>
    one({ table: [table(count, (index) => `${to(index)} actions=set_queue:${index},output:2`)] }),
  '250 tables': (count) =>
    one({ table: many(250, (id) => table(count / 250, (index) => `${to(index)} actions=drop`, id)) }),
  'a chain of groups': (count) =>
    one({ group: many(count / 10, (id) => group(id, id > 1 ? `group:${id - 1}` : 'output:2')) }),
  'a switch each': (count) =>
    many(count / 10, (id) => ({ id: `openflow:${id}`, table: [table(1, () => 'actions=drop')] })),
};

/** The same for files of lines. */
const LINE_SHAPES: Readonly<Record<string, (count: number) => string[]>> = {
  'lines with one match': (count) => many(count, (index) => `cookie=${index},ip actions=drop`),
  'lines in 250 tables': (count) => many(count, (index) => `table=${index % 250},${to(index)} actions=drop`),
  'lines with a warning each': (count) => many(count, (index) => `${to(index)} actions=output:9`),
  'lines for a switch each': (count) => many(count / 10, (id) => `# flowkeeper: node=${id}\n${to(id)} actions=drop`),
};

type Write = (client: Client) => Promise<unknown>;

function putting(node: object[]): Write {
  const body = JSON.stringify({ nodes: { node } });
  return (client) => client.put(NODES, body);
}

function applying({ ovs }: Workload, lines: readonly string[]): Write {
  const file = join(ovs.dir, 'skewed.flows');
  writeFileSync(file, ['# flowkeeper: node=1', ...lines].join('\n'));
  return ({ base }) =>
    promisify(execFile)(process.execPath, [MAIN, 'apply', file, '--prune', '--url', base], { maxBuffer: 2 ** 26 });
}

/** A shape is written, written again, read as status and deleted, on Open vSwitch. */
function cycle({ ovs }: Workload, write: Write): Promise<number> {
  return withServer(async ({ client, openflow }) => {
    const bridge = await ovs.addBridge(openflow);
    const atRest = (): Promise<unknown> =>
      eventually(
        async () => (await client.get('/rests/data/flowkeeper:status/node=openflow:1/counts/pending')).output === 0,
        300_000,
      );
    await client.settled();
    return timed(async () => {
      for (const _ of ['new', 'again']) await write(client).then(atRest);
      await client.status();
      await client.delete(NODES);
      await eventually(async () => (await bridge.ofctl('dump-aggregate')).includes('flow_count=0'), 300_000);
      check((await client.get(`${nodeUrl()}?content=config`)).status === 404, 'it is gone');
    }).finally(() => bridge.remove());
  });
}

export async function skew(workload: Workload): Promise<Row[]> {
  const rows: Row[] = [];
  const shapes = [
    ...Object.entries(SHAPES).map(([name, make]) => ({ name, shape: (count: number) => putting(make(count)) })),
    ...Object.entries(LINE_SHAPES).map(([name, make]) => ({
      name,
      shape: (count: number) => applying(workload, make(count)),
    })),
  ];
  for (const { name, shape } of shapes) {
    const small = await cycle(workload, shape(SIZES[0]));
    const large = await cycle(workload, shape(SIZES[1]));
    rows.push(
      { name: `${name}, large`, value: large, unit: 'ms' },
      { name: '  to a tenth of it', value: large / small, unit: 'x', atMost: 12 },
    );
  }
  return rows;
}
