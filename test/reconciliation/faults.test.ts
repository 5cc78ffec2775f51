import { describe, expect, test } from 'vitest';
import type { Envelope } from '../../src/openflow/messages/message.js';
import type { SimulatedAgent } from '../../src/testing/simulated-agent.js';
import { nodeUrl, tableUrl, WAIT } from '../support/client.js';
import { BAD_OUTPUT, flow, group, manyFlows, meter, metered, output, toGroup } from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { Lab } from '../support/lab.js';
import { ManualClock } from '../support/manual-clock.js';

/** Holds back the chosen messages from the switch until the test releases them. */
function holdBack(sim: SimulatedAgent, chosen: (message: Envelope['message']) => boolean) {
  const held: Envelope[] = [];
  sim.intercept = (envelope) => chosen(envelope.message) && held.push(envelope) > 0;
  return {
    first: async () => (await eventually(() => held[0])) as Envelope,
    release() {
      sim.intercept = undefined;
      for (const envelope of held) sim.handle(envelope);
    },
  };
}

const isFlowDump = (message) => message.type === 'multipart_request' && message.body.type === 'flow';

describe('the truth about a write', () => {
  test('field report, silent failure: a refused meter is failed, with the error by name', async () => {
    const lab = await Lab.start();
    const sim = await lab.attach();
    sim.refuse = (mod) => (mod.type === 'meter_mod' ? 'OFPMMFC_OUT_OF_BANDS' : undefined);
    await lab.client.store(flow('f', 1, undefined, metered(1)));
    expect((await lab.client.write(meter(1), WAIT)).error['error-message']).toBe(
      'the write is stored, but meter 1 is failed: the switch refused it: OFPMMFC_OUT_OF_BANDS (the switch does not take this number of bands; give the meter one band)',
    );
    expect(await lab.client.entryStatuses()).toEqual({
      'meter=1':
        'failed: the switch refused it: OFPMMFC_OUT_OF_BANDS (the switch does not take this number of bands; give the meter one band)',
      'flow=f': 'waiting: waits for meter 1, which is failed or waiting itself',
    });
  });

  test('field report, no confirmation: pending until the barrier reply, and only then does the client return', async () => {
    const lab = await Lab.start();
    const barriers = holdBack(await lab.attach(), ({ type }) => type === 'barrier_request');
    let answered = false;
    const write = lab.client.install(flow('f', 1)).then(() => {
      answered = true;
    });
    await barriers.first();
    expect([await lab.client.entryStatuses(), answered]).toEqual([
      { 'flow=f': 'pending: the switch has not confirmed it yet' },
      false,
    ]);
    barriers.release();
    await write;
    expect(await lab.client.entryStatuses()).toEqual({});
  });

  test('an entry is not installed while another version of it is on its way', async () => {
    const lab = await Lab.start();
    const sim = await lab.attach();
    await lab.client.install(flow('f', 1));
    const barriers = holdBack(sim, ({ type }) => type === 'barrier_request');
    await lab.client.store(flow('f', 1, output(3)));
    await barriers.first();
    await lab.client.store(flow('f', 1));
    expect((await lab.client.entryStatuses())['flow=f']).toMatch(/^pending/);
    barriers.release();
    await lab.client.settled();
    expect(sim.tables.lines()).toEqual([expect.stringMatching(/output:2$/)]);
  });

  test('a wait times out with the reason, and the write stays stored', async () => {
    const lab = await Lab.start();
    const reply = await lab.client.write(flow('f', 1), `${WAIT}&timeout=50ms`);
    expect([reply.status, reply.error['error-app-tag']]).toEqual([500, 'timeout']);
    expect(reply.error['error-message']).toMatch(/is pending: the switch has not connected/);
    expect((await lab.client.send('DELETE', `${tableUrl()}/flow=f${WAIT}&timeout=50ms`)).error['error-app-tag']).toBe(
      'timeout',
    );
    await lab.attach();
    expect((await lab.client.write(flow('g', 1, toGroup(1)), `${WAIT}&timeout=50ms`)).error['error-message']).toMatch(
      /waits for group 1/,
    );
    const waiting = lab.client.install(flow('h', 2, toGroup(1)));
    await eventually(async () => 'flow=h' in (await lab.client.entryStatuses()));
    await lab.client.store(group(1, output(2)));
    await waiting;
    expect(await lab.client.entryStatuses()).toEqual({});
  });

  test('a refused delete is reported, to the client and in status', async () => {
    const lab = await Lab.start();
    const sim = await lab.attach();
    await lab.client.install(flow('f', 1));
    sim.refuse = () => 'OFPFMFC_EPERM';
    expect((await lab.client.send('DELETE', `${tableUrl()}/flow=f${WAIT}`)).error['error-message']).toMatch(
      /still on the switch.*OFPFMFC_EPERM/,
    );
    expect((await lab.client.status()).foreign).toMatchObject([
      {
        reason:
          'the switch refused to remove it: OFPFMFC_EPERM (the switch does not permit changing this flow; use a table that this controller may write to)',
      },
    ]);
    sim.refuse = undefined;
    await lab.client.rpc('frm-reconciliation:reconcile-node', { nodeId: 1 });
    expect(sim.tables.lines()).toEqual([]);
  });

  test('field report, ownership: a write while the role reply is late is pending, then installed once', async () => {
    const lab = await Lab.start();
    const sim = lab.simulate();
    const roles = holdBack(sim, ({ type }) => type === 'role_request');
    await sim.connect(lab.openflow);
    await roles.first();
    await lab.client.store(flow('f', 1));
    expect(await lab.client.entryStatuses()).toEqual({ 'flow=f': 'pending: the switch is being reconciled' });
    roles.release();
    await lab.client.settled();
    expect(sim.mods).toHaveLength(1);
  });

  test('an idle flow that a wiped switch lacks is put back, since the wipe explains it', async () => {
    const clock = new ManualClock();
    const lab = await Lab.start({}, { clock });
    const sim = await lab.attach();
    await lab.client.install(
      flow('lasting', 1),
      flow('idle', 2, output(2), { 'idle-timeout': 5 }),
      flow('hard', 3, output(2), { 'hard-timeout': 5 }),
    );
    sim.disconnect();
    await lab.client.settled('disconnected');
    sim.wipe();
    clock.advance(6000);
    await lab.attach('live', sim);
    expect(Object.keys(await lab.client.entryStatuses())).toEqual(['flow=hard']);
    expect(sim.tables.flows.size).toBe(2);
  });
});

