import { execFile } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import type { Bridge } from '../../test/support/ovs.js';
import { MAIN } from '../../test/support/server.js';
import { check, median, type Row, RUNS, timed, withServer } from './measure.js';
import { FLOWS, lines, type Workload } from './workload.js';

/** The whole process of `flowkeeper apply`, beside that of `ovs-ofctl`, for a file, the same again, and with one line changed. */
async function applying({ ovs }: Workload, flows: readonly string[]): Promise<Row[]> {
  const [file, edited] = ['all.flows', 'edited.flows'].map((name) => join(ovs.dir, name)) as [string, string];
  writeFileSync(file, flows.join('\n'));
  writeFileSync(edited, flows.with(7, (flows[7] as string).replace(/actions=.*/, 'actions=output:3')).join('\n'));
  const rounds: { ofctl: number[]; ours: number[] }[] = [];
  const onBridge = async (
    controller: string,
    steps: (bridge: Bridge) => Promise<number[]>,
  ): Promise<[number[], string]> => {
    const bridge = await ovs.addBridge(controller);
    try {
      return [await steps(bridge), (await bridge.flows()).join('\n')];
    } finally {
      await bridge.remove();
    }
  };
  for (let round = 0; round < RUNS; round++) {
    const [ofctl, expected] = await onBridge('127.0.0.1:1', async (bridge) => [
      await timed(() => bridge.ofctl('add-flows', '--bundle', file)),
      await timed(() => bridge.ofctl('replace-flows', '--bundle', file)),
      await timed(() => bridge.ofctl('replace-flows', '--bundle', edited)),
    ]);
    const [ours, held] = await withServer(({ client, openflow }) =>
      onBridge(openflow, async () => {
        const flags = ['--node', '1', '--prune', '--wait', '--timeout', '5m', '--url', client.base];
        const apply = (name: string): Promise<number> =>
          timed(() => promisify(execFile)(process.execPath, [MAIN, 'apply', name, ...flags]));
        await client.settled();
        return [await apply(file), await apply(file), await apply(edited)];
      }),
    );
    check(held === expected, 'the switch holds what ovs-ofctl would have left');
    rounds.push({ ofctl, ours });
  }
  return ['the file', 'the same again', 'one line changed'].flatMap((name, step): Row[] => {
    const [ofctl, ours] = (['ofctl', 'ours'] as const).map((who) =>
      median(rounds.map((each) => each[who][step] as number)),
    ) as [number, number];
    return [
      { name: `${name}: ovs-ofctl ${step === 0 ? 'add' : 'replace'}-flows`, value: ofctl, unit: 'ms' },
      { name: `${name}: flowkeeper apply`, value: ours, unit: 'ms' },
      { name: `${name}: to ovs-ofctl`, value: ours / ofctl, unit: 'x', atMost: step === 0 ? 1.5 : 0.75 },
    ];
  });
}

export const applyHosts = (workload: Workload): Promise<Row[]> => applying(workload, lines());

/** The flows of OVN's logical datapaths, copied for ever more datapaths. Those that need a group or a tunnel option are left out. */
export async function applyOvn(workload: Workload): Promise<Row[]> {
  const dump = process.env.BENCH_OVN;
  if (!dump) return [];
  const own = readFileSync(dump, 'utf8')
    .split('\n')
    .filter((line) => /metadata=0x\w\b/.test(line) && !/group:|meter|tun_metadata/.test(line));
  const copyOf = (index: number): string =>
    (own[index % own.length] as string).replace(
      /(?<=metadata=0x)\w\b|(?<=set_field:0x)\w(?=->metadata)/g,
      (id) => `${(1 + Math.floor(index / own.length)).toString(16)}${id}`,
    );
  return applying(
    workload,
    Array.from({ length: FLOWS }, (_, index) => copyOf(index)),
  );
}
