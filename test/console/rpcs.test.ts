// Tests of the RPCs that the console uses, without a browser.

import { expect, test } from 'vitest';
import { explainError } from '../../src/openflow/messages/error-advice.js';
import { errorName } from '../../src/openflow/messages/errors.js';
import { commandLine } from '../support/cli.js';
import { type Client, WAIT } from '../support/client.js';
import { flow, line, manyFlows, output } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { upTo } from '../support/fabric.js';
import { Lab, PATIENT, useOpenVswitch } from '../support/lab.js';
import { ManualClock } from '../support/manual-clock.js';
import { flowsOf } from './support.js';

const { rig, addBridge } = useOpenVswitch();

const caller =
  (client: Client) =>
  async (name: string, input = {}) =>
    (await client.rpc(`flowkeeper:${name}`, input)).output;
const refusal = async (client: Client, name: string, input: object) =>
  (await client.rpc(`flowkeeper:${name}`, input)).error['error-app-tag'];

test('every error has its name, a meaning and a fix, also one that no table lists', () => {
  const codes = upTo(20).flatMap((type) => upTo(20).map((code) => errorName({ errorType: type - 1, code: code - 1 })));
  for (const name of codes) {
    const text = explainError(name);
    expect(text.replace(name, '')).toMatch(/^ \([^();]+; [^();]+\)$/);
    expect([name, text.includes('does not know this error')]).toEqual([name, name.startsWith('OFPET_')]);
  }
});

test('a discard, a rollback and an undo are refused once what they were shown has changed', async () => {
  const { lab, client, bridge } = await rig();
  const call = caller(client);
  await client.install(flow('a', 1));
  const planned = await call('undo', { 'dry-run': true });
  await client.install(flow('b', 2));
  const undo = { revision: planned.undone.number, 'base-revision': planned['base-revision'] };
  expect(await refusal(client, 'undo', undo)).toBe('changed-since');

  await client.setUpgrade(true);
  await client.install(flow('c', 3));
  const { revision } = await call('rollback', { 'dry-run': true });
  await client.install(flow('d', 4));
  expect(await refusal(client, 'rollback', { revision })).toBe('changed-since');
  expect(await refusal(client, 'discard-bundle', { 'node-id': 1, revision })).toBe('changed-since');

  const { latest, total } = await call('get-revisions', { after: revision });
  expect([latest, total]).toEqual([String(Number(revision) + 1), 1]);
  await addBridge(lab.openflow, 2n);
  await client.settled('staging', 2);
  await eventuallyPasses(async () => expect((await call('rollback', { 'dry-run': true })).node).toHaveLength(2));
  const expecting = (...nodes: string[]) => ({ revision: latest, 'expected-nodes': nodes });
  expect(await refusal(client, 'rollback', expecting('openflow:1'))).toBe('changed-since');
  expect((await client.status()).counts.staged).toBe(4);
  expect((await call('rollback', expecting('openflow:1', 'openflow:2'))).result).toBe(true);
  expect(await bridge.flows()).toEqual([line(1), line(2)]);
});

