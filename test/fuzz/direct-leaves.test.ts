import { isDeepStrictEqual } from 'node:util';
import { describe, expect, test } from 'vitest';
import { Chance } from '../../scripts/mutations/random.js';
import { tableIn } from '../../src/forwarding/lines/read.js';
import { ruleData } from '../../src/forwarding/mapping/decompile/rule.js';
import { directEntry, generalEntry } from '../../src/forwarding/state/entry.js';
import { flowEntryId } from '../../src/forwarding/state/entry-id.js';
import { ACTIONS } from '../../src/openflow/actions.js';
import { OPENFLOW_1_3, OPENFLOW_1_5 } from '../../src/openflow/constants.js';
import { ALL_FIELDS } from '../../src/openflow/fields.js';
import { readEntry } from '../../src/yang/encoding/json-reader.js';
import { writeJson } from '../../src/yang/encoding/json-writer.js';
import { DataError } from '../../src/yang/errors.js';
import { loadSchema } from '../../src/yang/load.js';
import { apply, ethernet, flow, instructions, output, toGroup } from '../support/entries.js';
import { ENTRY_NODES } from '../support/entry-schema.js';
import { randomFlows } from '../vocabulary/random-rules.js';
import { RUNS, SEED } from './mutation.js';

// The direct compiler must either decline a flow in OpenDaylight's leaves, or compile it exactly as the general path
// does.

const FLOW = ENTRY_NODES.flow.at(-1);
const LIST = ENTRY_NODES.flow.map((node) => ({ node }));
const TARGETS = [OPENFLOW_1_3, OPENFLOW_1_5].map((version) => ({ version, optionLengths: [] }));
const NUMBERS = [0, 1, 2, 6, 17, 58, 255, 256, 2048, 2054, 4095, 34_525, 65_535, 2 ** 32 - 1];
const STRINGS = [
  ...'0 1 010 7 65535 LOCAL CONTROLLER controller:9 IN_PORT ANY eth0 openflow:1:4 openflow:2:4 18446744073709551615'.split(
    ' ',
  ),
  ...'10.1.2.3/32 10.1.2.3/8 10.1.2.3/0 10.1.2.3 255.0.255.0 2001:DB8::1/128 ::1.2.3.4/96 ::/0 fe80::1'.split(' '),
  ...'00:00:00:00:00:00 FF:ff:ff:ff:ff:ff 01:00:00:00:00:00 SEND_FLOW_REM CHECK_OVERLAP'.split(' '),
];

const EXTRA_ACTIONS = [
  ...[2, 'NORMAL', 'openflow:1:3'].map(output),
  toGroup(1),
  { 'output-action': { 'output-node-connector': '2', 'max-length': 65_535 } },
  { 'controller-action': { 'max-length': 60 } },
  ...['drop-action', 'pop-vlan-action', 'strip-vlan-action', 'dec-nw-ttl', 'flood-action'].map((name) => ({
    [name]: {},
  })),
  ...['push-vlan-action', 'push-mpls-action', 'push-pbb-action'].map((name) => ({
    [name]: { 'ethernet-type': 0x8847 },
  })),
  { 'set-vlan-id-action': { 'vlan-id': 5 } },
  { 'set-dl-dst-action': { address: '02:00:00:00:00:01' } },
  { 'set-tp-dst-action': { port: 80 } },
  { 'set-field': { 'ipv4-destination': '10.0.0.1/32' } },
  { 'set-field': { 'tcp-destination-port': 80 } },
  { 'set-field': { 'vlan-match': { 'vlan-id': { 'vlan-id-present': true, 'vlan-id': 7 } } } },
  { 'set-field': { 'vlan-match': { 'vlan-pcp': 3 } } },
  { 'set-field': ethernet(0x800) },
];
const EXTRA_LEAVES = [
  ...[{ table_id: 0 }, { 'idle-timeout': 5 }, { 'hard-timeout': 0 }, { flags: 'RESET_COUNTS' }, { installHw: true }],
  ...[{ cookie: '5', cookie_mask: '255' }, { out_port: '0' }, { buffer_id: 0 }, { 'flow-name': 'n' }],
];
const OTHER_INSTRUCTIONS = [
  { 'go-to-table': { table_id: 7 } },
  { meter: { 'meter-id': 1 } },
  { 'write-metadata': { metadata: '255', 'metadata-mask': '15' } },
  { 'clear-actions': {} },
  { 'write-actions': { action: [{ order: 0, ...output(5) }] } },
];

