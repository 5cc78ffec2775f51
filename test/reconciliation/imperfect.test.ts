import { describe, expect, test } from 'vitest';
import { commandLine } from '../support/cli.js';
import { nodeUrl, tableUrl, WAIT } from '../support/client.js';
import { BAD_OUTPUT, flow, group, groupLine, line, meter, output, text, toGroup } from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { Lab, PATIENT, useOpenVswitch } from '../support/lab.js';
import { ManualClock } from '../support/manual-clock.js';
import { QUIRKS } from '../support/quirks.js';

const { rig } = useOpenVswitch();

const BURSTY = { 'meter-id': 1, ...text('kbps,burst,bands=type=drop,rate=1000,burst_size=100') };
const SELECT = { 'group-id': 1, ...text('type=select,bucket=weight:1,output:1,bucket=weight:3,output:2') };

async function withQuirk(alter, settings = {}, extras = {}) {
  const lab = await Lab.start({ 'audit.interval': '10ms', ...settings }, extras);
  const sim = await lab.attach();
  sim.tables.alter = alter;
  const dumps = () =>
    sim.received.filter(({ type, body }) => type === 'multipart_request' && body.type === 'flow').length;
  async function audits(count: number) {
    const goal = dumps() + count;
    await eventually(() => dumps() > goal);
  }
  return { lab, sim, client: lab.client, run: commandLine(lab.client.base), audits };
}

test.each([
  ['a lower burst', QUIRKS.lowersBursts, BURSTY, /burst_size=100/, /burst_size=99/],
  ['a rounded rate', QUIRKS.scalesRates(1.024), BURSTY, /rate=1000/, /rate=1024/],
  ['scaled weights', QUIRKS.scalesWeights, SELECT, /weight:3,/, /weight:30,/],
  [
    'a rounded timeout',
    QUIRKS.onFlows(() => ({ idleTimeout: 1020 })),
    flow('f', 1, undefined, { 'idle-timeout': 1000 }),
    /idle_timeout=1000/,
    /idle_timeout=1020/,
  ],
])('field report, %s is installed with a note, and is sent once', async (_, alter, entry, written, kept) => {
  const { lab, sim, client, run, audits } = await withQuirk(alter);
  await client.install(entry);
  await audits(3);
  await lab.attach('live', sim);
  await lab.restart();
  await lab.attach('live', sim);
  await audits(3);
  const status = await client.status();
  expect([sim.mods.length, status.counts.installed, status.alarm]).toEqual([1, 1, undefined]);
  expect(status.adjusted).toMatchObject([
    { rule: expect.stringMatching(written), forwarding: expect.stringMatching(kept) },
  ]);
  const [shown, diff] = [await run('status', 'openflow:1'), await run('diff')];
  expect([shown.code, diff.code]).toEqual([0, 0]);
  expect(shown.out).toMatch(kept);
});

test('a small edit of an adjusted meter is sent, also when it was made while the switch was away', async () => {
  const { lab, sim, client } = await withQuirk(QUIRKS.scalesRates(1.001));
  await client.install(meter(1, 1000));
  sim.disconnect();
  await client.settled('disconnected');
  await client.store(meter(1, 1010));
  await lab.attach('live', sim);
  expect(sim.tables.lines()).toEqual([expect.stringMatching(/rate=1011$/)]);
});

describe.each([
  ['a doubled rate', QUIRKS.scalesRates(2), meter(1, 100), /rate=200/],
  ['a lost bucket', QUIRKS.keepsOneBucket, group(1, output(1), output(2)), /output:1$/],
  ['lost actions', QUIRKS.onFlows(() => ({ instructions: [] })), flow('f', 1), /actions=drop/],
  ['another priority', QUIRKS.onFlows(() => ({ priority: 8 })), flow('f', 1), /priority=8/],
  ['a flow that is dropped', QUIRKS.onFlows(() => undefined), flow('f', 1), undefined],
])('%s', (_, alter, entry, kept) => {
  test('is failed with both versions and an alarm, is sent ever more rarely, and heals', async () => {
    const clock = new ManualClock();
    const { sim, client, run } = await withQuirk(alter, { ...PATIENT, 'audit.interval': '1s' }, { clock });
    const pass = async (seconds: number) => {
      for (let second = 0; second < seconds; second++) {
        clock.advance(1000);
        (await client.rpc('flowkeeper:preview')).ok();
      }
    };
    await client.store(entry);
    await pass(10);
    const status = await client.status();
    expect(status.alarm).toMatch(/1 rule does not stay on the switch/);
    expect(status.entry).toMatchObject([{ state: 'failed', ...(kept && { forwarding: expect.stringMatching(kept) }) }]);
    expect((await run('status')).code).toBe(4);
    const sent = sim.mods.length;
    await pass(100);
    expect(sim.mods.length - sent).toBeOneOf([1, 2, 3]);

    sim.tables.alter = (mod) => mod;
    await eventuallyPasses(async () => {
      await pass(10);
      expect(await client.status()).toSatisfy(({ alarm, counts }) => !alarm && counts.installed === 1);
    });
  });
});

