import { execFileSync } from 'node:child_process';
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Chance } from '../../scripts/mutations/random.js';
import { tableIn } from '../../src/forwarding/lines/read.js';
import { directEntry, generalEntry } from '../../src/forwarding/state/entry.js';
import { flowEntryId } from '../../src/forwarding/state/entry-id.js';
import { ACTIONS } from '../../src/openflow/actions.js';
import { ones } from '../../src/openflow/addresses.js';
import { OPENFLOW_1_3, OPENFLOW_1_5 } from '../../src/openflow/constants.js';
import { ALL_FIELDS } from '../../src/openflow/fields.js';
import { ALIASES } from '../../src/openflow/text/aliases.js';
import { SHORTHANDS } from '../../src/openflow/text/shorthands.js';
import { Span } from '../../src/openflow/text/span.js';
import { fileWith } from '../support/cli.js';
import { randomFlows } from '../vocabulary/random-rules.js';
import { mutationsOf, RUNS, SEED } from './mutation.js';

// The direct compiler must either decline a line, or compile it exactly as the general path does.

const TARGETS = [OPENFLOW_1_3, OPENFLOW_1_5].flatMap((version) =>
  [[], [4, 4], [8]].map((optionLengths) => ({ version, optionLengths })),
);
const EXAMPLES = [...Object.values(ACTIONS), ...Object.values(ALIASES)].map(({ example }) => example);
const words = (text: string) => text.trim().split(/\s+/);

const CONTEXTS = [
  ...SHORTHANDS.keys(),
  ...words(`eth dl_vlan=9 tcp,dl_vlan=9 vlan_tci=0 vlan_tci=0x1000/0x1000 vlan_vid=5 dl_vlan_pcp=3 dl_type=0x894f dl_type=0x800
    ip,nw_proto=6 ipv6,nw_proto=58 arp,nw_proto=6 icmp6,icmp_type=135 icmp6,icmp_type=136,icmp_code=1 icmp6,tp_src=135
    tcp,nw_frag=later udp,nw_frag=first ct_state=+trk+est,tcp ct_state=+est ct_state=+est-trk ct_state=+trk-inv,ip ct_state=2`),
];
const PROPERTIES =
  words(`priority=0 priority=65535 priority=65536 priority=010 priority=0x10 cookie=0xffffffffffffffff cookie=-1
  cookie=0x10000000000000000 cookie=5/7 cookie=999999999999999 table=7 table=07 table=255 table:7 idle_timeout=5 hard_timeout=9
  send_flow_rem reset_counts check_overlap no_byte_counts send_flow_rem=1 importance=3 duration=1.05s duration=7s n_packets=12
  n_bytes=actions= idle_age add in_port=3 in_port=LOCAL in_port=eth0 in_port="a" reg0[0..3]=5 xreg0=0x100000001 reg1=* reg2=
  in_port=0 in_port=65279 in_port=65280 in_port=010 dl_vlan=0 dl_vlan=4095 dl_vlan=4096 dl_vlan=65535 dl_vlan=010`);
