import { expect, test } from 'vitest';
import { Chance } from '../../scripts/mutations/random.js';
import { SwitchPorts } from '../../src/forwarding/mapping/compile/switch-ports.js';
import { compileEntry } from '../../src/forwarding/state/entry.js';
import { EntryCompiler } from '../../src/forwarding/state/entry-compiler.js';
import { entryPath, flowEntryId, nodePath } from '../../src/forwarding/state/entry-id.js';
import { ACTIONS } from '../../src/openflow/actions.js';
import { ALL_FIELDS } from '../../src/openflow/fields.js';
import { splitAtLiterals } from '../../src/openflow/text/literals.js';
import { unpacked } from '../../src/yang/data/keyed-list.js';
import { readEntry } from '../../src/yang/encoding/json-reader.js';
import { loadSchema } from '../../src/yang/load.js';
import { apply, ethernet, instructions, output, text } from '../support/entries.js';
import { randomFlows } from '../vocabulary/random-rules.js';

const schema = loadSchema();
const id = flowEntryId(0, 'f');
const path = entryPath(nodePath(schema, 'openflow:1'), id);
const sourceOf = (flow: object) => readEntry(schema, path.at(-1).node, path, JSON.stringify({ id: 'f', ...flow }));
const NUMBERS = [0, 1, 2, 5, 15, 16, 255, 256, 4096, 65_535, 65_536, 2 ** 20, 2 ** 32, 2n ** 63n + 1n, 2n ** 64n];

/** Mostly one of the same kind, and at times one that is out of range, or no value at all. */
function other(literal: string, chance: Chance): string {
  const byte = () => chance.of([0, 0, 1, 128, 255, chance.below(256)]);
  if (chance.below(30) === 0)
    return chance.of(['010', '0x', '1.2.3.256', '1.2.3.04', '1.2.3.4', '2:0:0:0:0:1', '::1', '7']);
  if (literal.includes('.')) return Array.from({ length: 4 }, byte).join('.');
  if (/^(?:\w\w:){5}\w\w$/.test(literal))
    return Array.from({ length: 6 }, () => byte().toString(16).padStart(2, '0')).join(':');
  if (literal.includes(':')) return `2001:db8:${byte()}::${chance.of(['', byte()])}`;
  const number = chance.below(2) ? chance.below(8) : chance.of(NUMBERS);
  return chance.below(8) > 0 === literal.startsWith('0x') ? `0x${number.toString(16)}` : String(number);
}

/** Returns how many were made from a pattern. */
function compareAll(flows: object[], version: number, ports?: SwitchPorts): number {
  const target = { version, optionLengths: [] };
  const compiler = new EntryCompiler('openflow:1', target, ports);
  const seen = new Set<unknown>();
  let reused = 0;
  for (const flow of flows) {
    const source = sourceOf(flow);
    const { rules, problem, notes } = compiler.compile(id, source);
    const anew = compileEntry('openflow:1', id, unpacked(source), target, ports);
    const [ours, theirs] = [
      { rules, problem, notes },
      { rules: anew.rules, problem: anew.problem, notes: anew.notes },
    ];
    if (JSON.stringify(ours) !== JSON.stringify(theirs)) expect(ours, JSON.stringify(flow)).toEqual(theirs);
    // Only a pattern hands its own notes on, and a port by name makes them unshared.
    if (seen.has(notes) && notes.namedPorts.length > 0) reused++;
    seen.add(notes);
  }
  return reused;
}

test.each([4, 6])('in wire version %i, a line that is like earlier ones compiles as it would alone', (version) => {
  const chance = new Chance(version);
  const lines = [
    ...ALL_FIELDS.map(({ example }) => `cookie=0x1,priority=5,${example} actions=output:uplink`),
    ...Object.values(ACTIONS).map(({ example }) => example),
    ...randomFlows(version, 60),
    'reg0[0..3]=1,reg0[4..7]=0,xreg1=5,metadata=0x3 actions=set_field:0x3->metadata,load:0x5->reg1[0..3],write_metadata:0x1/0xf',
    'ip,nw_dst=10.0.0.1,nw_dst=10.0.0.2 actions=set_field:0x5/0xff0f->reg2,mod_nw_src:1.1.1.1,output:uplink',
  ];
  const flows = lines.flatMap((line) => {
    const parts = splitAtLiterals(line);
    const varied = Array.from({ length: 2 }, () => 1 + 2 * chance.below(parts.length >> 1));
    return Array.from({ length: 60 }, () =>
      text(
        parts.map((part, index) => (varied.includes(index) && chance.below(4) ? other(part, chance) : part)).join(''),
      ),
    );
  });
  expect(compareAll(flows, version, new SwitchPorts([{ port: 7, name: 'uplink' }]))).toBeGreaterThan(2000);
});

test("so does a flow in OpenDaylight's leaves, and a port that has moved makes a new pattern", () => {
  const chance = new Chance(1);
  const address = () => Array.from({ length: 4 }, () => chance.of([0, 0, 0, 10, chance.below(256)])).join('.');
  const flows = Array.from({ length: 3000 }, () => ({
    priority: chance.below(3),
    cookie: chance.of([0, 7, 255, 256]),
    ...chance.of([{}, { cookie_mask: 255 }]),
    'flow-name': `n${chance.below(9)}`,
    match: {
      ...ethernet(chance.of([0x800, 0x800, 0x800, 0x806])),
      'ipv4-destination': `${address()}/${chance.of([32, 32, 24])}`,
      'ip-match': { 'ip-protocol': 6 },
      'tcp-destination-port': chance.below(65_536),
    },
    ...instructions(
      apply({ 'set-dl-dst-action': { address: `02:00:00:00:0${chance.below(9)}:Fa` } }, output('uplink')),
    ),
  }));
  for (const port of [7, 8])
    expect(compareAll(flows, 4, new SwitchPorts([{ port, name: 'uplink' }]))).toBeGreaterThan(1000);
});
