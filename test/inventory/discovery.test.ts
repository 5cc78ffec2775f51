import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { deferred } from '../../src/common/deferred.js';
import { Discovery } from '../../src/inventory/topology/discovery.js';
import { topologyPortOf } from '../../src/inventory/topology/link.js';
import { ManualClock } from '../support/manual-clock.js';

const HOLD_MS = 15_000;
const linkOf = (text: string) => {
  const [source, destination] = text.split('>').map(topologyPortOf);
  return { source, destination };
};

/** Switches are letters, and each has the ports 1 and 2. */
function start(stored = ['a:1>b:1', 'b:1>a:1'], otherSwitches: string[] = []) {
  const clock = new ManualClock();
  const [listed, connected, down] = [new Set<string>(), new Set<string>(), new Set<string>()];
  const shown = new Map<string, string>();
  const state = { isSettled: false, isBlind: false, drained: Promise.resolve(), probed: [], stored: [] };
  const discovery = new Discovery(
    {
      isListed: (nodeId) => listed.has(nodeId),
      isListedAsUp: ({ nodeId, portId }) => listed.has(nodeId) && !down.has(portId),
      connected: () => [...connected],
      isBlind: () => state.isBlind,
      probeDelayMs: () => 0,
      probe: ({ portId }) => state.probed.push(portId),
      drain: () => state.drained,
      showLink: ({ source, destination }, isRemembered) =>
        shown.set(source.portId, `${source.portId}>${destination.portId}${isRemembered ? '?' : ''}`),
      storeLink: ({ destination }) => state.stored.push(destination.portId),
      removeLink: (id) => shown.delete(id),
      showSettled: (isSettled) => Object.assign(state, { isSettled }),
    },
    HOLD_MS,
    clock,
  );
  discovery.start(stored.map(linkOf), otherSwitches);
  return {
    state,
    connected,
    down,
    discovery,
    links: () => [...shown.values()].sort(),
    see(...links: string[]) {
      clock.advance(1);
      for (const link of links) discovery.observe({ ...linkOf(link), expiresAt: clock.now() + 60_000 });
    },
    list(...nodeIds: string[]) {
      for (const nodeId of nodeIds) {
        listed.add(nodeId);
        connected.add(nodeId);
        discovery.portsChanged(nodeId, [`${nodeId}:1`, `${nodeId}:2`].map(topologyPortOf));
      }
    },
    lose(nodeId: string) {
      listed.delete(nodeId);
      connected.delete(nodeId);
      discovery.switchLeft(nodeId);
    },
    async pass(ms: number) {
      for (let passed = 0; passed < ms; passed += 250) {
        clock.advance(250);
        await setImmediate();
      }
    },
  };
}

const BOTH = ['a:1>b:1', 'b:1>a:1'];
const REMEMBERED = ['a:1>b:1?', 'b:1>a:1?'];

test('links wait for a switch through the hold, and for as long as it is being reconciled', async () => {
  const { list, pass, links, connected, state } = start();
  list('a');
  await pass(HOLD_MS - 500);
  connected.add('b');
  await pass(120_000);
  expect([links(), state.isSettled]).toEqual([REMEMBERED, false]);
  connected.delete('b');
  await pass(4250);
  expect([links(), state.isSettled]).toEqual([[], true]);
});

test('a lost switch has 4 s to return, and the whole hold if a member has gone or this one is cut off', async () => {
  const { list, lose, see, pass, links, discovery, state } = start();
  list('a', 'b');
  see(...BOTH);
  for (const [before, patience] of [
    [() => undefined, 4000],
    [() => discovery.hold(), HOLD_MS],
  ] as const) {
    lose('b');
    before();
    await pass(patience - 500);
    expect(links()).toEqual(REMEMBERED);
    await pass(750);
    expect(links()).toEqual([]);
    list('b');
    see(...BOTH);
  }
  state.isBlind = true;
  await pass(120_000);
  expect(links()).toEqual(REMEMBERED);
});

test('a silent link goes only after its switches have worked off the probes', async () => {
  const { list, pass, links, state } = start();
  const busy = deferred();
  state.drained = busy.promise;
  list('a', 'b');
  await pass(30_000);
  expect(links()).toEqual(REMEMBERED);
  busy.resolve();
  await pass(500);
  expect([links(), state.isSettled]).toEqual([[], true]);
});

test('a port that returns down, or leads to a replacement, ends its links at once', () => {
  const { list, see, links, down } = start([...BOTH, 'a:2>c:1', 'c:1>a:2']);
  down.add('a:2');
  list('a');
  expect(links()).toEqual(REMEMBERED);
  list('d');
  see('d:1>a:1');
  expect(links()).toEqual(['d:1>a:1']);
});

test('a new link is probed back once, and a probe may overtake the news of its switch', () => {
  const { list, see, links, state } = start([]);
  list('a');
  see('b:1>a:1');
  list('b');
  see('b:1>a:1');
  expect([links(), state.probed]).toEqual([['b:1>a:1'], ['a:1']]);
});

test('confirmed links are offered to the store once more when their switch leaves', () => {
  const { list, see, lose, state } = start([]);
  list('a', 'b');
  see(...BOTH);
  state.stored.length = 0;
  lose('a');
  lose('b');
  expect(state.stored).toEqual(['b:1', 'a:1']);
});

test('a link that changes its destination with each probe is stored once', () => {
  const { list, see, state } = start([]);
  list('a', 'b', 'c');
  see('a:1>b:1', 'a:1>c:1', 'a:1>b:1', 'a:1>c:1');
  expect(state.stored).toEqual(['b:1']);
});

test.each([
  [[], HOLD_MS],
  [['a'], 1000],
  [['a', 'away'], HOLD_MS],
])('a start that knows of the switches %j settles after %i ms', async (known, ms) => {
  const { list, pass, state } = start([], known);
  list('a');
  await pass(ms - 250);
  expect(state.isSettled).toBe(false);
  await pass(250);
  expect(state.isSettled).toBe(true);
});
