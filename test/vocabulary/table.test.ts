import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { COMPILERS } from '../../src/forwarding/mapping/compile/actions.js';
import { BINDINGS, EXTENSION_BINDINGS } from '../../src/forwarding/mapping/compile/bindings.js';
import { decodeRule, flowRule, formatRule } from '../../src/forwarding/rules/rule.js';
import { actionsOf } from '../../src/openflow/action-walk.js';
import { ACTION_TYPES, ACTIONS } from '../../src/openflow/actions.js';
import { OPENFLOW_1_3, OPENFLOW_1_5 } from '../../src/openflow/constants.js';
import { ALL_FIELDS } from '../../src/openflow/fields.js';
import { ALIASES } from '../../src/openflow/text/aliases.js';
import { parseFlow } from '../../src/openflow/text/flow.js';
import { parsePath } from '../../src/yang/data/path.js';
import { loadSchema } from '../../src/yang/load.js';

const FLOW = 'opendaylight-inventory:nodes/node=n/flow-node-inventory:table=0/flow=f';
const nodeAt = (path: string) => parsePath(loadSchema(), `${FLOW}/${path}`).at(-1).node;
const leavesBelow = (node): string[] =>
  [...node.children.values()].flatMap((child) =>
    child.children ? leavesBelow(child).map((path) => `${child.member}/${path}`) : child.member,
  );
const repeated = (items: unknown[]) => items.filter((item, index) => items.indexOf(item) !== index);

/** The ledger holds keys in this order, so it is never edited. */
const STORED_ORDER = `in_port in_phy_port metadata eth_dst eth_src eth_type vlan_vid vlan_pcp ip_dscp ip_ecn ip_proto
  ipv4_src ipv4_dst tcp_src tcp_dst udp_src udp_dst sctp_src sctp_dst icmpv4_type icmpv4_code arp_op arp_spa arp_tpa
  arp_sha arp_tha ipv6_src ipv6_dst ipv6_flabel icmpv6_type icmpv6_code ipv6_nd_target ipv6_nd_sll ipv6_nd_tll
  mpls_label mpls_tc mpls_bos pbb_isid tunnel_id ipv6_exthdr tcp_flags tun_src tun_dst reg0 reg1 reg2 reg3 reg4 reg5
  reg6 reg7 reg8 reg9 reg10 reg11 reg12 reg13 reg14 reg15 pkt_mark ct_state ct_zone ct_mark`.split(/\s+/);

describe('the table of fields', () => {
  test('keeps the order of stored keys', () => {
    const names = ALL_FIELDS.toSorted((a, b) => a.keyRank - b.keyRank).map(({ name }) => name);
    expect(names.filter((name) => STORED_ORDER.includes(name))).toEqual(STORED_ORDER);
  });

  test('gives no rank, name or header to two rows', () => {
    expect([
      ...repeated(ALL_FIELDS.map(({ keyRank }) => keyRank)),
      ...repeated(ALL_FIELDS.flatMap(({ names, headers }) => [...names, ...headers.map(({ name }) => name)])),
      ...repeated(ALL_FIELDS.flatMap(({ headers }) => headers.map(({ oxmClass, code }) => `${oxmClass}:${code}`))),
    ]).toEqual([]);
  });

  test('puts every field after its prerequisite', () => {
    const rankOf = (field: string) => ALL_FIELDS.find(({ name }) => name === field).keyRank;
    expect(ALL_FIELDS.filter(({ needs, keyRank }) => needs && rankOf(needs.field) > keyRank)).toEqual([]);
  });

  test('has an example in each row that names its field', () => {
    const strays = ALL_FIELDS.filter(
      ({ names, example }) => !example.split(',').some((part) => names.includes(part.split('=')[0])),
    );
    expect(strays.map(({ name }) => name)).toEqual([]);
  });

  test("names only leaves that the model has, and every leaf of the model's match", () => {
    const bound = (bindings) =>
      bindings.flatMap(({ value, mask }) => [value, mask ?? value]).map((path) => path.join('/'));
    const inRows = [...bound(BINDINGS), ...bound(EXTENSION_BINDINGS).map((path) => `extension-list/extension/${path}`)];
    const byHand = [
      'vlan-match/vlan-id/vlan-id-present',
      'vlan-match/vlan-id/vlan-id',
      'ip-match/ip-proto',
      'extension-list/extension-key',
      ...['reg', 'value', 'mask'].map((leaf) => `extension-list/extension/nxm-nx-reg/${leaf}`),
    ];
    expect(leavesBelow(nodeAt('match')).sort()).toEqual([...new Set([...inRows, ...byHand])].sort());
  });
});

describe('the table of actions', () => {
  test('gives no wire form to two rows', () => {
    const forms = ACTION_TYPES.flatMap((type) => ACTIONS[type].forms);
    expect(repeated(forms.map(({ experimenter, code }) => `${experimenter}:${code}`))).toEqual([]);
  });

  test('has an example in each row that gives its action', () => {
    const typesIn = (text: string) => {
      const flow = parseFlow(text);
      const sent = [OPENFLOW_1_3, OPENFLOW_1_5].map((version) => decodeRule(flowRule(flow, version)));
      return [flow, ...sent].flatMap(({ instructions }) => actionsOf(instructions)).map(({ type }) => type);
    };
    // `set_tp_src` and `set_tp_dst` are sent only in buckets, where no match says which protocol is meant.
    expect(
      ACTION_TYPES.filter((type) => !type.startsWith('set_tp_') && !typesIn(ACTIONS[type].example).includes(type)),
    ).toEqual([]);
  });

  test("names only containers that the model has, and every one of the model's that OpenFlow 1.3 can send", () => {
    const { children } = nodeAt('instructions/instruction=0/apply-actions/action=0');
    const containers = [...children.values()].map(({ member }) => member).filter((member) => member !== 'order');
    expect([...COMPILERS.keys()].filter((name) => !containers.includes(name))).toEqual([]);
    expect(containers.filter((name) => !COMPILERS.has(name)).sort()).toEqual([
      'hw-path-action',
      'loopback-action',
      'set-dl-type-action',
      'set-next-hop-action',
      'set-vlan-cfi-action',
      'sw-path-action',
    ]);
  });
});

test.each([OPENFLOW_1_3, OPENFLOW_1_5])(
  'every example is printed as text that gives the same rule (wire version %i)',
  (version) => {
    const examples = [
      ...ALL_FIELDS.map(({ example }) => `${example} actions=drop`),
      ...[...Object.values(ACTIONS), ...Object.values(ALIASES)].map(({ example }) => example),
    ];
    for (const example of examples) {
      const rule = flowRule(parseFlow(example), version);
      expect(flowRule(parseFlow(formatRule(rule)), version).canonical, example).toBe(rule.canonical);
    }
  },
);

test.each([
  {
    page: 'text',
    what: 'that Open vSwitch lacks',
    names: [
      ...ALL_FIELDS.flatMap(({ notInOvs, names }) => (notInOvs ? names[0] : [])),
      ...Object.values(ACTIONS).flatMap(({ notInOvs, keywords }) => (notInOvs ? keywords[0] : [])),
    ],
  },
  {
    page: 'flows',
    what: "among Nicira's leaves",
    names: [
      ...EXTENSION_BINDINGS.map(({ value }) => value[0]),
      ...[...COMPILERS.keys()].filter((name) => name.startsWith('nx-')),
    ],
  },
])('the manual names every field and action $what', ({ page, names }) => {
  const manual = readFileSync(`docs/reference/${page}.md`, 'utf8');
  expect(names.filter((name) => !manual.includes(`\`${name}\``))).toEqual([]);
});
