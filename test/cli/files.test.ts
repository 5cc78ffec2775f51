import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { applyEdit } from '../../src/broker/commit/edit.js';
import { diagnosticLines, FilesRefused } from '../../src/cli/files/diagnostics.js';
import { hasError, readDocuments } from '../../src/cli/files/document.js';
import { errorsOf, resolveDocument } from '../../src/cli/files/resolve.js';
import { readYaml } from '../../src/cli/files/yaml.js';
import { desiredOf } from '../../src/cli/support/present.js';
import { formatRule } from '../../src/forwarding/rules/rule.js';
import { nodeChanges, textOf } from '../../src/forwarding/state/changes.js';
import { withPortNames } from '../../src/forwarding/state/entry.js';
import { loadSchema } from '../../src/yang/load.js';
import { fileWith } from '../support/cli.js';
import { temporaryFolder } from '../support/lab.js';

const schema = loadSchema();
const present = (nodeId: string, node?) => ({ nodeId, node, version: 4 });

async function read(names: string[], options: object = { node: ['openflow:1'] }, node?) {
  const document = await readDocuments(async () => schema, names, options);
  const resolved = await resolveDocument(schema, document, async (nodeId) => present(nodeId, node));
  if (hasError(resolved.diagnostics)) throw new FilesRefused(await errorsOf(resolved), 'error');
  return { ...document, edits: resolved.edits, warnings: resolved.diagnostics, findInvalid: resolved.invalidEntries };
}

async function rulesIn(names: string[], options?: object) {
  const root = (await read(names, options)).edits.reduce((sum, edit) => applyEdit(schema, sum, edit), {});
  return nodeChanges({}, root).map(({ nodeId, after }) =>
    [...desiredOf(present(nodeId, after)).entries.values()]
      .flatMap((entry) => entry.rules.map((rule) => withPortNames(entry, formatRule(rule))))
      .sort(),
  );
}

async function errorsIn(content: string) {
  const { details } = await read([fileWith('f', content)]).catch((error) => error);
  return details.filter((line) => /^\S/.test(line)).map((line) => line.replace(/^.*?\/f:/, ''));
}

const RULES = ['priority=9,ip,nw_dst=10.0.0.0/24 actions=output:2', 'table=1, priority=5,in_port=vm1 actions=NORMAL'];
const textFlows = RULES.map((rule, index) => ({ id: `f${index}`, 'flowkeeper:text': rule }));
const yamlFlow = (index: number) => `flow:\n- id: f${index}\n  flowkeeper:text: ${RULES[index]}\n`;
const xmlFlow = (index: number) =>
  `<table xmlns="urn:opendaylight:flow:inventory"><id>${index}</id>\n<flow><id>f</id><text xmlns="urn:flowkeeper">${RULES[index]}</text></flow></table>`;

const KINDS = {
  lines: `${RULES.join('\n')}\n`,
  'untidy lines':
    '# hosts\n\n  priority=9 ip  nw_dst=10.0.0.0/255.255.255.0, actions=OUTPUT:2  # web\n\ttable=1,priority=5,in_port="vm1",action=normal',
  'a dump': [
    'OFPST_FLOW reply (OF1.3) (xid=0x2): flags=[more]',
    ' cookie=0x0, duration=1.5s, table=0, n_packets=3, n_bytes=180, idle_age=1, priority=9,ip,nw_dst=10.0.0.0/24 actions=output:2',
    'NXST_FLOW reply (xid=0x4):',
    ' cookie=0x0, duration=1.5s, table=1, n_packets=0, n_bytes=0, priority=5,in_port=vm1 actions=NORMAL\n',
  ].join('\n'),
  JSON: JSON.stringify({ flow: textFlows }, undefined, 2),
  XML: `<?xml version="1.0"?>\n<node xmlns="urn:opendaylight:inventory"><id>openflow:1</id>\n${xmlFlow(0)}${xmlFlow(1)}</node>\n`,
  'YAML documents': `---\n${yamlFlow(0)}---\n# nothing\n---\n${yamlFlow(1)}---\n`,
  'YAML with anchors': `x-web: &web\n  flowkeeper:text: ${RULES[0]}\n${yamlFlow(1)}- {<<: *web, id: web}\n`,
};

