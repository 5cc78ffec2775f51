import { expect, onTestFinished, test, vi } from 'vitest';
import { DesiredRules } from '../../src/forwarding/state/desired.js';
import { DataError } from '../../src/yang/errors.js';
import { WAIT } from '../support/client.js';
import { flow, line, manyFlows } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { useOpenVswitch } from '../support/lab.js';

const { rig } = useOpenVswitch();

/** Makes the controller's store refuse the chosen commits, as a full disk would. */
function refuseCommits(lab, isRefused: (commit) => boolean) {
  const { core, scope } = lab.controller.broker;
  const ask = () => Promise.reject(new DataError('resource-denied', 'the disk is full'));
  const handler = (commit) => (isRefused(commit) ? { scope, what: 'the disk', ask } : undefined);
  core.config.handlers.add(handler);
  return () => core.config.handlers.delete(handler);
}

const phaseIn = (root) => root['flowkeeper-ledger:rollbacks']?.switch?.get('openflow:1')?.state;

test('an error that leaves desired rules half updated ends the controller, and nothing of it is sent', async () => {
  const { lab, client, bridge, tap } = await rig();
  await client.install(flow('a', 1));
  const { set } = DesiredRules.prototype;
  const spy = vi.spyOn(DesiredRules.prototype, 'set').mockImplementation(function (id, entry) {
    if (id.endsWith('/b')) throw new RangeError('Map maximum size exceeded');
    return set.call(this, id, entry);
  });
  onTestFinished(() => spy.mockRestore());
  tap.forget();
  await client.putNode([flow('b', 2)]).catch(() => undefined);
  expect((await lab.controller.failure).message).toContain('Map maximum size exceeded');
  await lab.stop();
  expect([tap.writes(), await bridge.flows()]).toEqual([[], [line(1)]]);
  spy.mockRestore();
  await lab.restart();
  await client.settled();
  expect(await bridge.flows()).toEqual([line(2)]);
});

test("a commit's failure that cannot be stored is settled by the next connection", async () => {
  const { lab, client, bridge, reconnect } = await rig();
  await client.install(flow('a', 1));
  (await client.rpc('flowkeeper:open-bundle')).ok();
  (await client.putNode(manyFlows(3), WAIT)).ok();
  await bridge.limitFlows(1);
  const mend = refuseCommits(lab, ({ before, after }) => phaseIn(before) === 'committing' && phaseIn(after) === 'open');
  expect((await client.rpc('flowkeeper:commit-all', { 'confirm-within': '1h' })).output.result).toBe(false);
  await eventuallyPasses(() => expect(String(lab.logged)).toContain('the failure of its commit could not be stored'));
  mend();
  await reconnect('staging');
  expect((await client.rpc('flowkeeper:get-overview', {})).output.unconfirmed).toBeUndefined();
});

test("the guard's verdict holds, and is reported, when it cannot be stored", async () => {
  const { lab, client, bridge, reconnect } = await rig();
  await client.install(flow('a', 1));
  await bridge.addFlows(...Array.from({ length: 60 }, (_, index) => line(100 + index)));
  refuseCommits(lab, ({ before, after }) => before['flowkeeper-ledger:guard'] !== after['flowkeeper-ledger:guard']);
  await reconnect();
  expect([(await client.status()).guarded, String(lab.logged)]).toEqual([
    60,
    expect.stringContaining("the guard's verdict could not be stored: the disk is full"),
  ]);
});

test('a window that cannot be stored does not stay open, so no write is staged in silence', async () => {
  const { lab, client, bridge } = await rig();
  const mend = refuseCommits(lab, ({ after }) => phaseIn(after) === 'open');
  expect((await client.rpc('flowkeeper:open-bundle')).error['error-message']).toContain('the disk is full');
  mend();
  await client.install(flow('a', 1));
  expect(await bridge.flows()).toEqual([line(1)]);
});
