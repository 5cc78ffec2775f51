import { expect, onTestFinished, test } from 'vitest';
import { commandLine } from '../support/cli.js';
import { WAIT } from '../support/client.js';
import { flow, line } from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { fatalPlugin } from '../support/fatal-plugin.js';
import { useOpenVswitch } from '../support/lab.js';
import { Server } from '../support/server.js';

const { addBridge } = useOpenVswitch();

async function withFatalPlugin() {
  const plugin = fatalPlugin();
  const server = new Server();
  onTestFinished(() => server.dispose());
  await server.start(...plugin.flags);
  const bridge = await addBridge(server.openflow);
  await server.client.install(flow('old', 1));
  const death = async () => {
    await eventually(() => server.process.signalCode);
    await server.kill();
  };
  const restart = async () => {
    // The controller may die before it prints its greeting.
    await server.start(...plugin.flags).catch(() => undefined);
    await bridge.redial(server.openflow);
  };
  return { plugin, server, client: server.client, flowkeeper: commandLine(server.client.base), bridge, death, restart };
}

async function committed(client) {
  (await client.rpc('flowkeeper:open-bundle')).ok();
  (await client.putNode([flow('new', 2)], WAIT)).ok();
  expect((await client.commit()).output.result).toBe(true);
}

test('a rollback that has ended two processes is set aside with an alarm, until it is asked for again', async () => {
  const { plugin, client, flowkeeper, bridge, death, restart } = await withFatalPlugin();
  await committed(client);
  plugin.arm();
  await flowkeeper('upgrade', 'rollback', '1');
  await death();
  await restart();
  await death();
  await restart();
  expect((await client.settled('held')).alarm).toMatch(
    /its rollback is set aside.*flowkeeper upgrade rollback openflow:1/,
  );
  expect([(await flowkeeper('status')).code, await bridge.flows()]).toEqual([4, [line(1)]]);

  plugin.disarm();
  expect((await flowkeeper('upgrade', 'rollback', '1')).code).toBe(0);
  expect([(await flowkeeper('status')).code, await bridge.flows()]).toEqual([0, [line(1)]]);
});

test('a rollback that has ended one process goes on by itself, and the next starts with a clean record', async () => {
  const { plugin, client, flowkeeper, bridge, death, restart } = await withFatalPlugin();
  for (const _ of ['first', 'second']) {
    await committed(client);
    plugin.arm();
    await flowkeeper('upgrade', 'rollback', '1');
    await death();
    plugin.disarm();
    await restart();
    expect([(await client.settled()).alarm, await bridge.flows()]).toEqual([undefined, [line(1)]]);
  }
});

test('a revert that has ended two processes is set aside with an alarm, until it is asked for', async () => {
  const { plugin, client, flowkeeper, bridge, death, restart } = await withFatalPlugin();
  (await client.putNode([flow('new', 2)], `${WAIT}&confirm-within=1h`)).ok();
  plugin.arm();
  await flowkeeper('confirm', '--cancel');
  await death();
  await restart();
  await death();
  await restart();
  await client.settled();
  await eventuallyPasses(async () =>
    expect(await flowkeeper('status')).toMatchObject({
      code: 4,
      out: expect.stringMatching(/the revert of an unconfirmed change is set aside.*flowkeeper confirm --cancel/),
    }),
  );

  plugin.disarm();
  expect((await flowkeeper('confirm', '--cancel')).code).toBe(0);
  await eventuallyPasses(async () => expect(await bridge.flows()).toEqual([line(1)]));
  expect((await flowkeeper('status')).code).toBe(0);
});
