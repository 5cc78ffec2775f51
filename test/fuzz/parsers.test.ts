import { getHeapStatistics } from 'node:v8';
import { createContext, Script } from 'node:vm';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { runNow } from '../../src/common/pausable.js';
import { ruleData } from '../../src/forwarding/mapping/decompile/rule.js';
import { spellingsOf } from '../../src/forwarding/mapping/decompile/text.js';
import { flowRule, formatRule, groupRule } from '../../src/forwarding/rules/rule.js';
import { entryChanges, nodeChanges } from '../../src/forwarding/state/changes.js';
import { compileEntry } from '../../src/forwarding/state/entry.js';
import { keyLeafOf } from '../../src/forwarding/state/entry-id.js';
import { Deframer, frame } from '../../src/netconf/framing.js';
import { CodecError, decodeMessage, Framer } from '../../src/openflow/index.js';
import { TextError } from '../../src/openflow/text/span.js';
import { parseTunnelOptions } from '../../src/openflow/text/tunnel-option.js';
import { LEGACY } from '../../src/restconf/dialect.js';
import { parseFields } from '../../src/restconf/fields.js';
import { compileSchema } from '../../src/yang/compiler/compile.js';
import { YangError } from '../../src/yang/compiler/statements.js';
import { sameData } from '../../src/yang/data/data.js';
import { parseInstanceIdentifier } from '../../src/yang/data/instance-identifier.js';
import { formatPath, parsePath } from '../../src/yang/data/path.js';
import { documentText } from '../../src/yang/encoding/document.js';
import { readJson } from '../../src/yang/encoding/json-reader.js';
import { writeJson } from '../../src/yang/encoding/json-writer.js';
import { readXml } from '../../src/yang/encoding/xml-reader.js';
import { writeXml } from '../../src/yang/encoding/xml-writer.js';
import { DataError } from '../../src/yang/errors.js';
import { loadSchema } from '../../src/yang/load.js';
import { asOpenFlow, mutationsOf, RUNS, SEED } from './mutation.js';
import {
  FLOW_TEXTS,
  GROUP_TEXTS,
  JSON_DOCUMENTS,
  METER_TEXTS,
  NETCONF_REQUESTS,
  OPENFLOW_MESSAGES,
  PATHS,
  XML_DOCUMENTS,
  YANG_MODULES,
} from './samples.js';

/** This is thousands of times what an input needs, so only a runaway parser reaches it. */
const HANG_MS = 10_000;
const RUNAWAY_BYTES = 256 * 2 ** 20;

const schema = loadSchema();
const nodes = schema.root.children.get('opendaylight-inventory:nodes');
const compiled = (root) =>
  nodeChanges({}, root).flatMap((node) =>
    entryChanges(node).flatMap(({ id, after }) => compileEntry(node.nodeId, id, after).rules),
  );

const rules = JSON_DOCUMENTS.flatMap((text) => compiled(runNow(readJson(schema, schema.root, [], text))));

const rulesOfText = [4, 6].flatMap((version) =>
  [...FLOW_TEXTS.map((text) => ['flow/0/a', text]), ...GROUP_TEXTS.map((text) => ['group/1', text])].flatMap(
    ([id, text]) => compileEntry('openflow:1', id, { ...keyLeafOf(id), text }, { version, optionLengths: [] }).rules,
  ),
);

function readOpenFlow(bytes: Buffer): void {
  const { message, version } = decodeMessage(asOpenFlow(bytes));
  // The rules that a switch reports are passed on to the planner, the inventory and the operator.
  for (const rule of message.type === 'flow_mod'
    ? [flowRule(message, version)]
    : message.type === 'group_mod'
      ? [groupRule(message, version)]
      : [])
    expect([formatRule(rule), ruleData(rule)]).not.toContain(undefined);
}

/** An accepted document must compile or be refused, and must read back the same from either encoding. */
const readDocument = (read) => (bytes: Buffer) => {
  const root = runNow(read(schema, schema.root, [], documentText(bytes)));
  compiled(root).map(formatRule);
  const reread = (reader, output) => {
    try {
      return sameData(root, runNow(reader(schema, schema.root, [], String(output))));
    } catch (error) {
      return error.message;
    }
  };
  expect(reread(readJson, writeJson(schema.root, root))).toBe(true);
  if (Object.keys(root).length === 1) expect(reread(readXml, writeXml(schema, schema.root, root))).toBe(true);
};

