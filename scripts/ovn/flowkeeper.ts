import { execFile } from 'node:child_process';
import { eventuallyPasses } from '../../test/support/eventually.js';
import { MAIN, Server } from '../../test/support/server.js';

/** The built controller at its default addresses, driven by its command line as an operator would. */
export class Flowkeeper {
  readonly server = new Server('127.0.0.1');

  async serve(...flags: string[]): Promise<void> {
    await this.server.start('--openflow-version', '1.5', ...flags);
  }

  /** Resolves to the output, and rejects with it unless the exit code is 0. */
  run(...args: string[]): Promise<string> {
    return new Promise((resolve, reject) => {
      execFile(process.execPath, [MAIN, ...args], { timeout: 60_000, maxBuffer: 2 ** 26 }, (error, out, err) => {
        if (!error) return resolve(out);
        const ending = error.code ?? error.signal;
        reject(new Error(`flowkeeper ${args.join(' ')} ended with ${ending}\n${(err + out).slice(0, 4000)}`));
      });
    });
  }

  /** Waits until the bridge is in that phase, with no entry pending or stuck. */
  async reaches(phase: 'live' | 'staging'): Promise<void> {
    await eventuallyPasses(async () => {
      const status: { node: { phase: string; counts?: { pending?: number } }[] } = JSON.parse(
        await this.run('status', '--json'),
      );
      const [node] = status.node;
      if (node?.phase !== phase || node.counts?.pending) throw new Error(`not ${phase}: ${JSON.stringify(status)}`);
    });
  }
}
