import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { nodeUrl, UPGRADE } from '../../test/support/client.js';
import { eventually } from '../../test/support/eventually.js';
import type { Server } from '../../test/support/server.js';
import { longestWait } from './latency.js';
import { LeanSwitch } from './lean-switch.js';
import { check, type Row, residentKiB, sideBySide, timed, withServer } from './measure.js';
import { nodeBody } from './workload.js';

const FLOWS_EACH = 1000;
const IDLE_SWITCHES = 10_000;
const READERS = 50;
const STALL_MS = 5000;
const POLLED_MS = 10_000;
const IDLE_MS = 60_000;

const switches = (count: number): LeanSwitch[] =>
  Array.from({ length: count }, (_, index) => new LeanSwitch(BigInt(index + 1)));

/** Counts the log's lines as they come, since polling the status of all would disturb what is measured. */
function reconciled(server: Server, count: number): Promise<unknown> {
  let [seen, rest] = [0, ''];
  server.process?.stderr?.on('data', (chunk) => {
    const lines = (rest + chunk).split('\n');
    rest = lines.pop() ?? '';
    seen += lines.filter((line) => line.includes(' reconciled"')).length;
  });
  return eventually(() => seen >= count, 600_000);
}

async function statusOfAll(server: Server): Promise<{ phase: string; counts: { installed: number } }[]> {
  return (await server.client.get('/rests/data/flowkeeper:status')).output.node;
}

interface NetworkCosts {
  readonly writtenKiB: number;
  readonly startMs: number;
  readonly connectMs: number;
  readonly peakKiB: number;
  readonly waitMs: number;
}

function network(count: number): Promise<NetworkCosts> {
  return withServer(async (server) => {
    const body = nodeBody(FLOWS_EACH).toString();
    for (let node = 1; node <= count; node++)
      await server.client.put(nodeUrl(node), body.replace('openflow:1', `openflow:${node}`));
    const writtenKiB = residentKiB(server.process?.pid, 'VmHWM');
    const start = async (): Promise<number> => {
      await server.kill('SIGTERM');
      const first = new LeanSwitch(BigInt(count));
      const ms = await timed(() =>
        server.start().then(() => Promise.all([reconciled(server, 1), first.connect(server.openflow)])),
      );
      check(first.holds(FLOWS_EACH), 'the first switch holds its flows');
      first.disconnect();
      return ms;
    };
    const { startMs } = await sideBySide({ startMs: start });
    const sims = switches(count);
    let isOver = false;
    const waits = longestWait(
      () => isOver,
      () => server.client.get(UPGRADE),
    );
    const connectMs = await timed(() =>
      Promise.all([reconciled(server, count), ...sims.map((sim) => sim.connect(server.openflow))]),
    );
    const status = await statusOfAll(server);
    await sleep(POLLED_MS);
    isOver = true;
    check(
      status.length === count &&
        status.every(({ phase, counts }) => phase === 'live' && counts.installed === FLOWS_EACH),
      'all have converged',
    );
    check(
      sims.every((sim) => sim.isConnected && sim.holds(FLOWS_EACH)),
      'each switch is connected and holds its flows',
    );
    const peakKiB = residentKiB(server.process?.pid, 'VmHWM');
    const waitMs = await waits;
    for (const sim of sims) sim.disconnect();
    return { writtenKiB, startMs, connectMs, peakKiB, waitMs };
  });
}

export async function million(): Promise<Row[]> {
  const [small, large] = [await network(10), await network(1000)];
  return [
    { name: 'start to the first switch, 10,000 flows', value: small.startMs, unit: 'ms' },
    { name: 'the same on 1,000,000', value: large.startMs, unit: 'ms' },
    { name: 'large to small', value: large.startMs / small.startMs, unit: 'x', atMost: 1.5 },
    { name: '1,000 switches connect and converge', value: large.connectMs, unit: 'ms' },
    { name: 'the longest wait for a GET meanwhile', value: large.waitMs, unit: 'ms' },
    { name: 'peak memory while they are written', value: large.writtenKiB / 1024, unit: 'MiB', atMost: 1024 },
    { name: 'peak memory with 1,000 switches', value: large.peakKiB / 1024, unit: 'MiB', atMost: 1024 },
  ];
}

export function idle(): Promise<Row[]> {
  return withServer(async (server) => {
    const before = residentKiB(server.process?.pid);
    const sims = switches(IDLE_SWITCHES);
    const all = reconciled(server, IDLE_SWITCHES);
    // The switches connect in waves that fit the kernel's queue of unaccepted connections.
    for (let first = 0; first < sims.length; first += 500)
      await Promise.all(sims.slice(first, first + 500).map((sim) => sim.connect(server.openflow)));
    await all;
    await sleep(IDLE_MS);
    const each = (residentKiB(server.process?.pid) - before) / IDLE_SWITCHES;
    const live = (await statusOfAll(server)).filter(({ phase }) => phase === 'live');
    check(live.length === IDLE_SWITCHES && sims.every((sim) => sim.isConnected), 'none was dropped');
    for (const sim of sims) sim.disconnect();
    return [{ name: 'memory for each, after a minute', value: each, unit: 'KiB', atMost: 50 }];
  });
}

export function stalledReaders(): Promise<Row[]> {
  return withServer(async (server) => {
    const body = nodeBody();
    await server.client.put(nodeUrl(), body);
    // Without the restart, the garbage of the PUT would hide what the readers cost.
    await server.kill('SIGTERM');
    await server.start();
    const before = residentKiB(server.process?.pid);
    const { hostname, port } = new URL(server.client.base);
    const readers = Array.from({ length: READERS }, () => connect(Number(port), hostname));
    for (const reader of readers) reader.write(`GET ${nodeUrl()}?content=config HTTP/1.1\r\nHost: localhost\r\n\r\n`);
    await Promise.all(readers.map((reader) => once(reader, 'readable')));
    await sleep(STALL_MS);
    const each = (residentKiB(server.process?.pid) - before) / READERS;
    check(
      readers.every((reader) => String(reader.read(12)) === 'HTTP/1.1 200'),
      'each is being answered',
    );
    for (const reader of readers) reader.destroy();
    return [
      { name: 'the document', value: body.length / 1024, unit: 'KiB' },
      { name: `memory for each of ${READERS} readers`, value: each, unit: 'KiB' },
    ];
  });
}
