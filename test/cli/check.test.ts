import { expect, test } from 'vitest';
import { commandLine, fileWith } from '../support/cli.js';
import { flow, toGroup } from '../support/entries.js';
import { privateLoopback } from '../support/server.js';

const flowkeeper = commandLine(`${privateLoopback()}:8181`);
const check = (name: string, content: string | Buffer | object, ...flags: string[]) =>
  flowkeeper('check', fileWith(name, content), '--node', '1', ...flags);

test('YAML may have anchors, empty containers, 64-bit numbers, CRLF and UTF-16', async () => {
  const flows = Array.from({ length: 150 }, (_, index) => `- { <<: *first, id: f${index}, priority: ${index} }`);
  const yaml = [
    '\ufeffflow:',
    '- &first',
    '  id: 007',
    '  table_id: 3',
    '  cookie: 18446744073709551614',
    '  instructions:',
    '    instruction:',
    '      order: 0',
    '      apply-actions:',
    '        action:',
    '        - order: 0',
    '          flood-action:',
    ...flows,
  ].join('\r\n');
  const { code, json } = await check('flows', Buffer.from(yaml, 'utf16le'), '--json');
  expect([code, json.entry.length, json.entry[0]]).toEqual([
    0,
    151,
    {
      node: 'openflow:1',
      path: '/opendaylight-inventory:nodes/node=openflow:1/flow-node-inventory:table=3/flow=007',
      rules: ['cookie=0xfffffffffffffffe, table=3, actions=FLOOD'],
    },
  ]);
});

test('every entry that no switch could take is named, and so is what would wait or be shadowed', async () => {
  const broken = (id: string) => ({ id, match: { 'ipv4-source': '10.0.0.1/32' } });
  const { code, out } = await check('a.json', {
    flow: [broken('x'), broken('y'), flow('a', 1), flow('b', 1), flow('c', 2, toGroup(9))],
  });
  expect([code, ...out.split('\n').filter((line) => /^\S/.test(line))]).toEqual([
    1,
    expect.stringMatching(/a.json:1:30: error: flow "x" in table 0: .*ethernet-type/),
    expect.stringMatching(/a.json:1:79: error: flow "y" in table 0: /),
    expect.stringMatching(/a.json:1:357: warning: flow "a" in table 0 has the same priority and match$/),
    expect.stringMatching(/a.json:1:606: warning: waits for group 9, which is not in config$/),
    expect.stringMatching(/a.json is not valid: 5 flows for 1 switch.$/),
  ]);
});

const laughs = [
  'a: &a0 [x]',
  ...Array.from({ length: 12 }, (_, n) => `a${n}: &a${n + 1} [${Array(9).fill(`*a${n}`)}]`),
];

test.each([
  ['a.yaml', '# nothing', 1, /a.yaml: the input holds no config/],
  ['a.yaml', 'node: {id: "openflow:2"}', 2, /has nothing that --node applies to/],
])('%s with %j is refused in one line', async (name, content, code, message) => {
  const result = await check(name, content);
  expect([result.code, result.err]).toEqual([code, expect.stringMatching(/^flowkeeper: .*\n$/)]);
  expect(result.err).toMatch(message);
});

test.each([
  ['a.yaml', 'flow:\n- id: a\n  priorty: 1', /a.yaml:3:3: error: .*did you mean "priority"\?/],
  ['a.yaml', 'flow: [{id: a}, {id: a}]', /a.yaml:1:8: error: two entries of "flow" have the same id/],
  ['a.yaml', 'flow: {id: a, __proto__: {priority: 1}}', /a.yaml:1:15: error: there is no "__proto__" here/],
  ['a.yaml', 'flow:\n\t- id: a', /a.yaml:2:1: error: bad YAML: .*tab/i],
  ['a.yaml', laughs.join('\n'), /a.yaml:\d+:\d+: error: bad YAML: its anchors multiply/],
  ['a.json', '{"flow": [{"id": "a"}', /a.json:1:22: error: bad JSON: expected/],
  ['a.xml', '<!DOCTYPE flow><flow/>', /a.xml:1:\d+: error: .*DOCTYPE is not accepted/],
])('%s with %j is refused at its line', async (name, content, message) => {
  const { code, err } = await check(name, content);
  expect([code, err]).toEqual([1, expect.stringMatching(/^.*\n {4}.*\n +\^\nflowkeeper: found 1 error\n$/)]);
  expect(err).toMatch(message);
});

test('among entries of one shape, each remark is at its own line', async () => {
  const item = (id: string, priority: string, address = '10.0.0.1/32') =>
    `{"id":"${id}","priority":"${priority}","match":{"ethernet-match":{"ethernet-type":{"type":2048}},"ipv4-source":"${address}"}}`;
  const remarks = async (...items: string[]) => {
    const { out, err } = await check('a.json', `{"flow":[\n${items.join(',\n')}]}`);
    return [...(out + err).matchAll(/a\.json:(\d+):\d+: (\w+): .*?(octal|same id|same priority|IPv4)/g)].map((each) =>
      each.slice(1),
    );
  };

  expect(await remarks(item('a', '010'), item('b', '010', '10.0.0.2/32'), item('c', '1'), item('d', '011'))).toEqual([
    ['2', 'warning', 'octal'],
    ['3', 'warning', 'octal'],
    ['5', 'warning', 'octal'],
  ]);
  expect(await remarks(item('a', '1'), item('b', '2'), item('c', '3'), item('b', '4'))).toEqual([
    ['3', 'error', 'same id'],
  ]);
  expect(await remarks(item('a', '1'), item('b', '2'), item('c', '3', '10.0.0/8'), item('d', '4'))).toEqual([
    ['4', 'error', 'IPv4'],
  ]);
  expect(await remarks(item('a', '1'), item('b', '2'), item('c', '2'))).toEqual([['4', 'warning', 'same priority']]);
});

test("a plugin's constraints are checked too", async () => {
  const file = fileWith('a.yaml', 'path: {name: p, a: {port: "openflow:1:1", address: 10.0.0.1}}');
  expect(await flowkeeper('check', file, '--plugin', 'docs/examples/plugins/path.yang')).toMatchObject({
    code: 1,
    err: expect.stringMatching(/"b" is required.*path=p\/b/),
  });
});
