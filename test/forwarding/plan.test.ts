import { describe, expect, test } from 'vitest';
import { tunnelOptionData } from '../../src/forwarding/mapping/compile/tunnel-option.js';
import { entryStatusReader } from '../../src/forwarding/plan/entry-status.js';
import { allKeys, bundledChanges, changesOf, clear, plan, stagesOf } from '../../src/forwarding/plan/plan.js';
import { withOptionsReadded } from '../../src/forwarding/plan/unbundled.js';
import { formatRule } from '../../src/forwarding/rules/rule.js';
import { DesiredRules } from '../../src/forwarding/state/desired.js';
import { compileEntry } from '../../src/forwarding/state/entry.js';
import { keyLeafOf } from '../../src/forwarding/state/entry-id.js';
import { InstalledRules } from '../../src/forwarding/state/installed.js';
import { fromWire } from '../../src/openflow/codec/batch.js';
import { parseTunnelOptions } from '../../src/openflow/text/tunnel-option.js';

/** Entries by id. `a` is short for `flow/0/a`. */
type Entries = Record<string, string>;

const SETTINGS = { 'exempt.tables': [], 'exempt.cookies': [{ first: 7n, last: 7n }] };
const ALL = 'type=all,bucket=actions=';
const METER = 'pktps bands=type=drop rate=';
const option = (type: number, index = 0) => `{class=0x1,type=0x${type},len=4}->tun_metadata${index}`;

function compiled(entries: Entries) {
  return Object.entries(entries).map(([name, text]) => {
    const id = name.includes('/') ? name : `flow/0/${name}`;
    const source = text.startsWith('{') ? tunnelOptionData(parseTunnelOptions(text)[0]) : { ...keyLeafOf(id), text };
    return compileEntry('openflow:1', id, source);
  });
}

/** Describes what a message does, and to which rule. The verb is read from the message's bytes. */
function describeMod({ wire, rule, previous }): string {
  const message = fromWire(wire);
  const command = message.type === 'experimenter' ? (rule ? 'add' : 'delete') : message.command;
  const verb = typeof command === 'number' ? ['add', 'modify', 'delete'][command] : command;
  return `${verb} ${(rule ?? previous) ? formatRule(rule ?? previous) : `by ${message.type}`}`;
}

function scenario(given: {
  desired?: Entries;
  installed?: Entries;
  refused?: string[];
  inWindow?: boolean;
  foreign?: string;
}) {
  const desired = new DesiredRules();
  for (const entry of compiled(given.desired ?? {})) desired.set(entry.id, entry);
  const rules = new Map(
    compiled(given.installed ?? {}).flatMap((entry) => entry.rules.map((rule) => [rule.key, rule])),
  );
  const installed = InstalledRules.classify(
    { rules, installedAt: new Map() },
    desired,
    SETTINGS,
    given.foreign ?? 'remove',
  );
  const refusals = new Map(given.refused?.map((id) => [id, { reason: 'refused' }]));
  const input = { desired, installed, refusals, keepsPrevious: !given.inWindow };
  const next = plan(input, allKeys(input));
  const stages = stagesOf(next).map((stage) => stage.map(describeMod));
  /** Returns the statuses after the switch has confirmed the plan, and checks that nothing is left to send. */
  function statuses() {
    for (const { key, rule } of changesOf(next)) installed.record(key, rule);
    expect(stagesOf(plan(input, allKeys(input)))).toEqual([]);
    const statusOf = entryStatusReader({ ...input, reached: 'installed', pendingReason: '', isInFlight: () => false });
    return [...desired.entries.values()]
      .map(statusOf)
      .map(({ state, reason }) => (reason ? `${state}: ${reason}` : state));
  }
  return { input, next, stages, statuses };
}

describe('plain messages', () => {
  test('add what is needed before what needs it, with a barrier between', () => {
    const { stages, statuses } = scenario({
      desired: {
        a: 'tun_metadata0=0x1 actions=meter:1,group:1',
        'group/1': `${ALL}group:2`,
        'group/2': `${ALL}output:1`,
        'meter/1': `${METER}5`,
        'tunnel-option/0': option(1),
      },
    });
    expect(stages).toEqual([
      [`add ${option(1)}`, `add meter=1 ${METER}5`],
      [`add group_id=2,${ALL}output:1`],
      [`add group_id=1,${ALL}group:2`],
      ['add tun_metadata0=0x1 actions=meter:1,group:1'],
    ]);
    expect(statuses()).toEqual(Array(5).fill('installed'));
  });

  test('remove in the opposite order, and only after the new rules are in', () => {
    const { stages } = scenario({
      desired: { b: 'arp actions=drop' },
      installed: {
        a: 'ip actions=meter:1,group:1',
        'group/2': `${ALL}output:1`,
        'group/1': `${ALL}group:2`,
        'meter/1': `${METER}5`,
      },
    });
    expect(stages).toEqual([
      ['add arp actions=drop'],
      ['delete_strict ip actions=meter:1,group:1'],
      [`delete group_id=1,${ALL}group:2`],
      [`delete group_id=2,${ALL}output:1`],
      [`delete meter=1 ${METER}5`],
    ]);
  });

  test('change a rule in place, and leave alone what only has another spelling', () => {
    const { stages } = scenario({
      desired: {
        a: 'ip actions=2',
        b: 'dl_type=0x806,arp_spa=10.0.0.1/8 actions=1',
        'group/1': `${ALL}output:2`,
        'meter/1': `${METER}6`,
      },
      installed: {
        a: 'ip actions=1',
        x: 'arp,arp_spa=10.0.0.0/8 actions=output:1',
        'group/1': `${ALL}output:1`,
        'meter/1': `${METER}5`,
      },
    });
    expect(stages).toEqual([
      [`modify meter=1 ${METER}6`],
      [`modify group_id=1,${ALL}output:2`],
      ['add ip actions=output:2'],
    ]);
  });

  test('replace a flow whole for the cookie that a switch reads as "keep"', () => {
    const { stages, next } = scenario({
      desired: { a: 'cookie=-1 actions=1' },
      installed: { a: 'cookie=0x1 actions=1' },
    });
    expect([stages.flat().map((mod) => mod.split(' ')[0]), next.hasMoves]).toEqual([['delete_strict', 'add'], true]);
  });

  test('take a tunnel option off before another with its index, or its class and type, is added', () => {
    const { input, next } = scenario({
      desired: { 'tunnel-option/0': option(3), 'tunnel-option/2': option(2, 2) },
      installed: { 'tunnel-option/0': option(1), 'tunnel-option/1': option(2, 1) },
    });
    expect(withOptionsReadded(next.unbundled, input.installed.rules, input.desired).map(describeMod)).toEqual([
      `delete ${option(1)}`,
      `delete ${option(2, 1)}`,
      `add ${option(3)}`,
      `add ${option(2, 2)}`,
    ]);
  });
});

