import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { Client } from '../support/client.js';
import { flow, manyFlows } from '../support/entries.js';
import { eventually } from '../support/eventually.js';
import { temporaryFolder } from '../support/lab.js';
import { stopProcess } from '../support/ovs.js';
import { MAIN, privateLoopback } from '../support/server.js';

/** This prefix runs a command as process 1 of a container. */
const CONTAINED = ['unshare', '--map-root-user', '--pid', '--kill-child'];

function launch([command, ...flags]: string[], ...args: string[]) {
  const child = spawn(command, [...flags, process.execPath, MAIN, ...args]);
  onTestFinished(() => stopProcess(child, 'SIGKILL'));
  return child;
}

async function outcomeOf(child: ReturnType<typeof launch>) {
  const [out, err, [code]] = await Promise.all([text(child.stdout), text(child.stderr), once(child, 'close')]);
  return { code, out, err };
}

const serve = (data: string, host = privateLoopback()) =>
  `serve --openflow ${host}:6653 --http ${host}:8181 --data`.split(' ').concat(data);

async function serving(wrapper: string[], data: string) {
  const host = privateLoopback();
  const child = launch(wrapper, ...serve(data, host));
  await Promise.race([once(child.stdout, 'data'), once(child, 'exit').then(() => expect.fail('it did not start'))]);
  const client = new Client(`http://${host}:8181`);
  onTestFinished(() => client.close());
  return { child, client };
}

test('of two containers with one process id, the second can export but not serve, until the first is killed', async () => {
  const data = temporaryFolder();
  const first = await serving(CONTAINED, data);
  await first.client.store(flow('kept', 1));
  expect(await outcomeOf(launch(CONTAINED, ...serve(data)))).toMatchObject({
    code: 1,
    err: `flowkeeper: data folder ${data} is in use by process 1 of another container; stop it, or choose another with --data\n`,
  });
  expect(await outcomeOf(launch(CONTAINED, 'export', '--data', data))).toMatchObject({
    code: 0,
    out: expect.stringContaining('flow=kept'),
  });
  first.child.kill('SIGKILL');
  await once(first.child, 'close');
  const second = await serving(CONTAINED, data);
  expect(Object.keys(await second.client.entryStatuses())).toEqual(['flow=kept']);
});

test('readiness follows a limit on the size of files, from the start and without further writes', async () => {
  const { child, client } = await serving(['prlimit', '--fsize=100000:'], temporaryFolder());
  const limitFiles = (bytes: string) => execFileSync('prlimit', [`--pid=${child.pid}`, `--fsize=${bytes}:`]);
  const readiness = () => client.get('/readyz');
  const CANNOT_GROW = 'not ready\nthe data file cannot grow (EFBIG: file too large)\n';
  expect(await readiness()).toMatchObject({ status: 503, text: CANNOT_GROW });
  limitFiles('unlimited');
  await eventually(async () => (await readiness()).status === 200);

  limitFiles('100000');
  expect((await client.putNode(manyFlows(10_000))).status).toBe(500);
  expect((await readiness()).status).toBe(503);
  expect((await client.get('/metrics')).text).toContain('flowkeeper_store_writable 0');
  await eventually(async () => (await readiness()).text === CANNOT_GROW);
  limitFiles('unlimited');
  await eventually(async () => (await readiness()).status === 200);
});
