import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { commandLine, fileWith, following, onTerminal } from '../support/cli.js';
import { tableUrl } from '../support/client.js';
import { BAD_OUTPUT, flow, line } from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { polling, useOpenVswitch } from '../support/lab.js';
import type { Bridge } from '../support/ovs.js';
import { inject, send, setPolling } from './support.js';

const { rig } = useOpenVswitch();
const ROUND_MS = 40;
const QUIET = { ...polling('300ms'), 'topology.interval': '0' };

/** Host 1 gets ten packets for each of host 2, until the test ends. */
function keepSending(bridge: Bridge): void {
  let isOver = false;
  const sending = (async () => {
    // By default the datapath's counts reach the flows only twice a second, and most polls would find no change.
    await bridge.ovs.vsctl('set', 'Open_vSwitch', '.', 'other_config:max-revalidator=100');
    for (let round = 0; round < 5000 && !isOver; round++)
      await Promise.all([inject(bridge, [...Array(10).fill(1), 2]), sleep(ROUND_MS)]);
  })();
  onTestFinished(() => {
    isOver = true;
    return sending;
  });
}

test('top, a dry run and a preview show the traffic, and say when they do not know it', async () => {
  const { client, bridge } = await rig(QUIET);
  const flowkeeper = commandLine(client.base);
  await client.install(flow('busy', 1), flow('calm', 2), flow('unused', 3));
  keepSending(bridge);
  const traffic = await eventuallyPasses(async () => {
    const { code, json } = await flowkeeper('top', '--json');
    expect([code, json.flow?.map(({ id }) => id), json.port?.map(({ port }) => port).sort()]).toEqual([
      0,
      ['busy', 'calm'],
      ['1', '2'],
    ]);
    return json;
  });
  const [, packets, bytes] =
    /n_packets=(\d+), n_bytes=(\d+)/.exec(await bridge.ofctl('dump-flows', 'ip,nw_dst=10.0.0.1')) ?? [];
  const [{ rule, 'bits-per-second': bitRate, 'packets-per-second': packetRate }] = traffic.flow;
  expect([rule, Math.round(bitRate / packetRate / 8)]).toEqual([line(1), Number(bytes) / Number(packets)]);

  const terminal = onTerminal('top', '--url', client.base, '--interval', '100ms', '--limit', '1');
  await eventually(() =>
    /2 flows with traffic, the busiest 1:\s+SWITCH.*\s+openflow:1 +busy +[\d.]+ k?pps +[\d.]+ [kM]?bit\/s/.test(
      terminal.shown,
    ),
  );
  const carried = `Of the flows that would be removed, at the last poll 1 flow carried [\\d.]+ k?pps \\(.*bit/s\\), and 1 flow carried nothing.\n  ! .*pps on openflow:1: ${line(1)}\n`;
  const kept = fileWith('kept.json', { flow: [flow('calm', 2)] });
  await eventuallyPasses(async () =>
    expect((await flowkeeper('apply', kept, '--node', '1', '--prune', '--dry-run')).out).toMatch(new RegExp(carried)),
  );
  await client.rpc('flowkeeper:open-bundle');
  for (const id of ['busy', 'unused']) await client.delete(`${tableUrl()}/flow=${id}`);
  await eventuallyPasses(async () => expect((await flowkeeper('upgrade', 'preview')).out).toMatch(new RegExp(carried)));

  await setPolling(client, false);
  const reason = 'polling has been stopped';
  expect((await client.rpc('flowkeeper:preview')).output['removed-traffic']).toEqual({ 'unmeasured-flows': 2, reason });
  expect(await flowkeeper('top')).toMatchObject({
    code: 4,
    out: expect.stringContaining(`note: openflow:1: ${reason}`),
  });
  await eventually(() => terminal.shown.includes(reason));
});

test('flows --idle lists only what is known to be idle', async () => {
  const { client, bridge, reconnect } = await rig({ ...QUIET, ...polling('100ms') });
  const flowkeeper = commandLine(client.base);
  const idleFor = async (idle: string) => {
    const { output } = (await client.rpc('flowkeeper:find-rules', { 'node-id': 1, idle })).ok();
    return [output.rule?.map(({ id }) => id), output['idle-unknown']];
  };
  await client.install(flow('busy', 1), flow('never', 3), flow('once', 4));
  await send(bridge, 4, 1);
  keepSending(bridge);
  await eventuallyPasses(async () => expect(await idleFor('1s')).toEqual([['never', 'once'], 0]));

  // The switch's counters prove that one flow was never hit. When the other was last hit is forgotten.
  await reconnect();
  await eventuallyPasses(async () => {
    const { output } = (await client.rpc('flowkeeper:find-rules', { 'node-id': 1, idle: '1ms' })).ok();
    const age = Number(/duration=(\d+)/.exec(await bridge.ofctl('dump-flows', 'ip,nw_dst=10.0.0.3'))?.[1]);
    const [never, once] = ['never', 'once'].map((id) => output.rule.find((each) => each.id === id)['idle-seconds']);
    expect([never, once < never]).toEqual([age, true]);
  });
  await eventuallyPasses(async () =>
    expect((await flowkeeper('flows', '--idle', '1h')).out).toMatch(
      /^openflow:1: 0 found\nnote: 2 other flows may be idle/,
    ),
  );
  await setPolling(client, false);
  expect(await flowkeeper('flows', '--idle', '1s')).toMatchObject({
    code: 1,
    out: 'openflow:1: its idle flows are not known: polling has been stopped\n',
  });
});

test('events follows what happens, and after an outage says so and tells each stored event once', async () => {
  const { lab, client, bridge } = await rig();
  const { events, exit, child } = following(client.base);
  const comes = (kind: string, text: string) =>
    eventually(() => events.some((each) => each.kind === kind && each.text.includes(text)));
  await comes('reconciled', '');
  await client.write(flow('bad', 2, BAD_OUTPUT));
  await comes('revision', 'revision 1: 1 added');
  await comes('entry-failed', 'OFPBAC_BAD_OUT_PORT');
  await bridge.ofctl('mod-port', '2', 'down');
  await comes('port', `port 2 (${bridge.name}p2) is down`);

  await lab.stop();
  await comes('interrupted', '');
  // From here on, the follower can get events only from the store.
  child.kill('SIGSTOP');
  try {
    await lab.restart();
    await client.settled();
    await client.install(flow('bad', 2));
  } finally {
    child.kill('SIGCONT');
  }
  await comes('resumed', 'may have been missed');
  await comes('revision', 'revision 2');
  await client.rpc('flowkeeper:open-bundle');
  await comes('opened', 'window');

  const flowkeeper = commandLine(client.base);
  const stored = (await flowkeeper('events', '--json')).json.event;
  const byTime = (some: typeof events) => some.map(({ time, text }) => `${time} ${text}`).sort();
  expect(byTime(events.filter(({ kind }) => !/^(entry-failed|port|interrupted|resumed)$/.test(kind)))).toEqual(
    byTime(stored),
  );
  expect((await flowkeeper('events', '1', '--limit', '1')).out).toMatch(
    /^\S+Z {2}opened +openflow:1: an upgrade window was opened, by .*\n$/,
  );

  child.stdout.destroy();
  await client.commit();
  expect(await exit).toEqual([0, null]);
});
