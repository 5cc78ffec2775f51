import { expect, onTestFinished, test } from 'vitest';
import { Chance } from '../../scripts/mutations/random.js';
import { tableIn } from '../../src/forwarding/lines/read.js';
import { compileEntry } from '../../src/forwarding/state/entry.js';
import { entryPath, flowEntryId, nodePath } from '../../src/forwarding/state/entry-id.js';
import { ACTIONS } from '../../src/openflow/actions.js';
import { ALL_FIELDS } from '../../src/openflow/fields.js';
import { bindObject } from '../../src/yang/encoding/bind.js';
import { loadSchema } from '../../src/yang/load.js';
import { only } from '../../src/yang/schema.js';
import { commandLine, fileWith } from '../support/cli.js';
import { nodeUrl } from '../support/client.js';
import { apply, ethernet, instructions, output, text } from '../support/entries.js';
import { Lab, useOpenVswitch } from '../support/lab.js';
import { privateLoopback } from '../support/server.js';
import { Tap } from '../support/tap.js';
import { randomFlows } from '../vocabulary/random-rules.js';

// A rule depends on its own input alone, whatever was written, packed or parsed before it.

const { rig, addBridge } = useOpenVswitch();

const SEEDS = process.env.INDEPENDENCE_SEEDS?.split(',').map(Number) ?? [1, 2];
const NUMBERS = [0, 1, 2, 5, 10, 15, 16, 20, 255, 256, 262, 4096, 65_535, 65_536, 2 ** 20, 2 ** 32, 2n ** 63n + 1n];
/** Splits a line so that its numbers and addresses are at the odd places. */
const VALUES = /(?<=[=:(,/ ])(0x[\da-f]+|\d+\.\d+\.\d+\.\d+|(?:\w\w:){5}\w\w|[\da-f]*::[\da-f:]*|\d+)(?![^,)/ -])/;
/** In these lines, a number is not simply the value of one field. */
const OVERLAPPING = [
  'ipv6,ipv6_dst=2001:DB8::1/::ffff actions=output:2',
  'reg0=1,reg0[8..15]=0 actions=output:3',
  'reg0[0..3]=1,reg0[4..7]=0,xreg1=5,metadata=0x3 actions=set_field:0x3->metadata,load:0x5->reg1[0..3],write_metadata:0x1/0xf',
  'ip,nw_dst=10.0.0.1,nw_dst=10.0.0.2 actions=set_field:0x5/0xff0f->reg2,mod_nw_src:1.1.1.1,output:2',
];

const schema = loadSchema();
const listPath = entryPath(nodePath(schema, 'openflow:1'), flowEntryId(0, ''));
const plainList = { ...listPath.at(-1).node, packed: false };

/** Compiles one flow from a plain tree, which has met neither the JSON reader's templates nor packing. */
function alone(flow) {
  const [tree] = bindObject(schema, only(plainList), listPath.slice(0, -1), { flow: [flow] }).flow;
  return compileEntry('openflow:1', flowEntryId(flow.table_id, flow.id), tree);
}

function shuffled<T>(items: T[], chance: Chance): T[] {
  return items
    .map((item) => ({ item, rank: chance.below(2 ** 30) }))
    .sort((a, b) => a.rank - b.rank)
    .map(({ item }) => item);
}

/** Usually returns a value of the same kind, and sometimes one that is out of range or malformed. */
function otherValue(value: string, chance: Chance): string {
  const byte = () => chance.of([0, 0, 1, 128, 255, chance.below(256)]);
  if (chance.below(30) === 0) return chance.of(['010', '0x', '1.2.3.256', '1.2.3.4', '2:0:0:0:0:1', '::1', '7']);
  if (value.includes('.')) return Array.from({ length: 4 }, byte).join('.');
  if (value.includes('::')) return `2001:db8:${byte()}::${chance.of(['', byte()])}`;
  if (value.includes(':')) return Array.from({ length: 6 }, () => byte().toString(16).padStart(2, '0')).join(':');
  const number = chance.below(2) ? chance.below(8) : chance.of(NUMBERS);
  return chance.below(8) > 0 === value.startsWith('0x') ? `0x${number.toString(16)}` : String(number);
}