/** Returns the JSON of those lines that OpenDaylight's leaves can express. */
function leavesOf(lines: string[]) {
  return lines.flatMap((text) => {
    const [rule] = generalEntry('openflow:1', flowEntryId(tableIn(text), 'f'), { text }, TARGETS[0]).rules;
    const data = rule && ruleData(rule);
    if (!data || data.text !== undefined) return [];
    const { table_id: _, ...json } = JSON.parse(String(writeJson(FLOW, { id: 'f', ...data }, { module: FLOW.module })));
    return json;
  });
}

function withOtherValues(json, chance: Chance) {
  if (Array.isArray(json)) return json.map((item) => withOtherValues(item, chance));
  if (typeof json === 'object' && json)
    return Object.fromEntries(Object.entries(json).map(([name, value]) => [name, withOtherValues(value, chance)]));
  if (chance.below(8) > 0) return json;
  return typeof json === 'boolean' ? !json : chance.of(typeof json === 'number' ? NUMBERS : STRINGS);
}

/** Returns undefined if the schema refuses the flow. */
function entryOf(json: object) {
  try {
    return readEntry(loadSchema(), FLOW, LIST, JSON.stringify(json));
  } catch (error) {
    if (error instanceof DataError) return undefined;
    throw error;
  }
}

/** Returns the share of the flows that the direct compiler takes. */
function compare(flows: object[]): number {
  let taken = 0;
  for (const [index, json] of flows.entries()) {
    const source = entryOf(json);
    if (!source) continue;
    const [nodeId, id] = [`openflow:${1 + ((index % 5) >> 2)}`, flowEntryId(index % 7 === 6 ? 7 : 0, 'f')];
    for (const target of TARGETS) {
      const direct = directEntry(nodeId, id, source, target);
      const general = direct && generalEntry(nodeId, id, source, target);
      if (!isDeepStrictEqual(direct, general))
        expect({ ...direct, source: 0 }, JSON.stringify(json)).toStrictEqual({ ...general, source: 0 });
      if (direct) taken++;
    }
  }
  return taken / flows.length / TARGETS.length;
}

describe('on flows in leaves, the direct compiler agrees with the general path', () => {
  const examples = leavesOf([
    ...Object.values(ACTIONS).map(({ example }) => example),
    ...ALL_FIELDS.map(({ example }) => `${example} actions=output:1`),
    ...ALL_FIELDS.map(({ example }) => example.replace(/^(.*?),?(\w+)=([^,/]+)[^,]*$/, '$1 actions=set_field:$3->$2')),
    ...['vlan_vid=0', 'vlan_tci=0x1000/0x1000', 'reg0=1/3,reg5=7'].map((match) => `${match} actions=`),
  ]);

  test("on every row's example, and on random flows", () => {
    expect(compare(examples)).toBeGreaterThan(0.5);
    expect(compare(leavesOf(randomFlows(SEED, Math.min(RUNS, 60_000))))).toBeGreaterThan(0.05);
  });

  test('on any company of leaves, with other values', () => {
    const chance = new Chance(SEED);
    const some = (most: number, items: object[]) =>
      Array.from({ length: chance.below(most + 1) }, () => chance.of(items));
    const actionsOf = (json) => json.instructions?.instruction[0]['apply-actions']?.action ?? [];
    const actions = examples.flatMap(actionsOf).map(({ order: _, ...action }) => action);
    const randomFlow = () => {
      const applied = apply(...some(2, EXTRA_ACTIONS), ...some(2, actions), ...some(1, EXTRA_ACTIONS));
      const all = [applied, ...some(2, OTHER_INSTRUCTIONS)];
      return Object.assign(
        { id: 'f', match: Object.assign({}, ...some(2, examples).map(({ match }) => match)) },
        instructions(...(chance.below(3) > 0 ? all : all.reverse())),
        ...some(2, EXTRA_LEAVES),
      );
    };
    // Flows of one shape follow each other, since those are what a cache could confuse.
    const flows = Array.from({ length: RUNS }, randomFlow).flatMap((json) => [
      json,
      ...[1, 2].map(() => withOtherValues(json, chance)),
    ]);
    expect(compare(flows)).toBeGreaterThan(0.05);
  });
});

test('a flow as clients write them takes the direct path', () => {
  const rewrite = { 'set-field': { 'ethernet-match': { 'ethernet-destination': { address: '02:00:00:00:00:01' } } } };
  const actions = instructions(apply(rewrite, { 'dec-nw-ttl': {} }, output(2)), { 'go-to-table': { table_id: 9 } });
  expect(compare([flow('f', 1), flow('f', 2, undefined, { cookie: 7, cookie_mask: 255, ...actions })])).toBe(1);
});
