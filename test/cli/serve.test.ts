import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { DEFINITIONS, resolveSettings, SETTING_NAMES } from '../../src/settings/settings.js';
import { fromEnvironment, fromFile } from '../../src/settings/sources.js';
import { UPGRADE } from '../support/client.js';
import { temporaryFolder } from '../support/lab.js';
import { MAIN, privateLoopback, Server } from '../support/server.js';

function fileWith(content: string | Buffer): string {
  const file = join(temporaryFolder(), 'settings.yaml');
  writeFileSync(file, content);
  return file;
}

async function startServer(...flags: string[]) {
  const server = new Server();
  onTestFinished(() => server.dispose());
  return { server, greeting: await server.start(...flags) };
}

test('serve prints its addresses and how to attach a switch, is healthy, and stops cleanly on SIGTERM', async () => {
  // The flag for the address must win over the file.
  const { server, greeting } = await startServer('--config', fileWith('upgrade: true\nopenflow: 127.0.0.1:1'));
  expect(greeting).toContain(`http://${server.host}:8181/rests/data`);
  expect(greeting).toContain(`ovs-vsctl set-controller br0 tcp:${server.openflow}`);
  expect((await server.client.get(UPGRADE)).output).toEqual({ upgradeInProgress: true });
  expect([(await server.client.get('/healthz')).status, (await server.client.get('/readyz')).status]).toEqual([
    200, 200,
  ]);
  await server.kill('SIGTERM');
  expect(server.process.exitCode).toBe(0);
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
  expect(failure('--config', fileWith('audit:\n  intervall: 5s'))).toMatch(/did you mean "audit.interval"/);
  expect(failure('--config', fileWith('a: [1'))).toMatch(/cannot read .*settings.yaml/);
  expect(failure('--data', fileWith(''))).toMatch(/cannot open data folder/);
});

test('the environment wins over the file, which takes nested keys, lists, 64-bit numbers and UTF-16', () => {
  const yaml =
    '\ufeffaudit:\r\n  interval: 5\r\n  foreign: remove\r\nswitch:\r\nexempt.tables: [1, 3-4]\r\nexempt:\r\n  cookies: 18446744073709551615\r\n';
  const { source, warnings } = fromEnvironment({ FLOWKEEPER_AUDIT_INTERVAL: '250ms', FLOWKEEPER_UPGRAD: '1' });
  expect(resolveSettings([source, fromFile(fileWith(Buffer.from(yaml, 'utf16le')))])).toMatchObject({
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
  expect(resolveSettings([fromFile(fileWith(['# note', 'upgrade: true'].join(end)))]).upgrade).toBe(true);
});

test('the manual lists every setting with its default', () => {
  const rows = [...readFileSync('docs/settings.md', 'utf8').matchAll(/^\| `([\w.-]+)` \| (?:`(.*?)`|none) \|/gm)];
  expect(rows.map(([, name, value = '']) => [name, value])).toEqual(
    SETTING_NAMES.map((name) => [name, DEFINITIONS[name].default]),
  );
});