describe('an entry that cannot be installed', () => {
  test('waits for what it lacks, and holds up nothing else', () => {
    const { stages, statuses } = scenario({
      desired: { a: 'ip actions=group:1', b: 'arp actions=drop', 'group/1': `${ALL}group:2` },
    });
    expect([stages, statuses()]).toEqual([
      [['add arp actions=drop']],
      [
        'waiting: waits for group 1, which is failed or waiting itself',
        'installed',
        'waiting: waits for group 2, which is not in config',
      ],
    ]);
  });

  test('leaves its previous version forwarding, but not in a window', () => {
    const edit = { desired: { a: 'ip actions=2' }, installed: { a: 'ip actions=1' }, refused: ['flow/0/a'] };
    const live = scenario(edit);
    expect([live.stages, live.statuses()]).toEqual([[], ['failed: refused']]);
    expect(scenario({ ...edit, inWindow: true }).stages).toEqual([['delete_strict ip actions=output:1']]);
  });

  test('goes off the switch before the group that config has dropped', () => {
    const a = 'ip actions=group:1';
    expect(scenario({ desired: { a }, installed: { a, 'group/1': `${ALL}output:1` } }).stages).toEqual([
      [`delete_strict ${a}`],
      [`delete group_id=1,${ALL}output:1`],
    ]);
  });

  test('is named with its cycle of groups', () => {
    const { stages, statuses } = scenario({ desired: { 'group/1': `${ALL}group:2`, 'group/2': `${ALL}group:1` } });
    expect([stages, statuses()[0]]).toEqual([[], 'waiting: groups form a cycle: group 1 -> group 2 -> group 1']);
  });

  test('is shadowed by the lower id with its match, whichever came first', () => {
    const { stages, statuses } = scenario({ desired: { b: 'ip actions=2', a: 'ip actions=1' } });
    expect([stages, statuses()]).toEqual([
      [['add ip actions=output:1']],
      [expect.stringMatching(/^shadowed: flow "a"/), 'installed'],
    ]);
  });
});

describe('foreign rules', () => {
  const installed = { exempt: 'cookie=0x7,ip actions=group:1', other: 'arp actions=drop', 'group/1': `${ALL}output:1` };

  test('go, except for exempt flows and what those use', () => {
    expect(scenario({ installed }).stages).toEqual([['delete_strict arp actions=drop']]);
  });

  test.each(['keep', 'report'])('all stay with "%s"', (foreign) => {
    expect(scenario({ installed, foreign }).stages).toEqual([]);
  });

  test('make a bundle delete rule by rule, where it would otherwise delete all at once', () => {
    const { exempt: _, ...plain } = installed;
    const clearing = (rules: Entries) => clear(scenario({ installed: rules }).input.installed, false).map(describeMod);
    expect(clearing(plain)).toEqual(['delete by flow_mod', 'delete by group_mod']);
    expect(clearing(installed)).toEqual(['delete_strict arp actions=drop']);
  });
});

test('in a bundle old flows go first and leave their room, and meters stay outside', () => {
  const { next } = scenario({
    desired: { b: 'arp actions=meter:1,group:2', 'group/2': `${ALL}output:2`, 'meter/1': `${METER}5` },
    installed: { a: 'ip actions=group:1', 'group/1': `${ALL}output:1` },
  });
  expect(bundledChanges(next).map(describeMod)).toEqual([
    `add group_id=2,${ALL}output:2`,
    'delete_strict ip actions=group:1',
    'add arp actions=meter:1,group:2',
    `delete group_id=1,${ALL}output:1`,
  ]);
});

test('a plan for some keys takes in their users, and no other key', () => {
  const { input } = scenario({
    desired: { a: 'ip actions=group:1', b: 'arp actions=drop', 'group/1': `${ALL}output:1` },
  });
  expect(changesOf(plan(input, new Set(['group 1']))).map(describeMod)).toEqual([
    `add group_id=1,${ALL}output:1`,
    'add ip actions=group:1',
  ]);
});
