import { spawnSync } from 'node:child_process';
import { randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createServer } from 'node:tls';
import { pino } from 'pino';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { Broker, openBroker } from '../../src/broker/api/broker.js';
import { systemClock } from '../../src/common/clock.js';
import { OptimisticLockError } from '../../src/index.js';
import { schemaOfPlugins } from '../../src/plugins/plugin.js';
import { resolveSettings } from '../../src/settings/settings.js';
import { fromObject } from '../../src/settings/sources.js';
import { foundBy, get, put } from '../../src/storage/etcd/keys.js';
import { openEtcd } from '../../src/storage/etcd/open.js';
import { sameData } from '../../src/yang/data/data.js';
import { failureOf, schema } from '../broker/support.js';
import { Cable } from '../support/cable.js';
import { nodeUrl } from '../support/client.js';
import { flow, group, manyFlows, output } from '../support/entries.js';
import { EtcdCluster } from '../support/etcd.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { Lab, temporaryFolder } from '../support/lab.js';
import { Authority } from '../support/pki.js';
import { MAIN, privateLoopback } from '../support/server.js';
import { schemaOf } from '../yang/support.js';

let etcd: EtcdCluster;
beforeAll(async () => {
  etcd = await EtcdCluster.start(1);
});
afterAll(() => etcd?.stop());

const log = pino({ level: 'silent' });
const newPrefix = () => `/${randomUUID()}/`;

async function member(prefix: string, given = {}, modules = schema) {
  const settings = resolveSettings([
    fromObject({ etcd: etcd.urls, 'etcd-prefix': prefix, 'cluster.lease': '20s', 'etcd-timeout': '20s', ...given }),
  ]);
  const session = await openEtcd(settings, systemClock, log);
  onTestFinished(session.close);
  const { core } = await openBroker(modules, session.storage, { clock: systemClock, log, timeoutMs: 60_000 });
  const { config } = new Broker(core, 'test', 'provider');
  return { ...session, core, config, put: (path, value) => config.update((draft) => draft.put(path, value)) };
}

async function pair() {
  const prefix = newPrefix();
  return [await member(prefix), await member(prefix), prefix] as const;
}

/** Entries that do not compress, of about 1 kB each. */
const bulk = (count: number) => ({
  outer: Array.from({ length: count }, () => ({ id: randomBytes(400).toString('hex') })),
});

test('a write is read at once through another member, and heard there unasked', async () => {
  const [one, other] = await pair();
  for (let value = 0; value < 50; value++) {
    await one.put('a', value);
    expect(await other.config.read('a')).toBe(value);
  }
  const heard = [];
  other.config.listen('top/x', (changes) => heard.push(...changes.map(({ after }) => after)));
  for (const value of [1, 2, 3]) await one.put('top/x', value);
  await eventuallyPasses(() => expect(heard).toEqual([1, 2, 3]));
});

test('conflicts are detected across members, also by an edit that stores nothing', async () => {
  const [one, other] = await pair();
  const [first, second] = [one.config.writeOnly(), other.config.writeOnly()];
  first.put('a', 1);
  second.put('a', 2);
  await first.commit();
  await expect(second.commit()).rejects.toThrow(OptimisticLockError);
  for (let id = 0; id < 30; id++) {
    const outcomes = await Promise.all(
      [one, other].map(({ config }) => failureOf(config.update((draft) => draft.create(`row=${id}`, {})))),
    );
    expect(outcomes.map((error) => error?.tag).sort()).toEqual(['data-exists', undefined]);
    await one.config.update((draft) => draft.delete(`row=${id}`));
    await other.config.update((draft) => draft.create(`row=${id}`, {}));
  }
});

test('busy members lose no update, and a slow commit gets its turn among them', async () => {
  const [one, other, prefix] = await pair();
  const slow = await member(prefix);
  const votes = [];
  slow.config.addCommitHandler('a', async () => {
    const before = total;
    // Until this commit gets its turn, another member commits while it prepares.
    if (votes.length === 0) await eventually(() => total > before + 2);
    return { commit: () => votes.push('commit'), rollback: () => votes.push('rollback') };
  });
  let total = 0;
  const count = async ({ config }) => {
    for (let round = 0; round < 5000 && (round < 100 || !votes.includes('commit')); round++, total++)
      await config.update((draft) => draft.put('top/box/outer=n/v', (draft.get('top/box/outer=n/v') ?? 0n) + 1n));
  };
  await Promise.all([count(one), count(other), slow.put('a', 1)]);
  expect([await slow.config.read('top/box/outer=n/v'), votes]).toEqual([BigInt(total), ['rollback', 'commit']]);
  expect(await etcd.keys(`${prefix}config/watched/turns`)).toEqual([]);
});