describe('a switch without bundles', () => {
  const shape = (sim: SimulatedAgent) =>
    sim.received
      .flatMap((message) =>
        message.type === 'barrier_request' ? '|' : 'command' in message ? `${message.type}:${message.command}` : [],
      )
      .join(' ');

  test.each(['refuses', 'ignores'])('that %s them is detected, and served in plain order', async (manner) => {
    const lab = await Lab.start();
    const sim = Object.assign(lab.simulate(), { hasBundles: false });
    sim.intercept = ({ message }) => manner === 'ignores' && message.type.startsWith('bundle');
    await lab.attach('live', sim);
    await lab.client.install(
      meter(1),
      group(2, output(2)),
      group(1, toGroup(2)),
      flow('f', 1, undefined, metered(1, toGroup(1))),
    );
    sim.received = [];
    (
      await lab.client.putNode(
        [flow('f', 2, undefined, metered(5, toGroup(3))), group(3, toGroup(4)), group(4, output(2)), meter(5)],
        WAIT,
      )
    ).ok();
    expect(shape(sim)).toBe(
      'meter_mod:add | | group_mod:0 | group_mod:0 | flow_mod:add | flow_mod:delete_strict | group_mod:2 | group_mod:2 | meter_mod:delete |',
    );
    expect((await lab.client.status()).bundles).toBe(false);

    // A wiped switch must get all of its rules back, also without bundles.
    const before = sim.tables.lines();
    sim.disconnect();
    await lab.client.settled('disconnected');
    sim.wipe();
    await lab.attach('live', sim);
    expect(sim.tables.lines()).toEqual(before);

    await lab.client.write(flow('f', 3, BAD_OUTPUT), WAIT);
    expect(sim.tables.lines()).toEqual(before);
  });
});

