import { expect, test } from 'vitest';
import { ToldEvents } from '../../src/cli/support/told-events.js';
import { Ranking } from '../../src/common/ranking.js';
import { type FlowReading, idlenessOf, nextReading } from '../../src/inventory/statistics/flow-activity.js';
import { PollRecord } from '../../src/inventory/statistics/freshness.js';
import { NOT_COUNTED } from '../../src/openflow/constants.js';
import { ManualClock } from '../support/manual-clock.js';

type Poll = readonly [second: number, packets?: bigint, age?: number];

/** Follows one flow through some polls. A poll without `packets` does not find the flow. */
function follow(...polls: Poll[]) {
  const total = { packets: 0n, bytes: 0n };
  let reading: FlowReading | undefined;
  let previousAt: number | undefined;
  for (const [second, packetCount, durationSec = 0] of polls) {
    const counters = { packetCount: packetCount ?? 0n, byteCount: 0n, durationSec, durationNsec: 0 };
    const poll = { readAt: second * 1000, previousAt };
    reading = packetCount === undefined ? undefined : nextReading(reading, counters, poll, '', total);
    previousAt = poll.readAt;
  }
  return [Number(total.packets), reading?.rate?.packetsPerSecond, idlenessOf(reading, 60_000)];
}

// biome-ignore format: a table
test.each<[string, Poll[], unknown[]]>([
  ['was never hit, and is old', [[0, 0n, 60]], [0, 0, 'idle']],
  ['was never hit, and is young', [[0, 0n, 59]], [0, 0, 'unknown']],
  ['was hit before the first poll', [[0, 9n, 900]], [0, undefined, 'unknown']],
  ['has been watched for too short a time', [[0, 9n, 900], [59, 9n, 959]], [0, 0, 'unknown']],
  ['has been watched for long enough', [[0, 9n, 900], [30, 9n, 930], [60, 9n, 960]], [0, 0, 'idle']],
  ['is being hit', [[0, 9n, 900], [10, 29n, 910]], [20, 2, 'hit']],
  ['was hit a little while ago', [[0, 0n, 900], [10, 5n, 910], [50, 5n, 950]], [5, 0, 'hit']],
  ['was hit at some time while nothing polled', [[0, 0n, 900], [1000, 500n, 1900]], [500, 0.5, 'unknown']],
  ['has appeared between two polls', [[0], [10, 8n, 4]], [8, 2, 'hit']],
  ['has started its counters anew', [[0, 90n, 900], [10, 4n, 2]], [4, 2, 'hit']],
  ['has had its counters cleared', [[0, 90n, 900], [100, 0n, 1000]], [0, 0, 'unknown']],
  ['was added again with its counters', [[0, 90n, 900], [10, 100n, 2]], [10, 1, 'hit']],
  ['was added again, perhaps with as many new hits', [[0, 9n, 900], [100, 9n, 1000], [110, 9n, 2]], [0, 0, 'unknown']],
  ['saw the clock of the controller jump', [[0, 9n, 9000], [3600, 9n, 9003]], [0, 0, 'unknown']],
  ['is not counted by its switch', [[0, NOT_COUNTED, 900], [100, NOT_COUNTED, 1000]], [0, undefined, 'unknown']],
])('the packets, the rate and the idleness of a flow that %s', (_, polls, expected) => {
  expect(follow(...polls)).toEqual(expected);
});

test('counters lapse when their poll fails or is overdue, by the pause that polls have really had', () => {
  const clock = new ManualClock();
  const record = new PollRecord({ pauseMs: () => 3000, isOn: () => true }, clock);
  const staleAfter = (ms: number) => {
    clock.advance(ms);
    return record.staleReason('port');
  };
  expect(staleAfter(0)).toMatch('not been polled');
  record.noteRead('port');
  expect([staleAfter(16_000), staleAfter(44_000)]).toEqual([undefined, expect.stringContaining('overdue')]);
  record.noteRead('port');
  expect(staleAfter(100_000)).toBeUndefined();
  record.failing.add('port');
  expect(staleAfter(0)).toMatch('has failed');
});

test('a ranking keeps the highest of more items than it holds', () => {
  const ranking = new Ranking<number>(3, (item) => item);
  for (let index = 0; index < 5000; index++) ranking.add((index * 7919) % 5000);
  expect([ranking.count, ranking.top()]).toEqual([5000, [4999, 4998, 4997]]);
});

test('an alarm is told once, and again when it has ended and returned', () => {
  const told = new ToldEvents();
  const add = (kind: string, ms: number) =>
    told.add({ time: new Date(1e12 + ms).toISOString(), kind, text: 'guarded' });
  expect([add('alarm', 0), add('alarm', 20), add('alarm-ended', 40), add('alarm', 60)]).toEqual([
    true,
    false,
    true,
    true,
  ]);
});
