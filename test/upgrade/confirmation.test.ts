import { expect, test } from 'vitest';
import { WAIT } from '../support/client.js';
import { flow, line, output } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { PATIENT, useOpenVswitch } from '../support/lab.js';
import { ManualClock } from '../support/manual-clock.js';
import { flowXml, inTable, Netconf, ncclient, OK, textOf } from '../support/netconf.js';

const { rig } = useOpenVswitch();
const MINUTE = 60_000;

async function timed() {
  const clock = new ManualClock();
  const setup = await rig({ ...PATIENT, netconf: true, 'limit.login-time': '100h' }, { clock });
  const { client, bridge } = setup;
  await client.install(flow('a', 1));
  const holds = (...lines: string[]) => eventuallyPasses(async () => expect(await bridge.flows()).toEqual(lines));
  const pending = async () => (await client.rpc('flowkeeper:get-overview', {})).output.unconfirmed;
  const confirm = async () => (await client.rpc('flowkeeper:confirm-commit', {})).output.result;
  return { ...setup, clock, holds, pending, confirm };
}

test("writes go back at the last one's deadline, after a restart too, and other writes stay", async () => {
  const { lab, client, clock, holds, pending, confirm } = await timed();
  (await client.write(flow('a', 1, output(3)), `${WAIT}&confirm-within=1m`)).ok();
  await client.install(flow('other', 2), flow('a', 1, output(1)));
  (await client.write(flow('new', 3), `${WAIT}&confirm-within=2m`)).ok();
  await lab.restart();
  await client.settled();
  clock.advance(MINUTE + 1);
  await client.install(flow('late', 4));
  expect(await pending()).toEqual({ author: expect.any(String), deadline: '2030-01-01T00:02:00.000Z' });
  clock.advance(MINUTE);
  await holds(line(1), line(2), line(4));
  expect([await pending(), await confirm()]).toEqual([undefined, false]);
});

test.each([
  ['confirm-commit', line(2)],
  ['cancel-commit', line(1)],
])('after %s the deadline of an upgrade does nothing', async (rpc, outcome) => {
  const { client, bridge, clock, pending } = await timed();
  (await client.rpc('flowkeeper:open-bundle')).ok();
  (await client.putNode([flow('b', 2)], WAIT)).ok();
  expect((await client.rpc('flowkeeper:commit-all', { 'confirm-within': '1m' })).output.result).toBe(true);
  expect([await bridge.flows(), (await client.rpc(`flowkeeper:${rpc}`, {})).output.result]).toEqual([[line(2)], true]);
  clock.advance(2 * MINUTE);
  await client.install(flow('later', 3));
  expect([await bridge.flows(), await pending()]).toEqual([[outcome, line(3)], undefined]);
});

test('ncclient confirms a commit, cancels one, lets one time out under its lock, and persists one', async () => {
  const { lab, clock, holds, pending } = await timed();
  const [session, other] = await Promise.all([ncclient(lab.netconf), ncclient(lab.netconf)]);
  const commitFlow = async (host: number, options: object = {}) => {
    await session.edit('candidate', inTable(flowXml(`h${host}`, host)));
    expect(await session.call('commit', { confirmed: true, timeout: '60', ...options })).toContain(OK);
  };
  await commitFlow(2);
  expect(textOf(await other.call('commit'), 'error-tag')).toEqual(['in-use']);
  expect(textOf(await other.call('lock', { target: 'running' }), 'error-tag')).toEqual(['lock-denied']);
  expect([await session.call('commit'), await pending()]).toEqual([expect.stringContaining(OK), undefined]);

  await commitFlow(3);
  await holds(line(1), line(2), line(3));
  expect(await session.call('cancel_commit')).toContain(OK);
  await holds(line(1), line(2));

  await session.call('lock', { target: 'running' });
  await commitFlow(4);
  await holds(line(1), line(2), line(4));
  clock.advance(MINUTE);
  await holds(line(1), line(2));

  await commitFlow(5, { persist: 'token' });
  await session.call('close_session');
  expect(textOf(await other.call('commit', { persist_id: 'wrong' }), 'error-tag')).toEqual(['invalid-value']);
  expect(await other.call('commit', { persist_id: 'token' })).toContain(OK);
  expect(await pending()).toBeUndefined();
  await holds(line(1), line(2), line(5));
});

test('a confirmed commit without persist ends with its session', async () => {
  const { lab, holds } = await timed();
  const session = await Netconf.open(lab.netconf);
  await session.edit('candidate', inTable(flowXml('b', 2)));
  expect(await session.rpc('<commit><confirmed/></commit>')).toBe(OK);
  await holds(line(1), line(2));
  session.drop();
  await holds(line(1));
});
