// Release 0.2.0 stored one switch in each state of an upgrade. Each went from A to B, and the reopened ones then staged C.
import { expect, onTestFinished, test } from 'vitest';
import { line } from '../support/entries.js';
import { Lab, PATIENT, useOpenVswitch } from '../support/lab.js';
import { ManualClock } from '../support/manual-clock.js';
import { Tap } from '../support/tap.js';
import { copyOfStore, jsonIn, STORE_KINDS } from './samples.js';

const { addBridge } = useOpenVswitch();
const stored = jsonIn('0.2.0', 'expected.json');
const [A, B] = [[line(1)], [line(2)]];
const GUARDED = stored.tables[9].toSorted();
const BEFORE_GUARD = GUARDED.filter((each) => each !== line(2));

// For each switch: its phase and flows once it has connected, and its flows after a rollback.
const SWITCHES = {
  1: ['open', 'staging', A, A],
  2: ['discarded', 'held', A, A],
  3: ['committed', 'live', B, A],
  4: ['committed and not confirmed', 'live', B, A],
  5: ['reopened', 'staging', B, B],
  6: ['reopened and confirmed', 'staging', B, B],
  7: ['cut off just after its commit', 'staging', B, A],
  8: ['cut off just before its commit', 'staging', A, A],
  9: ['abandoned', 'live', GUARDED, BEFORE_GUARD],
  10: ['cut off in its rollback', 'live', A, A],
  11: ['away for its rollback', 'live', A, A],
};

async function opened(kind, numbers = Object.keys(SWITCHES)) {
  const clock = new ManualClock();
  clock.advance(stored.now - clock.now());
  const lab = await Lab.start({ ...PATIENT, ...(await copyOfStore('0.2.0', kind)) }, { clock });
  const { client } = lab;
  expect((await client.get('/rests/data?content=config')).json).toEqual(stored.config);
  const tap = await Tap.start(lab.openflow);
  onTestFinished(() => tap.close());
  tap.block();
  const bridges = [];
  for (const number of numbers) {
    bridges.push(await addBridge(tap.address, BigInt(number)));
    await bridges.at(-1).addFlows(...stored.tables[number]);
  }
  await tap.unblock();
  for (const number of numbers) await client.settled(SWITCHES[number][1], Number(number));
  const rpc = async (name, input = {}) => (await client.rpc(`flowkeeper:${name}`, input)).output;
  return { client, rpc, flows: () => Promise.all(bridges.map((bridge) => bridge.flows())) };
}

test.each(STORE_KINDS)(
  'what release 0.2.0 stored in every state of an upgrade opens, and rolls back: %s',
  async (kind) => {
    const { rpc, flows } = await opened(kind);
    const column = (index: number) => Object.values(SWITCHES).map((row) => row[index]);
    expect(await flows()).toEqual(column(2));
    expect((await rpc('confirm-commit')).result).toBe(true);
    const nodes = [1, 2, 3, 4, 5, 6, 7, 8, 9].map((number) => `openflow:${number}`);
    expect((await rpc('rollback', { nodes })).result).toBe(true);
    expect(await flows()).toEqual(column(3));
    const { node } = await rpc('get-overview');
    expect(node.map(({ phase, alarm, counts }) => [phase, alarm, counts.installed])).toEqual(
      column(3).map(({ length }) => ['live', undefined, length]),
    );
  },
);

test('the deadline that release 0.2.0 stored takes back the unconfirmed commits, and no others', async () => {
  const { rpc, flows } = await opened('LMDB', ['3', '4', '5', '6']);
  expect((await rpc('cancel-commit')).result).toBe(true);
  expect(await flows()).toEqual([B, A, A, B]);
});