describe('a refusal that passes', () => {
  const ranked = (host: number) => flow(`f${host}`, host, undefined, { priority: host });

  test('field report: in a table of 5, the 2 refused of 7 arrive once 3 have gone', async () => {
    const { client, bridge } = await rig();
    await bridge.limitFlows(5);
    await client.store(...[1, 2, 3, 4, 5, 6, 7].map(ranked));
    expect((await client.settled()).counts).toMatchObject({ installed: 5, failed: 2 });
    await client.delete(`${tableUrl()}/flow=f1${WAIT}`);
    await eventuallyPasses(async () => expect(await bridge.flows()).toContain(line(7, 'output:2', 7)));
    expect(Object.keys(await client.entryStatuses())).toEqual(['flow=f6']);
    for (const id of ['f2', 'f3']) await client.delete(`${tableUrl()}/flow=${id}${WAIT}`);
    await eventuallyPasses(async () => expect(await client.entryStatuses()).toEqual({}));
    expect(await bridge.flows()).toEqual([4, 5, 6, 7].map((host) => line(host, 'output:2', host)));
  });

  test('one batch that is too large keeps the highest priorities, and a raised limit is found by an audit', async () => {
    const { client, bridge } = await rig({ 'audit.interval': '50ms' });
    await bridge.limitFlows(2);
    (await client.putNode([1, 4, 2, 3].map(ranked))).ok();
    await client.settled();
    expect(await bridge.flows()).toEqual([3, 4].map((host) => line(host, 'output:2', host)));
    await bridge.limitFlows(4);
    await eventuallyPasses(async () => expect(await bridge.flows()).toHaveLength(4));
  });

  test.each([
    ['group', (id: number) => group(id, output(2))],
    ['meter', meter],
  ])('a %s gets the room of one that goes', async (kind, entryOf) => {
    const lab = await Lab.start();
    const sim = await lab.attach();
    sim.tables[`${kind}Capacity`] = 1;
    await lab.client.store(entryOf(1), entryOf(2));
    expect((await lab.client.settled()).counts.failed).toBe(1);
    await lab.client.delete(`${nodeUrl()}/${kind}=1`);
    await eventuallyPasses(async () => expect(await lab.client.entryStatuses()).toEqual({}));
    expect(sim.tables.lines()).toEqual([expect.stringMatching(/^(?:group_id|meter)=2/)]);
  });
});

test('after a refused group edit all views agree, and show the version that is forwarding', async () => {
  const { client, bridge } = await rig();
  const run = commandLine(client.base);
  await client.install(group(1, output(2)), group(2, toGroup(1)), flow('a', 1, toGroup(1)), flow('b', 2, toGroup(2)));
  const before = await bridge.tables();
  await client.store(group(1, BAD_OUTPUT));
  expect((await client.settled()).counts).toMatchObject({ installed: 3, failed: 1, waiting: 0 });
  const { rule } = (await client.rpc('flowkeeper:find-rules')).output;
  expect(rule.map(({ state }) => state)).toEqual(['installed', 'installed', 'failed', 'installed']);
  for (const view of [['status', 'openflow:1'], ['flows', 'openflow:1'], ['diff']]) {
    const { out } = await run(...view);
    expect(out).toContain(`forwarding: ${groupLine(1, 'output:2')}`);
    expect(out).not.toMatch(/[1-9] to remove/);
  }
  await run('reconcile', 'openflow:1');
  expect(await bridge.tables()).toEqual(before);
});
