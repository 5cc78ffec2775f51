import { describe, expect, test } from 'vitest';
import { flowRule, formatRule, ruleOfWire } from '../../src/forwarding/rules/rule.js';
import { keyFromStored, LedgerEdits, storedKey } from '../../src/forwarding/state/ledger.js';
import { OPENFLOW_1_3, OPENFLOW_1_5 } from '../../src/openflow/constants.js';
import { parseFlow } from '../../src/openflow/text/flow.js';
import { flowIn } from '../../src/openflow/versions.js';
import { commandLine } from '../support/cli.js';
import { tableUrl } from '../support/client.js';
import { text } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { Lab, useOpenVswitch } from '../support/lab.js';
import { hasOvs } from '../support/ovs.js';
import { QUIRKS } from '../support/quirks.js';
import { NEWER_FLOWS } from './newer-flows.js';

const { rig } = useOpenVswitch();

const MATCH_AT = 48;
const ruleOf = (flow: string, version: number) => flowRule(flowIn(parseFlow(flow), version), version);

test.each(NEWER_FLOWS)('release $since: $text has the bytes that ovs-ofctl sends', ({ text, in13, in15 }) => {
  const rules = [OPENFLOW_1_3, OPENFLOW_1_5].map((version) => ruleOf(text, version));
  const hex = rules.map(({ wire }) => Buffer.from(wire, 'latin1').toString('hex', MATCH_AT));
  // flowkeeper sends registers singly in both versions, so in 1.5 the rule is the same but the bytes differ.
  const theirs = ruleOfWire(withBody(rules[1].wire, in15));
  expect([hex[0], theirs.key, theirs.canonical]).toEqual([in13, rules[0].key, rules[1].canonical]);
  expect([...rules, theirs].map(formatRule)).toEqual([text, text, text]);
});

function withBody(wire: string, hex: string) {
  const bytes = Buffer.concat([Buffer.from(wire.slice(0, MATCH_AT), 'latin1'), Buffer.from(hex, 'hex')]);
  bytes.writeUInt16BE(bytes.length, 2);
  return bytes.toString('latin1');
}

test.each([
  ['sample(probability=1,obs_point_id=xreg0[0..32])', 'at most 32 bits'],
  ['sample(probability=1,obs_domain_id=reg16)', "not an experimenter's"],
  ['ct(zone=reg16[0..15])', "not an experimenter's"],
  ['learn(table=1,reg31[])', "not an experimenter's"],
])('%s is refused, since its action has no room for that field', (action, problem) => {
  expect(() => parseFlow(`ip actions=${action}`)).toThrow(problem);
});

describe.each([
  [
    NEWER_FLOWS[2].text,
    'ZgCAAAABHgQAAAAB__8iCAAAIyAAAAAC__8pDAAAIyAAAAAQAAAA8P__PggAACMgAAAAA___QAgAACMgAAAABA',
    'ZgCAAAABHgQAAAABgAEREAAAAAIAAAAA_____wAAAACAARMQAAAAAAAAABAAAAAAAAAA8IABHggAAAADAAAABA',
  ],
  [
    NEWER_FLOWS[3].text,
    'ZgCAAP__OggAACMgAAAAAf__PAgAACMgAAAAAv__PggAACMgAAAAA___QAgAACMgAAAABA',
    'ZgCAAIABHAgAAAABAAAAAoABHggAAAADAAAABA',
  ],
])('the keys that release 0.2.0 stored for %s', (flow, in13, in15) => {
  const { key } = ruleOf(flow, OPENFLOW_1_3);

  test('still name it', () => {
    expect([storedKey(key), keyFromStored(in15)]).toEqual([in13, key]);
  });

  test('spare it if an adoption left it out, until it goes', async () => {
    const lab = await Lab.start();
    const { schema, config } = lab.controller.broker;
    const paired = Buffer.from(in15, 'base64url').toString('latin1');
    await config.update((draft) => draft.apply([new LedgerEdits(schema, 'openflow:1').leaveOut(paired, 'it is odd')]));
    await lab.client.store({ id: 'f', ...text('arp actions=drop') });
    const sim = lab.simulate();
    for (const held of [flow, 'reg16=9 actions=drop'])
      sim.tables.apply({ ...parseFlow(held), type: 'flow_mod', command: 'add' });
    await lab.attach('live', sim);
    expect([sim.tables.lines(), (await lab.client.status())['left-out']]).toEqual([['arp actions=drop', flow], 1]);
    sim.tables.flows.clear();
    await lab.attach('live', sim);
    await eventuallyPasses(async () => expect((await lab.client.status())['left-out']).toBeUndefined());
  });
});

test.runIf(hasOvs('3.7')).each([
  ['1.3', '1.5'],
  ['1.5', '1.3'],
])('flows that were adopted over %s stay as they are over %s', async (first, second) => {
  const { lab, client, bridge, tap } = await rig({ 'openflow-version': first });
  await bridge.addFlows(...NEWER_FLOWS.map(({ text }, index) => `priority=${index},${text}`));
  const before = await bridge.flows();
  expect(await commandLine(client.base)('adopt', '1')).toMatchObject({ code: 0 });
  tap.forget();
  await lab.restart({ 'openflow-version': second, 'audit.foreign': 'remove' });
  await client.settled();
  expect(await commandLine(client.base)('reconcile', '1')).toMatchObject({ code: 0 });
  expect([await bridge.flows(), await client.entryStatuses(), tap.writes()]).toEqual([before, {}, []]);
});

test('a flow whose unknown field the switch reads back under another number is not removed as foreign', async () => {
  const [sent, shown] = ['ip,oxm(9:1)=0x01 actions=output:2', 'ip,oxm(9:2)=0x0100/0xff00 actions=output:2'];
  const strangers = ['arp,oxm(9:2)=0x0100/0xff00 actions=drop', 'ip,oxm(9:1)=0x02 actions=drop'];
  const lab = await Lab.start({ 'audit.interval': '10ms', 'audit.foreign': 'remove' });
  const sim = await lab.attach();
  const [sentMatch, { match }] = [parseFlow(sent).match, parseFlow(shown)];
  sim.tables.alter = QUIRKS.onFlows((flow) => (flow.match.at(-1).data?.equals(sentMatch[1].data) ? { match } : {}));
  await lab.client.store({ id: 'f', ...text(sent) });
  for (const held of strangers) sim.tables.apply({ ...parseFlow(held), type: 'flow_mod', command: 'add' });
  await eventuallyPasses(async () =>
    expect([await lab.client.status(), sim.tables.lines()]).toMatchObject([
      { entry: [{ state: 'failed' }], foreign: [{ rule: shown, reason: expect.stringContaining('other numbers') }] },
      [shown],
    ]),
  );
  await lab.attach('live', sim);
  expect(sim.mods.filter(({ command }) => command !== 'add')).toHaveLength(strangers.length);

  await lab.client.install({ id: 'f', ...text(shown) });
  expect([(await lab.client.status()).foreign, sim.tables.lines()]).toEqual([undefined, [shown]]);
  await lab.client.delete(`${tableUrl()}/flow=f`);
  await eventuallyPasses(async () => expect(sim.tables.lines()).toEqual([]));
});
