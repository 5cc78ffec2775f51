import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Endpoint } from '../../src/storage/etcd/endpoint.js';
import { commandLine } from '../support/cli.js';
import { tableUrl } from '../support/client.js';
import { flow } from '../support/entries.js';
import { EtcdCluster } from '../support/etcd.js';
import { eventuallyPasses } from '../support/eventually.js';
import { Lab, temporaryFolder } from '../support/lab.js';
import { ManualClock } from '../support/manual-clock.js';

const KEEPER = { 'etcd-user': 'keeper', 'etcd-password': 'sesame' };
const GRANT = 'role grant-permission keeper --prefix readwrite /flowkeeper/';

async function etcdWith(...flags: string[]) {
  const etcd = await EtcdCluster.start(1, { flags });
  onTestFinished(() => etcd.stop());
  let root: string[] = [];
  const ctl = async (...commands: string[]) => {
    for (const command of commands) {
      await etcd.ctl(...root, ...command.split(' '));
      if (command.startsWith('auth ')) root = command === 'auth enable' ? ['--user=root:x'] : [];
    }
  };
  return {
    etcd,
    ctl,
    addUsers: () =>
      ctl('user add root:x', 'user add keeper:sesame', 'role add keeper', GRANT, 'user grant-role keeper keeper'),
    member: (member: string, settings = {}, extras = {}) =>
      Lab.start(
        { etcd: String(etcd.urls), member, 'cluster.lease': '20s', 'etcd-timeout': '20s', ...settings },
        extras,
      ),
    backup: (...given: string[]) => commandLine('')('export', '--etcd', String(etcd.urls), ...given),
  };
}

const write = ({ client }: Lab, id: string) => client.write({ ...flow(id, 1), table_id: 0 });
const idsAt = async ({ client }: Lab) =>
  (await client.get(`${tableUrl()}?content=config`)).output[0].flow.map(({ id }) => id);

function expectHealth({ client }: Lab, failure?: string) {
  return eventuallyPasses(async () => {
    const [ready, metrics] = [await client.get('/readyz'), await client.get('/metrics')];
    expect([ready.status, ready.text]).toEqual(failure ? [503, expect.stringContaining(failure)] : [200, 'ready\n']);
    expect(metrics.text).toContain(`\nflowkeeper_store_writable ${failure ? 0 : 1}\n`);
  }, 60_000);
}

function jwtFlag(): string {
  const dir = temporaryFolder();
  const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  writeFileSync(join(dir, 'public'), publicKey.export({ type: 'spki', format: 'pem' }));
  writeFileSync(join(dir, 'private'), privateKey.export({ type: 'pkcs1', format: 'pem' }));
  return `--auth-token=jwt,pub-key=${dir}/public,priv-key=${dir}/private,sign-method=RS256`;
}

test.each([
  ['JWT', jwtFlag],
  ['simple', () => '--auth-token=simple'],
])("with %s tokens, members outlive every change to etcd's users", async (_, flag) => {
  const { ctl, addUsers, member } = await etcdWith(flag(), '--bcrypt-cost=4');
  await addUsers();
  const [one, other] = [await member('one', KEEPER), await member('other', KEEPER)];
  const changes = ['auth enable', 'user add unrelated:x', 'role add spare', 'auth disable', 'auth enable'];
  for (const [index, change] of changes.entries()) {
    await ctl(change);
    expect([change, (await write(one, `f${index}`)).status]).toEqual([change, 201]);
    expect(await idsAt(other)).toHaveLength(index + 1);
  }

  await ctl('role grant-permission keeper --prefix read /flowkeeper/');
  await expectHealth(one, 'permission denied');
  const refused = await write(one, 'refused');
  expect([refused.status, refused.error['error-message']]).toEqual([503, expect.stringMatching(/^etcd refused/)]);
  await ctl('role revoke-permission keeper --prefix /flowkeeper/');
  expect((await other.client.get(tableUrl())).status).toBe(503);
  await ctl(GRANT);
  await expectHealth(one);
  (await write(other, 'last')).ok();
  expect(await idsAt(one)).toEqual(['f0', 'f1', 'f2', 'f3', 'f4', 'last']);
});

