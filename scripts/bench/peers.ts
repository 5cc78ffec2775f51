import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { fileURLToPath } from 'node:url';
import { eventuallyPasses } from '../../test/support/eventually.js';
import { stopProcess } from '../../test/support/ovs.js';
import { privateLoopback } from '../../test/support/server.js';

export type Command = (host: string) => string[];

export const here = (file: string): string => fileURLToPath(new URL(file, import.meta.url));

export const osKen =
  (application: string): Command =>
  (host) => [
    '/usr/bin/python3',
    '-B',
    '/usr/bin/osken-manager',
    '--ofp-listen-host',
    host,
    '--ofp-tcp-listen-port',
    '6653',
    here(application),
  ];

/** Starts another program that listens on port 6653, and stops it after the work. */
export async function withPeer<T>(
  command: Command,
  env: NodeJS.ProcessEnv,
  work: (address: string, peer: ChildProcess) => Promise<T>,
): Promise<T> {
  const host = privateLoopback();
  const [program = '', ...args] = command(host);
  const peer = spawn(program, args, { env, stdio: ['ignore', 'pipe', 'ignore'] });
  try {
    await eventuallyPasses(async () => {
      const socket = connect(6653, host);
      await once(socket, 'connect');
      socket.destroy();
    });
    return await work(`${host}:6653`, peer);
  } finally {
    await stopProcess(peer);
  }
}
