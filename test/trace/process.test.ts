import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { commandLine } from '../support/cli.js';
import { hostAddress } from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { upTo } from '../support/fabric.js';
import { Lab, useOpenVswitch } from '../support/lab.js';
import { Server } from '../support/server.js';
import { linesFile } from './support.js';

// A search runs in its own process, so it cannot harm the controller.

const { addBridge } = useOpenVswitch();
const FLOWS = 5000;

const routesTo = (port: number) =>
  linesFile(
    'routes.flows',
    upTo(FLOWS).map((host) => `ip,nw_dst=${hostAddress(host)} actions=output:${port}`),
  );

test('a rehearsal shows progress, holds up no commit, ends with its client, and may die without the controller', async () => {
  const server = new Server();
  onTestFinished(() => server.dispose());
  await server.start();
  const { client } = server;
  await addBridge(server.openflow);
  await client.settled();
  const run = commandLine(client.base);
  await run('apply', routesTo(2), '--node', '1', '--wait');
  await run('upgrade', 'begin');
  await run('apply', routesTo(3), '--node', '1', '--wait');
  const { pid } = server.process;
  const children = () =>
    readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean).map(Number);

  /** Starts a rehearsal and stops its process once it is tracing, so that it cannot end by itself. */
  async function stalledRehearsal(name: string) {
    const [leaving, earlier] = [new AbortController(), children()];
    const answer = fetch(`${client.base}/rests/operations/flowkeeper:${name}`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({ input: { 'progress-id': name, ...(name === 'rehearse' && { 'node-id': 1 }) } }),
      signal: leaving.signal,
    });
    answer.catch(() => undefined);
    const progress = async () => (await client.rpc('flowkeeper:get-progress', { 'progress-id': name })).ok();
    await eventuallyPasses(
      async () => expect((await progress()).output).toMatchObject({ stage: 'tracing', packets: expect.any(Number) }),
      60_000,
    );
    const [child] = children().filter((each) => !earlier.includes(each));
    process.kill(child, 'SIGSTOP');
    return { child, answer, leaving, progress };
  }

  const dying = await stalledRehearsal('rehearse-network');
  process.kill(dying.child, 'SIGKILL');
  const refusal = await dying.answer;
  expect([refusal.status, await refusal.text()]).toEqual([413, expect.stringContaining('would not fit in memory')]);

  const { child, leaving, progress } = await stalledRehearsal('rehearse');
  const expected = linesFile('e', [`in_port=1,ip,nw_dst=${hostAddress(1)} => output:3`]);
  expect(await run('upgrade', 'commit', '--expect', expected)).toMatchObject({ code: 0 });
  expect(children()).toContain(child);
  leaving.abort();
  await eventually(() => !children().includes(child));
  await eventually(async () => (await progress()).status === 204);
});

test('a large dry run leaves config alone, and a long answer of the trace process arrives whole', async () => {
  const lab = await Lab.start();
  await lab.attach();
  const run = commandLine(lab.client.base);
  const unreachable = (count: number, port: number) =>
    linesFile(
      'dead.flows',
      upTo(count).map((value) => `table=5,reg0=${value} actions=output:${port}`),
    );
  const diff = (file: string, ...more: string[]) => run('diff', file, '--node', '1', '--prune', ...more);
  await run('apply', unreachable(20, 1), '--node', '1', '--wait');
  expect((await diff(unreachable(10_000, 2), '--json')).json.node).toMatchObject([
    { added: 9980, changed: 20, removed: 0 },
  ]);
  expect((await diff(unreachable(20, 1))).code).toBe(0);
  const [{ unreached }] = (await diff(unreachable(1100, 2), '--rehearse', '--json')).json.node;
  expect(new Set(unreached.map(({ rule }) => rule)).size).toBe(1100);
});