/** Families of lines that differ in a value or two, since those are what a cache could confuse. */
function similarLines(seed: number, chance: Chance): string[] {
  const examples = [
    ...ALL_FIELDS.map(({ example }) => `cookie=0x1,${example} actions=output:2`),
    ...Object.values(ACTIONS).map(({ example }) => example),
    ...randomFlows(seed, 30),
  ];
  // Each family has its own table, so that it is not mistaken for the previous one.
  const overlapping = Array.from(
    { length: 100 },
    (_, table) => `table=${table},${OVERLAPPING[table % OVERLAPPING.length]}`,
  );
  const families = [...shuffled(examples, chance).slice(0, 80), ...overlapping];
  return families.flatMap((line, family) => {
    const parts = line.replace(/priority=\d+,? ?/, '').split(VALUES);
    const varied = Array.from({ length: 1 + chance.below(2) }, () => 1 + 2 * chance.below(parts.length >> 1));
    const vary = (part: string, index: number) => (varied.includes(index) ? otherValue(part, chance) : part);
    const spread = chance.of([1, 24]);
    return Array.from(
      { length: 24 },
      () => `priority=${24 * family + chance.below(spread)},${parts.map(vary).join('')}`,
    );
  });
}

function similarTrees(chance: Chance): object[] {
  const address = () => Array.from({ length: 4 }, () => chance.of([0, 0, 0, 10, chance.below(256)])).join('.');
  const matches = [
    () => ({
      ...ethernet(chance.of([0x800, 0x800, 0x806])),
      'ipv4-destination': `${address()}/${chance.of([32, 24])}`,
    }),
    () => ({ ...ethernet(0x86dd), 'ipv6-destination': `2001:DB8::${chance.below(30)}/${chance.of([128, 124])}` }),
    () => ({ ...ethernet(0x800), 'ip-match': { 'ip-protocol': 6 }, 'tcp-destination-port': chance.below(65_536) }),
    () => ({ metadata: { metadata: String(chance.of(NUMBERS)), 'metadata-mask': chance.of([255, 65_535]) } }),
  ];
  return Array.from({ length: 1500 }, (_, priority) => ({
    table_id: chance.below(2),
    priority: chance.of([priority, String(priority)]),
    cookie: chance.of([0, 7, 255, 256]),
    ...chance.of([{}, { cookie_mask: 255 }, { 'flow-name': `n${chance.below(9)}` }]),
    match: chance.of(matches)(),
    ...instructions(
      apply({ 'set-dl-dst-action': { address: `02:00:00:00:0${chance.below(9)}:Fa` } }, output(1 + chance.below(3))),
    ),
  }));
}

/** A flow that has timed out is rightly not sent after the restart. */
const outlastsTest = ({ timeouts }) => [timeouts?.idle, timeouts?.hard].every((seconds) => !seconds || seconds > 200);

const asLeaves = (lines: string[]) => lines.map((line) => ({ table_id: tableIn(line), ...text(line) }));

/** The first eight bytes of a message are its header, with the transaction id. */
const bodyOf = (message: Buffer) => message.toString('hex', 8);

