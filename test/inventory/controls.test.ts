import { expect, test } from 'vitest';
import { nodeUrl, TOPOLOGY } from '../support/client.js';
import { eventuallyPasses } from '../support/eventually.js';
import { PATIENT, polling, useOpenVswitch } from '../support/lab.js';
import { ManualClock } from '../support/manual-clock.js';

const { rig, addBridge } = useOpenVswitch();

const STILL = { ...PATIENT, ...polling('0'), 'audit.interval': '0' };

test('the interval and the status of LLDP take effect at once', async () => {
  const clock = new ManualClock();
  const { client, bridge } = await rig({ ...STILL, 'topology.interval': '5s' }, { clock });
  const call = async (name: string, input = {}) => (await client.rpc(`lldp-speaker:${name}`, input)).ok();
  const probes = async () => {
    (await client.call('flow-capable-transaction:send-barrier')).ok();
    return Number(/tx pkts=(\d+)/.exec(await bridge.ofctl('dump-ports', '1'))?.[1]);
  };
  const probesIn = async (ms: number) => {
    const before = await probes();
    for (let passed = 0; passed < ms; passed += 1000) clock.advance(1000);
    return (await probes()) - before;
  };
  expect((await call('get-lldp-flood-interval')).output).toEqual({ interval: '5' });
  // A new port without a link is probed twice more.
  expect(await probesIn(1000)).toBe(2);
  expect(await probesIn(10_000)).toBe(2);
  await call('set-lldp-flood-interval', { interval: 2 });
  expect((await call('get-lldp-flood-interval')).output).toEqual({ interval: '2' });
  expect(await probesIn(10_000)).toBe(5);

  await call('change-operational-status', { 'operational-status': 'STANDBY' });
  expect((await call('get-operational-status')).output).toEqual({ 'operational-status': 'STANDBY' });
  expect(await probesIn(10_000)).toBe(0);
  await call('change-operational-status', { 'operational-status': 'RUN' });
  expect(await probesIn(10_000)).toBe(5);
  for (const input of [{ interval: 0 }, { interval: 2 ** 31 }, {}])
    expect((await client.rpc('lldp-speaker:set-lldp-flood-interval', input)).status).toBe(400);
});

test('LLDP that the settings turn off can be turned on, and a long interval keeps its links', async () => {
  const clock = new ManualClock();
  const { lab, client, bridge } = await rig({ ...STILL, 'table-miss': true, 'topology.interval': '0' }, { clock });
  await bridge.wire(2, await addBridge(lab.openflow, 2n), 1);
  await client.settled('live', 2);
  const links = async () => (await client.state(TOPOLOGY))[0].link ?? [];
  const enter = async (status: string) =>
    (await client.rpc('lldp-speaker:change-operational-status', { 'operational-status': status })).ok();
  expect((await client.rpc('lldp-speaker:get-operational-status', {})).output['operational-status']).toBe('STANDBY');
  (await client.rpc('lldp-speaker:set-lldp-flood-interval', { interval: 600 })).ok();
  await eventuallyPasses(async () => {
    await enter('RUN');
    expect(await links()).toHaveLength(2);
  });
  clock.advance(599_000);
  expect(await links()).toHaveLength(2);
  await enter('STANDBY');
  clock.advance(1_300_000);
  await eventuallyPasses(async () => expect(await links()).toEqual([]));
});

test('polling stops and resumes, also for a switch that connects meanwhile', async () => {
  const clock = new ManualClock();
  const { client, reconnect } = await rig({ ...STILL, 'statistics.port': '3s' }, { clock });
  const url = `${nodeUrl()}/node-connector=openflow:1:1/flow-capable-node-connector-statistics`;
  const age = async () => {
    (await client.call('flow-capable-transaction:send-barrier')).ok();
    const reply = await client.get(`${url}?content=nonconfig`);
    return reply.status === 200 ? Object.values(reply.json)[0]['flowkeeper:age'] : 'none';
  };
  const enter = async (mode: string) => {
    (await client.rpc('statistics-manager-control:change-statistics-work-mode', { mode })).ok();
    expect((await client.rpc('statistics-manager-control:get-statistics-work-mode', {})).output).toEqual({ mode });
  };
  await eventuallyPasses(async () => expect(await age()).toBe(0));
  await enter('FULLY_DISABLED');
  clock.advance(30_000);
  expect(await age()).toBe(30_000);
  await enter('COLLECT_ALL');
  await eventuallyPasses(async () => expect(await age()).toBe(0));
  clock.advance(3000);
  await eventuallyPasses(async () => expect(await age()).toBe(0));

  await enter('FULLY_DISABLED');
  await reconnect();
  clock.advance(30_000);
  expect(await age()).toBe('none');
  await enter('COLLECT_ALL');
  await eventuallyPasses(async () => expect(await age()).toBe(0));
});