describe('a flow dump', () => {
  /** Sets up a switch with 1,000 configured flows and one foreign flow, which reconnects and is asked for its flows. */
  async function dumping() {
    const clock = new ManualClock();
    const lab = await Lab.start(
      { 'switch.echo-interval': '1h', 'switch.reply-timeout': '10s', 'reconciliation.timeout': '10s' },
      { clock },
    );
    const sim = await lab.attach();
    (await lab.client.putNode(manyFlows(1001), WAIT)).ok();
    sim.disconnect();
    await lab.client.settled('disconnected');
    await lab.client.delete(`${tableUrl()}/flow=f1`);
    sim.received = [];
    const dumps = holdBack(sim, isFlowDump);
    await sim.connect(lab.openflow);
    const { message, xid } = await dumps.first();
    const parts = sim.replyParts(message);
    /** Resolves once the controller has read the part. */
    const sendPart = async (index: number) => {
      const replies = () => sim.received.filter(({ type }) => type === 'echo_reply').length;
      const before = replies();
      sim.send({ type: 'multipart_reply', more: index + 1 < parts.length, body: parts[index] }, xid);
      sim.send({ type: 'echo_request', data: Buffer.alloc(0) });
      await eventually(() => replies() > before);
    };
    await eventually(() => sim.received.some((each) => each.body?.type === 'meter_config'));
    return { lab, clock, sim, parts, sendPart };
  }

  test('field report, fixed timeout: completes however long it takes, as long as it moves', async () => {
    const { lab, clock, sim, parts, sendPart } = await dumping();
    for (const index of parts.keys()) {
      if (index > 0) clock.advance(9000);
      await sendPart(index);
    }
    await lab.client.settled();
    expect([parts.length, sim.isConnected, sim.mods.length, sim.tables.flows.size]).toEqual([6, true, 1, 1000]);
  });

  test('field report, fixed timeout: that stops midway is reported, and nothing is deleted', async () => {
    const { lab, clock, sim, sendPart } = await dumping();
    await sendPart(0);
    clock.advance(20_000);
    expect((await lab.client.settled('disconnected')).reason).toMatch(
      /reconciliation failed: (no progress|the switch did not answer the flow request) for 10 s/,
    );
    expect(sim.mods).toEqual([]);
  });

  test('field report, ownership: that is cut off leaves no fragments behind for the next connection', async () => {
    const { lab, sim, sendPart } = await dumping();
    await sendPart(0);
    sim.tables.removeFlows((each) => each.match[1].value === 0x0a000001n);
    sim.intercept = undefined;
    await lab.attach('live', sim);
    expect([sim.mods.length, sim.tables.flows.size]).toEqual([0, 1000]);
  });
});

describe('under load', () => {
  test('field report, echo starvation: an echo reply never waits behind more than a small part of a resync', async () => {
    const lab = await Lab.start();
    (await lab.client.putNode(manyFlows(50_000))).ok();
    const sim = lab.simulate();
    // Nothing overtakes a slow reader, so the wait is measured as the number of mods before the reply.
    const waits: number[] = [];
    let [mods, askedAt] = [0, -1];
    sim.intercept = ({ message }) => {
      if (message.type === 'echo_reply') {
        waits.push(mods - askedAt);
        askedAt = -1;
      }
      if (message.type === 'bundle_add' && ++mods % 5000 === 1 && askedAt < 0) {
        askedAt = mods;
        sim.send({ type: 'echo_request', data: Buffer.alloc(0) });
      }
      return false;
    };
    await lab.attach('live', sim);
    expect([sim.tables.flows.size, waits.length]).toEqual([50_000, 10]);
    expect(Math.max(...waits)).toBeLessThan(3500);
  });

  test('field report, disconnect under load: a 20 MB node leaves room for the probes of another switch', async () => {
    const lab = await Lab.start();
    const [loaded, probing] = [await lab.attach(), await lab.attach('live', lab.simulate(2n))];
    const flows = manyFlows(70_000).map((each) => ({ ...each, 'flow-name': 'x'.repeat(20) }));
    const body = JSON.stringify({ node: [{ id: 'openflow:1', table: [{ id: 0, flow: flows }] }] });
    expect(body.length).toBeGreaterThan(20e6);
    let probes = 0;
    const probe = () => probing.send({ type: 'echo_request', data: Buffer.alloc(0) });
    probing.intercept = ({ message }) => {
      if (message.type === 'echo_reply' && loaded.tables.flows.size === 0 && ++probes < 100_000) probe();
      return message.type === 'echo_reply';
    };
    probe();
    await lab.client.put(`${nodeUrl()}${WAIT}&timeout=100s`, body);
    expect([loaded.isConnected, probing.isConnected, loaded.tables.flows.size]).toEqual([true, true, 70_000]);
    expect(probes).toBeGreaterThan(20);
  });

  test('field report, reconnect storm: 200 switches at once are queued, and none is dropped', async () => {
    const lab = await Lab.start();
    const nodes = Array.from({ length: 200 }, (_, index) => index + 1);
    await Promise.all(nodes.map(async (node) => (await lab.client.putNode(manyFlows(100), '', node)).ok()));
    const sims = nodes.map((node) => lab.simulate(BigInt(node)));
    const dumps = sims.map((sim) => holdBack(sim, isFlowDump));
    await Promise.all(sims.map((sim) => sim.connect(lab.openflow)));
    const phases = async () =>
      new Set((await lab.client.get('/rests/data/flowkeeper:status')).output.node.map(({ phase }) => phase));
    const started = () => sims.filter((sim) => sim.role === 'master').length;
    await eventuallyPasses(async () => expect([await phases(), started()]).toEqual([new Set(['reconciling']), 32]));
    for (const each of dumps) each.release();
    await eventuallyPasses(async () => expect(await phases()).toEqual(new Set(['live'])));
    expect(sims.filter((sim) => sim.isConnected && sim.tables.flows.size === 100)).toHaveLength(200);
  });
});