const SAVED_AS = {
  'UTF-8': (text: string) => Buffer.from(text),
  'Notepad saves it': (text: string) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`),
  'PowerShell saves it': (text: string) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le'),
};

describe.each(Object.entries(KINDS))('%s', (kind, text) => {
  test.each(Object.entries(SAVED_AS))('as %s gives the same rules, whatever its name', async (_, encode) => {
    expect(await rulesIn([fileWith('config.txt', encode(text))], kind === 'XML' ? {} : undefined)).toEqual([RULES]);
  });
});

test('dumps of groups, meters and the TLV map are files of lines', async () => {
  const dumps = `OFPST_GROUP_DESC reply (OF1.3) (xid=0x2):
 group_id=1,type=all,bucket=actions=output:2
OFPST_METER_CONFIG reply (OF1.3) (xid=0x2):
meter=1 kbps burst bands=
type=drop rate=100 burst_size=10

NXT_TLV_TABLE_REPLY (xid=0x2):
 max option space=256 max fields=64
 allocated option space=4

 mapping table:
  class  type  length  match field
 ------  ----  ------  --------------
  0x102  0x80       4  tun_metadata0
`;
  expect(await rulesIn([fileWith('dumps', dumps)])).toEqual([
    [
      'group_id=1,type=all,bucket=actions=output:2',
      'meter=1 kbps burst bands=type=drop rate=100 burst_size=10',
      '{class=0x102,type=0x80,len=4}->tun_metadata0',
    ],
  ]);
});

test('a folder is its files in the order of their names, without what is no config', async () => {
  const folder = temporaryFolder();
  mkdirSync(join(folder, 'b'));
  const files = {
    'a.flows': 'priority=9,ip,nw_dst=10.0.0.0/24 actions=drop',
    'b/later': RULES[0],
    'c.yaml': yamlFlow(1),
    'README.md': 'Our flows.',
    'a.flows~': 'old',
    '.gitignore': '*~',
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  expect(await rulesIn([folder])).toEqual([RULES]);
  expect(diagnosticLines((await read([folder])).warnings)).toEqual([
    expect.stringMatching(/a.flows:1:1: warning: this entry has no effect: .*later:1:1 takes its place/),
  ]);
  await expect(read([temporaryFolder()])).rejects.toThrow('holds no file');
});

test('a list in YAML whose entries are all comments is empty', async () => {
  expect(await rulesIn([fileWith('f', `group:\n# - group-id: 1\n${yamlFlow(0)}`)])).toEqual([[RULES[0]]]);
});

test('comments name the switches of lines', async () => {
  const file = fileWith(
    'all',
    RULES.map((rule, index) => `# flowkeeper: node=openflow:${index + 1}\n${rule}\n`).join(''),
  );
  expect(await rulesIn([file], {})).toEqual([[RULES[0]], [RULES[1]]]);
  await expect(read([file])).rejects.toThrow('names several switches');
});

test('a heading names its switch as --node does, and a bad one is no comment', async () => {
  const file = fileWith('all', `#flowkeeper: node=1\n${RULES[0]}\n# Flowkeeper: node = 0x2 # edge\n${RULES[1]}`);
  expect(await rulesIn([file], {})).toEqual([[RULES[0]], [RULES[1]]]);
  expect(await errorsIn(`# flowkeeper: node=br0\n${RULES[0]}`)).toEqual([
    expect.stringMatching(/^1:1: .*"br0" is not a switch/),
  ]);
});

test.each([
  ['# flowkeeper: nodes=2', /unknown directive "nodes"; did you mean "node"\? .*"# flowkeeper: node=2"/],
  ['# flowkeeper: colour=red', /unknown directive "colour"; write "# flowkeeper: node=SWITCH"/],
  ['# flowkeeper: switch openflow:2', /unknown directive "switch"; write "# flowkeeper: node=openflow:2"/],
  ['# flowkeeper: openflow:2', /unknown directive "openflow:2"; write "# flowkeeper: node=openflow:2"/],
  ['# flowkeeper: node 2', /malformed; write "# flowkeeper: node=2"/],
  ['# flowkeeper node=2', /malformed/],
  ['# flowkeper: node=2', /malformed/],
  ['## flowkeeper: node=2', /malformed/],
  ['# flowkeeper: node=2 node=3', /names one switch/],
  ['# flowkeeper: node=2 3', /names one switch/],
])('%s is refused with its line', async (directive, message) => {
  const errors = await errorsIn(`# flowkeeper: node=1\n${RULES[0]}\n${directive}\n${RULES[1]}`);
  expect(errors).toEqual([expect.stringMatching(new RegExp(`^3:1: error: .*${message.source}`))]);
});

test.each([
  '# flowkeeper: these lines are generated, with priority=9',
  '# flowkeeper applies this file',
  '# flowkeeper: version 2',
  '# flowkeeper',
  '# flowkeeper: node=1 (rack 4)',
])('%s is no error', async (comment) => {
  expect(await rulesIn([fileWith('f', `${comment}\n${RULES[0]}`)])).toEqual([[RULES[0]]]);
});

