import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { nodeUrl } from '../../test/support/client.js';
import { eventually } from '../../test/support/eventually.js';
import type { Server } from '../../test/support/server.js';
import { LeanSwitch } from './lean-switch.js';
import { check, type Row, residentKiB, timed, withServer } from './measure.js';
import { nodeBody } from './workload.js';

const FLOWS_EACH = 1000;
const IDLE_SWITCHES = 10_000;
const READERS = 50;
const STALL_MS = 5000;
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

function network(count: number): Promise<{ startMs: number; startKiB: number; connectMs: number; peakKiB: number }> {
  return withServer(async (server) => {
    for (let node = 1; node <= count; node++) await server.client.put(nodeUrl(node), nodeBody(FLOWS_EACH, node));
    await server.kill('SIGTERM');
    const startMs = await timed(() => server.start());
    const startKiB = residentKiB(server.process?.pid, 'VmHWM');
    const sims = switches(count);
    const connectMs = await timed(() =>
      Promise.all([reconciled(server, count), ...sims.map((sim) => sim.connect(server.openflow))]),
    );
    const status = await statusOfAll(server);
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
    for (const sim of sims) sim.disconnect();
    return { startMs, startKiB, connectMs, peakKiB };
  });
}

export async function million(): Promise<Row[]> {
  const [small, large] = [await network(100), await network(1000)];
  return [
    { name: 'start on 100,000 flows', value: small.startMs, unit: 'ms' },
    { name: 'start on 1,000,000 flows', value: large.startMs, unit: 'ms' },
    { name: 'memory at that start, 100,000', value: small.startKiB / 1024, unit: 'MiB' },
    { name: 'memory at that start, 1,000,000', value: large.startKiB / 1024, unit: 'MiB' },
    { name: '100 switches connect and converge', value: small.connectMs, unit: 'ms' },
    { name: '1,000 switches connect and converge', value: large.connectMs, unit: 'ms' },
    { name: 'start time, large to small', value: large.startMs / small.startMs, unit: 'x', atMost: 12 },
    { name: 'start memory, large to small', value: large.startKiB / small.startKiB, unit: 'x', atMost: 12 },
    {
      name: 'time for each flow, large to small',
      value: large.connectMs / small.connectMs / 10,
      unit: 'x',
      atMost: 1.5,
    },
    { name: 'peak memory with 1,000 switches', value: large.peakKiB / 1024, unit: 'MiB', atMost: 1536 },
  ];
}

export function idle(): Promise<Row[]> {
  return withServer(async (server) => {
    const before = residentKiB(server.process?.pid);
    const sims = switches(IDLE_SWITCHES);
    const all = reconciled(server, IDLE_SWITCHES);
    // In waves that fit the kernel's queue of unaccepted connections.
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
