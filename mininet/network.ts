import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { Ovs } from '../test/support/ovs.js';
import { Server } from '../test/support/server.js';

export const SWITCHES = [1, 2, 3];
/** For each switch, the port towards hosts 1, 2 and 3. */
export const ROUTES: Readonly<Record<number, readonly number[]>> = { 1: [1, 2, 2], 2: [2, 1, 3], 3: [2, 2, 1] };

export interface Network {
  readonly ovs: Ovs;
  readonly server: Server;
  /** By host name, a process in that host's namespace. */
  readonly pids: Readonly<Record<string, number>>;
  /** The percentage of pings lost between all pairs of hosts. */
  pingAll(): Promise<number>;
}

/** Runs a scenario on h1 - s1 - s2 - s3 - h3, with h2 on s2. The scenario returns what went wrong, if anything. */
export async function onMininet(
  options: { flags: string[]; staticArp: boolean; ring?: boolean },
  scenario: (network: Network) => Promise<string | undefined>,
): Promise<void> {
  const ovs = await Ovs.start({ realPorts: true });
  const server = new Server('127.0.0.1');
  try {
    await ovs.run('ip', 'link', 'set', 'lo', 'up');
    await server.start(...options.flags);
    // Debian's own Python is the one that has Mininet.
    const script = fileURLToPath(new URL('network.py', import.meta.url));
    const flags = [options.staticArp ? '--static-arp' : [], options.ring ? '--ring' : []].flat();
    const mininet = spawn('/usr/bin/python3', [script, ...flags], {
      env: ovs.env,
      stdio: ['pipe', 'pipe', 'inherit'],
    });
    const exited = once(mininet, 'exit');
    const lines = createInterface(mininet.stdout)[Symbol.asyncIterator]();
    const answer = async (): Promise<string> =>
      (await lines.next()).value ?? Promise.reject(new Error('Mininet has stopped'));
    const pingAll = async (): Promise<number> => {
      mininet.stdin.write('\n');
      return Number(await answer());
    };
    try {
      const pids = JSON.parse(await answer());
      for (const node of SWITCHES) await server.client.settled('live', node);
      const failure = await scenario({ ovs, server, pids, pingAll });
      console.log(failure ? `FAILED: ${failure}` : 'Passed.');
      process.exitCode = failure ? 1 : 0;
    } finally {
      mininet.stdin.end();
      await exited;
    }
  } finally {
    await server.dispose();
    await ovs.stop();
  }
}
