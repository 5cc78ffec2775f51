// No leaf of the shipped modules is dropped unnoticed: it changes the bytes, is refused, or is documented as having no effect.

import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { conflictingChoice, type DataNode, isParent, type LeafNode } from '../../src/yang/schema.js';
import { Mismatch } from '../../src/yang/types.js';
import { ethernet } from '../support/entries.js';
import { compiled, placesBelow, wrapped } from '../support/entry-schema.js';

/** The leaves without an effect, named by the end of their paths. */
const NO_EFFECT = [
  ...['flow-name', 'group-name', 'meter-name', 'container-name', 'installHw', 'barrier', 'strict'],
  ...['cookie_mask', 'buffer_id', 'out_port', 'out_group', 'band-rate', 'band-burst-size', 'experimenter-type'],
  ...['tag', 'pcp', 'cfi', 'vlan-id'].map((leaf) => `push-vlan-action/${leaf}`),
  ...['src', 'dst'].map((end) => `apply-actions/action/set-tp-${end}-action/ip-protocol`),
  ...['group-action/group', 'set-queue-action/queue', 'drop-action'],
  ...['set-field/ip-match/ip-proto', 'set-field/vlan-match/vlan-id/vlan-id-present'],
];

/** Nothing in these nodes has an effect, and an entry that has one gets a warning. */
const SKIPPED = [
  ...['hw-path-action', 'sw-path-action', 'loopback-action'],
  ...['set-dl-type-action', 'set-next-hop-action', 'set-vlan-cfi-action', 'clear-actions/action'],
];

const protocol = (type: number, number: number) => ({ ...ethernet(type), 'ip-match': { 'ip-protocol': number } });
const solicitation = (type: number) => ({ ...protocol(0x86dd, 58), 'icmpv6-match': { 'icmpv6-type': type } });
/** One of these gives each field its prerequisite. */
const MATCHES = [
  {},
  ...[0x800, 0x86dd, 0x806, 0x8847, 0x88e7, 0x894f].map(ethernet),
  ...[1, 6, 17, 132].map((number) => protocol(0x800, number)),
  ...[135, 136].map(solicitation),
  { 'in-port': '1', 'vlan-match': { 'vlan-id': { 'vlan-id-present': true } } },
];

const REGISTER = { 'nx-reg': 'nicira-match:nxm-nx-reg0' };
const SPEC = { 'flow-mod-num-bits': 8 };
const [SOURCE, DESTINATION] = [{ 'src-field': 0x10004 }, { 'dst-field': 0x10004 }];
/** The leaves that make each node valid, so that the leaf under test is not refused because another is missing. */
const NEEDS = {
  'output-action': { 'output-node-connector': 'CONTROLLER' },
  'group-action': { 'group-id': 1 },
  'set-queue-action': { 'queue-id': 1 },
  'push-vlan-action': { 'ethernet-type': 0x8100 },
  'set-field': { tunnel: { 'tunnel-id': 1 } },
  'set-tp-src-action': { port: 1, 'ip-protocol': 6 },
  'set-tp-dst-action': { port: 1, 'ip-protocol': 6 },
  'write-metadata': { metadata: 1 },
  'nxm-nx-reg': { reg: REGISTER['nx-reg'], value: 1 },
  'nx-reg-load': { dst: REGISTER, value: 0 },
  'nx-reg-move': { src: REGISTER, dst: REGISTER },
  'nx-output-reg': { src: REGISTER },
  'nx-multipath': { fields: 'NX_HASH_FIELDS_ETH_SRC', algorithm: 'NX_MP_ALG_HRW', 'max-link': 1, dst: REGISTER },
  'nx-learn': { 'table-id': 1 },
  'flow-mod-add-match-from-field': { ...SPEC, ...SOURCE, ...DESTINATION },
  'flow-mod-add-match-from-value': { ...SPEC, ...SOURCE, value: 1 },
  'flow-mod-copy-field-into-field': { ...SPEC, ...SOURCE, ...DESTINATION },
  'flow-mod-copy-value-into-field': { ...SPEC, ...DESTINATION, value: 1 },
  'flow-mod-output-to-port': { ...SPEC, ...SOURCE },
  src: REGISTER,
  dst: REGISTER,
};
const BANDS = [
  { 'drop-rate': 9 },
  { 'dscp-remark-rate': 9, prec_level: 1 },
  { 'experimenter-rate': 9, experimenter: 1 },
];

/** The ways to fill in the rest of an entry: its own members, and those of a band. */
const SETTINGS = {
  flow: MATCHES.map((match) => [{ match }]),
  group: [[{ 'group-type': 'group-select' }]],
  meter: BANDS.map((band) => [{ flags: 'meter-burst' }, band]),
};

const SAMPLES = [
  ...['1', '6', '0', 'true', 'false', '1.2.3.4', '4.3.2.1', '1.2.3.4/32', '1::1', '2::2', '1::1/128'],
  ...['4.3.2.1/32', '2::2/128'],
  ...['00:00:00:00:00:01', '00:00:00:00:00:02'],
];

