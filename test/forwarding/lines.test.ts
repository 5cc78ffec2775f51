import { expect, test } from 'vitest';
import { commandLine, fileWith } from '../support/cli.js';
import { nodeUrl, tableUrl } from '../support/client.js';
import { flow, line } from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { useOpenVswitch } from '../support/lab.js';

const { rig } = useOpenVswitch();

const NODE = '/opendaylight-inventory:nodes/node=openflow:1';
const lines = (operation: string, ...rows: string[]) => ({
  operation,
  target: NODE,
  value: { 'flowkeeper:lines': { text: rows.join('\n') } },
});

async function patching(settings?) {
  const setup = await rig(settings);
  const { client } = setup;
  const patch = (edits: object[], query = '?wait=installed&report=true') =>
    client.send(
      'PATCH',
      `/rests/data${query}`,
      { 'yang-patch': { 'patch-id': 'p', edit: edits.map((edit, index) => ({ 'edit-id': `e${index}`, ...edit })) } },
      { 'content-type': 'application/yang-patch+json' },
    );
  const config = async () => (await client.get(`${nodeUrl()}?content=config`)).output[0];
  const ids = async () => (await client.get(`${tableUrl()}/flow?content=config`)).output.map(({ id }) => id);
  return { ...setup, patch, config, ids };
}

const failure = ({ status, json }) => {
  const [edit] = json['ietf-yang-patch:yang-patch-status']['edit-status'].edit;
  return [status, edit['edit-id'], edit.errors.error[0]['error-message']];
};

test('a merge adds lines, and the report counts them and says which have a warning or no effect', async () => {
  const { patch, bridge, client } = await patching();
  await client.install(flow('own', 5));
  const reply = await patch([lines('merge', '# hosts', line(1), '', line(2, 'output:9'), line(1, 'output:1'))]);
  const [node] = reply.output.node;
  expect(node).toMatchObject({
    added: 2,
    lines: { flows: 2, groups: 0, entry: [{ path: node.warning[0].path, line: 4 }], superseded: [{ line: 2, by: 5 }] },
  });
  expect(await bridge.flows()).toEqual([line(1, 'output:1'), line(2, 'output:9'), line(5)]);
});

test('an unchanged line keeps its warning in a report and a plan, and its entry is not written again', async () => {
  const { patch, client } = await patching();
  const rows = Array.from({ length: 150 }, (_, index) => line(index + 1, 'output:9'));
  await patch([lines('merge', ...rows)]);
  const tagOf = async (path: string) => (await client.get(`/rests/data${path}?content=config`)).headers.etag;
  const again = lines('merge', ...rows, line(200, 'output:8'));
  const [planned] = (await patch([again], '?dry-run=true')).output.node;
  expect([planned.added, planned.warnings, planned.warning.length]).toEqual([1, 151, 151]);
  const { path } = planned.warning[1];
  const tag = await tagOf(path);

  const [node] = (await patch([again])).output.node;
  expect([node.added, node.changed, node.warnings, node.warning.length]).toEqual([1, 0, 151, 100]);
  expect(node.warning.slice(0, 2).map(({ text }) => text)).toEqual([
    'the switch has no port 8',
    'the switch has no port 9',
  ]);
  expect(node.lines.entry).toContainEqual({ path, line: 1 });
  expect([typeof tag, await tagOf(path)]).toEqual(['string', tag]);
});

test('a file that comes again changes only what differs, however its lines have moved', async () => {
  const { patch, bridge, tap } = await patching();
  const rows = Array.from({ length: 400 }, (_, index) => line(index + 1));
  await patch([lines('replace', ...rows)]);
  const versions = {
    'one line is changed': rows.with(7, line(8, 'output:1')),
    'a long run is gone': rows.toSpliced(20, 100),
    'the order is reversed': rows.toReversed(),
    'every line comes twice': rows.flatMap((row) => [row, row]),
    'a later line overrides an unchanged one': [...rows, line(3, 'output:1')],
  };
  for (const [what, version] of Object.entries(versions)) {
    await patch([lines('replace', ...rows)]);
    tap.forget();
    const [node] = (await patch([lines('replace', ...version)])).output.node;
    const wanted = [...new Map(version.map((row) => [row.split(' ')[0], row])).values()];
    const changed = wanted.filter((row) => !rows.includes(row)).length;
    const removed = rows.length - wanted.length;
    expect([what, node.added, node.changed, node.removed]).toEqual([what, 0, changed, removed]);
    expect([await bridge.flows(), tap.writes().length]).toEqual([wanted.sort(), changed + removed]);
  }
});

