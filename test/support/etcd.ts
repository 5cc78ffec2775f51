import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { eventuallyPasses } from './eventually.js';
import { stopProcess } from './ovs.js';
import { privateLoopback } from './server.js';

interface Options {
  readonly scheme?: string;
  readonly flags?: string[];
  readonly clientFlags?: string[];
  readonly host?: string;
}

/** Private etcd processes on one loopback address, with etcd's default limits. */
export class EtcdCluster {
  readonly dir = mkdtempSync(join(tmpdir(), 'flowkeeper-etcd-'));
  readonly urls: string[];
  private readonly peers: string[];
  private readonly processes: ChildProcess[] = [];
  private readonly killNow = (): void => {
    for (const child of this.processes) child.kill('SIGKILL');
  };

  private constructor(
    size: number,
    private readonly options: Options,
  ) {
    const { scheme = 'http', host = privateLoopback() } = options;
    this.urls = Array.from({ length: size }, (_, index) => `${scheme}://${host}:${12379 + 2 * index}`);
    this.peers = this.urls.map((_, index) => `http://${host}:${12380 + 2 * index}`);
    process.once('exit', this.killNow);
  }

  static async start(size = 3, options: Options = {}): Promise<EtcdCluster> {
    const etcd = new EtcdCluster(size, options);
    for (const index of etcd.urls.keys()) etcd.launch(index);
    await eventuallyPasses(() => etcd.ctl('get', 'ready'), 60_000);
    return etcd;
  }

  launch(index: number): void {
    const [url, peer] = [this.urls[index] as string, this.peers[index] as string];
    const flags = {
      name: `etcd${index}`,
      'data-dir': join(this.dir, String(index)),
      'listen-client-urls': url,
      'advertise-client-urls': url,
      'listen-peer-urls': peer,
      'initial-advertise-peer-urls': peer,
      'initial-cluster': this.peers.map((each, other) => `etcd${other}=${each}`).join(),
    };
    const given = Object.entries(flags).map(([name, value]) => `--${name}=${value}`);
    // etcd gets its own process group, so that Ctrl-C reaches the controllers first.
    this.processes[index] = spawn('etcd', [...given, ...(this.options.flags ?? [])], {
      stdio: 'ignore',
      detached: true,
    });
  }

  kill(index: number): Promise<void> {
    return stopProcess(this.processes[index]);
  }

  /** Runs `etcdctl`, for etcd's own view. */
  async ctl(...args: string[]): Promise<string> {
    const common = [`--endpoints=${this.urls}`, ...(this.options.clientFlags ?? [])];
    const options = { env: { ...process.env, ETCDCTL_API: '3' }, maxBuffer: 2 ** 30 };
    return (await promisify(execFile)('etcdctl', [...common, ...args], options)).stdout;
  }

  async keys(prefix: string): Promise<string[]> {
    return (await this.ctl('get', '--prefix', '--keys-only', prefix)).split('\n').filter(Boolean);
  }

  async bytesInUse(): Promise<number> {
    return JSON.parse(await this.ctl('endpoint', 'status', '-w', 'json'))[0].Status.dbSizeInUse;
  }

  async leader(): Promise<number> {
    const rows = (await this.ctl('endpoint', 'status')).split('\n').map((row) => row.split(', '));
    return this.urls.indexOf(rows.find((cells) => cells[4] === 'true')?.[0] ?? '');
  }

  async stop(): Promise<void> {
    await Promise.all(this.processes.map((child) => stopProcess(child)));
    process.off('exit', this.killNow);
    rmSync(this.dir, { recursive: true, force: true });
  }
}
