// One switch's rules as text, and the two ways to put them on a bridge: by `ovs-ofctl` and by flowkeeper.

import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import type { Bridge, Ovs } from '../../test/support/ovs.js';
import { MAIN, type Server } from '../../test/support/server.js';
import { check, timed, withServer } from './measure.js';
import { lines, NOWHERE } from './workload.js';

export interface Pipeline {
  readonly version: '1.3' | '1.5';
  readonly tunnelOptions: readonly string[];
  readonly meters: readonly string[];
  readonly groups: readonly string[];
  readonly flows: readonly string[];
}

/** What a contestant measured, and all that the switch then held. */
export interface Outcome<T> {
  readonly result: T;
  readonly tables: string;
}

export const WAIT_FLAGS: readonly string[] = ['--wait', '--timeout', '5m'];

export const hostPipeline = (): Pipeline => ({
  version: '1.3',
  tunnelOptions: [],
  meters: [],
  groups: [],
  flows: lines(),
});

export const allLines = ({ tunnelOptions, meters, groups, flows }: Pipeline): string[] => [
  ...tunnelOptions,
  ...meters,
  ...groups,
  ...flows,
];

export function fileWith(ovs: Ovs, name: string, rows: readonly string[]): string {
  const file = join(ovs.dir, name);
  writeFileSync(file, rows.join('\n'));
  return file;
}

/** The time of the whole process. */
export function timedCommand(...args: string[]): Promise<number> {
  return timed(() => promisify(execFile)(process.execPath, [MAIN, ...args], { maxBuffer: 2 ** 30 }));
}

export const timedAt = ({ client }: Server, ...args: string[]): Promise<number> =>
  timedCommand(...args, '--url', client.base);

export const timedApply = (server: Server, file: string): Promise<number> =>
  timedAt(server, 'apply', file, '--node', '1', '--prune', ...WAIT_FLAGS);

async function onBridge<T>(
  ovs: Ovs,
  { version }: Pipeline,
  controller: string,
  work: (bridge: Bridge) => Promise<T>,
): Promise<Outcome<T>> {
  const bridge = await ovs.addBridge(controller, 1n, `OpenFlow${version.replace('.', '')}`);
  try {
    return { result: await work(bridge), tables: (await bridge.tables()).join('\n') };
  } finally {
    await bridge.remove();
  }
}

/** The bridge has all but the flows when the work begins, since `add-flows` takes nothing else. */
export function byOfctl<T>(ovs: Ovs, pipeline: Pipeline, work: (bridge: Bridge) => Promise<T>): Promise<Outcome<T>> {
  return onBridge(ovs, pipeline, NOWHERE, async (bridge) => {
    for (const option of pipeline.tunnelOptions) await bridge.ofctl('add-tlv-map', option);
    for (const meter of pipeline.meters) await bridge.ofctl('add-meter', meter);
    for (const group of pipeline.groups) await bridge.ofctl('add-group', group);
    return work(bridge);
  });
}

/** The work begins with an empty bridge, and must leave on it what `ovs-ofctl` left. */
export async function byFlowkeeper<T>(
  ovs: Ovs,
  pipeline: Pipeline,
  expected: Outcome<unknown>,
  work: (server: Server, bridge: Bridge) => Promise<T>,
): Promise<T> {
  const { result, tables } = await withServer(
    (server) =>
      onBridge(ovs, pipeline, server.openflow, async (bridge) => {
        await server.client.settled();
        return work(server, bridge);
      }),
    '--openflow-version',
    pipeline.version,
  );
  check(tables === expected.tables, 'the switch holds what ovs-ofctl would have left');
  return result;
}
