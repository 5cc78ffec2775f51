import { expect, test } from 'vitest';
import { TURN_MS } from '../../src/switch/registry.js';
import { simulatedPort } from '../../src/testing/simulated-agent.js';
import { commandLine } from '../support/cli.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { Lab, PATIENT, useOpenVswitch } from '../support/lab.js';
import { ManualClock } from '../support/manual-clock.js';

const { addBridge } = useOpenVswitch();

const hasStandby = async ({ client }) => (await client.status())['other-peers']?.[0].includes('standby');

/** Returns a switch with datapath id 1, and a single port that tells it from its twin. */
function switchWithPort(lab: Lab, port: number) {
  const sim = lab.simulate();
  sim.ports = [simulatedPort(port)];
  return sim;
}

test('two bridges with one datapath id have an alarm that names both, until one gets another', async () => {
  const lab = await Lab.start();
  const status = () => commandLine(lab.client.base)('status');
  const bridges = [await addBridge(lab.openflow), await addBridge(lab.openflow)];
  await eventually(async () => (await lab.client.status()).alarm);
  const { alarm, peer, 'other-peers': others } = await lab.client.settled();
  for (const part of [peer, others[0].replace(' (standby)', ''), ...bridges.map(({ name }) => `"${name}"`)])
    expect(alarm).toContain(part);
  expect(await status()).toMatchObject({ code: 4, out: expect.stringContaining(alarm) });
  expect((await lab.client.get('/metrics')).text).toMatch(/^flowkeeper_switch_alarms 1$/m);
  await bridges[1].ovs.vsctl('set', 'bridge', bridges[1].name, 'other-config:datapath-id=0000000000000002');
  await eventuallyPasses(async () => expect((await status()).code).toBe(0));
});

test('one bridge with two connections has none', async () => {
  const lab = await Lab.start();
  await addBridge(`${lab.openflow},${lab.openflow.replace(':', ':0')}`);
  await eventually(() => hasStandby(lab));
  await lab.client.settled();
  expect((await commandLine(lab.client.base)('status')).code).toBe(0);
});

test('a switch that returns with other ports has none, while its dead connections linger', async () => {
  const clock = new ManualClock();
  const lab = await Lab.start(PATIENT, { clock });
  await lab.attach('live', switchWithPort(lab, 1));
  const rebooted = await lab.attach('live', switchWithPort(lab, 2));
  rebooted.intercept = () => true;
  // By the time of this answer, the controller has also read the switch's last messages.
  expect((await lab.client.status()).alarm).toBeUndefined();
  clock.advance(1000);
  await switchWithPort(lab, 3).connect(lab.openflow);
  await eventually(() => hasStandby(lab));
  expect((await lab.client.status()).alarm).toBeUndefined();
});

test('two switches that return too slowly to meet have the alarm until their turns stop', async () => {
  const clock = new ManualClock();
  const lab = await Lab.start(PATIENT, { clock });
  const [a, b] = [switchWithPort(lab, 1), switchWithPort(lab, 2)];
  const alarms = [];
  for (const sim of [a, b, a, b]) {
    clock.advance(61_000);
    await lab.attach('live', sim);
    alarms.push((await lab.client.status()).alarm);
  }
  const { peer, 'other-peers': others } = await lab.client.status();
  const both = expect.stringContaining(`at ${peer} and at ${others[0].replace(' (replaced)', '')}`);
  expect(alarms).toEqual([undefined, undefined, expect.stringContaining('two switches'), both]);
  clock.advance(TURN_MS);
  expect((await lab.client.status()).alarm).toBeUndefined();
});
