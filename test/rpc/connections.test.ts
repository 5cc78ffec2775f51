import { expect, test } from 'vitest';
import { commandLine } from '../support/cli.js';
import { eventuallyPasses } from '../support/eventually.js';
import { useOpenVswitch } from '../support/lab.js';

const { rig, ovs } = useOpenVswitch();

test('connections are flushed by zone and by match, alone, after a write and after a commit', async () => {
  const { client, bridge } = await rig();
  const rules = 'in_port=1,ip actions=ct(commit,zone=5)\nin_port=2,ip actions=ct(commit,zone=6)';
  const run = commandLine(client.base, {}, rules);
  const flush = (match: string) => client.call('flowkeeper:flush-connections', { match });
  /** Returns the zone and the port of each tracked connection. */
  const tracked = async () =>
    (await ovs().appctl('dpctl/dump-conntrack'))
      .split('\n')
      .flatMap((row) => (row ? `${/zone=(\d+)/.exec(row)?.[1]}:${/dport=(\d+)/.exec(row)?.[1]}` : []))
      .sort();
  await run('apply', '-', '--node', '1', '--wait');
  for (const port of [1, 2])
    for (const service of [21, 22, 23, 24])
      await bridge.receive(
        port,
        await bridge.frameOf(`udp,nw_src=10.0.0.1,nw_dst=10.0.0.2,udp_src=9,udp_dst=${service}`),
      );
  await eventuallyPasses(async () => expect(await tracked()).toHaveLength(8));

  for (const match of ['', 'ip', 'tp_dst=0', 'nw_dst=10.0.0.0/8', 'in_port=1', 'icmp', 'zone=5,zone=6'])
    expect((await flush(match)).status, match).toBe(400);
  for (const match of ['tcp', 'zone=7', 'nw_src=10.0.0.2', 'ipv6_dst=::1']) (await flush(match)).ok();
  expect(await tracked()).toHaveLength(8);
  const one = 'udp,ct_nw_src=10.0.0.1,nw_dst=10.0.0.2,tp_src=9,tp_dst=21';
  expect((await flush(one)).status).toBe(400);
  for (const zone of [5, 6]) (await flush(`${one},zone=${zone}`)).ok();
  expect((await run('flush-connections', '1', '--zone', '5', '--match', 'udp,tp_dst=22')).code).toBe(0);
  expect(await tracked()).toEqual(['5:23', '5:24', '6:22', '6:23', '6:24']);
  expect((await run('apply', '-', '--node', '1', '--flush-connections', 'tp_dst=23')).code).toBe(0);
  expect(await tracked()).toEqual(['5:24', '6:22', '6:24']);

  await client.setUpgrade(true);
  await client.settled('staging');
  expect(await run('apply', '-', '--node', '1', '--flush-connections', 'all')).toMatchObject({
    code: 1,
    err: expect.stringContaining('still has its old rules'),
  });
  expect((await run('upgrade', 'commit', '--flush-connections', 'zone=6')).code).toBe(0);
  expect(await tracked()).toEqual(['5:24']);
  (await flush('all')).ok();
  expect(await tracked()).toEqual([]);
});