const ACTION_WORDS = [
  ...EXAMPLES.flatMap((example) => {
    const pairs = Span.of(example.split('actions=')[1]).pairs();
    const text = example.split('actions=')[1];
    return pairs.map(({ key }, at) => text.slice(key.start, pairs[at + 1]?.key.start).replace(/,$/, ''));
  }),
  ...words(`drop output:0 output:1 output:010 output:65279 output:65280 output:65533 2 eth0 meter:1 meter:2 group:3 resubmit(,0)
    resubmit(,7) resubmit:1 goto_table:0 goto_table:7 goto_table:8 clear_actions write_actions() write_actions(output:0)
    write_actions(group:1,set_queue:2) write_metadata:0xff/0xf write_metadata:5 conjunction(1,1/2) note:00 strip_vlan pop_vlan
    push_vlan:0x8100 push_mpls:0x8847 pop_mpls:0x800 dec_ttl clone(pop_vlan) ct(commit)output:1 controller(max_len=5)
    set_field:0x1000/0x1000->vlan_tci set_field:5/0xff->vlan_vid load:0->vlan_tci[12] load:0xffff->tun_metadata0[]
    set_field:0x100000000->tun_metadata0 unknown(99:00000000) conjunction(0,2/2) conjunction(4294967296,1/2) conjunction(1,0/2)
    conjunction(1,3/2) conjunction(1,1/1) conjunction(1,64/64) conjunction(1,1/65) ct(zone=0) ct(zone=65536) ct(commit,zone=65535)
    ct(table=0,zone=5) ct(commit,table=254,zone=5) ct(table=255,zone=5) ct(table=1zone=5) ct(zone=5)exit ct(zone=010)
    mod_nw_dst:1.2.3.4/32 mod_dl_dst:1:2:3:4:5:6/ff:ff:ff:ff:ff:ff set_tunnel:0xffffffffffffffff set_tunnel:1/1`),
];
const ODD_VALUES =
  words(`0 00 1 010 0x 0X1 0x0001 255 256 65536 4294967295 4294967296 +1 -1 1/0 1/ /1 1/1/1 * 1.2.3 1.2.3.256
  01.2.3.4 1.2.3.4/0 1.2.3.4/08 1.2.3.4/32 1.2.3.4/33 1.2.3.4/255.0.255.0 :: ::/0 ::1/128 ::1/129 1:: 1::2::3 :1 1: ::: 1::2: ::1.2.3.4
  1:2:3:4:5:6:7:8 1:2:3:4:5:6:7:8: 1:2:3:4:5:6:7:8:: 1:2:3:4:5:6:7:: 1:2:3:4:5:6:: ::12345 ::00001 FE80::A/10 2001:DB8::10/::ffff
  ::1/1:: 1:2:3:4:5:6 001:2:3:4:5:6 1:2:3:4:5:6/ff:ff:ff:ff:ff:ff`);

function valueFor(chance: Chance, info): string {
  if (chance.below(6) === 0) return chance.of(ODD_VALUES);
  const bits = Math.min(128, chance.of([info.bits, info.bits, 8 * info.bytes, 1 + chance.below(info.bits)]));
  const mask = chance.of([
    undefined,
    undefined,
    ones(info.bits),
    chance.bits(ones(bits)),
    ones(bits) & ~ones(bits >> 1),
  ]);
  return info.syntax.print({ value: chance.bits(ones(bits)), mask }, info);
}

/** Mixes words of every kind, so that most lines are valid or nearly valid. */
function randomLine(chance: Chance): string {
  const some = (most: number, make: () => string) => Array.from({ length: chance.below(most + 1) }, make);
  const fields = ALL_FIELDS.filter(({ option = 0 }) => option === 0);
  const field = () => chance.of(chance.below(2) === 0 ? fields : fields.filter(({ needs }) => !needs));
  const nameOf = (info) => chance.of([...info.names, ...info.headers.map(({ name }) => name)]);
  const matched = (info) => `${nameOf(info)}${chance.of(['=', '=', ':'])}${valueFor(chance, info)}`;
  const set = (info) => `set_field:${valueFor(chance, info)}->${nameOf(info)}`;
  const load = (info) => {
    const first = chance.below(Math.min(info.width, 128));
    const last = first + chance.below(Math.min(info.width, 128) - first + 1);
    const value = chance.bits(ones(last - first + chance.of([1, 1, 1, 2])));
    return `load:${chance.of([value, `0x${value.toString(16)}`])}->${nameOf(info)}${chance.of(['', '[]', `[${first}..${last}]`])}`;
  };
  const action = () => (chance.below(3) > 0 ? chance.of(ACTION_WORDS) : chance.of([set, load])(field()));
  const head = [
    ...some(1, () => chance.of(PROPERTIES)),
    ...some(2, () => matched(field())),
    ...some(chance.of([1, 1, 2]), () => chance.of(CONTEXTS)),
  ];
  const separator = chance.of([',', ' ', ', ', '\t']);
  return `${(chance.below(2) === 0 ? head : head.reverse()).join(separator)} actions=${some(3, action).join(separator)}`;
}

const compiled = (compile, text: string, target) =>
  compile('openflow:1', flowEntryId(tableIn(text), 'f'), { text }, target);

/** Returns the share of the lines that the direct compiler takes. */
function compare(lines: string[]): number {
  let taken = 0;
  for (const text of lines)
    for (const target of TARGETS) {
      const direct = compiled(directEntry, text, target);
      const general = direct && compiled(generalEntry, text, target);
      if (!isDeepStrictEqual(direct, general)) expect(direct, JSON.stringify(text)).toStrictEqual(general);
      if (direct) taken++;
    }
  return taken / lines.length / TARGETS.length;
}