test('a user who may not compact gets an alarm with the fix at the start, and either fix ends it', async () => {
  const { etcd, ctl, addUsers, member } = await etcdWith('--bcrypt-cost=4');
  await addUsers();
  await ctl('auth enable');
  const asKeeper = (...args: string[]) => etcd.ctl('--user=keeper:sesame', ...args);
  // Before etcd 3.4.42, 3.5.28 and 3.6.9 any user may compact, so those releases need a call that always required root.
  if (await asKeeper('compact', '1').then(Boolean, () => false)) {
    const { call } = Endpoint.prototype;
    const spy = vi.spyOn(Endpoint.prototype, 'call').mockImplementation(async function (name, request, options) {
      if (name === 'KV/Compact') await call.call(this, 'Auth/UserList', {}, options);
      return call.call(this, name, request, options);
    });
    onTestFinished(() => spy.mockRestore());
  }
  const clock = new ManualClock();
  const one = await member('one', { ...KEEPER, 'cluster.lease': '100h' }, { clock });
  const status = ({ client }: Lab) => commandLine(client.base)('status');
  const fix = /--auto-compaction-retention=5m .* --etcd-compaction off, or give the user the role root/;
  await eventuallyPasses(async () =>
    expect(await status(one)).toMatchObject({ code: 4, out: expect.stringMatching(fix) }),
  );
  expect((await one.client.get('/metrics')).text).toContain('\nflowkeeper_controller_alarms 1\n');
  expect((await one.client.get('/rests/data/flowkeeper:status')).text).toMatch(fix);
  expect(one.logged.filter((line) => fix.test(line))).toHaveLength(1);
  (await write(one, 'still')).ok();

  const quiet = await member('quiet', { ...KEEPER, 'etcd-compaction': 'off' });
  (await write(quiet, 'too')).ok();
  expect((await quiet.client.get('/metrics')).text).toContain('\nflowkeeper_controller_alarms 0\n');
  await ctl('user grant-role keeper root');
  await eventuallyPasses(async () => {
    clock.advance(60_000);
    await expect(asKeeper('get', '--rev=2', '/flowkeeper/secret')).rejects.toThrow('has been compacted');
  });
  await eventuallyPasses(async () => expect((await status(one)).out).not.toContain('Alarm'));
});

test('a backup needs only the permission to read, and leaves etcd as it was', async () => {
  const { etcd, ctl, addUsers, member, backup } = await etcdWith('--bcrypt-cost=4');
  const lab = await member('one');
  (await write(lab, 'kept')).ok();
  await lab.stop();
  await addUsers();
  await ctl('role grant-permission keeper --prefix read /flowkeeper/', 'auth enable');
  const past = () => etcd.ctl('--user=root:x', 'get', '--rev=2', '--prefix', '/', '-w', 'json');
  const before = await past();
  expect(await backup('--etcd-user', 'keeper', '--etcd-password', 'sesame')).toMatchObject({
    code: 0,
    out: expect.stringContaining('flow=kept'),
  });
  expect(await past()).toBe(before);
});

test('on a full etcd, writes say so truly, and reads, dry runs, backups and starts go on', async () => {
  const { etcd, ctl, member, backup } = await etcdWith('--quota-backend-bytes=2500000');
  // etcd measures its size only every 100 ms, so writes can pass the quota by several hundred kilobytes.
  for (let part = 0; part < 15; part++) await ctl(`put ballast${part} ${'x'.repeat(100_000)}`);
  const one = await member('one');
  const stored: string[] = [];
  let reply = await write(one, 'first');
  for (let id = 'first'; reply.status === 201 && stored.push(id) < 2000; ) {
    id = `f${stored.length}`;
    reply = await one.client.write({ ...flow(id, 1), table_id: 0, 'flow-name': randomBytes(20_000).toString('hex') });
  }
  expect([reply.status, reply.error['error-message']]).toEqual([503, expect.stringContaining('alarm disarm')]);
  await expectHealth(one, 'database space exceeded');
  expect(await idsAt(one)).toEqual(stored.toSorted());
  (await one.client.write({ ...flow('tried', 2), table_id: 0 }, '?dry-run=true')).ok();
  expect(await backup()).toMatchObject({ code: 0, out: expect.stringContaining(`flow=${stored.at(-1)}"`) });

  const late = await member('late');
  await expectHealth(late, 'database space exceeded');
  expect(await idsAt(late)).toEqual(stored.toSorted());

  await ctl('del --prefix ballast');
  await ctl(`compact ${JSON.parse(await etcd.ctl('get', 'any', '-w', 'json')).header.revision}`, 'defrag');
  await ctl('alarm disarm');
  await expectHealth(late);
  (await write(late, 'zz')).ok();
  expect(await idsAt(one)).toEqual([...stored.toSorted(), 'zz']);
});

test("a write beyond etcd's limit on a request is refused at once, with the flag to change", async () => {
  const lab = await (await etcdWith('--max-request-bytes=20000')).member('one');
  const reply = await lab.client.write({ ...flow('a', 1), 'flow-name': randomBytes(50_000).toString('hex') });
  expect(reply.error['error-message']).toMatch(/^etcd refused: .*--max-request-bytes/);
  (await write(lab, 'small')).ok();
  expect(await idsAt(lab)).toEqual(['small']);
});
