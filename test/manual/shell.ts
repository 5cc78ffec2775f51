import { spawn } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { stopProcess } from '../support/ovs.js';

const NAMESPACES = ['--map-root-user', '--net', '--pid', '--mount-proc', '--kill-child'];

/**
 * One reader's terminal, with an Open vSwitch of its own. It has its own network and processes, so that
 * commands can use the default addresses, reach nothing else, and leave nothing running.
 */
export class Shell {
  private readonly home = mkdtempSync(join(tmpdir(), 'flowkeeper-manual-'));
  private readonly bash = spawn('unshare', [...NAMESPACES, 'bash'], {
    env: {
      PATH: `${dirname(process.execPath)}:${process.env.PATH}:/usr/sbin:/sbin`,
      HOME: this.home,
      TMPDIR: this.home,
      CHECKOUT: resolve('.'),
      LANG: 'C.UTF-8',
    },
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  private readonly exitCodes = createInterface({ input: this.bash.stdout })[Symbol.asyncIterator]();
  private commands = 0;

  constructor() {
    this.bash.stdin.on('error', () => undefined).write('source "$CHECKOUT/test/manual/sandbox.sh" >&2\n');
  }

  write(name: string, content: string) {
    const file = join(this.home, 'work', name);
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, content);
  }

  /** `printed` reads both output streams as they are now, since a background command goes on writing. */
  async run(command: string) {
    const script = join(this.home, `command${++this.commands}`);
    writeFileSync(script, command);
    this.bash.stdin.write(`source '${script}' </dev/null >'${script}.out' 2>&1; echo $?\n`);
    const { value, done } = await this.exitCodes.next();
    if (done) throw new Error(`the shell ended during: ${command}`);
    const printed = () => readFileSync(`${script}.out`, 'utf8').replaceAll(join(this.home, 'work'), '/home/ada');
    return { exitCode: Number(value), printed };
  }

  async close() {
    await stopProcess(this.bash);
    rmSync(this.home, { recursive: true, force: true, maxRetries: 5 });
  }
}
