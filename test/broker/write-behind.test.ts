import { expect, test } from 'vitest';
import { deferred } from '../../src/common/deferred.js';
import { eventually } from '../support/eventually.js';
import { failureOf, memoryStorage, open } from './support.js';

async function withSlowDisk() {
  const storage = memoryStorage();
  const { commit } = storage;
  const disk = { gate: Promise.resolve() as Promise<unknown> };
  storage.commit = (writes) => disk.gate.then(() => commit(writes));
  const setup = await open(storage);
  const put = (id: number, transient: boolean) =>
    setup.config.update((draft) => draft.put(`row=${id}`, { id }), { transient });
  const visible = () => Object.values(setup.config.root)[0]?.size ?? 0;
  return { ...setup, disk, put, visible, stored: () => [...storage.records.keys()].map((key) => key.at(-1)).join('') };
}

test('a transient commit shows before it is durable, is acknowledged after, and is stored before any later commit', async () => {
  const { disk, put, visible, stored } = await withSlowDisk();
  const flush = deferred();
  disk.gate = flush.promise;
  const acknowledged: number[] = [];
  const writing = [put(1, true).then(() => acknowledged.push(1))];
  await eventually(() => visible() === 1);
  writing.push(put(2, true).then(() => acknowledged.push(2)));
  await eventually(() => visible() === 2);
  writing.push(put(3, false).then(() => acknowledged.push(3)));
  await new Promise(setImmediate);
  expect([visible(), acknowledged, stored()]).toEqual([2, [], '']);
  flush.resolve();
  await Promise.all(writing);
  expect([visible(), acknowledged, stored()]).toEqual([3, [1, 2, 3], '123']);
});

test('after a failed flush nothing more shows early, and what has shown is stored with the next commit', async () => {
  const { disk, put, visible, stored } = await withSlowDisk();
  disk.gate = Promise.reject(new Error('the disk is full'));
  disk.gate.catch(() => undefined);
  expect((await failureOf(put(1, true))).message).toBe(
    'the transient write is in effect, but not stored: the disk is full',
  );
  expect((await failureOf(put(2, true))).message).toBe('nothing was stored: the disk is full');
  expect([visible(), stored()]).toEqual([1, '']);
  disk.gate = Promise.resolve();
  await put(3, true);
  expect([visible(), stored()]).toEqual([2, '13']);
});
