import { spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { Lab, temporaryFolder, useOpenVswitch } from '../support/lab.js';
import { MAIN } from '../support/server.js';

const { ovs } = useOpenVswitch();

function stepsOf(page: string) {
  const blocks = Array.from(page.matchAll(/```console\n(.*?)```/gs), ([, block]) => block).join('');
  return blocks
    .split(/^\$ /m)
    .slice(1)
    .map((step) => {
      const [, command = '', printed = ''] = /^([^\n]*\n(?:> [^\n]*\n)*)(.*)/s.exec(step) ?? [];
      const pattern = printed.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&').replaceAll('…', '[^]*');
      return { command: command.replace(/^> /gm, ''), pattern: new RegExp(`^${pattern}$`) };
    });
}

test('every command of the tutorial prints what the page shows', async () => {
  const { client, openflow } = await Lab.start();
  const steps = stepsOf(readFileSync('docs/tutorial.md', 'utf8').replaceAll('127.0.0.1:6653', openflow));
  const author = ['AUTHOR', 'COMMITTER'].flatMap((role) => [
    [`GIT_${role}_NAME`, 'test'],
    [`GIT_${role}_EMAIL`, 'test@localhost'],
  ]);
  const options = {
    cwd: temporaryFolder(),
    env: { ...ovs().env, ...Object.fromEntries(author), FLOWKEEPER_URL: client.base },
  };
  expect(steps.length).toBeGreaterThan(20);
  for (const { command, pattern } of steps) {
    const script = `exec 2>&1; flowkeeper() { '${process.execPath}' '${MAIN}' "$@"; }; ${command}`;
    expect(await text(spawn('bash', ['-c', script], options).stdout), command).toMatch(pattern);
    if (command.includes('create controller')) await client.settled();
  }
});
