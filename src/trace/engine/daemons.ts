import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { access, constants, mkdtemp } from 'node:fs/promises';
import { connect, type Socket } from 'node:net';
import { hostname, tmpdir } from 'node:os';
import { delimiter, join, resolve } from 'node:path';
import type { Clock } from '../../common/clock.js';
import { sleep } from '../../common/clock.js';
import { DataError } from '../../yang/errors.js';

const PROGRAMS = ['ovsdb-tool', 'ovsdb-server', 'ovs-vswitchd'] as const;
/** Where the daemons are installed. A user's PATH usually lacks these folders. */
const SYSTEM_FOLDERS = ['/usr/local/sbin', '/usr/sbin', '/sbin'];
const RETRY_MS = 5;

/**
 * A shell script that stops the daemons when its input closes, which happens however this process dies. The switch
 * starts only on the first input line, because it would wait a second before retrying a database that is not up yet.
 * The arguments are the programs' paths.
 */
const SUPERVISOR = `
cd "$OVS_RUNDIR" || exit
quiet='-vconsole:off -vsyslog:off'
if "$1" create; then
  "$2" --remote=punix:db.sock --unixctl=db.ctl $quiet </dev/null & pids=$!
  if read -r line; then
    "$3" --enable-dummy=override --disable-system --disable-system-route --unixctl=switch.ctl $quiet </dev/null & pids="$pids $!"
    read -r line
  fi
  kill -9 $pids
  wait
fi
rm -rf -- "$OVS_RUNDIR"
`;

async function locate(program: string): Promise<string> {
  const folders = [...(process.env.PATH ?? '').split(delimiter).filter(Boolean), ...SYSTEM_FOLDERS];
  for (const path of folders.map((folder) => resolve(folder, program))) {
    try {
      await access(path, constants.X_OK);
      return path;
    } catch {}
  }
  throw new DataError(
    'operation-not-supported',
    `tracing needs Open vSwitch's programs, and ${program} is not installed on ${hostname()}; install the package openvswitch-switch (Debian, Ubuntu) or openvswitch (Fedora, Alpine), whose service need not run`,
  );
}

/** A private `ovsdb-server` and `ovs-vswitchd` in a temporary folder. Every port and datapath is a dummy. */
export class Daemons {
  private readonly sockets: Set<Socket> = new Set();
  private readonly ended: Promise<unknown>;
  private isStopped: boolean = false;

  private constructor(
    private readonly folder: string,
    private readonly supervisor: ChildProcess,
    private readonly clock: Clock,
  ) {
    supervisor.stdin?.on('error', () => undefined);
    this.ended = once(supervisor, 'exit')
      .catch(() => undefined)
      .then(() => this.closeSockets());
  }

  /** Starts only the database. */
  static async start(clock: Clock): Promise<Daemons> {
    const programs: string[] = [];
    for (const program of PROGRAMS) programs.push(await locate(program));
    const folder = await mkdtemp(join(resolve(tmpdir()), 'flowkeeper-trace-'));
    const folders = ['RUNDIR', 'DBDIR', 'LOGDIR', 'SYSCONFDIR'].map((name) => [`OVS_${name}`, folder]);
    // In its own session, the supervisor is not hit by Ctrl-C before it has cleaned up.
    const supervisor = spawn('/bin/sh', ['-c', SUPERVISOR, 'flowkeeper-trace', ...programs], {
      env: { ...process.env, PATH: '/usr/bin:/bin', ...Object.fromEntries(folders) },
      stdio: ['pipe', 'ignore', 'ignore'],
      detached: true,
    });
    return new Daemons(folder, supervisor, clock);
  }

  startSwitch(): void {
    this.supervisor.stdin?.write('\n');
  }

  /** Retries until a daemon listens, or until `stop` is called. */
  async connect(name: string): Promise<Socket> {
    for (; !this.isStopped; await sleep(this.clock, RETRY_MS)) {
      const socket = connect(join(this.folder, name)).on('error', () => undefined);
      this.sockets.add(socket.once('close', () => this.sockets.delete(socket)));
      await new Promise((settle) => socket.once('connect', settle).once('close', settle));
      if (!socket.destroyed) return socket;
    }
    throw new Error('it did not start');
  }

  async stop(): Promise<void> {
    this.closeSockets();
    this.supervisor.stdin?.end();
    await this.ended;
  }

  private closeSockets(): void {
    this.isStopped = true;
    for (const socket of this.sockets) socket.destroy();
  }
}
