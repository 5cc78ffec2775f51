import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { temporaryFolder } from './lab.js';
import { stopProcess } from './ovs.js';
import { MAIN } from './server.js';

export function fileWith(name: string, content: string | Buffer | object): string {
  const file = join(temporaryFolder(), name);
  writeFileSync(file, typeof content === 'string' || Buffer.isBuffer(content) ? content : JSON.stringify(content));
  return file;
}

/** Returns a function that runs the built command against one controller. */
export function commandLine(url: string, variables: Record<string, string> = {}, input = '') {
  return async (...args: string[]) => {
    const child = spawn(process.execPath, [MAIN, ...args], {
      env: { ...process.env, FLOWKEEPER_URL: url, ...variables },
    });
    child.stdin.on('error', () => undefined).end(input);
    const [out, err, [code]] = await Promise.all([text(child.stdout), text(child.stderr), once(child, 'close')]);
    return { code, out, err, json: args.includes('--json') && out ? JSON.parse(out) : undefined };
  };
}

/** Runs the built command on a terminal of its own. */
export function onTerminal(...args: string[]) {
  const command = `exec ${[process.execPath, MAIN, ...args].map((word) => `'${word}'`).join(' ')}`;
  const child = spawn('script', ['--quiet', '--return', '--flush', '--command', command, '/dev/null'], {
    env: { PATH: process.env.PATH, TERM: 'xterm-256color' },
  });
  const terminal = { shown: '', type: (keys: string) => child.stdin.write(keys), exit: once(child, 'close') };
  child.stdout.setEncoding('utf8').on('data', (chunk) => {
    terminal.shown += chunk;
  });
  onTestFinished(() => stopProcess(child, 'SIGTERM'));
  return terminal;
}

/** Runs `events --follow --json` until the test ends. */
export function following(url: string) {
  const child = spawn(process.execPath, [MAIN, 'events', '--follow', '--json', '--url', url]);
  const events: Record<string, string>[] = [];
  createInterface({ input: child.stdout }).on('line', (line) => events.push(JSON.parse(line)));
  onTestFinished(() => stopProcess(child));
  return { child, events, exit: once(child, 'exit') };
}