test("a commit beyond etcd's limits is whole or absent, after whichever request its member dies", async () => {
  const [observer, , prefix] = await pair();
  const data = bulk(4000);
  const seen = [];
  for (let allowed = 0; seen.at(-1) !== 4000; allowed++) {
    const dying = await member(prefix);
    const txn = dying.etcd.txn.bind(dying.etcd);
    let left = allowed;
    dying.etcd.txn = (request) =>
      request.success[0].request_put && left-- <= 0 ? Promise.reject(new Error('dead')) : txn(request);
    await failureOf(dying.put('top/box', data));
    await dying.close();
    seen.push((await observer.config.read('top/box'))?.outer.size ?? 0);
  }
  expect([seen.length > 4, new Set(seen.slice(0, -1))]).toEqual([true, new Set([0])]);
  expect(sameData((await member(prefix)).config.root, observer.config.root)).toBe(true);
});

test('a commit whose reply is lost counts once', async () => {
  const [one, other] = await pair();
  const [endpoint] = one.etcd.endpoints;
  const call = endpoint.call.bind(endpoint);
  let lost = 0;
  endpoint.call = async (name, request, options) => {
    const reply = await call(name, request, options);
    if (request.compare && lost++ === 0) throw new Error('the reply is lost');
    return reply;
  };
  await one.config.update((draft) => draft.put('a', (draft.get('a') ?? 0) + 1));
  expect([lost, await one.config.read('a'), await other.config.read('a')]).toEqual([2, 1, 1]);
});

test("etcd's size stays bounded, and a member that has missed all that hears only of what differs", async () => {
  const prefix = newPrefix();
  const cable = await Cable.lay(etcd.urls[0]);
  onTestFinished(() => cable.close());
  const [writer, away] = [await member(prefix), await member(prefix, { etcd: cable.url })];
  await writer.config.update((draft) => [draft.put('row=1/x', 1), draft.put('row=2/x', 1), draft.put('row=3/x', 1)]);
  await away.config.sync();
  const heard = [];
  away.config.listen('row', (changes) => heard.push(changes.map(({ path }) => String(path))));
  const atStart = await etcd.bytesInUse();
  cable.cut();
  await writer.config.update((draft) => [draft.put('row=2/x', 2), draft.remove('row=3')]);
  // A snapshot that is slow must not let the writer run ahead.
  const { journal } = writer.storage;
  const writeSnapshot = journal.writeSnapshot.bind(journal);
  vi.spyOn(journal, 'writeSnapshot').mockImplementationOnce((...args) =>
    sleep(4000).then(() => writeSnapshot(...args)),
  );
  // Over 100 MB after compression. The log holds three allowances of 7 such commits at most, and history two logs more.
  for (let round = 1; round <= 200; round++) {
    await writer.put('top/box', bulk(500));
    if (round % 10 > 0) continue;
    expect((await etcd.keys(`${prefix}config/log/`)).length).toBeLessThan(28);
    expect((await etcd.bytesInUse()) - atStart).toBeLessThan(60e6);
  }
  await expect(etcd.ctl('get', '--rev=2', 'any')).rejects.toThrow('has been compacted');

  cable.mend();
  await eventually(() => sameData(away.config.root, writer.config.root));
  await writer.put('row=4', {});
  await eventuallyPasses(() => expect(heard.slice(1)).toEqual([['/a:row=2', '/a:row=3'], ['/a:row=4']]));
  expect(sameData((await member(prefix)).config.root, writer.config.root)).toBe(true);
});

test('a member that cannot follow any more fails, rather than serve old config', async () => {
  const prefix = newPrefix();
  const [full, lacking] = [await member(prefix), await member(prefix, {}, schemaOf('leaf a { type uint8; }'))];
  await full.put('top/x', 1);
  expect((await lacking.core.config.failed.promise).message).toContain('start with the plugins');
  await expect(lacking.put('a', 1)).rejects.toThrow('nothing was stored');
  await etcd.ctl('del', '--prefix', prefix);
  await expect(full.config.read('a')).rejects.toThrow('has been deleted');
});