/** A stream gives the same messages, however it is cut. */
const readStream = (open) => (bytes: Buffer) => {
  const read = (size: number) => {
    const framer = open();
    const pieces = Array.from({ length: Math.ceil(bytes.length / size) }, (_, index) =>
      bytes.subarray(index * size, (index + 1) * size),
    );
    return pieces.flatMap((piece) => [...framer.push(piece)].map((message) => message.toString('latin1')));
  };
  expect(read(1 + (bytes.length % 61))).toEqual(read(bytes.length + 1));
};

function readPath(bytes: Buffer): void {
  const path = parsePath(schema, String(bytes));
  expect(formatPath(parsePath(schema, formatPath(path)))).toBe(formatPath(path));
}

const framed = (isChunked: boolean) =>
  NETCONF_REQUESTS.map((text) => [...frame([text.slice(0, 9), text.slice(9)], isChunked)].join('').repeat(2));
const deframer = (isChunked: boolean) => () => Object.assign(new Deframer(4096), { isChunked });

/** An accepted rule must be encoded in both versions, and must print as text that gives the same rule. */
const readRule = (id: string) => (bytes: Buffer) => {
  for (const version of [4, 6]) {
    const compile = (text: string) =>
      compileEntry('openflow:1', id, { ...keyLeafOf(id), text }, { version, optionLengths: [] });
    const {
      rules: [rule],
      problem,
    } = compile(String(bytes));
    if (!rule) throw new TextError(0, problem.reason);
    expect(ruleData(rule)).toBeDefined();
    expect([...spellingsOf(rule)].map((text) => compile(text).rules[0]?.canonical)).toContain(rule.canonical);
  }
};

test.each([
  ['flows as text', FLOW_TEXTS, readRule('flow/0/a'), TextError],
  ['groups as text', GROUP_TEXTS, readRule('group/1'), TextError],
  ['meters as text', METER_TEXTS, readRule('meter/1'), TextError],
  [
    'tunnel options as text',
    ['{class=0x102,type=0x80,len=4}->tun_metadata0'],
    (bytes) => parseTunnelOptions(String(bytes)),
    TextError,
  ],
  [
    'OpenFlow messages',
    [...OPENFLOW_MESSAGES, ...rules.flatMap(({ wire }) => Array(4).fill(Buffer.from(wire, 'latin1')))],
    readOpenFlow,
    CodecError,
  ],
  ["Open vSwitch's own actions", rulesOfText.map(({ wire }) => Buffer.from(wire, 'latin1')), readOpenFlow, CodecError],
  ['OpenFlow framing', [Buffer.concat(OPENFLOW_MESSAGES.slice(0, 9))], readStream(() => new Framer()), CodecError],
  ['YANG', YANG_MODULES, (bytes) => compileSchema([{ file: 'a.yang', text: String(bytes) }]), YangError],
  ['paths', PATHS, readPath, DataError],
  ['legacy paths', PATHS, (bytes) => LEGACY.parsePath(schema, String(bytes)), DataError],
  ['instance identifiers', PATHS, (bytes) => parseInstanceIdentifier(schema, String(bytes)), DataError],
  ['fields', PATHS, (bytes) => parseFields(schema, nodes, String(bytes)), DataError],
  ['JSON', JSON_DOCUMENTS, readDocument(readJson), DataError],
  ['XML', XML_DOCUMENTS, readDocument(readXml), DataError],
  ['NETCONF 1.0 framing', framed(false), readStream(deframer(false)), DataError],
  ['NETCONF 1.1 framing', framed(true), readStream(deframer(true)), DataError],
])('%s: damaged input is taken or refused, in bounded time and memory', (_, samples, read, Refusal) => {
  // Only a script can be stopped in the middle of synchronous work.
  const [script, context] = [new Script('read(bytes)'), createContext({ read })];
  const memory = () => getHeapStatistics().used_heap_size + getHeapStatistics().external_memory;
  const outcomes = new Set<string>();
  const property = fc.property(mutationsOf(samples), (bytes) => {
    const before = memory();
    try {
      script.runInContext(Object.assign(context, { bytes }), { timeout: HANG_MS });
      outcomes.add('taken');
    } catch (error) {
      if (!(error instanceof Refusal))
        throw new Error(JSON.stringify(bytes.toString('latin1', 0, 1500)), { cause: error });
      outcomes.add('refused');
    }
    expect(memory() - before).toBeLessThan(RUNAWAY_BYTES);
  });
  fc.assert(property, { seed: SEED, numRuns: RUNS, endOnFailure: true });
  expect([...outcomes].sort()).toEqual(['refused', 'taken']);
});
