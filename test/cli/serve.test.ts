import { execFileSync, spawnSync } from 'node:child_process';
import { dirname, join } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { open } from 'lmdb';
import { expect, onTestFinished, test } from 'vitest';
import { resolveSettings } from '../../src/settings/settings.js';
import { fromEnvironment, fromFile } from '../../src/settings/sources.js';
import { SimulatedAgent } from '../../src/testing/simulated-agent.js';
import { fileWith, onTerminal } from '../support/cli.js';
import { UPGRADE } from '../support/client.js';
import { flow, manyFlows } from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { temporaryFolder } from '../support/lab.js';
import { MAIN, privateLoopback, Server } from '../support/server.js';

const settingsFile = (content: string | Buffer) => fileWith('settings.yaml', content);

async function startServer(...flags: string[]) {
  const server = new Server();
  onTestFinished(() => server.dispose());
  return { server, greeting: await server.start(...flags) };
}

test('serve prints its addresses and how to attach a switch, is healthy, and stops cleanly on SIGTERM', async () => {
  // The flag for the address must win over the file.
  const { server, greeting } = await startServer('--config', settingsFile('upgrade: true\nopenflow: 127.0.0.1:1'));
  expect(greeting).toContain(`http://${server.host}:8181/rests/data`);
  expect(greeting).toContain(`ovs-vsctl set-controller br0 tcp:${server.openflow}`);
  expect((await server.client.get(UPGRADE)).output).toEqual({ upgradeInProgress: true });
  expect([(await server.client.get('/healthz')).status, (await server.client.get('/readyz')).status]).toEqual([
    200, 200,
  ]);
  await server.kill('SIGTERM');
  expect(server.process.exitCode).toBe(0);
});

test('on a terminal the log is readable, and elsewhere it is JSON', async () => {
  const host = privateLoopback();
  const terminal = onTerminal(
    'serve',
    '--openflow',
    `${host}:6653`,
    '--http',
    `${host}:8181`,
    '--data',
    temporaryFolder(),
  );
  await eventually(() => terminal.shown.includes('flowkeeper is ready'));
  const sim = new SimulatedAgent(1n);
  onTestFinished(() => sim.disconnect());
  await sim.connect(`${host}:6653`);
  await eventually(() => terminal.shown.includes('openflow:1: reconciled'));
  terminal.type('\x03');
  expect(await terminal.exit).toEqual([0, null]);
  expect(stripVTControlCharacters(terminal.shown)).toMatch(/^\[[\d:.]+\] INFO: openflow:1: connected/m);

  const { server } = await startServer();
  await server.kill('SIGTERM');
  await eventuallyPasses(() => expect(JSON.parse(server.log.trim().split('\n').at(-1)).msg).toMatch(/^stopping/));
});

test('a request that is under way at SIGTERM is answered', async () => {
  const { server } = await startServer();
  const answer = server.client.write(flow('a', 1), '?wait=installed&timeout=1s');
  await eventually(async () => (await server.client.status()).counts.pending === 1);
  server.process.kill('SIGTERM');
  expect((await answer).error['error-message']).toMatch(/^the write is stored, but/);
  await eventually(() => server.process.exitCode === 0);
});

test('a full disk refuses the write in one line, loses nothing, and is over when there is room', async () => {
  const { server } = await startServer();
  const { client } = server;
  // A limit on the size of files fails a write as a full disk does, and needs no root.
  const limitFiles = (bytes: string) => execFileSync('prlimit', [`--pid=${server.process.pid}`, `--fsize=${bytes}:`]);
  await client.store(flow('before', 1));
  limitFiles('100000');
  const refused = await client.putNode(manyFlows(10_000));
  expect([refused.status, refused.error['error-message']]).toEqual([
    500,
    expect.stringMatching(/^nothing was stored: .*data folder/),
  ]);
  expect(Object.keys(await client.entryStatuses())).toEqual(['flow=before']);
  expect(
    server.log
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line).msg),
  ).toEqual([expect.stringMatching(/cannot write to data folder/)]);

  expect((await client.putNode(manyFlows(10_000))).status).toBe(500);
  limitFiles('unlimited');
  await client.store(flow('after', 2));
  await server.kill();
  await server.start();
  expect(Object.keys(await client.entryStatuses())).toEqual(['flow=after', 'flow=before']);
});

test('what keeps it from starting gets one clear line', async () => {
  const { server } = await startServer();
  const failure = (...flags: string[]) => {
    const host = privateLoopback();
    const base = ['--openflow', `${host}:6653`, '--http', `${host}:8181`, '--data', temporaryFolder()];
    const { status, stderr } = spawnSync(process.execPath, [MAIN, 'serve', ...base, ...flags], {
      encoding: 'utf8',
      timeout: 60_000,
    });
    expect([status, stderr.trim().split('\n').length]).toEqual([1, 1]);
    return stderr;
  };
  expect(failure('--data', server.dir)).toContain(`is in use by process ${server.process.pid}`);
  expect(failure('--openflow', server.openflow)).toMatch(/the port is in use; choose another address with --openflow/);
  expect(failure('--http', '0.0.0.0:8181')).toMatch(/not a loopback address, so it needs users/);
  expect(failure('--audit-interval', 'often')).toMatch(/--audit-interval is "often", but must be a time/);
  expect(failure('--config', settingsFile('audit:\n  intervall: 5s'))).toMatch(/did you mean "audit.interval"/);
  expect(failure('--config', settingsFile('a: [1'))).toMatch(/cannot read .*settings.yaml/);
  const newer = open({ path: join(temporaryFolder(), 'config.mdb'), encoding: 'string', keyEncoding: 'binary' });
  await newer.put(Buffer.from('format-version'), '3');
  await newer.close();
  expect(failure('--data', dirname(newer.path))).toMatch(/has format 3, and this release reads format 2; run a newer/);
  expect(failure('--http', `${server.host}:8181`)).toMatch(/the port is in use; choose another address with --http/);
  expect(failure('--http-cert', 'cert.pem')).toMatch(/--http-cert needs --http-key/);
  expect(failure('--data', settingsFile(''))).toMatch(/cannot open data folder/);
});

test('the environment wins over the file, which takes nested keys, lists, 64-bit numbers and UTF-16', () => {
  const yaml =
    '\ufeffaudit:\r\n  interval: 5\r\n  foreign: remove\r\nswitch:\r\nexempt.tables: [1, 3-4]\r\nexempt:\r\n  cookies: 18446744073709551615\r\n';
  const { source, warnings } = fromEnvironment({ FLOWKEEPER_AUDIT_INTERVAL: '250ms', FLOWKEEPER_UPGRAD: '1' });
  expect(resolveSettings([source, fromFile(settingsFile(Buffer.from(yaml, 'utf16le')))])).toMatchObject({
    'audit.interval': 250,
    'audit.foreign': 'remove',
    'exempt.tables': [1, 3, 4],
    'exempt.cookies': [{ first: 2n ** 64n - 1n, last: 2n ** 64n - 1n }],
    openflow: [{ host: '127.0.0.1', port: 6653 }],
    http: { host: '127.0.0.1', port: 8181 },
  });
  expect(warnings).toEqual(['FLOWKEEPER_UPGRAD is not a setting; did you mean "FLOWKEEPER_UPGRADE"?']);
});

test.each(['\n', '\r\n', '\r'])('a file whose lines end in %j is read whole', (end) => {
  expect(resolveSettings([fromFile(settingsFile(['# note', 'upgrade: true'].join(end)))]).upgrade).toBe(true);
});
