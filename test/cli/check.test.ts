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
  expect([code, ...out.trim().split('\n')]).toEqual([
    1,
    'warning: openflow:1 table=0/flow=b: flow "a" in table 0 has the same priority and match',
    'warning: openflow:1 table=0/flow=c: waits for group 9, which is not in config',
    expect.stringMatching(/^error: openflow:1 table=0\/flow=x: .*ethernet-type/),
    expect.stringMatching(/^error: openflow:1 table=0\/flow=y: /),
    expect.stringMatching(/a.json is not valid: 5 flows for 1 switch.$/),
  ]);
});

const laughs = [
  'a: &a0 [x]',
  ...Array.from({ length: 12 }, (_, n) => `a${n}: &a${n + 1} [${Array(9).fill(`*a${n}`)}]`),
];

test.each([
  ['a.yaml', '# nothing', 1, /a.yaml: it holds no config/],
  ['a.yaml', 'flow:\n- id: a\n  priorty: 1', 1, /did you mean "priority"\? \(at .*flow=a\)/],
  ['a.yaml', 'flow: [{id: a}, {id: a}]', 1, /two entries of "flow" have the same id/],
  ['a.yaml', 'flow: {id: a}\n---\nflow: {id: b}', 1, /bad YAML: .*multiple documents/],
  ['a.yaml', 'flow: {id: a, __proto__: {priority: 1}}', 1, /there is no "__proto__" here/],
  ['a.yaml', laughs.join('\n'), 1, /bad YAML: Excessive alias count/],
  ['a.json', '{"flow": [{"id": "a"}', 1, /bad JSON at line 1, column 22/],
  ['a.xml', '<!DOCTYPE flow><flow/>', 1, /DOCTYPE is not accepted/],
  ['a.yaml', 'node: {id: "openflow:2"}', 2, /has nothing that --node applies to/],
])('%s with %j is refused in one line', async (name, content, code, message) => {
  const result = await check(name, content);
  expect([result.code, result.err]).toEqual([code, expect.stringMatching(/^flowkeeper: .*\n$/)]);
  expect(result.err).toMatch(message);
});

test("a plugin's constraints are checked too", async () => {
  const file = fileWith('a.yaml', 'path: {name: p, a: {port: "openflow:1:1", address: 10.0.0.1}}');
  expect(await flowkeeper('check', file, '--plugin', 'docs/examples/plugins/path.yang')).toMatchObject({
    code: 1,
    err: expect.stringMatching(/"b" is required.*path=p\/b/),
  });
});
