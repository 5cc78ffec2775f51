import { join } from 'node:path';
import fc from 'fast-check';
import { open } from 'lmdb';
import { pino } from 'pino';
import { describe, expect, test } from 'vitest';
import { openBroker } from '../../src/broker/broker.js';
import { OptimisticLockError } from '../../src/broker/transaction.js';
import { deferred } from '../../src/common/deferred.js';
import { openLmdbStorage } from '../../src/storage/lmdb.js';
import { sameData } from '../../src/yang/data.js';
import { formatPath, parsePath } from '../../src/yang/path.js';
import { eventually } from '../support/eventually.js';
import { temporaryFolder } from '../support/lab.js';
import { parse, schemaOf } from '../yang/support.js';

const schema = schemaOf(`container top {
  leaf x { type uint8; } leaf y { type uint8; }
  choice c { leaf left { type uint8; } leaf right { type uint8; } }
  container box { list outer { key id; leaf id { type string; } leaf v { type uint64; } list inner { key id; leaf id { type uint8; } } } }
}`);
const log = pino({ level: 'silent' });
const at = (text: string) => parsePath(schema, `a:top/${text}`);
const put = (text: string, value) => ({ operation: 'replace', path: at(text), value });
const remove = (text: string) => ({ operation: 'remove', path: at(text) });

function memoryStorage() {
  const records = new Map<string, string>();
  const commits: unknown[][] = [];
  return {
    commits,
    async *load() {
      yield [...records].sort(([a], [b]) => (a < b ? -1 : 1)).map(([key, value]) => ({ key, value }));
    },
    async commit(writes) {
      commits.push(writes);
      for (const { key, value } of writes) value === undefined ? records.delete(key) : records.set(key, value);
    },
    close: async () => undefined,
  };
}

const configOn = async (storage = memoryStorage()) => (await openBroker(schema, storage, log)).config;

describe('a commit', () => {
  test('is neither seen nor acknowledged until it is durable, and leaves no trace when storage fails', async () => {
    const flushes: ReturnType<typeof deferred>[] = [];
    const config = await configOn({ ...memoryStorage(), commit: () => flushes[flushes.push(deferred()) - 1].promise });
    const events: string[] = [];
    config.listen(at('x'), ([{ after }]) => events.push(`heard ${after}`));
    const first = config.update(() => [put('x', 1)]).then(() => events.push('acknowledged'));
    await eventually(() => flushes.length === 1);
    expect([await config.read(at('x')), events]).toEqual([undefined, []]);
    flushes[0].resolve();
    await first;
    expect(events).toEqual(['heard 1', 'acknowledged']);

    const second = config.update(() => [put('x', 2)]);
    await eventually(() => flushes.length === 2);
    flushes[1].reject(new Error('disk full'));
    await expect(second).rejects.toThrow('nothing was stored: disk full');
    expect([await config.read(at('x')), events.length]).toEqual([1, 2]);
  });

  test('that is refused does not take down those that share its flush', async () => {
    const storage = memoryStorage();
    const config = await configOn(storage);
    const refused = [put('y', 9), { operation: 'delete', path: at('left') }];
    const outcomes = await Promise.allSettled(
      [[put('x', 1)], refused, [put('right', 2)]].map((edits) => config.update(() => edits)),
    );
    expect(outcomes.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'fulfilled']);
    expect([config.root, storage.commits.length]).toEqual([{ 'a:top': { x: 1, right: 2 } }, 1]);
  });

  test('in one case of a choice removes the other', async () => {
    const config = await configOn();
    await config.update(() => [put('left', 1), put('right', 2)]);
    expect(config.root).toEqual({ 'a:top': { right: 2 } });
  });

  test('stores only the records that it changes', async () => {
    const storage = memoryStorage();
    const config = await configOn(storage);
    await config.update(() => Array.from({ length: 500 }, (_, id) => put(`box/outer=${id}/v`, 1n)));
    await config.update(() => [put('box/outer=7/v', 2n), remove('box/outer=8')]);
    expect(new Set(storage.commits[1])).toEqual(
      new Set([{ key: '/a:top/box/outer=7', value: '{"id":"7","v":"2"}' }, { key: '/a:top/box/outer=8' }]),
    );
  });

  test('always loads back as the same tree', async () => {
    const outer = fc.constantFrom('a', 'a b', 'a/b', 'a=', 'é').map((id) => `box/outer=${encodeURIComponent(id)}`);
    const edit = fc.oneof(
      fc.tuple(outer, fc.bigInt(0n, 2n ** 64n - 1n)).map(([path, value]) => put(`${path}/v`, value)),
      fc.tuple(outer, fc.nat(40)).map(([path, id]) => put(`${path}/inner=${id}`, { id })),
      fc.oneof(outer, fc.constantFrom('', 'box', 'x')).map(remove),
      fc.nat(9).map((value) => put('x', value)),
    );
    await fc.assert(
      fc.asyncProperty(fc.array(fc.array(edit)), async (commits) => {
        const storage = memoryStorage();
        const config = await configOn(storage);
        for (const edits of commits) await config.update(() => edits);
        expect(sameData((await configOn(storage)).root, config.root)).toBe(true);
      }),
      { seed: 1, numRuns: 200 },
    );
  });
});