describe('the direct compiler agrees with the general path', () => {
  test("on every row's example", () => {
    expect(compare([...EXAMPLES, ...ALL_FIELDS.map(({ example }) => `${example} actions=drop`)])).toBeGreaterThan(0.5);
  });

  test('on every odd value in every field', () => {
    const lines = ['tcp', 'arp', 'icmp6,icmp_type=135'].flatMap((context) =>
      ALL_FIELDS.filter(({ option = 0 }) => option === 0).flatMap(({ names: [name] }, index) =>
        ODD_VALUES.filter((_, at) => RUNS > 2000 || (at + index) % 4 === 0).flatMap((value) => [
          `${context},${name}=${value} actions=`,
          `${context} actions=set_field:${value}->${name}`,
        ]),
      ),
    );
    expect(compare(lines)).toBeGreaterThan(0.03);
  });

  test('on random flows', () => {
    expect(compare(randomFlows(SEED, Math.min(RUNS / 4, 60_000)))).toBeGreaterThan(0.1);
  });

  test('on random words', () => {
    const chance = new Chance(SEED);
    expect(compare(Array.from({ length: 4 * RUNS }, () => randomLine(chance)))).toBeGreaterThan(0.1);
  });

  test('on damaged lines', () => {
    const chance = new Chance(SEED);
    const good = Array.from({ length: 2000 }, () => randomLine(chance)).filter((text) =>
      compiled(directEntry, text, TARGETS[0]),
    );
    const lines = fc.sample(mutationsOf(good), { seed: SEED, numRuns: 2 * RUNS }).map(String);
    expect(compare(lines)).toBeGreaterThan(0.1);
  });

  test('on lines of any length', () => {
    const lines = [100, 1000, 2100, 5000].map((count) => `actions=${Array(count).fill('1,2').join()}`);
    expect(compare(lines)).toBeGreaterThan(0);
  });
});

test('a flow as real pipelines have them takes the direct path', () => {
  const lines = [
    'cookie=0x5, duration=3.021s, table=9, n_packets=0, n_bytes=0, reset_counts priority=90,icmp6,reg14=0x2,metadata=0x2,icmp_type=135,nd_target=fe80::1 actions=move:NXM_NX_REG14[]->NXM_NX_REG15[],set_field:0/0x1000->reg10,resubmit(,10)',
    'priority=50,ct_state=+new+trk,tcp,in_port=1,nw_dst=10.0.0.0/8,tp_dst=80 actions=ct(commit,zone=5,nat(dst=10.0.0.2:80)),output:2',
    'hard_timeout=60,dl_vlan=10,dl_dst=02:00:00:00:00:01 actions=meter:1,pop_vlan,load:0x5->NXM_NX_REG0[4..7],write_actions(group:1),goto_table:3',
  ];
  expect(compare(lines)).toBe(1);
});

test.each([
  ['OpenFlow13', OPENFLOW_1_3],
  ['OpenFlow15', OPENFLOW_1_5],
])('in %s, ovs-ofctl reads from its messages what it reads from its own', (protocol, version) => {
  const wireOf = (text: string) => compiled(directEntry, text, { version, optionLengths: [] })?.rules[0].wire;
  // Without a switch, ovs-ofctl knows no tunnel options. It also refuses a third VLAN tag.
  const lines = randomFlows(SEED, Math.min(RUNS, 60_000)).filter(
    (text) => !/tun_metadata|push_vlan.*push_vlan/i.test(text) && wireOf(text),
  );
  const printed = (...args: string[]) =>
    execFileSync('ovs-ofctl', ['-vconsole:warn', '-O', protocol, ...args], {
      encoding: 'utf8',
      maxBuffer: 2 ** 30,
    }).match(/(?<=: )ADD .*/g);
  const ours = printed('ofp-parse', fileWith('messages', Buffer.from(lines.map(wireOf).join(''), 'latin1')));
  expect(ours.length).toBeGreaterThan(RUNS / 100);
  expect(ours).toEqual(printed('parse-flows', fileWith('flows', lines.join('\n'))));
});
