import { join } from 'node:path';
import { hashPassword } from '../../src/access/secrets.js';
import { writeAccounts } from '../../src/access/users.js';
import { nodeUrl, WAIT } from '../../test/support/client.js';
import type { Server } from '../../test/support/server.js';
import { confirmedWrites } from './latency.js';
import { check, comparison, type Row, RUNS, sideBySide, timed, withServer } from './measure.js';
import { fileWith, timedAt, timedCommand } from './pipeline.js';
import { FLOWS, lines, nodeBody, type Workload } from './workload.js';

const PASSWORD = 'for the benchmark';

export async function logins({ ovs }: Workload): Promise<Row[]> {
  const users = join(ovs.dir, 'users.yaml');
  writeAccounts(
    users,
    new Map([['ada', { role: 'admin', password: await hashPassword(PASSWORD), tokens: new Map(), keys: new Map() }]]),
  );
  const writes = async (server: Server): Promise<number> => {
    const bridge = await ovs.addBridge(server.openflow);
    await server.client.settled();
    return confirmedWrites(server, bridge).finally(() => bridge.remove());
  };
  const ms = await withServer((open) =>
    withServer(
      (guarded) => {
        guarded.client.headers.authorization = `Basic ${btoa(`ada:${PASSWORD}`)}`;
        return sideBySide({ open: () => writes(open), guarded: () => writes(guarded) });
      },
      '--users',
      users,
    ),
  );
  return [
    { name: 'without users', value: ms.open, unit: 'ms' },
    { name: 'with a password on each request', value: ms.guarded, unit: 'ms' },
    { name: 'with to without', value: ms.guarded / ms.open, unit: 'x' },
  ];
}

/** Times the same requests that the console makes. */
export async function operating(workload: Workload): Promise<Row[]> {
  return withServer((server) =>
    workload.onBridge(async () => {
      const { client } = server;
      const find = (search: string, total: number): Promise<number> =>
        timed(async () => {
          const { output } = await client.rpc('flowkeeper:find-rules', { 'node-id': 1, search, limit: 100 });
          check(output.total === total, 'the search finds what it should');
        });
      await client.settled();
      await client.put(nodeUrl() + WAIT, nodeBody());
      const once = {
        'the first page of flows': await find('', FLOWS),
        'the first search': await find('10.1.134.159', 1),
      };
      const repeated = await sideBySide({
        'a later page': () => find('', FLOWS),
        'a later search': () => find('10.1.134.158', 1),
        'flowkeeper status': () => timedAt(server, 'status'),
      });
      return Object.entries({ ...once, ...repeated }).map(([name, value]) => ({ name, value, unit: 'ms' }));
    }, server.openflow),
  );
}

/** A start is so short that it needs more rounds. Two equal starts still differ by up to a tenth. */
/** Every run changes one of the flows. */
export function withoutServer({ ovs }: Workload): Promise<Row[]> {
  process.env.XDG_STATE_HOME = join(ovs.dir, 'state');
  return withServer(async (server) => {
    const bridge = await ovs.addBridge('');
    let priority = 100;
    const apply = async (): Promise<number> => {
      const flows = [...lines(99), `priority=${priority++} actions=drop`];
      const ms = await timedCommand('apply', fileWith(ovs, 'few.flows', flows), '--prune', '--bridge', bridge.target);
      check(String(await bridge.flows()) === String(flows.sort()), 'the bridge holds exactly the flows');
      return ms;
    };
    try {
      const ms = await sideBySide({ status: () => timedAt(server, 'status'), apply }, 5 * RUNS);
      return comparison('100 flows', ['status', ms.status], ['apply --bridge', ms.apply], 3);
    } finally {
      await bridge.remove();
    }
  });
}

export async function help(): Promise<Row[]> {
  const ms = await sideBySide(
    {
      status: () => timedCommand('status', '--help'),
      '--version': () => timedCommand('--version'),
      '--help': () => timedCommand('--help'),
    },
    5 * RUNS,
  );
  return (['--version', '--help'] as const).flatMap((flag) =>
    comparison(flag, ['status --help', ms.status], ['flowkeeper', ms[flag]], 1.1),
  );
}
