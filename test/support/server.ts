import { type ChildProcess, spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Client } from './client.js';
import { stopProcess } from './ovs.js';

export const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

/** Returns a random loopback address, so that a fixed port is free and stays free across restarts. */
export function privateLoopback(): string {
  return `127.${randomInt(1, 255)}.${randomInt(256)}.${randomInt(1, 255)}`;
}

/** The built `flowkeeper serve`, as a process that can be killed and replaced at the same address. */
export class Server {
  readonly dir = mkdtempSync(join(tmpdir(), 'flowkeeper-data-'));
  readonly openflow: string;
  readonly client: Client;
  log = '';
  variables: Record<string, string> = {};
  process?: ChildProcess;
  private readonly killNow = (): void => void this.process?.kill('SIGKILL');

  constructor(
    readonly host = privateLoopback(),
    private readonly main = MAIN,
  ) {
    this.openflow = `${host}:6653`;
    this.client = new Client(`http://${host}:8181`);
    process.once('exit', this.killNow);
  }

  /** Resolves to the greeting. Node's own flags, such as `--cpu-prof`, are taken from SERVER_NODE_FLAGS. */
  start(...flags: string[]): Promise<string> {
    const child = spawn(
      process.execPath,
      [
        ...(process.env.SERVER_NODE_FLAGS?.split(' ') ?? []),
        this.main,
        'serve',
        '--openflow',
        this.openflow,
        '--http',
        `${this.host}:8181`,
        '--data',
        this.dir,
        ...flags,
      ],
      { env: { ...process.env, ...this.variables } },
    );
    this.process = child;
    child.stderr.on('data', (chunk) => {
      this.log = (this.log + chunk).slice(-100_000);
    });
    return new Promise((resolve, reject) => {
      child.stdout.once('data', (chunk) => resolve(String(chunk)));
      child.once('close', (code) => reject(new Error(`flowkeeper exited with ${code}: ${this.log}`)));
    });
  }

  async kill(signal: NodeJS.Signals = 'SIGKILL'): Promise<void> {
    await stopProcess(this.process, signal);
    this.client.close();
  }

  /** Empties the datastore for the next start. */
  wipe(): void {
    rmSync(this.dir, { recursive: true, force: true });
  }

  async dispose(): Promise<void> {
    await this.kill();
    process.off('exit', this.killNow);
    this.wipe();
  }
}