test('each --node gets the lines and the loose flows, and a mistake in them is named once', async () => {
  const node = ['openflow:1', 'openflow:2'];
  const files = [fileWith('a', RULES[0]), fileWith('b', yamlFlow(1))];
  expect(await rulesIn(files, { node })).toEqual([RULES, RULES]);
  const { details } = await read([fileWith('f', 'ip,nw_dst=x actions=drop')], { node }).catch((error) => error);
  expect(details.filter((line) => line.includes('error'))).toHaveLength(1);
});

test('a directive without lines has a warning, which says what a prune then does', async () => {
  const file = fileWith('f', `# flowkeeper: node=1\n# flowkeeper: node=2\n${RULES[0]}`);
  const warnings = async (prune: boolean) => diagnosticLines((await read([file], { prune })).warnings);
  expect([await warnings(false), await warnings(true)]).toEqual([
    [`${file}:1:1: warning: this directive has no lines; each applies only up to the next`],
    [`${file}:1:1: warning: this directive has no lines, so --prune empties openflow:1`],
  ]);
});

test('an id that a later document gives to another flow is pointed out', async () => {
  const file = fileWith('f', [yamlFlow(0), yamlFlow(1), yamlFlow(0).replace('9', '8'), yamlFlow(1)].join('---\n'));
  expect(diagnosticLines((await read([file])).warnings)).toEqual([
    expect.stringMatching(/f:2:3: warning: this entry has no effect: .*f:10:3 has the same id/),
  ]);
});

test.each([
  [
    'actions=enqueue:qvo1:2,enqueue(vq2,3)',
    'actions=set_queue:2,output:qvo1,pop_queue,set_queue:3,output:vq2,pop_queue',
  ],
  ['actions=enqueue:1q5', 'actions=set_queue:5,output:1,pop_queue'],
  ['actions=enqueue:"a:b":2', 'actions=set_queue:2,output:"a:b",pop_queue'],
  ['actions=resubmit("a,b",3),set_field:"a->b"->in_port'],
  ['actions=bundle(eth_src,0,hrw,ofport,members:"a b","eth0:1")'],
  ['in_port="table=3" actions=drop'],
  ['in_port="meter=3" actions=drop'],
  ['in_port="actions=3" actions=drop'],
  ['group_id=1,type=ff,bucket=watch_port:"a bucket=",actions=drop'],
  ['group_id:1,type:all', 'group_id=1,type=all'],
  ['table(5) actions=drop', 'table=5, actions=drop'],
])('the line %s keeps its ports and its place', async (line, expected = line) => {
  expect(await rulesIn([fileWith('f', line)])).toEqual([[expected]]);
});