test('an undo tells of each switch how far it has come, and that it changes the upgrade flag', async () => {
  const { lab, client, bridge } = await rig();
  const call = caller(client);
  const [full, held] = [await addBridge(lab.openflow, 2n), await addBridge(lab.openflow, 3n)];
  for (const node of [2, 3]) await client.settled('live', node);
  const everywhere = (flows: object[]) => ({
    nodes: { node: upTo(4).map((id) => ({ id: `openflow:${id}`, table: [{ id: 0, flow: flows }] })) },
  });
  for (const count of [2, 1])
    await client.put('/rests/data/opendaylight-inventory:nodes', everywhere(manyFlows(count)));
  for (const each of [bridge, full, held])
    await eventuallyPasses(async () => expect(await each.flows()).toEqual([line(1)]));
  await full.limitFlows(1);
  await call('open-bundle', { 'node-id': 3 });
  await call('discard-bundle', { 'node-id': 3 });

  const { node } = await call('undo', { 'wait-for-live': true });
  expect(node.map(({ delivery }) => delivery)).toEqual(['confirmed', 'pending', 'held', 'away']);
  expect(node[1].reason).toMatch(/OFPFMFC_TABLE_FULL \(the table has no room for another flow; remove flows/);
  expect([await bridge.flows(), await full.flows(), await held.flows()]).toEqual([
    [line(1), line(2)],
    [line(1)],
    [line(1)],
  ]);

  await client.setUpgrade(true);
  await client.setUpgrade(false);
  const { latest } = await call('get-revisions');
  expect((await commandLine(client.base)('undo', latest, '--dry-run')).out).toContain('begins an upgrade');
  expect((await call('undo', { revision: latest }))['upgrade-in-progress']).toBe(true);
});

test('the changes of a window and of a revision come in pages, and those of a window can be searched', async () => {
  const { client } = await rig();
  const call = caller(client);
  (await client.putNode(manyFlows(30), WAIT)).ok();
  await client.setUpgrade(true);
  (await client.putNode([...manyFlows(20, output(3)), flow('extra', 99)], WAIT)).ok();
  for (const [name, input] of [
    ['preview', { 'node-id': 1 }],
    ['get-revision', { revision: '3' }],
  ] as const) {
    const pages = await Promise.all([0, 12, 24].map((offset) => call(name, { ...input, offset, limit: 12 })));
    expect(pages.map(({ change }) => change.length)).toEqual([12, 12, 7]);
    expect(pages.flatMap(({ change }) => change)).toEqual((await call(name, input)).change);
  }
  const preview = (filter: object) => call('preview', { 'node-id': 1, ...filter });
  expect(await preview({ action: 'remove', offset: 9 })).toMatchObject({ found: 10, changed: 20, change: [{}] });
  expect(await preview({ search: 'EXTRA output:2' })).toMatchObject({ found: 1, change: [{ rule: line(99) }] });
  expect((await preview({ search: 'output:3', action: 'remove' })).found).toBe(0);
});

test('an address finds the flows whose prefix or mask covers it, on any switch', async () => {
  const { client } = await Lab.start();
  const call = caller(client);
  const flows = flowsOf({
    host: 'priority=9,ip,nw_dst=10.1.2.3 actions=drop',
    longer: 'priority=9,ip,nw_dst=10.1.2.30 actions=drop',
    subnet: 'priority=8,ip,nw_src=10.1.0.0/16 actions=drop',
    odd: 'priority=7,arp,arp_tpa=0.0.0.1/0.0.0.1 actions=drop',
    v6: 'priority=6,ipv6,ipv6_dst=2001:db8::/32 actions=drop',
    multicast: 'priority=5,dl_dst=01:00:00:00:00:00/01:00:00:00:00:00 actions=drop',
    register: 'priority=4,reg0=0x0a010203 actions=drop',
  });
  (await client.putNode(flows)).ok();
  (await client.putNode(flows.slice(1, 2), '', 2)).ok();
  (await client.putNode(flows.slice(2), '', 3)).ok();
  const covering = async (address: string) =>
    (await commandLine(client.base)('flows', '1', '--covers', address, '--json')).json.node[0].rule.map(({ id }) => id);
  expect(await covering('10.1.2.3')).toEqual(['host', 'subnet', 'odd']);
  expect(await covering('2001:DB8::7')).toEqual(['v6']);
  expect(await covering('33:33:00:00:00:01')).toEqual(['multicast']);
  expect((await call('find-address', { address: '10.1.2.3' })).node).toEqual([
    { id: 'openflow:1', flows: 3 },
    { id: 'openflow:3', flows: 2 },
  ]);
  for (const address of ['10.1.2.300', 'leaf', '1::2::3'])
    expect((await client.rpc('flowkeeper:find-address', { address })).error['error-message']).toContain(
      'is not an IPv4',
    );
});

test("a link's load is what its port sent between two polls, and is no longer given once they stop", async () => {
  const clock = new ManualClock();
  const lab = await Lab.start(PATIENT, { clock });
  await lab.client.put('/rests/data/flowkeeper:network', {
    'flowkeeper:network': { link: [{ from: '1:p1', to: '2:7' }] },
  });
  const sim = lab.simulate();
  const [start, send] = [clock.now(), sim.send.bind(sim)];
  sim.send = (message, xid) => {
    if (message.type !== 'multipart_reply' || message.body.type !== 'port_stats') return send(message, xid);
    const txPackets = BigInt(clock.now() - start);
    const entries = message.body.entries.map((each) => ({ ...each, txPackets, txBytes: 125n * txPackets }));
    return send({ ...message, body: { ...message.body, entries } }, xid);
  };
  await lab.attach('live', sim);
  const link = async () => (await caller(lab.client)('get-links')).link[0];
  await eventuallyPasses(async () => {
    clock.advance(1000);
    expect(await link()).toMatchObject({
      from: { node: 'openflow:1', port: '1', 'port-name': 'p1', 'bits-per-second': '1000000' },
      to: { node: 'openflow:2', port: '7' },
    });
  });
  sim.intercept = ({ message }) => message.type === 'multipart_request';
  await link();
  clock.advance(600_000);
  expect((await link()).from).toEqual({ node: 'openflow:1', port: '1', 'port-name': 'p1' });
});