function valuesOf(node: DataNode): unknown[] {
  if (isParent(node)) return [{}];
  const { type } = node as LeafNode;
  if (type.base === 'empty') return [[null]];
  const values = (type.names ?? SAMPLES).filter((text) => !(type.parse(text) instanceof Mismatch)).slice(0, 3);
  return node.kind === 'leaf-list' ? values.map((value) => [value]) : values;
}

function merged(lower: object, upper: object): object {
  const isPlain = (value: unknown) => typeof value === 'object' && !Array.isArray(value);
  const entries = Object.entries(upper).map(([name, value]) => [
    name,
    isPlain(value) && isPlain(lower[name]) ? merged(lower[name], value) : value,
  ]);
  return { ...lower, ...Object.fromEntries(entries) };
}

/** Compares the entries that hold a leaf with each other, and with one that lacks it. `untried` asks for a row in `NEEDS`. */
function verdictOn(kind: string, path: DataNode[]): string {
  const [above, leaf] = [path.slice(0, -1), path.at(-1) as DataNode];
  let verdict = 'untried';
  for (const [base, band] of SETTINGS[kind]) {
    const beside = (node): object => {
      const needs = node.name === 'meter-band-header' ? band : (NEEDS[node.name] ?? {});
      const next = path[path.indexOf(node) + 1];
      return Object.fromEntries(
        Object.entries(needs).filter(([name]) => !conflictingChoice(node.children.get(name), next)),
      );
    };
    const entryWith = (content: object) => compiled(kind, merged(base, wrapped(above, content, beside)));
    const without = entryWith(isParent(leaf) && above.at(-1)?.name === 'action' ? { 'drop-action': {} } : {});
    const tried = valuesOf(leaf).map((value) => entryWith({ [leaf.name]: value }));
    const accepted = tried.filter(({ problem }) => !problem);
    const bytes = [without, ...accepted].flatMap(({ problem, rules }) =>
      problem ? [] : rules.map(({ wire }) => wire).join(),
    );
    if (new Set(bytes).size > 1) return 'sent';
    // A leaf of type empty has no second value, so it counts if the entry is incomplete without it.
    if (without.problem && accepted.length > 0 && leaf.type?.base === 'empty') return 'sent';
    const names = ({ problem }) =>
      problem && (problem.reason !== without.problem?.reason || /no meaning/.test(problem.reason));
    if (accepted.length > 0 && (without.problem || accepted.length === tried.length)) verdict = 'dropped';
    else if (verdict === 'untried' && tried.some(names)) verdict = 'refused';
  }
  return verdict;
}

test.each(['flow', 'group', 'meter'])(
  'every leaf of a %s is sent, refused, or documented as having no effect',
  (kind) => {
    const leaves = placesBelow(kind).filter((path) => {
      const [parent, node] = [path.at(-2), path.at(-1)];
      if (isParent(node)) return node.children.size === 0;
      return !parent?.keys?.includes(node.name) && !['id', 'text', `${kind}-id`].includes(path[0].name);
    });
    const unexpected = leaves.flatMap((path) => {
      const name = path.map((node) => `/${node.name}`).join('');
      // Only the chosen case of an action or an instruction is read, so anything beside it would be lost.
      const isBesideChoice = path.at(-1).cases.length === 0 && path.at(-2)?.keys?.[0] === 'order';
      const verdict = isBesideChoice ? 'dropped' : verdictOn(kind, path);
      const isListed =
        NO_EFFECT.some((end) => name.endsWith(`/${end}`)) || SKIPPED.some((part) => name.includes(`/${part}`));
      return (isListed ? ['dropped'] : ['sent', 'refused']).includes(verdict) ? [] : `${name}: ${verdict}`;
    });
    expect(leaves.length).toBeGreaterThan(10);
    expect(unexpected).toEqual([]);
  },
);

test('the manual names each leaf that has no effect', () => {
  const section = readFileSync('docs/reference/flows.md', 'utf8')
    .split('\n## ')
    .find((each) => each.startsWith('Leaves without effect'));
  const names = [...NO_EFFECT.map((end) => end.split('/').at(-1)), ...SKIPPED.map((part) => part.split('/')[0])];
  expect(names.filter((name) => !section?.includes(`\`${name}\``))).toEqual([]);
});

test('a register without a value is refused beside another field too', () => {
  const extension = { 'nxm-nx-reg': { reg: REGISTER['nx-reg'] }, 'nxm-nx-tun-id': { value: 1 } };
  const key = 'openflowplugin-extension-nicira-match:nxm-nx-reg0-key';
  const { problem } = compiled('flow', { match: { 'extension-list': [{ 'extension-key': key, extension }] } });
  expect(problem?.reason).toContain('"nxm-nx-reg"');
});
