import { expect, test } from 'vitest';
import { commandLine, fileWith } from '../support/cli.js';
import { nodeUrl, tableUrl, WAIT } from '../support/client.js';
import { text } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { type LabSettings, polling, useOpenVswitch } from '../support/lab.js';

const { rig } = useOpenVswitch();

const TRANSIENT = `${WAIT}&transient`;
const entry = (id: string, rule: string) => ({ id, ...text(rule) });
const host = (number: number, timeout: string) =>
  entry(`h${number}`, `${timeout},priority=5,ip,nw_dst=10.0.0.${number} actions=output:2`);
const BASE = entry('base', 'priority=1 actions=drop');

async function live(settings: LabSettings = {}) {
  const setup = await rig(settings);
  const { client, bridge } = setup;
  await client.install(BASE);
  const call = async (name: string, input = {}) => (await client.rpc(`flowkeeper:${name}`, input)).ok().output;
  const write = async (item: object, more = '') => (await client.write(item, TRANSIENT + more)).ok();
  const stored = async () => (await client.get(`${tableUrl()}?content=config`)).output[0].flow.map(({ id }) => id);
  const stores = (...ids: string[]) => eventuallyPasses(async () => expect(await stored()).toEqual(ids));
  const hosts = async () => (await bridge.flows()).flatMap((flow) => /10\.0\.0\.(\d+)/.exec(flow)?.[1] ?? []).sort();
  return { ...setup, call, write, stores, hosts };
}

test('a transient flow has no revision, outlives a restart, and leaves config when it expires, told or untold', async () => {
  const { lab, client, call, write, stores, hosts } = await live(polling('100ms'));
  await client.install(entry('operator', 'priority=2 actions=drop'));
  await write(host(1, 'hard_timeout=600'));
  await write(host(2, 'send_flow_rem,hard_timeout=1'));
  await write(host(3, 'idle_timeout=1'));
  await client.install(host(4, 'send_flow_rem,hard_timeout=1'));
  await stores('base', 'h1', 'h4', 'operator');
  expect((await call('get-revisions')).total).toBe(3);

  await write(host(5, 'hard_timeout=1'));
  await lab.stop();
  await eventuallyPasses(async () => expect(await hosts()).toEqual(['1']));
  await lab.restart();
  await client.settled('live');
  await stores('base', 'h1', 'h4', 'operator');
  await write(host(6, 'hard_timeout=600'));
  await call('undo', { wait: true });
  await stores('base', 'h1', 'h6', 'operator');

  // An undo does not bring back a transient flow.
  (await client.putNode([BASE], WAIT)).ok();
  await call('undo', { wait: true });
  await stores('base', 'operator');
  expect(await hosts()).toEqual([]);
});

test('one that has gone in silence is sent again when it is written again', async () => {
  const { bridge, write, hosts } = await live(polling('0'));
  await write(host(1, 'idle_timeout=600'));
  await bridge.ofctl('del-flows', 'ip');
  await write(host(1, 'idle_timeout=600'));
  expect(await hosts()).toEqual(['1']);
});