test.each([
  ['actions=output:CONTROLLER:128', /^1:16: .*is not a port/],
  ['in_port=openflow:9:3 actions=drop', /^1:9: .*connector's id/],
  ['actions=output2', /^1:9: .*did you mean "output"/],
  ['actions=Pop-Vlan', /^1:9: .*expected an action/],
  ['in_port=3fa9_l actions=drop', /^1:9: .*in double quotes/],
  ['TCP actions=drop', /^1:1: .*did you mean "tcp"/],
  ['table=ingress actions=drop', /^1:7: .*--no-names/],
  ['NXST_FLOW reply (xid=0x4): ***decode error: OFPBAC_BAD_TYPE***\n00000000  01 11 5e |..^|', /^1:1: .*dump again/],
  ['{"flow": [{"id": "a", "text":\n"in_port=\\"a\\",nw_dts=1 actions=1"}]}', /^2:16: .*nw_dts/],
  ['flow:\n- id: ip\n  text: >\n    ip,\n    nw_dts=1 actions=1', /^5:5: .*nw_dts/],
  ['flow:\n- id: a\n  text: "actions=1\n- id: b\n', /^3:9: .*quote is not closed/],
  [
    '<flow xmlns="urn:opendaylight:flow:inventory"><id>a</id><text xmlns="urn:flowkeeper">\nactions=load:1-&gt;reg0[],outptu:1</text></flow>',
    /^2:27: .*outptu/,
  ],
])('%j is refused at its fault', async (content, expected) => {
  const document = await read([fileWith('f', content)]).catch(() => undefined);
  const errors = document
    ? diagnosticLines(await document.findInvalid()).flatMap((line) => /\/f:(.*)/.exec(line)?.[1] ?? [])
    : await errorsIn(content);
  expect(errors).toEqual([expect.stringMatching(expected)]);
});

test('lines that differ only in the names of their ports are different flows', async () => {
  const lines = [
    'in_port=a actions=output:b',
    'in_port=b actions=resubmit(a,1)',
    'priority=52503 actions=output:vm1,output:"reg0"',
  ];
  expect(await rulesIn([fileWith('f', lines.join('\n'))])).toEqual([lines]);
});

test.each([
  [
    'lines',
    'ip,nw_dts=1.2.3.4 actions=drop\nactions=drop\ntp_dst=80 actions=drop\nip actions=ouptut:2',
    [/^1:4: .*did you mean "nw_dst"/, /^3:1: .*"tcp", "udp" or "sctp"/, /^4:12: .*did you mean "output"/],
  ],
  [
    'YAML',
    'flow:\n- id: a\n  priorty: 1\n- id: b\n  priority: high\n- id: c\n  flowkeeper:text: ip,nw_dts=1.2.3.4 actions=drop',
    [/^3:3: .*did you mean "priority"/, /^5:\d+: .*"high"/, /^7:23: .*did you mean "nw_dst"/],
  ],
  [
    'JSON',
    '{"flow": [\n{"id": "a", "priorty": 1},\n{"id": "b", "match": {"tcp-destination-port": 80}}]}',
    [/^2:13: .*did you mean "priority"/, /^3:\d+: .*ip-protocol/],
  ],
  [
    'XML',
    '<flow xmlns="urn:opendaylight:flow:inventory">\n<id>a</id>\n<priorty>1</priorty>\n<cookie>x</cookie></flow>',
    [/^3:1: .*did you mean "priority"/, /^4:\d+: .*"cookie"/],
  ],
])('every error in %s is named at once, at its place', async (_, content, expected) => {
  expect(await errorsIn(content)).toEqual(expected.map((pattern) => expect.stringMatching(pattern)));
});

test('only the lines that are new are written', async () => {
  const stored = [
    'table=1,priority=1 actions=output:1',
    'table=1,priority=2 actions=output:9',
    'priority=3 actions=drop',
  ];
  const configOf = ({ edits }, root = {}) => edits.reduce((sum, edit) => applyEdit(schema, sum, edit), root);
  const nodeIn = (root) => nodeChanges({}, root)[0]?.after;
  const entriesIn = (root) => [...desiredOf(present('openflow:1', nodeIn(root))).entries.values()];
  const textsIn = (root) =>
    entriesIn(root)
      .map(({ source }) => textOf(source))
      .sort();
  const root = configOf(await read([fileWith('f', stored.join('\n'))]));
  const again = (lines: string[]) =>
    read([fileWith('f', lines.join('\n'))], { node: ['openflow:1'], prune: true }, nodeIn(root));

  expect(textsIn(configOf(await again(stored)))).toEqual([]);
  const replacement = 'priority=3 actions=output:2';
  const edited = await again([...stored, replacement]);
  expect(textsIn(configOf(edited))).toEqual([replacement]);
  expect(textsIn(configOf(edited, root))).toEqual([replacement, stored[0], stored[1]]);
  expect(edited.warnings).toMatchObject([{ message: expect.stringContaining('this entry has no effect') }]);
});

test.each([
  ['lists', (aliases: string) => `[${aliases}]`],
  ['merges', (aliases: string) => `{<<: [${aliases}]}`],
])(
  'anchors that multiply each other in %s are refused where they are used, before any is written out',
  (_, holding) => {
    const levels = Array.from(
      { length: 9 },
      (_, at) => `x-${at + 1}: &${at + 1} ${holding(Array(9).fill(`*${at}`).join())}`,
    );
    const anchors = ['x-0: &0 {k: v}', ...levels, ''].join('\n');
    for (const level of [6, 9])
      expect(readYaml(`${anchors}flow: *${level}`, () => undefined)).toMatchObject([
        { message: expect.stringContaining('multiply'), offset: anchors.length + 'flow: '.length },
      ]);
  },
);

test('a thousand switches can share one pipeline through an anchor', () => {
  const flows = Array.from({ length: 100 }, (_, id) => `{id: ${id}, text: "priority=${id} actions=drop"}`);
  const nodes = Array.from({ length: 1000 }, (_, id) => `{id: "openflow:${id}", table: *all}`);
  const [read] = readYaml(`x-all: &all [{id: 0, flow: [${flows}]}]\nnode: [${nodes}]`, () => undefined);
  expect(JSON.parse(read.text).node.at(-1).table[0].flow).toHaveLength(100);
});