test('a store of format 1 opens, and a newer one is refused', async () => {
  // The first release wrote these records, so never change them.
  const header = (sequence, id, parts) =>
    `{"sequence":${sequence},"id":"${id}","parts":${parts},"weight":1,"total":1}\n`;
  const bytes = (hex: string) => Buffer.from(hex, 'hex');
  const sample = {
    'format-version': '1',
    secret: 'a'.repeat(32),
    'config/watched/snapshot': header(1, 'aa', 1),
    'config/snapshots/0000000000000001/aa/0000000000000000': bytes(
      '000000257801d34fb44ae4ac5602924a56e6b55cfa895645f9e5b68640a1cc14252bc35a0090ad08f5',
    ),
    'config/log/0000000000000002': Buffer.concat([
      Buffer.from(header(2, 'bb', 0)),
      bytes('0000001d7801d34fb42aca2fb735e4d287308c38ab95325394ac8c6a0168a207aa'),
    ]),
    'config/log/0000000000000003': header(3, 'cc', 1),
    'config/parts/0000000000000003/cc/0000000000000000': bytes('000000167801d34fb42ac92fe0ac56aa50b232ae050020690448'),
    'config/watched/head': header(3, 'cc', 1),
  };
  const prefix = newPrefix();
  for (const [key, input] of Object.entries(sample))
    spawnSync('etcdctl', [`--endpoints=${etcd.urls}`, 'put', prefix + key], {
      input,
      env: { ...process.env, ETCDCTL_API: '3' },
    });
  const { config, put } = await member(prefix);
  await put('top/y', 4);
  expect([
    await config.read('a'),
    await config.read('row=1'),
    await config.read('row=2'),
    await config.read('top'),
  ]).toEqual([7, undefined, { id: 2 }, { x: 3, y: 4 }]);
  await etcd.ctl('put', `${prefix}format-version`, '2');
  await expect(member(prefix)).rejects.toThrow('has format 2, and this release reads format 1');
});

test('TLS with a client certificate, and a user who may touch only the prefix', async () => {
  const [authority, host] = [new Authority(temporaryFolder()), privateLoopback()];
  const [server, client] = [authority.issue('etcd', host), authority.issue('root', host)];
  const secure = await EtcdCluster.start(1, {
    scheme: 'https',
    host,
    flags: [
      `--cert-file=${server.cert}`,
      `--key-file=${server.key}`,
      `--trusted-ca-file=${authority.cert}`,
      '--client-cert-auth',
    ],
    clientFlags: [`--cacert=${authority.cert}`, `--cert=${client.cert}`, `--key=${client.key}`],
  });
  onTestFinished(() => secure.stop());
  for (const command of [
    'user add root:x',
    'user add keeper:sesame',
    'role add keeper',
    'role grant-permission keeper --prefix readwrite /mine/',
    'user grant-role keeper keeper',
    'auth enable',
  ])
    await secure.ctl(...command.split(' '));
  const own = authority.issue('nobody', host);
  const settings = {
    etcd: secure.urls,
    'etcd-ca': authority.cert,
    'etcd-cert': own.cert,
    'etcd-key': own.key,
    'etcd-user': 'keeper',
    'etcd-password': 'sesame',
  };
  const [one, other] = [await member('/mine', settings), await member('/mine', settings)];
  await one.put('a', 5);
  await eventually(() => other.config.root['a:a'] === 5);
  await expect(member('/theirs', settings)).rejects.toThrow('permission denied');
  await expect(member('/mine', { ...settings, 'etcd-password': 'wrong' })).rejects.toThrow('authentication failed');
  await expect(member('/mine', { ...settings, 'etcd-cert': '', 'etcd-key': '', 'etcd-timeout': '1s' })).rejects.toThrow(
    'cannot use etcd',
  );
  await Promise.all([one.close(), other.close()]);
});

test('over TLS an address is checked against the certificate, and is never sent as a server name', async () => {
  const [authority, host] = [new Authority(temporaryFolder()), privateLoopback()];
  const { cert, key } = authority.issue('etcd', '192.0.2.1');
  const names: string[] = [];
  const SNICallback = (name: string, done) => done(null, void names.push(name));
  const server = createServer({ cert: readFileSync(cert), key: readFileSync(key), SNICallback });
  await once(server.listen(12379, host), 'listening');
  onTestFinished(() => void server.close());
  const settings = { etcd: `https://${host}:12379`, 'etcd-ca': authority.cert, 'etcd-timeout': '100ms' };
  for (const login of [{}, { 'etcd-user': 'keeper', 'etcd-password': 'sesame' }])
    await expect(member('/mine', { ...settings, ...login })).rejects.toThrow(`${host} is not in the cert's list`);
  expect(new Set(names.map(isIP))).toEqual(new Set([0]));
});