const FORMS = {
  lines: {
    flows: (seed, chance) => asLeaves(similarLines(seed, chance)),
    // One bad line refuses all of them.
    takes: (entry) => !entry.problem,
    write(client, flows) {
      const value = { 'flowkeeper:lines': { text: flows.map((flow) => flow['flowkeeper:text']).join('\n') } };
      const edit = { 'edit-id': 'e', operation: 'replace', target: nodeUrl().replace('/rests/data', ''), value };
      const headers = { 'content-type': 'application/yang-patch+json' };
      return client.send('PATCH', '/rests/data', { 'yang-patch': { 'patch-id': 'p', edit: [edit] } }, headers);
    },
  },
  'text leaves': {
    flows: (seed, chance) => asLeaves(similarLines(seed, chance)),
    takes: () => true,
    write: (client, flows) => client.putNode(flows),
  },
  "OpenDaylight's leaves": {
    flows: (_, chance) => similarTrees(chance),
    takes: () => true,
    write: (client, flows) => client.putNode(flows),
  },
};

test.each(Object.keys(FORMS).flatMap((form) => SEEDS.map((seed) => [form, seed])))(
  'flows as %s, in any order, are sent as the bytes that each has alone, also after a restart (seed %i)',
  async (form, seed) => {
    const { flows: generate, takes, write } = FORMS[form];
    const chance = new Chance(seed);
    const keys = new Set<string>();
    // Only the first of two flows with the same key is sent.
    const isFirst = ({ key }) => keys.size < keys.add(key).size;
    const cases = generate(seed, chance)
      .map((flow, index) => ({ ...flow, id: `f${index}` }))
      .map((flow) => ({ flow, entry: alone(flow) }))
      .filter(({ entry }) => takes(entry) && entry.rules.every(({ needs }) => needs.length === 0))
      .filter(({ entry }) => entry.rules.every(outlastsTest) && entry.rules.every(isFirst));
    const expected = cases
      .flatMap(({ entry }) => (entry.problem ? [] : entry.rules))
      .map(({ wire }) => bodyOf(Buffer.from(wire, 'latin1')));
    expect(expected.length).toBeGreaterThan(500);

    const lab = await Lab.start({ validation: 'lenient' });
    const tap = await Tap.start(lab.openflow);
    onTestFinished(() => tap.close());
    const sent = new Set<string>();
    tap.onFrame = (frame, kind) => {
      if (kind.endsWith('flow_mod')) sent.add(bodyOf(kind === 'flow_mod' ? frame : frame.subarray(24)));
    };
    async function expectOnEmptySwitch(whileConnected = async () => undefined) {
      const sim = lab.simulate();
      sent.clear();
      await sim.connect(tap.address);
      await lab.client.settled();
      await whileConnected();
      await lab.client.settled();
      expect(expected.filter((body) => !sent.has(body))).toEqual([]);
      expect(sent.size).toBe(expected.length);
      sim.disconnect();
      await lab.client.settled('disconnected');
    }

    const flows = cases.map(({ flow }) => flow);
    for (const order of [flows, shuffled(flows, chance)]) {
      await expectOnEmptySwitch(async () => void (await write(lab.client, order)).ok());
      await lab.restart();
      await expectOnEmptySwitch();
      await lab.client.delete(nodeUrl());
    }
  },
);

test('Open vSwitch holds what ovs-ofctl makes of lines whose numbers are not plain values', async () => {
  const { lab, client, bridge } = await rig();
  const lines = [
    ...[1, 2, 3, 4, 5, 10, 20].map((n) => `priority=5,ipv6,ipv6_dst=2001:DB8::${n}/::ffff actions=output:2`),
    ...[1, 2, 3, 4, 5, 262].map((n) => `priority=6,reg0=${n},reg0[8..15]=0 actions=output:3`),
  ];
  const reference = await addBridge(`${privateLoopback()}:6653`, 2n);
  await reference.addFlows(...lines);
  const expected = await reference.flows();
  expect(expected).toHaveLength(lines.length);
  const applied = await commandLine(client.base)('apply', fileWith('f', lines.join('\n')), '--node', '1', '--wait');
  expect([applied.code, await bridge.flows()]).toEqual([0, expected]);
  await lab.stop();
  await bridge.wipe();
  await lab.restart();
  await client.settled();
  expect(await bridge.flows()).toEqual(expected);
});