test('a replace leaves only the lines, and keeps the entries that say the same', async () => {
  const { patch, bridge, client, config, tap } = await patching();
  await client.install(flow('kept', 1), flow('gone', 2), flow('far', 3, undefined, { table_id: 4 }));
  await client.put(`${tableUrl()}/stale-flow=s`, { 'stale-flow': [{ id: 's' }] });
  await client.put(`${nodeUrl()}/stale-group=1`, { 'stale-group': [{ 'group-id': 1 }] });
  tap.forget();
  expect((await patch([lines('replace', line(1))])).output.node).toMatchObject([{ added: 0, changed: 0, removed: 2 }]);
  expect(await config()).toEqual({
    id: 'openflow:1',
    'flow-node-inventory:table': [{ id: 0, flow: [flow('kept', 1)] }],
  });
  expect([await bridge.flows(), tap.writes().length]).toEqual([[line(1)], 2]);
});

test('lines are laid over the earlier edits of their patch', async () => {
  const { patch, bridge, client, ids } = await patching();
  await client.install(flow('a', 1), flow('b', 2));
  const deletion = (id: string) => ({ operation: 'delete', target: `${NODE}/table=0/flow=${id}` });
  const addition = { operation: 'create', target: `${NODE}/table=0/flow=c`, value: { flow: [flow('c', 3)] } };
  (await patch([deletion('a'), deletion('b'), addition, lines('merge', line(1), line(3, 'drop'))])).ok();
  expect([await ids(), await bridge.flows()]).toEqual([
    ['a', 'c'],
    [line(1), line(3, 'drop')],
  ]);
  expect(failure(await patch([deletion('b'), lines('merge', line(4))])).slice(0, 2)).toEqual([404, 'e0']);
});

test('a line whose flow has timed out puts it back', async () => {
  const { patch, bridge, client } = await patching();
  const timed = lines('merge', `hard_timeout=1,send_flow_rem,${line(1)}`, line(2));
  (await patch([timed])).ok();
  await eventually(async () => (await client.status()).counts.expired === 1);
  expect((await patch([timed], '?dry-run=true')).output.node).toMatchObject([{ added: 1, lines: { flows: 2 } }]);
  expect(await bridge.flows()).toEqual([line(2)]);
});

test.each([
  ['a bad line', [lines('replace', line(1), '', 'ip,nw_dst=x actions=drop')], 'e0', /^line 3, at character 11: /],
  ['a heading for another switch', [lines('replace', '# flowkeeper: node=2', line(1))], 'e0', /names openflow:2/],
  ['another operation', [lines('create', line(1))], 'e0', /merge or replace/],
  ['two edits for one switch', [lines('merge', line(1)), lines('replace')], 'e1', /one edit with lines/],
  [
    'data beside lines',
    [{ ...lines('merge'), value: { ...lines('merge').value, node: [{ id: 'openflow:1' }] } }],
    'e0',
    /either "node" or "lines"/,
  ],
  ['lines without a text', [{ ...lines('replace'), value: { 'flowkeeper:lines': {} } }], 'e0', /needs "text"/],
  ['a target that is no switch', [{ ...lines('merge', line(1)), target: `${NODE}/table=0` }], 'e0', /no "lines" here/],
])('%s is refused, and nothing is stored', async (_, edits, id, message) => {
  const { patch, client, ids } = await patching();
  await client.install(flow('own', 5));
  expect(failure(await patch(edits))).toEqual([400, id, expect.stringMatching(message)]);
  expect(await ids()).toEqual(['own']);
});

test('lines count towards the limit on entries', async () => {
  const { patch } = await patching({ 'limit.entries': '2' });
  expect((await patch([lines('merge', line(1), line(2), line(3))])).status).toBe(413);
  expect((await patch([lines('merge', line(1), '# a comment', line(2))])).status).toBe(200);
});