test('a transient write takes only flows with a timeout, replaces none that has a revision, and an ordinary one makes a flow last', async () => {
  const { client, call, write, stores } = await live();
  const refusal = async (reply) => [(await reply).status, (await reply).error['error-message']];
  const refuses = async (reply, message: string) =>
    expect(await refusal(reply)).toEqual([400, expect.stringContaining(message)]);
  await refuses(client.write(entry('h1', 'actions=drop'), TRANSIENT), 'needs an idle or a hard timeout');
  await refuses(client.write({ ...host(1, 'idle_timeout=9'), id: 'base' }, TRANSIENT), 'is not transient');
  await refuses(client.send('DELETE', `${nodeUrl()}?transient`), 'is not transient');
  await refuses(client.write({ 'group-id': 1, ...text('type=all') }, TRANSIENT), 'takes only flows');
  await refuses(client.write(host(1, 'idle_timeout=9'), '?transient&confirm-within=1m'), 'cannot await');
  await refuses(
    client.send('PUT', '/rests/data/flowkeeper:network?transient', { network: { switch: [{ name: 'a', node: '1' }] } }),
    'takes only flows',
  );
  await refuses(client.write({ ...host(1, 'idle_timeout=9'), id: 'x'.repeat(2000) }, TRANSIENT), 'too long an id');
  await refuses(client.write(host(1, 'idle_timeout=9'), '?transient=yes'), 'must be true or false');

  const run = commandLine(client.base);
  const file = fileWith('hosts.flows', 'idle_timeout=600,ip,nw_dst=10.0.0.9 actions=drop\n');
  for (const _ of [1, 2]) expect((await run('apply', file, '--node', '1', '--transient', '--wait')).code).toBe(0);
  expect((await call('get-revisions')).total).toBe(1);
  expect((await run('delete', '1', '--match', 'ip')).code).toBe(0);
  await write(host(1, 'hard_timeout=600'));
  await client.install(host(1, 'send_flow_rem,hard_timeout=1'));
  await eventuallyPasses(async () => expect((await client.entryStatuses())['flow=h1']).toMatch(/^expired/));
  await stores('base', 'h1');
});

test('in a window an urgent one forwards and expires, and a rollback keeps only those that the old tables still had', async () => {
  const { client, call, write, stores, hosts } = await live();
  await write(host(1, 'idle_timeout=600'));
  await write(host(2, 'idle_timeout=600'));
  await client.setUpgrade(true);
  await client.settled('staging');
  await write(host(3, 'idle_timeout=600'));
  await write(host(4, 'idle_timeout=600'), '&now');
  expect(await hosts()).toEqual(['1', '2', '4']);
  await write(host(5, 'send_flow_rem,hard_timeout=1'), '&now');
  await stores('base', 'h1', 'h2', 'h3', 'h4');

  (await client.commit()).ok();
  expect(await hosts()).toEqual(['1', '2', '3', '4']);
  await client.delete(`${tableUrl()}/flow=h2${TRANSIENT}`);
  await write(host(6, 'idle_timeout=600'));
  expect((await call('rollback')).result).toBe(true);
  await client.settled('live');
  expect(await hosts()).toEqual(['1', '4']);
  await stores('base', 'h1', 'h4');
  await client.delete(`${tableUrl()}/flow=h4${TRANSIENT}`);
});

test("one expires from under its producer's claim and with its owner's tag", async () => {
  const { lab, client, write, stores } = await live();
  await write(host(1, 'send_flow_rem,hard_timeout=1'), '&owner=red');
  const table = 'opendaylight-inventory:nodes/node=openflow:1/table=0';
  const transaction = lab.controller.registerProvider('app').config.createProducer(table).writeOnly();
  transaction.put(`${table}/flow=h2`, { id: 'h2', text: 'send_flow_rem,hard_timeout=1,arp actions=drop' });
  await transaction.commit({ transient: true });
  await stores('base');
  expect((await client.get('/rests/data/flowkeeper:creators')).text).not.toContain('red');
});

test('updates that queue together share a commit, one that is refused takes no other with it, and all are durable', async () => {
  const { lab, client, stores, hosts } = await live();
  const { config } = lab.controller.registerConsumer('app');
  const put = (number: number, timeout = 'idle_timeout=600') => {
    const flow = { id: `h${number}`, text: `${timeout},ip,nw_dst=10.0.0.${number} actions=drop` };
    const path = `opendaylight-inventory:nodes/node=openflow:1/table=0/flow=${flow.id}`;
    return config.update((draft) => draft.put(path, flow), { transient: true });
  };
  const [first, second] = await Promise.all([put(1), put(2)]);
  expect(first).toBe(second);
  const outcomes = await Promise.allSettled([put(3), put(4, 'priority=1'), put(5)]);
  expect(outcomes.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'fulfilled']);
  await lab.restart();
  await client.settled('live');
  await stores('base', 'h1', 'h2', 'h3', 'h5');
  expect(await hosts()).toEqual(['1', '2', '3', '5']);
});
