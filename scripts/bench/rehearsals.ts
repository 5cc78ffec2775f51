import { readFileSync } from 'node:fs';
import { commandLine } from '../../test/support/cli.js';
import { UPGRADE } from '../../test/support/client.js';
import { leafAndSpine } from '../../test/support/fabric.js';
import type { Server } from '../../test/support/server.js';
import { longestWait } from './latency.js';
import { check, type Row, residentKiB, withServer } from './measure.js';
import { fileWith, timedApply, timedAt, WAIT_FLAGS } from './pipeline.js';
import { fabricFlows, HOSTS, SimulatedNetwork, SPINES } from './simulated-network.js';
import { FLOWS, lines, type Workload } from './workload.js';

// Each rehearsal runs once, with a trace process that has yet to start.

/** BENCH_SCALE=0.1 tries the cases on a tenth of the switches and flows. */
export const scaled = (count: number): number => Math.ceil(count * Number(process.env.BENCH_SCALE ?? 1));
export const SWITCHES = 50;

interface Timed {
  readonly seconds: number;
  readonly code: number;
  readonly json: Record<string, unknown>;
}

export async function timedJson({ client }: Server, ...args: string[]): Promise<Timed> {
  const start = performance.now();
  const { code, err, json } = await commandLine(client.base)(...args, '--json');
  check(json !== undefined, `${args.join(' ')} gives an answer: ${err}`);
  return { seconds: (performance.now() - start) / 1000, code, json };
}

/** The work begins with the old VLANs on the switches, and gets a folder with the new ones. */
export function withRenumbering<T>(switches: number, work: (server: Server, folder: string) => Promise<T>): Promise<T> {
  const leaves = switches - SPINES;
  return withServer(async (server) => {
    const network = new SimulatedNetwork(leafAndSpine(SPINES, leaves, HOSTS));
    try {
      await network.connect(server.openflow);
      await timedAt(server, 'apply', network.folderOf(fabricFlows(leaves, 1000)), '--prune', ...WAIT_FLAGS);
      return await work(server, network.folderOf(fabricFlows(leaves, 2000)));
    } finally {
      network.close();
    }
  });
}

export async function stage(server: Server, ...files: string[]): Promise<void> {
  await timedAt(server, 'upgrade', 'begin');
  await timedAt(server, 'apply', ...files, '--prune', ...WAIT_FLAGS);
}

function secondsOfNetwork(switches: number, command: 'diff' | 'upgrade'): Promise<number> {
  return withRenumbering(switches, async (server, folder) => {
    if (command === 'upgrade') await stage(server, folder);
    const words = command === 'diff' ? ['diff', folder, '--prune', '--rehearse'] : ['upgrade', 'rehearse'];
    const { seconds, code, json } = await timedJson(server, ...words, '--network');
    check(code === 0 && !json['cut-short'], 'the rehearsal ends, and finds no difference');
    check(
      Number(json['changed-entries']) > 0 && json['reached-entries'] === json['changed-entries'],
      'it reaches every change',
    );
    return seconds;
  });
}

export async function networkRehearsal(): Promise<Row[]> {
  const [few, many] = [scaled(SWITCHES), 10 * scaled(SWITCHES)];
  const small = await secondsOfNetwork(few, 'upgrade');
  const ofFiles = await secondsOfNetwork(few, 'diff');
  const large = await secondsOfNetwork(many, 'upgrade');
  return [
    { name: `upgrade rehearse --network, ${few} switches`, value: small, unit: 's', atMost: 30 },
    { name: `diff --rehearse --network, ${few} switches`, value: ofFiles, unit: 's', atMost: 30 },
    { name: `upgrade rehearse --network, ${many} switches`, value: large, unit: 's' },
    { name: `${many} switches to ${few}`, value: large / small, unit: 'x', atMost: 15 },
  ];
}

/** The peak memory of the process's child in KiB, or 0 if there is no child at the moment. */
function peakOfChild(pid: number | undefined): number {
  try {
    return residentKiB(Number.parseInt(readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8'), 10), 'VmHWM') || 0;
  } catch {
    return 0;
  }
}

function rowsOfLarge({ ovs }: Workload, command: 'diff' | 'upgrade'): Promise<Row[]> {
  const old = lines(scaled(FLOWS));
  const changed = fileWith(
    ovs,
    'changed.flows',
    old.map((line) => line.replace('output:2', 'output:3')),
  );
  return withServer(async (server) => {
    await server.kill('SIGTERM');
    server.variables.NODE_OPTIONS = '--max-old-space-size=1024';
    await server.start();
    const bridge = await ovs.addBridge(server.openflow);
    await server.client.settled();
    await timedApply(server, fileWith(ovs, 'old.flows', old));
    if (command === 'upgrade') await stage(server, changed, '--node', '1');
    const words =
      command === 'diff' ? ['diff', changed, '--node', '1', '--prune', '--rehearse'] : ['upgrade', 'rehearse'];
    const pid = server.process?.pid;
    let [isOver, childKiB] = [false, 0];
    const wait = longestWait(
      () => isOver,
      () => {
        childKiB = Math.max(childKiB, peakOfChild(pid));
        return server.client.get(UPGRADE);
      },
    );
    const { seconds, code, json } = await timedJson(server, ...words).finally(() => (isOver = true));
    const [rehearsal] = json.node as Record<string, number>[];
    check(code === 4 && Number(rehearsal?.differing) > 0, 'the rehearsal finds the difference');
    const rows: Row[] = [
      { name: `${command}: the command`, value: seconds, unit: 's' },
      { name: `${command}: changed flows reached`, value: Number(rehearsal?.['reached-entries']), unit: '' },
      { name: `${command}: the longest wait for a GET`, value: await wait, unit: 'ms', atMost: 500 },
      { name: `${command}: the controller's peak`, value: residentKiB(pid, 'VmHWM') / 1024, unit: 'MiB' },
      { name: `${command}: the trace process's peak`, value: childKiB / 1024, unit: 'MiB' },
    ];
    await bridge.remove();
    return rows;
  });
}

export async function largeRehearsal(workload: Workload): Promise<Row[]> {
  return [...(await rowsOfLarge(workload, 'upgrade')), ...(await rowsOfLarge(workload, 'diff'))];
}