test('apply places warnings in the file and the section that they come from', async () => {
  const { client } = await patching();
  const first = fileWith('a', `# flowkeeper: node=2\n${line(7)}\n# flowkeeper: node=1\n# \x07\n${line(1)}`);
  const second = fileWith('b', `# flowkeeper: node=1\n\n  ${line(2, 'output:9')}\n\t${line(1, 'drop')}\n`);
  const { json } = await commandLine(client.base)('apply', first, second, '--json');
  expect(json.diagnostic).toMatchObject([
    { file: first, line: 5, column: 1, message: `this entry has no effect: ${second}:4:2 takes its place` },
    { file: first, line: 1, column: 1, message: expect.stringContaining('openflow:2 has never connected') },
    { file: second, line: 3, column: 3, message: 'the switch has no port 9' },
  ]);
});

test('apply names a control character in a rule at its place', async () => {
  const { client } = await patching();
  const file = fileWith('f', `${line(1)}\npriority=1\0 actions=drop\n`);
  expect(await commandLine(client.base)('apply', file, '--node', '1')).toMatchObject({
    code: 1,
    err: expect.stringContaining(`${file}:2:11: error: a rule cannot hold a control character`),
  });
});

test('of entries that share a rule a line takes the lowest id, whichever has its text', async () => {
  const { patch, client, ids, bridge } = await patching();
  const written = (id: string, actions: string) => ({ id, 'flowkeeper:text': line(1, actions) });
  (await client.putNode([written('', 'output:1'), written('b/', 'drop'), written('c', 'output:2')])).ok();
  expect((await patch([lines('merge', line(1, 'output:3'), line(1, 'drop'))])).output.node).toMatchObject([
    { added: 0, changed: 1, lines: { superseded: [{ line: 1, by: 2 }] } },
  ]);
  expect([await ids(), await bridge.flows()]).toEqual([['', 'b/', 'c'], [line(1, 'drop')]]);
  (await patch([lines('replace', line(1, 'output:3'))])).ok();
  expect([await ids(), await bridge.flows()]).toEqual([[''], [line(1, 'output:3')]]);
});

test('a line replaces a group that no longer compiles', async () => {
  const { patch, bridge } = await patching();
  const pipeline = (length: number, value: string) =>
    lines(
      'replace',
      `{class=0x102,type=0x80,len=${length}}->tun_metadata0`,
      `group_id=1,type=all,bucket=actions=set_field:${value}->tun_metadata0,output:1`,
      line(1, 'group:1'),
    );
  (await patch([pipeline(8, '0x1122334455')], '')).ok();
  const { node } = (await patch([pipeline(4, '0x11')], '?report=true')).output;
  expect(node).toMatchObject([{ added: 0, changed: 2, removed: 0 }]);
  await eventuallyPasses(async () => expect(await bridge.flows()).toEqual([line(1, 'group:1')]));
});

test('a line replaces an invalid group, and is not mixed with it', async () => {
  const { patch, client, config } = await patching({ validation: 'lenient' });
  await client.store({ 'group-id': 1, 'group-type': 'group-all', 'flowkeeper:text': 'nonsense' });
  const text = 'group_id=1,type=all,bucket=output:2';
  (await patch([lines('merge', text)])).ok();
  expect((await config())['flow-node-inventory:group']).toEqual([{ 'group-id': 1, 'flowkeeper:text': text }]);
});

test('a wait fails if an unchanged line loses its group', async () => {
  const { patch } = await patching();
  (await patch([lines('replace', 'group_id=1,type=all,bucket=output:2', line(1, 'group:1'), line(2))])).ok();
  const reply = await patch([lines('replace', line(1, 'group:1'), line(2))], '?wait=installed&timeout=200ms');
  expect([reply.status, reply.text]).toEqual([500, expect.stringContaining('waits for group 1')]);
});

test.each([
  ['replace', [line(1), line(3)], [line(2), `table=1, ${line(4)}`]],
  ['merge', [line(1), line(2, 'drop')], [line(1, 'drop'), line(2)]],
])('of two patches that %s lines at once, one counts whole', async (operation, first, second) => {
  const { patch, bridge } = await patching();
  for (let round = 0; round < 5; round++) {
    (await patch([lines('replace', line(1), line(2))])).ok();
    for (const reply of await Promise.all([first, second].map((rows) => patch([lines(operation, ...rows)]))))
      reply.ok();
    expect([first, second]).toContainEqual(await bridge.flows());
  }
});
