import { expect, onTestFinished, test } from 'vitest';
import { commandLine } from '../support/cli.js';
import { WAIT } from '../support/client.js';
import { apply, BAD_OUTPUT, hostAddress, text } from '../support/entries.js';
import { useOpenVswitch } from '../support/lab.js';
import { Traffic } from '../support/traffic.js';

const { rig } = useOpenVswitch();

const HOSTS = Array.from({ length: 200 }, (_, index) => index + 1);

/** Each generation has its own table, priority, meter and group, so nothing but the first jump is shared. */
function pipeline(generation: number) {
  const rule = (id: string, table: number, line: string) => ({ id, table_id: table, ...text(line) });
  return [
    { 'meter-id': generation, ...text('pktps,bands=type=drop,rate=1000000') },
    { 'group-id': generation, ...text(`type=all,bucket=output:${1 + generation}`) },
    rule('in', 0, `priority=${10 - generation},ip actions=goto_table:${generation}`),
    ...HOSTS.map((host) =>
      rule(`h${host}`, generation, `ip,nw_dst=${hostAddress(host)} actions=meter:${generation},group:${generation}`),
    ),
  ];
}

async function staged(next = pipeline(2)) {
  const setup = await rig({ 'arbitrator.without-bundles': 'ordered' });
  const { client, bridge, tap, reconnect } = setup;
  tap.refusesBundles = true;
  await reconnect();
  (await client.putNode(pipeline(1), WAIT)).ok();
  const old = await bridge.tables();
  const traffic = await Traffic.start(bridge, HOSTS);
  onTestFinished(() => traffic.close());
  tap.forget();
  await client.setUpgrade(true);
  await client.settled('staging');
  (await client.putNode(next, WAIT)).ok();
  async function loss() {
    await traffic.advance(HOSTS.length);
    return (await traffic.stop()).lost;
  }
  return { ...setup, old, loss, run: commandLine(client.base) };
}

test('a switch without bundles is upgraded and rolled back in order, is said not to be atomic, and loses no packet', async () => {
  const { client, bridge, tap, old, loss, run } = await staged();
  expect([tap.writes(), (await client.status()).window.atomic]).toEqual([[], false]);
  expect(await run('upgrade', 'preview')).toMatchObject({ code: 0, out: expect.stringContaining('not atomic') });
  tap.forget();
  expect(await run('upgrade', 'commit', '--yes')).toMatchObject({
    code: 0,
    out: expect.stringContaining('not atomic'),
  });
  const steps = tap.toSwitch
    .filter((kind) => /_mod|barrier/.test(kind))
    .filter((kind, at, all) => kind !== all[at - 1]);
  expect(steps.join(' ').replaceAll(' barrier', '')).toBe(
    'meter_mod group_mod flow_mod flow_mod flow_mod flow_mod group_mod meter_mod',
  );
  const tables = await bridge.tables();
  expect([tables.length, tables.filter((rule) => /(?:table|group|meter)(?:_id)?[:=]1\b/.test(rule))]).toEqual([
    old.length,
    [],
  ]);
  expect((await run('upgrade', 'rollback')).code).toBe(0);
  expect([await bridge.tables(), await loss()]).toEqual([old, 0]);
});

test('only the difference is sent', async () => {
  const { client, tap } = await staged([...pipeline(1), { id: 'arp', ...text('arp actions=normal') }]);
  expect((await client.commit()).output).toEqual({ result: true, 'flowkeeper:atomic': false });
  expect(tap.writes()).toEqual(['flow_mod']);
});

test('a refusal midway puts the old rules back, and the window stays open', async () => {
  const bad = { id: 'bad', priority: 1, instructions: { instruction: [{ order: 0, ...apply(BAD_OUTPUT) }] } };
  const { client, bridge, old, loss } = await staged([...pipeline(2), bad]);
  expect((await client.commit()).error).toMatchObject({
    'error-app-tag': 'commit-refused',
    'error-message': expect.stringMatching(/bad.*OFPBAC_BAD_OUT_PORT/),
  });
  expect([await bridge.tables(), (await client.status()).phase]).toEqual([old, 'staging']);
  (await client.putNode(pipeline(2), WAIT)).ok();
  expect([(await client.commit()).output.result, await loss()]).toEqual([true, 0]);
});

test.each([1, 150, 203, 204, 300, 405])('a crash after %i of its messages is undone or finished', async (count) => {
  const { lab, client, bridge, tap, old, loss } = await staged();
  let left = count;
  const crashed = new Promise((resolve) => {
    tap.onFrame = (_, kind) => {
      if (!kind.endsWith('_mod') || left-- !== 0) return;
      tap.dropsEverything = true;
      setImmediate(() => resolve(lab.stop()));
    };
  });
  await Promise.allSettled([client.commit(), crashed]);
  tap.dropsEverything = false;
  await lab.restart();
  await client.settled('staging');
  expect(await bridge.tables()).toEqual(old);
  expect([(await client.commit()).output.result, await loss()]).toEqual([true, 0]);
});