describe('export and import', () => {
  const run = (...args: string[]) =>
    spawnSync(process.execPath, [MAIN, ...args], { encoding: 'utf8', maxBuffer: 2 ** 30 });
  const configOf = async ({ client }) => (await client.get('/rests/data?content=config')).json;

  test('move a running store to etcd and back, and restore one under a running member', async () => {
    const [data, back, file] = [temporaryFolder(), temporaryFolder(), join(temporaryFolder(), 'backup')];
    const inEtcd = { etcd: String(etcd.urls), 'etcd-prefix': newPrefix() };
    const flags = ['--etcd', inEtcd.etcd, '--etcd-prefix', inEtcd['etcd-prefix']];
    const embedded = await Lab.start({ data });
    (await embedded.client.putNode([group(1, output(2)), flow('a/b,é', 5000), ...manyFlows(2000)])).ok();
    expect(run('export', ...flags).stderr).toContain('there is no store');
    expect([run('export', '--data', data, file).status, run('import', ...flags, file).stdout]).toEqual([
      0,
      expect.stringContaining('imported 2009 records'),
    ]);

    const clustered = await Lab.start({ ...inEtcd, member: 'one', 'cluster.lease': '30s' });
    expect(await configOf(clustered)).toEqual(await configOf(embedded));
    expect(run('export', ...flags).stdout).toBe(readFileSync(file, 'utf8'));
    await clustered.client.delete(`${nodeUrl()}/group=1`);
    await clustered.client.store({ ...flow('extra', 6000), table_id: 0 });
    expect(run('import', ...flags, file)).toMatchObject({ status: 1, stderr: expect.stringContaining('--replace') });
    expect(run('import', ...flags, '--replace', file).stdout).toContain('of which 1 were');
    expect(await configOf(clustered)).toEqual(await configOf(embedded));

    expect(run('import', '--data', back, file).status).toBe(0);
    expect(await configOf(await Lab.start({ data: back }))).toEqual(await configOf(embedded));
  });

  test('verify finds a changed byte in etcd, and a member does not start on it', async () => {
    const prefix = newPrefix();
    const flags = ['--etcd', String(etcd.urls), '--etcd-prefix', prefix];
    const file = join(temporaryFolder(), 'backup');
    writeFileSync(file, '{"flowkeeper-backup":1}\n["/opendaylight-inventory:nodes","{}"]\n{"records":1}\n');
    expect(run('import', ...flags, file).status).toBe(0);
    expect(run('verify', ...flags).stdout).toBe(`no damage found in the 1 records of the store under ${prefix}\n`);
    const { etcd: client } = await member(prefix, {}, schemaOfPlugins([]));
    const entry = client.keys.one('config/log/0000000000000001');
    const [{ value }] = foundBy(await client.txn({ success: [get(entry)] }), 0);
    value[value.length - 10] ^= 1;
    await client.txn({ success: [put(entry, value)] });
    const damage = 'the store is damaged: records do not match their checksum';
    expect(run('verify', ...flags)).toMatchObject({ status: 1, stderr: expect.stringContaining(damage) });
    await expect(member(prefix)).rejects.toThrow(damage);
  });

  test.each([
    ['{"flowkeeper-backup":1}\n["/opendaylight-inventory:nodes","{}"]\n', 'is incomplete'],
    ['{"flowkeeper-backup":2}\n{"records":0}\n', 'has format 2'],
    ['{"flowkeeper-backup":null}\n{"records":0}\n', 'is damaged: its format is "null"'],
    ['{"flowkeeper-backup":1}\n["/other:top","{}"]\n{"records":1}\n', 'does not fit'],
    ['{"flowkeeper-backup":1}\n["/opend\n{"records":1}\n', 'record 1 of'],
    ['{"node": []}', 'is not a backup'],
  ])('import refuses %j', (text, message) => {
    const [data, file] = [temporaryFolder(), join(temporaryFolder(), 'backup')];
    writeFileSync(file, text);
    expect(run('import', '--data', data, file)).toMatchObject({ status: 1, stderr: expect.stringContaining(message) });
    expect(run('export', '--data', data).stderr).toContain('there is no store');
  });
});

test('a member keeps its lease while every answer of etcd is slow', async () => {
  const behindCable = async (lease: string) => {
    const cable = await Cable.lay(etcd.urls[0] as string);
    onTestFinished(() => cable.close());
    const given = { etcd: cable.url, 'etcd-prefix': newPrefix(), 'cluster.lease': lease };
    const session = await openEtcd(resolveSettings([fromObject(given)]), systemClock, log);
    onTestFinished(session.close);
    return { cable, lease: session.lease };
  };
  const [slow, cut] = [await behindCable('6s'), await behindCable('10s')];
  const { id } = slow.lease;
  slow.cable.delayMs = 850;
  cut.cable.cut();
  await eventually(() => cut.lease.id === undefined);
  expect([id, slow.lease.id]).toEqual([expect.any(String), id]);
  cut.cable.mend();
});
