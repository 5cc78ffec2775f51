import { expect, test } from 'vitest';
import { nodeUrl, tableUrl, WAIT } from '../support/client.js';
import { flow, manyFlows } from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { Lab, polling } from '../support/lab.js';
import { ManualClock } from '../support/manual-clock.js';

const PORT_COUNTERS = `${nodeUrl()}/node-connector=openflow:1:1/flow-capable-node-connector-statistics`;
const requests = (sim, type: string) => sim.received.filter((message) => message.body?.type === type).length;
const ONLY = (kind: string, interval: string) => ({
  ...polling('0'),
  [`statistics.${kind}`]: interval,
  'switch.echo-interval': '100h',
  'audit.interval': '0',
});

test('field report, frozen statistics: a lost reply shows in the age, no poll overlaps it, and the next one runs', async () => {
  const clock = new ManualClock();
  const lab = await Lab.start(ONLY('port', '3s'), { clock });
  const { client } = lab;
  const sim = await lab.attach();
  await eventuallyPasses(async () =>
    expect(await client.state(PORT_COUNTERS)).toMatchObject({ packets: { received: '0' }, 'flowkeeper:age': 0 }),
  );
  let ignored = 0;
  sim.intercept = ({ message }) => message.body?.type === 'port_stats' && ++ignored > 0;
  clock.advance(3000);
  await eventually(() => ignored === 1);
  clock.advance(29_000);
  await client.call('sal-echo:send-echo');
  expect([ignored, (await client.state(PORT_COUNTERS))['flowkeeper:age']]).toEqual([1, 32_000]);

  sim.intercept = undefined;
  clock.advance(1000);
  await eventuallyPasses(async () =>
    expect(await client.state(`${nodeUrl()}/snapshot-gathering-status-end`)).toMatchObject({ succeeded: false }),
  );
  clock.advance(3000);
  await eventuallyPasses(async () =>
    expect(await client.state(PORT_COUNTERS)).toMatchObject({ packets: { received: '1' }, 'flowkeeper:age': 0 }),
  );
  expect([sim.isConnected, (await client.state(`${nodeUrl()}/snapshot-gathering-status-end`)).succeeded]).toEqual([
    true,
    true,
  ]);
});

test('field report, polling load: with flow polling off there is no flow dump, and counters come on demand', async () => {
  const lab = await Lab.start(ONLY('port', '10ms'));
  const { client } = lab;
  const sim = await lab.attach();
  (await client.putNode(manyFlows(50_000), WAIT)).ok();
  sim.received = [];
  await eventually(() => requests(sim, 'port_stats') > 20);
  expect(requests(sim, 'flow')).toBe(0);

  const counters = `${tableUrl()}/flow=f7/flow-statistics?content=nonconfig`;
  expect((await client.get(counters)).status).toBe(404);
  const { output } = await client.call('opendaylight-direct-statistics:get-flow-statistics', { 'store-stats': true });
  expect(output['flow-and-statistics-map-list']).toHaveLength(50_000);
  expect((await client.get(counters)).output).toMatchObject({ 'packet-count': '0' });
});

test('a large switch that is taking a write is spared four polls of its flows, but not the fifth', async () => {
  const clock = new ManualClock();
  const lab = await Lab.start({ ...ONLY('flow', '3s'), 'switch.reply-timeout': '1h' }, { clock });
  const { client } = lab;
  const sim = await lab.attach();
  await eventually(() => requests(sim, 'flow') > 1);
  (await client.putNode(manyFlows(5000), WAIT)).ok();
  let barriers = 0;
  sim.intercept = ({ message }) => message.type === 'barrier_request' && ++barriers > 0;
  (await client.put(`${tableUrl()}/flow=late`, { flow: [flow('late', 6000)] })).ok();
  await eventually(() => barriers > 0);
  sim.received = [];
  const quiet = async () => (await client.call('sal-echo:send-echo')).ok();
  const polls = [];
  for (let pause = 0; pause < 5; pause++) {
    clock.advance(3000);
    await quiet().then(quiet);
    polls.push(requests(sim, 'flow'));
  }
  expect(polls).toEqual([0, 0, 0, 0, 1]);
});

test('polling rests for at least nine times as long as it has worked', async () => {
  const clock = new ManualClock();
  const switches = [];
  const spy = { name: 'spy', priority: 0, reconcile: (given) => void switches.push(given) };
  const plugins = [{ name: 'spy', start: (provider) => void provider.addParticipant(spy) }];
  const lab = await Lab.start(ONLY('flow', '1ms'), { clock, plugins });
  const sim = await lab.attach();
  (await lab.client.putNode(manyFlows(20_000), WAIT)).ok();
  const { channel } = switches[0].session;
  const quiet = async () => (await lab.client.call('sal-echo:send-echo')).ok();
  const [busyBefore, started] = [channel.busyMs, clock.now()];
  sim.received = [];
  let spent = 0;
  for (let polls = 0; polls < 3; polls = requests(sim, 'flow')) {
    spent = channel.busyMs - busyBefore;
    clock.advance(25);
    // The second echo waits for any dump that began after the first.
    await quiet().then(quiet);
  }
  expect(spent).toBeGreaterThan(0);
  expect(clock.now() - started).toBeGreaterThan(9 * spent);
});

test('field report, ownership: the node and its flows stay listed while another connection takes over', async () => {
  const lab = await Lab.start();
  const first = await lab.attach();
  await lab.client.install(flow('f', 1));
  const second = Object.assign(lab.simulate(), { tables: first.tables });
  const held = [];
  second.intercept = (envelope) => envelope.message.type === 'role_request' && held.push(envelope) > 0;
  await second.connect(lab.openflow);
  await eventually(() => held.length === 1 && !first.isConnected);
  expect(await lab.client.state(`${tableUrl()}/flow`)).toMatchObject([{ id: 'f' }]);
  second.handle(held[0]);
  await lab.client.settled();
  expect(await lab.client.state(`${tableUrl()}/flow`)).toMatchObject([{ id: 'f' }]);
});
