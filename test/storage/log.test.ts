import { statSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Log } from '../../src/storage/lmdb/log.js';
import { readLmdbStorage } from '../../src/storage/lmdb/open.js';
import { eventually } from '../support/eventually.js';
import { temporaryFolder } from '../support/lab.js';
import { ManualClock } from '../support/manual-clock.js';
import { exported, openFolder, type Records, recordsIn, sortedText, withWrites } from '../support/store.js';

const QUIET_MS = 5000;

async function opened(data = temporaryFolder()) {
  const clock = new ManualClock();
  const storage = await openFolder(data, clock);
  onTestFinished(() => storage.close());
  const log = storage.index as Log;
  const runs = (lead: string) => new Set(log.blocksOf(lead).map(({ sequence }) => sequence)).size;
  return { data, clock, storage, log, runs };
}

const puts = (lead: string, count: number, value: string, first = 0) =>
  Array.from({ length: count }, (_, index) => ({ key: `${lead}${first + index}`, value }));
const deletions = (lead: string, count: number) => puts(lead, count, '').map(({ key }) => ({ key }));
const KILOBYTE = 'é'.repeat(500);

test('any commits, compactions and restarts leave the last write of each key, in the order of the keys', async () => {
  // Lists within lists, with ids that sort before and after the `/` that leads to them.
  const ids = ['', '1', '1%2F', '1-', '10', '2'];
  const keys = ['/a', '/a-b', '/z', ...ids.flatMap((id) => [`/a/l=${id}`, `/a/l=${id}/m=1`, `/a/l=${id}/m=1/n=${id}`])];
  const value = fc.constantFrom(undefined, undefined, '', '{}', '"ü"', KILOBYTE.repeat(3), KILOBYTE.repeat(300));
  const commit = fc.array(fc.record({ key: fc.constantFrom(...keys), value }), { maxLength: 25, size: 'max' });
  const step = fc.oneof({ arbitrary: commit, weight: 4 }, fc.constantFrom('pause', 'restart'));
  await fc.assert(
    fc.asyncProperty(fc.array(step, { maxLength: 15, size: 'max' }), async (steps) => {
      let store = await opened();
      let expected: Records = {};
      for (const each of steps) {
        if (each === 'pause') store.clock.advance(QUIET_MS);
        else if (each === 'restart') store = await store.storage.close().then(() => opened(store.data));
        else expected = await store.storage.commit(each).then(() => withWrites(expected, each));
        const loaded = await recordsIn(store.storage.load());
        expect(JSON.stringify(Object.entries(loaded)) === sortedText(expected)).toBe(true);
        const leads = Object.keys(expected).map((key) => key.slice(0, key.lastIndexOf('=') + 1));
        expect([...store.log.lists().keys()]).toEqual([...new Set(leads)].sort());
      }
      await store.storage.close();
      expect(sortedText(await exported(store.data)) === sortedText(expected)).toBe(true);
    }),
    { numRuns: 12 },
  );
});

test('a list is compacted once commits have paused, also by the next process, and a deleted one goes', async () => {
  const first = await opened();
  for (let round = 0; round < 10; round++) {
    await first.storage.commit([...puts('/l=', 200, KILOBYTE + round), ...puts('/gone=', 200, KILOBYTE)]);
    first.clock.advance(QUIET_MS - 1);
  }
  await first.storage.commit(deletions('/gone=', 200));
  await first.storage.close();
  const { clock, runs, storage } = await opened(first.data);
  expect([runs('/l='), runs('/gone=')]).toEqual([10, 11]);
  clock.advance(QUIET_MS);
  await eventually(() => runs('/l=') === 1 && runs('/gone=') === 0);
  expect(await recordsIn(storage.load())).toEqual(withWrites({}, puts('/l=', 200, `${KILOBYTE}9`)));
});

test('small commits are merged without writing the large one before them again, and their deletions hold', async () => {
  const { clock, runs, storage, log } = await opened();
  const large = puts('/l=', 3000, KILOBYTE);
  await storage.commit(large);
  const before = log.blocksOf('/l=');
  for (const deletion of deletions('/l=', 5)) await storage.commit([deletion]);
  clock.advance(QUIET_MS);
  await eventually(() => runs('/l=') === 2);
  expect(log.blocksOf('/l=').slice(0, -1)).toEqual(before);
  expect(Object.keys(await recordsIn(storage.load()))).toHaveLength(2995);
});

test('commits that never pause are compacted too, so the file stops growing', async () => {
  const { data, runs, storage } = await opened();
  const sizes = [];
  for (let round = 0; round < 3; round++) {
    for (let count = 0; count < 17; count++) await storage.commit(puts('/l=', 40, KILOBYTE.repeat(100)));
    await eventually(() => runs('/l=') < 17);
    sizes.push(statSync(join(data, 'config.mdb')).size);
  }
  expect(sizes[2]).toBeLessThan(2 * sizes[0]);
});

test('a reader and an export that have begun are not disturbed by commits and compaction', async () => {
  const { data, clock, runs, storage, log } = await opened();
  const [older, newer] = [puts('/l=', 1000, KILOBYTE), puts('/l=', 1500, KILOBYTE, 500)];
  for (const writes of [puts('/a=', 600, '{}'), older, newer]) await storage.commit(writes);
  const reader = log.recordsOf('/l=');
  const pages = readLmdbStorage(data)[Symbol.asyncIterator]();
  const [firstRecord, firstPage] = [reader.next().value, (await pages.next()).value];
  clock.advance(QUIET_MS);
  await eventually(() => runs('/l=') === 1);
  for (let round = 0; round < 5; round++) await storage.commit(puts('/z=', 1000, KILOBYTE));
  expect([firstRecord, ...reader]).toHaveLength(2000);
  expect(firstPage.length + Object.keys(await recordsIn({ [Symbol.asyncIterator]: () => pages })).length).toBe(2600);
});

test('a start unpacks no block to learn which lists have records, though none was compacted', async () => {
  const first = await opened();
  for (const lead of ['/a=', '/b=']) await first.storage.commit(puts(lead, 2000, KILOBYTE));
  await first.storage.commit(deletions('/b=', 10));
  await first.storage.close();
  const reads = vi.spyOn(Log.prototype, 'lastWritesIn');
  onTestFinished(() => reads.mockRestore());
  const { log } = await opened(first.data);
  expect([[...log.lists().keys()], reads.mock.calls.length]).toEqual([['/a=', '/b='], 0]);
});

test('a commit with a key that is too long stores nothing', async () => {
  const { data, storage } = await opened();
  await expect(storage.commit([...puts('/a=', 1, '{}'), ...puts(`/${'x'.repeat(2000)}=`, 1, '{}')])).rejects.toThrow(
    'a key is too long',
  );
  expect(await exported(data)).toEqual({});
});