describe('a transaction', () => {
  test('sees its snapshot and its own edits, and nobody else sees those until the commit', async () => {
    const config = await configOn();
    await config.update(() => [put('x', 1)]);
    const transaction = config.transaction();
    transaction.edit(put('y', 2));
    await config.update(() => [put('x', 3)]);
    expect([transaction.read(at('')), await config.read(at(''))]).toEqual([{ x: 1, y: 2 }, { x: 3 }]);
    await transaction.commit();
    expect(await config.read(at(''))).toEqual({ x: 3, y: 2 });
    expect(() => transaction.edit(put('y', 4))).toThrow('already been committed');
  });

  test.each([
    ['a put over a put', put('x', 2), put('x', 3), true],
    ['a merge over a put', put('x', 2), { ...put('x', 3), operation: 'merge' }, false],
    ['a put over a delete', remove('x'), put('x', 3), true],
    ['a merge into a deleted parent', remove(''), { ...put('y', 3), operation: 'merge' }, true],
    ['puts of different entries', put('box/outer=a/v', 1n), put('box/outer=b/v', 1n), false],
  ])('%s conflicts only where it must', async (_, first, second, conflicts) => {
    const config = await configOn();
    await config.update(() => [put('x', 1)]);
    const [one, other] = [config.transaction(), config.transaction()];
    one.edit(first);
    other.edit(second);
    await one.commit();
    expect(
      await other.commit().then(
        () => false,
        (error) => error instanceof OptimisticLockError || error,
      ),
    ).toBe(conflicts);
  });
});

test('a listener gets what exists, then each change under its pattern, and one that throws harms no other', async () => {
  const config = await configOn();
  await config.update(() => [put('', parse(schema, { top: { box: { outer: [{ id: 'a', v: 1 }] } } })['a:top'])]);
  const heard: string[] = [];
  config.listen([], () => JSON.parse('{'));
  const stop = config.listen([...at('box/outer'), at('box/outer=a/v').at(-1)], (changes) =>
    heard.push(...changes.map(({ path, before, after }) => `${formatPath(path)} ${before} ${after}`)),
  );
  for (const edit of [put('box/outer=b/v', 2n), put('x', 1), remove('box')]) await config.update(() => [edit]);
  stop();
  await config.update(() => [put('box/outer=c/v', 3n)]);
  expect(heard.map((each) => each.replace('/a:top/box/outer=', ''))).toEqual([
    'a/v undefined 1',
    'b/v undefined 2',
    'a/v 1 undefined',
    'b/v 2 undefined',
  ]);
});

describe('the embedded store', () => {
  test('refuses a newer format, and leaves it as it is', async () => {
    const dir = temporaryFolder();
    await (await openLmdbStorage(dir)).close();
    const raw = () => open({ path: join(dir, 'config.mdb'), encoding: 'string', keyEncoding: 'binary' });
    let database = raw();
    expect(database.get(Buffer.from('format-version'))).toBe('1');
    await database.put(Buffer.from('format-version'), '2');
    await database.close();
    await expect(openLmdbStorage(dir)).rejects.toThrow(/has format 2, and this release reads format 1/);
    database = raw();
    expect(database.get(Buffer.from('format-version'))).toBe('2');
    await database.close();
  });

  test('does not open with a record that the schema lacks, rather than drop it', async () => {
    const storage = memoryStorage();
    await storage.commit([{ key: '/gone:top', value: '{"z":1}' }]);
    await expect(configOn(storage)).rejects.toThrow(/stored record \/gone:top does not fit/);
  });
});
