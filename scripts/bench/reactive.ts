import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { NO_BUFFER } from '../../src/openflow/constants.js';
import { encodeMessage } from '../../src/openflow/messages/message.js';
import { encodeFrame } from '../../src/packet/index.js';
import { SimulatedAgent } from '../../src/testing/simulated-agent.js';
import { eventually } from '../../test/support/eventually.js';
import { check, median, type Row, RUNS } from './measure.js';
import { type Command, here, osKen, withPeer } from './peers.js';
import type { Workload } from './workload.js';

const SWITCHES = 16;
/** The number of first packets that each switch keeps outstanding without their flow. */
const WINDOW = 64;
const WARM_UP_FLOWS = 250;
const MEASURED_FLOWS = 1250;
const LONE_PACKETS = 500;
/** The pause between two single packets, so that each finds the controller idle. */
const PAUSE_MS = 5;
const [PACKET_OUT, FLOW_MOD] = [13, 14];
const SERVER = '02:ff:00:00:00:00';

function packetIn(port: number, source: string, destination: string): Buffer {
  const data = encodeFrame({
    ethernet: { source, destination },
    ipv4: { source: '10.0.0.1', destination: '10.0.0.2' },
    udp: { sourcePort: 40_000, destinationPort: 5001 },
    payload: Buffer.alloc(18),
  });
  const match = [{ field: 'in_port', value: BigInt(port) }] as const;
  return encodeMessage({
    type: 'packet_in',
    bufferId: NO_BUFFER,
    totalLength: data.length,
    reason: 0,
    tableId: 0,
    cookie: 0n,
    match,
    data,
  });
}

const addressOf = (host: number): string => `02:00:00:00${host.toString(16).padStart(4, '0').replace(/../g, ':$&')}`;
const FIRST_PACKETS = Array.from({ length: WARM_UP_FLOWS + MEASURED_FLOWS + LONE_PACKETS }, (_, host) =>
  packetIn(1, addressOf(host), SERVER),
);

/** A switch whose hosts each send their first packet to one server. It keeps the flows, so that polls find them. */
class BusySwitch extends SimulatedAgent {
  packetOuts: number = 0;
  flowMods: number = 0;
  sent: number = 0;
  private onFlow: (() => void) | undefined;

  override takeFrame = (frame: Buffer): boolean => {
    if (frame[1] === PACKET_OUT && frame.includes(Buffer.from([2, 0xff, 0, 0, 0, 0]))) this.packetOuts++;
    if (frame[1] === FLOW_MOD) {
      this.flowMods++;
      this.onFlow?.();
    }
    return frame[1] === PACKET_OUT;
  };

  /** Resolves when `count` more hosts have their flow. */
  addHosts(count: number, atATime: number): Promise<void> {
    const goal = this.sent + count;
    const send = (): void => void (this.sent < goal && this.socket?.write(FIRST_PACKETS[this.sent++] as Buffer));
    return new Promise((resolve) => {
      this.onFlow = (): void => (this.flowMods === goal ? resolve() : send());
      for (let index = 0; index < atATime; index++) send();
    });
  }
}

async function measure(address: string): Promise<{ rate: number; latency: number; slowest: number }> {
  const switches = await Promise.all(
    Array.from({ length: SWITCHES }, (_, index) => new BusySwitch(BigInt(index + 1)).connect(address)),
  );
  // A controller drops what comes before it is ready, so the server speaks until it has been heard.
  const hello = packetIn(2, SERVER, 'ff:ff:ff:ff:ff:ff');
  await eventually(() => switches.filter((each) => each.packetOuts === 0 && each.socket?.write(hello)).length === 0);
  await Promise.all(switches.map((each) => each.addHosts(WARM_UP_FLOWS, WINDOW)));
  const times: number[] = [];
  for (let count = 0; count < LONE_PACKETS; count++) {
    await sleep(PAUSE_MS);
    const sentAt = performance.now();
    await switches[count % SWITCHES]?.addHosts(1, 1);
    times.push(performance.now() - sentAt);
  }
  const start = performance.now();
  await Promise.all(switches.map((each) => each.addHosts(MEASURED_FLOWS, WINDOW)));
  const rate = (SWITCHES * MEASURED_FLOWS * 1000) / (performance.now() - start);
  await eventually(() => switches.every(({ packetOuts, sent }) => packetOuts > sent));
  check(
    switches.every((each) => each.isConnected && each.tables.flows.size === each.sent),
    'every host has its flow',
  );
  for (const each of switches) each.disconnect();
  return {
    rate,
    latency: median(times),
    slowest: times.sort((a, b) => a - b)[Math.floor(times.length * 0.99)] as number,
  };
}

export async function reactive({ ovs }: Workload): Promise<Row[]> {
  const flags = process.env.SERVER_NODE_FLAGS?.split(' ') ?? [];
  const contestants: Record<string, Command> = {
    flowkeeper: (host) => [
      process.execPath,
      ...flags,
      '--import',
      'tsx',
      here('learning.ts'),
      host,
      mkdtempSync(join(ovs.dir, 'learning-')),
    ],
    'os-ken': osKen('os_ken_learning.py'),
  };
  const results = new Map(Object.keys(contestants).map((name) => [name, [] as Awaited<ReturnType<typeof measure>>[]]));
  for (let round = 0; round < RUNS; round++)
    for (const [name, command] of Object.entries(contestants))
      results.get(name)?.push(await withPeer(command, ovs.env, measure));
  const rows = (figure: 'rate' | 'latency' | 'slowest', title: string, unit: string, target: Partial<Row>): Row[] => {
    const [ours = 0, theirs = 0] = Array.from(results.values(), (runs) => median(runs.map((run) => run[figure])));
    return [
      { name: `${title}: flowkeeper`, value: ours, unit },
      { name: `${title}: os-ken`, value: theirs, unit },
      { name: `${title}: ratio`, value: ours / theirs, unit: 'x', ...target },
    ];
  };
  return [
    ...rows('rate', 'flows', '/s', { atLeast: 1 }),
    ...rows('latency', 'median latency', 'ms', { atMost: 1 }),
    ...rows('slowest', '99th percentile', 'ms', {}),
  ];
}
