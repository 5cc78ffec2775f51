import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { NO_BUFFER } from '../../src/openflow/constants.js';
import { encodeMessage } from '../../src/openflow/messages/message.js';
import { SimulatedAgent } from '../../src/testing/simulated-agent.js';
import { eventually } from '../../test/support/eventually.js';
import { check, type Row, sideBySide } from './measure.js';
import { type Command, here, osKen, withPeer } from './peers.js';
import type { Workload } from './workload.js';

const SWITCHES = 16;
/** The number of unanswered packets that each switch keeps outstanding. */
const WINDOW = 64;
const WARM_UP_MS = 1000;
const MEASURE_MS = 2000;
const PACKET_OUT = 13;

const PAYLOAD = Buffer.from(`02000000000202000000000188b5${'5a'.repeat(46)}`, 'hex');
const PACKET_IN = encodeMessage({
  type: 'packet_in',
  bufferId: NO_BUFFER,
  totalLength: PAYLOAD.length,
  reason: 0,
  tableId: 0,
  cookie: 0n,
  match: [{ field: 'in_port', value: 1n }],
  data: PAYLOAD,
});
const BURST = Buffer.concat(Array(WINDOW).fill(PACKET_IN));

/** Measures packet-outs per second. A packet-out counts only if it carries the packet. */
async function rate(address: string): Promise<number> {
  let answered = 0;
  const sims = await Promise.all(
    Array.from({ length: SWITCHES }, (_, index) => new SimulatedAgent(BigInt(index + 1)).connect(address)),
  );
  const running = sims.map((sim) => {
    const state = { owed: 0 };
    sim.takeFrame = (frame) => {
      if (frame[1] !== PACKET_OUT) return false;
      if (PAYLOAD.compare(frame, frame.length - PAYLOAD.length) === 0) state.owed++;
      return true;
    };
    return { sim, state };
  });
  // A controller drops what comes before it is ready, so the window is filled only once each switch has had an answer.
  await eventually(
    () => running.filter(({ sim, state }) => state.owed === 0 && sim.socket?.write(PACKET_IN)).length === 0,
  );
  for (const { sim, state } of running) {
    state.owed = 0;
    sim.socket?.on('data', () => {
      answered += state.owed;
      sim.socket?.write(BURST.subarray(0, state.owed * PACKET_IN.length));
      state.owed = 0;
    });
    sim.socket?.write(BURST);
  }
  await sleep(WARM_UP_MS);
  const [before, start] = [answered, performance.now()];
  await sleep(MEASURE_MS);
  const perSecond = ((answered - before) * 1000) / (performance.now() - start);
  check(
    sims.every((sim) => sim.isConnected),
    'no switch was dropped',
  );
  for (const sim of sims) sim.disconnect();
  return perSecond;
}

export async function packets({ ovs }: Workload): Promise<Row[]> {
  const of = (command: Command) => () => withPeer(command, ovs.env, rate);
  const rates = await sideBySide(
    {
      ours: of((host) => [
        process.execPath,
        '--import',
        'tsx',
        here('hub.ts'),
        host,
        mkdtempSync(join(ovs.dir, 'hub-')),
      ]),
      osKen: of(osKen('os_ken_hub.py')),
      testController: of((host) => [
        'ovs-testcontroller',
        '--hub',
        '--noflow',
        '-O',
        'OpenFlow13',
        `ptcp:6653:${host}`,
      ]),
    },
    3,
  );
  return [
    { name: 'flowkeeper', value: rates.ours, unit: '/s' },
    { name: 'os-ken', value: rates.osKen, unit: '/s' },
    { name: 'ovs-testcontroller', value: rates.testController, unit: '/s' },
    { name: 'flowkeeper to os-ken', value: rates.ours / rates.osKen, unit: 'x', atLeast: 5 },
  ];
}
