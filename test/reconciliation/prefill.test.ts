// A large write fills a bundle while it is being stored. The switch must not use those flows before the write is
// durable.
import { expect, onTestFinished, test } from 'vitest';
import { deferred } from '../../src/common/deferred.js';
import { MIN_PREFILLED_FLOWS } from '../../src/forwarding/sync/prefilled-bundle.js';
import { DataError } from '../../src/yang/errors.js';
import { fileWith } from '../support/cli.js';
import { nodeUrl, WAIT } from '../support/client.js';
import { BAD_OUTPUT, flow, group, line, manyFlows, output, toGroup } from '../support/entries.js';
import { eventually } from '../support/eventually.js';
import { polling, useOpenVswitch } from '../support/lab.js';
import { Server } from '../support/server.js';
import { Tap } from '../support/tap.js';

const { rig, addBridge } = useOpenVswitch();
const FLOWS = manyFlows(MIN_PREFILLED_FLOWS);
const LINES = FLOWS.map((_, index) => line(index + 1)).sort();

const countOf = (tap: Tap, kind: string) => tap.toSwitch.filter((each) => each === kind).length;
const isFilled = (tap: Tap) => eventually(() => countOf(tap, 'bundled flow_mod') === FLOWS.length);

/** A plugin keeps the write from the store until the test gives its verdict. */
async function filled(entries: object[]) {
  const setup = await rig({ ...polling('0'), 'audit.interval': '20ms', 'plugin-timeout': '100s' });
  const verdict = deferred();
  setup.lab.controller
    .registerProvider('slow')
    .config.addValidator('opendaylight-inventory:nodes', () => verdict.promise);
  const writing = setup.client.putNode(entries, WAIT);
  await isFilled(setup.tap);
  // Audits go on meanwhile, and must leave the bundle alone.
  const reads = countOf(setup.tap, 'multipart');
  await eventually(() => countOf(setup.tap, 'multipart') > reads + 10);
  expect(await setup.bridge.flows()).toEqual([]);
  return { ...setup, verdict, writing };
}

test('the bundle is committed once the write is durable, after the groups and with the flows that need them', async () => {
  const { bridge, tap, verdict, writing } = await filled([
    ...FLOWS,
    group(1, output(2)),
    flow('g', 99_999, toGroup(1)),
  ]);
  tap.forget();
  verdict.resolve();
  (await writing).ok();
  expect(tap.writes()).toEqual(['group_mod', 'bundled flow_mod', 'commit']);
  expect(await bridge.flows()).toEqual([...LINES, line(99_999, 'group:1')].sort());
});

test('the bundle of a write that is refused is discarded', async () => {
  const { bridge, tap, verdict, writing } = await filled(FLOWS);
  verdict.reject(new DataError('access-denied', 'not now'));
  expect((await writing).status).toBe(403);
  await eventually(() => tap.toController.includes('discarded'));
  expect([countOf(tap, 'commit'), await bridge.flows()]).toEqual([0, []]);
});

test('the bundle is not committed if a window has become due by the time that the write is durable', async () => {
  const { client, bridge, tap, verdict, writing } = await filled(FLOWS);
  const { reached, release } = tap.hold('multipart');
  await reached;
  verdict.resolve();
  await client.setUpgrade(true);
  release();
  (await writing).ok();
  await client.settled('staging');
  expect([countOf(tap, 'commit'), await bridge.flows()]).toEqual([0, []]);
});

test('a controller that is killed between the fill and the flush leaves nothing on the switch or in the store', async () => {
  const server = new Server();
  const tap = await Tap.start(server.openflow);
  onTestFinished(() => server.dispose().then(() => tap.close()));
  const plugin = `export default { name: 'stall', start: ({ config }) => void config.addValidator('opendaylight-inventory:nodes', () => new Promise(() => {})) };`;
  await server.start('--plugin', fileWith('stall.mjs', plugin), '--plugin-timeout', '100s');
  const bridge = await addBridge(tap.address);
  await server.client.settled();
  const writing = server.client.putNode(FLOWS).catch(() => undefined);
  await isFilled(tap);
  await server.kill();
  expect([await writing, await bridge.flows()]).toEqual([undefined, []]);
  await server.start();
  await bridge.redial(tap.address);
  await server.client.settled();
  expect([(await server.client.get(`${nodeUrl()}?content=config`)).status, await bridge.flows()]).toEqual([404, []]);
});

test.each([
  ['refuses one flow', flow('bad', 99_999, BAD_OUTPUT)],
  ['has no room for the lowest priority', flow('bad', 99_999, undefined, { priority: 1 })],
  ['is given two entries for one rule', flow('zzz', 1, output(3))],
])('a switch that %s still gets all the others', async (_, odd) => {
  const { client, bridge } = await rig();
  await bridge.limitFlows(FLOWS.length);
  (await client.putNode([odd, ...FLOWS])).ok();
  expect((await client.settled()).counts.installed).toBe(FLOWS.length);
  expect([await bridge.flows(), Object.keys(await client.entryStatuses())]).toEqual([LINES, [`flow=${odd.id}`]]);
});
