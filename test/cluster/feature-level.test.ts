import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { leaf, putNetwork, repoint } from '../fleet/support.js';
import { commandLine } from '../support/cli.js';
import { WAIT } from '../support/client.js';
import { flow, line, text } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { reopenWindow } from '../support/reopened.js';
import { useCluster } from './support.js';

const { cluster, etcd } = useCluster();

test.each([
  ['of release 0.2.0', { keepsRevisions: true }, false],
  ['of a later release', { keepsRevisions: true, featureLevel: 99 }, true],
])(
  'beside a member %s, a reopened window stores only what all can read, and still goes back',
  async (_, member, isNew) => {
    const { clients, connect, prefix } = await cluster();
    const { bridge, owner } = await connect();
    const etcdctl = (...args: string[]) =>
      String(
        spawnSync('etcdctl', [`--endpoints=${etcd().urls}`, ...args], { env: { ...process.env, ETCDCTL_API: '3' } })
          .stdout,
      );
    // Release 0.2.0 takes a member without this mark for one of 0.1.0.
    expect(JSON.parse(etcdctl('get', `${prefix}cluster/members/m0`, '--print-value-only')).keepsRevisions).toBe(true);
    // Nothing listens there: the key alone announces the member's level.
    etcdctl('put', `${prefix}cluster/members/other`, JSON.stringify({ host: '127.0.0.1', port: 1, ...member }));
    const client = clients[(owner + 1) % 3];
    expect((await client.write(flow('owned', 9), '?owner=red&dry-run=true')).status).toBe(isNew ? 200 : 501);
    const timed = { id: 'timed', ...text('idle_timeout=9 actions=drop') };
    expect((await client.write(timed, '?transient&dry-run=true')).status).toBe(isNew ? 200 : 501);
    await reopenWindow(client);
    expect((await client.write(flow('urgent', 8), '?now&dry-run=true')).status).toBe(isNew ? 200 : 501);
    expect((await client.rpc('flowkeeper:register-application', { name: 'app' })).status).toBe(isNew ? 204 : 501);
    const { out } = await commandLine('')('export', '--etcd', String(etcd().urls), '--etcd-prefix', prefix);
    expect([out.includes('flowkeeper-ledger:rollbacks'), /rollback-details|reopened/.test(out)]).toEqual([true, isNew]);
    (await client.rpc('flowkeeper:confirm-commit', {})).ok();
    expect((await client.commit()).output.result).toBe(true);
    expect([(await client.rpc('flowkeeper:rollback', {})).output.result, await bridge.flows()]).toEqual([
      true,
      [line(2)],
    ]);
  },
);

test('the owner takes an unconfirmed write off the old tables, whichever member reverts it', async () => {
  const { clients, connect } = await cluster();
  const { bridge, owner, referee } = await connect();
  const client = clients[(owner + 1) % 3];
  await client.install(flow('f', 1));
  (await client.putNode([flow('bad', 2)], `${WAIT}&confirm-within=1h`)).ok();
  (await client.rpc('flowkeeper:begin-upgrade', {})).ok();
  await client.install(flow('staged', 3));
  (await client.rpc('flowkeeper:cancel-commit', {})).ok();
  expect(await bridge.flows()).toEqual([line(1)]);
  (await client.commit()).ok();
  expect(await bridge.flows()).toEqual([line(1), line(3)]);
  (await client.rpc('flowkeeper:rollback', {})).ok();
  expect(await bridge.flows()).toEqual([line(1)]);
  referee.expectOneWriter();
});

test('beside a member of release 0.2.0, no upgrade begins while a write awaits its confirmation', async () => {
  const { clients, connect, prefix } = await cluster();
  const { bridge } = await connect();
  const [client] = clients;
  const run = commandLine(client.base);
  const member = JSON.stringify({ host: '127.0.0.1', port: 1, keepsRevisions: true });
  await etcd().ctl('put', `${prefix}cluster/members/other`, member);
  await client.install(flow('f', 1));
  (await client.putNode([flow('bad', 2)], `${WAIT}&confirm-within=1h`)).ok();
  for (const names of [[], ['1']]) {
    const { code, out, err } = await run('upgrade', 'begin', ...names);
    expect([code, out + err]).toEqual([1, expect.stringContaining('awaits its confirmation')]);
  }
  (await client.rpc('flowkeeper:cancel-commit', {})).ok();
  await eventuallyPasses(async () => expect(await bridge.flows()).toEqual([line(1)]));
  expect((await run('upgrade', 'begin')).code).toBe(0);
});

test('beside a member of release 0.2.0, an entry that it could not read is refused', async () => {
  const { clients, prefix } = await cluster();
  const [client] = clients;
  const key = `${prefix}cluster/members/other`;
  await etcd().ctl('put', key, JSON.stringify({ host: '127.0.0.1', port: 1, keepsRevisions: true }));
  let probes = 0;
  // The member needs a moment to notice the other one.
  await eventuallyPasses(async () =>
    expect((await client.write({ id: `p${++probes}`, ...text(`reg31=${probes} actions=drop`) })).status).toBe(501),
  );
  await client.store({ id: 'old', ...text('reg15=1,xreg1=2 actions=sample(probability=1,obs_point_id=16)') });
  const entries = {
    reg16: { id: 'a', ...text('reg16=1 actions=drop') },
    'obs_point_id=reg0': { id: 'b', ...text('actions=sample(probability=1,obs_point_id=reg0)') },
    OXM_OF_PKT_REG8: { 'group-id': 1, ...text('type=all,bucket=load:1->OXM_OF_PKT_REG8[]') },
  };
  for (const [word, entry] of Object.entries(entries))
    expect((await client.write(entry)).error['error-message']).toContain(
      `member other runs a release that does not know "${word}"`,
    );
  await etcd().ctl('del', key);
  await eventuallyPasses(() => client.store(...Object.values(entries)));
});

test('a network waits for every member, and then any member moves config to a switch that another owns', async () => {
  const { clients, connect, prefix } = await cluster();
  const { bridge, owner } = await connect();
  const client = clients[(owner + 1) % 3];
  const key = `${prefix}cluster/members/other`;
  await etcd().ctl('put', key, JSON.stringify({ host: '127.0.0.1', port: 1, keepsRevisions: true, featureLevel: 2 }));
  const declare = (query = '') => putNetwork(client, { switch: [leaf(1, 9)] }, query);
  await eventuallyPasses(async () =>
    expect((await declare('?dry-run=true')).error['error-message']).toContain('cannot store a network'),
  );
  expect((await declare()).status).toBe(501);
  await etcd().ctl('del', key);
  await eventuallyPasses(async () => (await declare()).ok());
  (await client.putNode([flow('f', 1)], '', 9)).ok();
  (await repoint(clients[(owner + 2) % 3], 'leaf1', 1, WAIT)).ok();
  expect(await bridge.flows()).toEqual([line(1)]);
  expect((await client.rpc('flowkeeper:find-rules', { switch: 'leaf1' })).output.total).toBe(1);
  expect((await repoint(client, 'leaf1', 9)).error['error-message']).toContain('openflow:1 is connected');
});
