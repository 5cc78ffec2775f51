import { expect, test } from 'vitest';
import { applyEdit } from '../../src/broker/commit/edit.js';
import { diagnosticLines } from '../../src/cli/files/diagnostics.js';
import { readDocuments } from '../../src/cli/files/document.js';
import { resolveDocument } from '../../src/cli/files/resolve.js';
import { entryChanges, nodeChanges, textOf } from '../../src/forwarding/state/changes.js';
import { loadSchema } from '../../src/yang/load.js';
import { fileWith } from '../support/cli.js';
import { line } from '../support/entries.js';
import { leaf, leafText, networkFile } from './support.js';

const schema = loadSchema();
const STORED = { switch: [leaf(1), leaf(2), { name: 'spine', node: '3' }] };

async function read(files: string[], options = {}, stored: object = STORED) {
  const document = await readDocuments(
    async () => schema,
    files,
    options,
    async () => stored,
  );
  const { edits, diagnostics } = await resolveDocument(schema, document, async (nodeId) => ({
    nodeId,
    node: undefined,
    version: 4,
  }));
  const root = edits.reduce((sum, edit) => applyEdit(schema, sum, edit), {});
  const texts = nodeChanges({}, root).map((node) => [
    node.nodeId.at(-1),
    entryChanges(node).map(({ after }) => textOf(after)),
  ]);
  const remarks = diagnosticLines(diagnostics).flatMap((each) => (/^\S/.test(each) ? each.replace(/^\S*\//, '') : []));
  return { document, texts: Object.fromEntries(texts), remarks };
}

const BOTH = `${leafText()}# flowkeeper: node=spine\n${line(9)}\n`;

test('a label gives its lines to each switch with its own values, and they are sent once', async () => {
  const { texts, document } = await read([fileWith('f', BOTH)]);
  expect(texts).toEqual({ 1: [line(1)], 2: [line(2)], 3: [line(9)] });
  expect(document.shared?.lines.text.match(/nw_dst/g)).toHaveLength(2);
});

test('a network counts for the files beside it, also for --node, wherever it comes among them', async () => {
  const files = [fileWith('f', `priority=10,ip,nw_dst=\${host} actions=output:2`), networkFile({ switch: [leaf(7)] })];
  expect((await read(files, { node: ['leaf7'] }, {})).texts).toEqual({ 7: [line(7)] });
});

test('--node chooses among the switches of a label, and one that lacks the label is not emptied', async () => {
  expect((await read([fileWith('f', BOTH)], { node: ['leaf2'] })).texts).toEqual({ 2: [line(2)] });
  await expect(read([fileWith('f', leafText())], { node: ['spine'], prune: true })).rejects.toThrow(
    'selects spine (openflow:3)',
  );
});

test.each([
  ['# flowkeeper: node=laef1\ndrop', 'f:1:1: error: "laef1" is not a switch; did you mean "leaf1"?'],
  ['# flowkeeper: node=leaf\ndrop', 'f:1:1: error: "leaf" is a label, and not a switch'],
  ['# flowkeeper: label=leafs\ndrop', 'f:1:1: error: no switch has the label "leafs"; did you mean "leaf"?'],
  ['# flowkeeper: label leaf\ndrop', 'f:1:1: error: this directive is malformed; write "# flowkeeper: label=leaf"'],
  ['# flowkeeper: node=leaf1 leaf2\ndrop', 'f:1:1: error: a directive names one switch'],
  [
    `${leafText()}  ip,nw_dst=\${hots} actions=drop`,
    'f:3:13: error: leaf1 (openflow:1) has no variable "hots"; did you mean "host"? (likewise for 1 more switch)',
  ],
  [`${leafText()}ip,nw_dst=\${constructor} actions=drop`, 'has no variable "constructor"'],
  [`${leafText()}ip,nw_dst=\${host actions=drop`, 'f:3:11: error: a variable is written as'],
  [
    `# flowkeeper: node=leaf2\nip,nw_src=\${host},dl_vlan=\${host} actions=drop`,
    'f:2:27: error: on leaf2 (openflow:2): ',
  ],
  [`# flowkeeper: node=9\nactions=output:\${up}`, 'f:2:16: error: openflow:9 has no variable "up"'],
])('%j is an error with its place', async (text, message) => {
  expect((await read([fileWith('f', text)])).remarks).toEqual([expect.stringContaining(message)]);
});

test('comments, prose and a quoted port of a switch outside the network are taken as they are', async () => {
  const rule = `actions=output:"\${x}"`;
  const text = `# flowkeeper: node=9 leaf1\n# flowkeeper: label: these are \${old}\n${rule} # \${y}`;
  expect(await read([fileWith('f', text)])).toMatchObject({ texts: { 9: [rule] }, remarks: [] });
});

test('what is wrong with a network is named by its place, also against config and other files', async () => {
  const yaml = (name: string, node: number) =>
    fileWith('n', `network:\n  switch:\n    - {name: ${name}, node: ${node}}\n`);
  expect((await read([yaml('edge', 1)])).remarks).toEqual([
    expect.stringMatching(/^n:3:7: error: openflow:1 has two names.*--prune/),
  ]);
  expect((await read([yaml('edge', 1)], { prune: true })).document.networkChanges).toMatchObject({
    added: 1,
    removed: 3,
  });
  expect((await read([yaml('br-int', 5), yaml('br-int', 6)])).remarks).toEqual([
    expect.stringContaining(`"br-int" is another switch's name`),
  ]);
});
