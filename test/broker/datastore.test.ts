import { join } from 'node:path';
import fc from 'fast-check';
import { open } from 'lmdb';
import { describe, expect, test } from 'vitest';
import { applyRecords } from '../../src/broker/commit/records.js';
import { deferred } from '../../src/common/deferred.js';
import { sameData } from '../../src/yang/data/data.js';
import { eventually } from '../support/eventually.js';
import { temporaryFolder } from '../support/lab.js';
import { openFolder } from '../support/store.js';
import { memoryStorage, open as openBroker, schema } from './support.js';

const put = (path: string, value) => ({
  operation: 'replace',
  path: path.startsWith('a:') ? path : `a:top/${path}`,
  value,
});
const remove = (path: string) => ({ ...put(path, undefined), operation: 'remove' });
const applying =
  (...edits) =>
  (draft) =>
    draft.apply(edits);
const configOn = async (storage = memoryStorage()) => (await openBroker(storage)).config;

describe('a commit', () => {
  test('is neither seen nor acknowledged until it is durable, and leaves no trace when storage fails', async () => {
    const flushes: ReturnType<typeof deferred>[] = [];
    const config = await configOn({ ...memoryStorage(), commit: () => flushes[flushes.push(deferred()) - 1].promise });
    const events: string[] = [];
    config.listen('top/x', ([change]) => change && events.push(`heard ${change.after}`));
    const first = config.update(applying(put('x', 1))).then(() => events.push('acknowledged'));
    await eventually(() => flushes.length === 1);
    expect([await config.read('top/x'), events]).toEqual([undefined, []]);
    flushes[0].resolve();
    await first;
    expect(events).toEqual(['heard 1', 'acknowledged']);

    const second = config.update(applying(put('x', 2)));
    await eventually(() => flushes.length === 2);
    flushes[1].reject(new Error('disk full'));
    await expect(second).rejects.toThrow('nothing was stored: disk full');
    expect([await config.read('top/x'), events.length]).toEqual([1, 2]);
  });

  test('that is refused does not take down those that share its flush', async () => {
    const storage = memoryStorage();
    const config = await configOn(storage);
    const refused = [put('y', 9), { ...remove('left'), operation: 'delete' }];
    const outcomes = await Promise.allSettled(
      [[put('x', 1)], refused, [put('right/v', 2)]].map((edits) => config.update(applying(...edits))),
    );
    expect(outcomes.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'fulfilled']);
    expect([config.root, storage.commits.length]).toEqual([{ 'a:top': { x: 1, right: { v: 2 } } }, 1]);
  });

  test('in one case of a choice removes the other', async () => {
    const config = await configOn();
    await config.update(applying(put('left', 1), put('right/v', 2)));
    expect(config.root).toEqual({ 'a:top': { right: { v: 2 } } });
  });

  test('stores only the records that it changes', async () => {
    const storage = memoryStorage();
    const config = await configOn(storage);
    await config.update(applying(...Array.from({ length: 500 }, (_, id) => put(`box/outer=${id}/v`, 1n))));
    await config.update(applying(put('box/outer=7/v', 2n), remove('box/outer=8')));
    expect(new Set(storage.commits[1])).toEqual(
      new Set([{ key: '/a:top/box/outer=7', value: '{"id":"7","v":"2"}' }, { key: '/a:top/box/outer=8' }]),
    );
  });

  test('always loads back as the same tree, and gives the same to a member that follows its records', async () => {
    const outer = fc.constantFrom('a', 'a b', 'a/b', 'a=', 'é').map((id) => `box/outer=${encodeURIComponent(id)}`);
    const edit = fc.oneof(
      fc.tuple(outer, fc.bigInt(0n, 2n ** 64n - 1n)).map(([path, value]) => put(`${path}/v`, value)),
      fc.tuple(outer, fc.nat(40)).map(([path, id]) => put(`${path}/inner=${id}`, { id })),
      fc.oneof(outer, fc.constantFrom('', 'box', 'x', 'a:a', 'a:tags=t')).map(remove),
      fc.tuple(fc.constantFrom('x', 'a:a'), fc.nat(9)).map(([path, value]) => put(path, value)),
      fc.constantFrom('t', 'u').map((tag) => put(`a:tags=${tag}`, tag)),
    );
    await fc.assert(
      fc.asyncProperty(fc.array(fc.array(edit)), fc.integer({ min: 1, max: 3 }), async (commits, stride) => {
        const storage = memoryStorage();
        const config = await configOn(storage);
        for (const edits of commits) await config.update(applying(...edits));
        expect(sameData((await configOn(storage)).root, config.root)).toBe(true);
        let followed = {};
        for (let at = 0; at < storage.commits.length; at += stride)
          followed = await applyRecords(schema, followed, storage.commits.slice(at, at + stride));
        expect(sameData(followed, config.root)).toBe(true);
      }),
      { seed: 1, numRuns: 200 },
    );
  });
});

describe('the embedded store', () => {
  test('refuses a newer format, and leaves it as it is', async () => {
    const dir = temporaryFolder();
    await (await openFolder(dir)).close();
    const raw = () => open({ path: join(dir, 'config.mdb'), encoding: 'string', keyEncoding: 'binary' });
    let database = raw();
    expect(database.get(Buffer.from('format-version'))).toBe('2');
    await database.put(Buffer.from('format-version'), '3');
    await database.close();
    await expect(openFolder(dir)).rejects.toThrow(/has format 3, and this release reads format 2/);
    database = raw();
    expect(database.get(Buffer.from('format-version'))).toBe('3');
    await database.close();
  });

  test('does not open with a record that the schema lacks, rather than drop it', async () => {
    const storage = memoryStorage();
    await storage.commit([{ key: '/gone:top', value: '{"z":1}' }]);
    await expect(configOn(storage)).rejects.toThrow(/stored record \/gone:top does not fit/);
  });
});
