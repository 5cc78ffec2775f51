import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { deferred } from '../../src/common/deferred.js';
import { ChainFailedError, OptimisticLockError, ValidationError } from '../../src/index.js';
import { failureOf, memoryStorage, open } from './support.js';

const put = (path, value) => (transaction) => transaction.put(path, value);
const merge = (path, value) => (transaction) => transaction.merge(path, value);
const del = (path) => (transaction) => transaction.delete(path);

/** Runs two transactions that begin on the same state. The second is submitted before the first has ended. */
async function race(kind, path, initial, first, second) {
  const datastore = (await open())[kind];
  if (initial !== undefined) await datastore.update((draft) => draft.put(path, initial));
  const [one, other] = [datastore.writeOnly(), datastore.writeOnly()];
  first(one);
  second(other);
  const [, failure] = await Promise.all([one.commit(), failureOf(other.commit())]);
  return [failure instanceof OptimisticLockError ? 'fails' : (failure ?? 'commits'), await datastore.read(path)];
}

describe.each(['config', 'operational'])('two concurrent transactions on %s', (kind) => {
  describe.each(['a', 'top/x'])('on the leaf %s', (A) => {
    test.each([
      [undefined, put, put, 'fails', 1],
      [undefined, put, merge, 'commits', 2],
      [undefined, merge, put, 'fails', 1],
      [undefined, merge, merge, 'commits', 2],
      [0, put, put, 'fails', 1],
      [0, put, merge, 'commits', 2],
      [0, merge, put, 'fails', 1],
      [0, merge, merge, 'commits', 2],
      [0, del, put, 'fails', undefined],
      [0, del, merge, 'commits', 2],
    ])('row %$', async (initial, first, second, ...result) => {
      expect(await race(kind, A, initial, first(A, 1), second(A, 2))).toEqual(result);
    });
  });

  test.each([
    [undefined, put, put, 'fails', 7],
    [undefined, put, merge, 'commits', 7],
    [7, del, put, 'fails', undefined],
    [7, del, merge, 'commits', 7],
  ])('on a leaf-list item: row %$', async (initial, first, second, ...result) => {
    const item = 'top/items=7';
    expect(await race(kind, item, initial, first(item, 7), second(item, 7))).toEqual(result);
  });

  describe.each([
    ['top', {}],
    ['row=1', { id: 1 }],
  ])('on %s', (TOP, keys) => {
    const [FOO, BAR] = [`${TOP}/x`, `${TOP}/y`];
    const [foo, bar, both] = [{ x: 1 }, { y: 1 }, { x: 1, y: 1 }];
    test.each([
      [undefined, put(TOP, {}), put(TOP, {}), 'fails', {}],
      [undefined, put(TOP, {}), merge(TOP, {}), 'commits', {}],
      [undefined, put(TOP, foo), put(TOP, bar), 'fails', foo],
      [undefined, put(TOP, foo), merge(TOP, bar), 'commits', both],
      [undefined, merge(TOP, foo), put(TOP, bar), 'fails', foo],
      [undefined, merge(TOP, foo), merge(TOP, bar), 'commits', both],
      [{}, put(TOP, foo), put(TOP, bar), 'fails', foo],
      [{}, put(TOP, foo), merge(TOP, bar), 'commits', both],
      [{}, merge(TOP, foo), put(TOP, bar), 'fails', foo],
      [{}, merge(TOP, foo), merge(TOP, bar), 'commits', both],
      [{}, del(TOP), put(TOP, bar), 'fails', undefined],
      [{}, del(TOP), merge(TOP, bar), 'commits', bar],
      [{}, put(FOO, 1), put(BAR, 1), 'commits', both],
      [{}, put(FOO, 1), merge(BAR, 1), 'commits', both],
      [{}, merge(FOO, 1), put(BAR, 1), 'commits', both],
      [{}, merge(FOO, 1), merge(BAR, 1), 'commits', both],
      [{}, del(TOP), put(BAR, 1), 'fails', undefined],
      [{}, del(TOP), merge(BAR, 1), 'fails', undefined],
      [foo, put(FOO, 2), put(BAR, 1), 'commits', { x: 2, y: 1 }],
      [foo, put(FOO, 2), merge(BAR, 1), 'commits', { x: 2, y: 1 }],
      [foo, merge(FOO, 2), put(BAR, 1), 'commits', { x: 2, y: 1 }],
      [foo, merge(FOO, 2), merge(BAR, 1), 'commits', { x: 2, y: 1 }],
      [foo, del(FOO), put(BAR, 1), 'commits', bar],
      [foo, del(FOO), merge(BAR, 1), 'commits', bar],
    ])('row %$', async (initial, first, second, outcome, state) => {
      expect(await race(kind, TOP, initial, first, second)).toEqual([outcome, state && { ...keys, ...state }]);
    });
  });

  test('an edit far below what was deleted does not bring it back', async () => {
    expect(await race(kind, 'top', {}, del('top'), merge('top/box/outer=a/v', 1))).toEqual(['fails', undefined]);
  });

  test('local state: a transaction reads its own writes', async () => {
    const datastore = (await open())[kind];
    await datastore.update((draft) => draft.put('a', 1));
    const transaction = datastore.readWrite();
    const seen = [await transaction.read('a')];
    for (const value of [2, 3]) {
      transaction.put('a', value);
      seen.push(await transaction.read('a'));
    }
    expect([seen, await datastore.read('a')]).toEqual([[1, 2, 3], 1]);
  });

  test('isolation: a reader keeps its snapshot through a commit, and the next one sees that', async () => {
    const datastore = (await open())[kind];
    await datastore.update((draft) => draft.put('a', 1));
    const [reader, writer] = [datastore.readOnly(), datastore.readWrite()];
    expect(await reader.read('a')).toBe(1);
    writer.put('a', 2);
    expect(await writer.read('a')).toBe(2);
    await writer.commit();
    expect([await reader.read('a'), await datastore.readOnly().read('a')]).toEqual([1, 2]);
    expect(() => writer.put('a', 3)).toThrow('already been committed');
  });
});

test('random transactions do what a plain model does', async () => {
  // The model is the set of nodes that exist, by path. Every value here is a leaf or an empty entry.
  const PATHS = ['a', 'row=1', 'row=1/x', 'row=1/y', 'row=2', 'row=2/x'];
  const subtree = (state, path) => [...state].filter(([at]) => at === path || at.startsWith(`${path}/`)).sort();
  const parentOf = (path) => (path.includes('/') ? path.split('/')[0] : undefined);
  const isEntry = (path) => /=\d$/.test(path);
  function edit(state, { operation, path, value }) {
    if (operation === 'create' && state.has(path)) return 'data-exists';
    if (operation === 'delete' && !state.has(path)) return 'data-missing';
    if (operation !== 'merge') for (const [at] of subtree(state, path)) state.delete(at);
    if (operation === 'delete' || operation === 'remove') return undefined;
    if (parentOf(path)) state.set(parentOf(path), true);
    state.set(path, isEntry(path) || value);
    return undefined;
  }
  const clashes = ({ operation, path }, base, latest) =>
    (base.has(parentOf(path)) && !latest.has(parentOf(path))) ||
    (operation !== 'merge' && String(subtree(base, path)) !== String(subtree(latest, path)));
  async function observe(reader) {
    const values = await Promise.all(PATHS.map((path) => reader.read(path)));
    return new Map(
      PATHS.flatMap((path, at) => (values[at] === undefined ? [] : [[path, isEntry(path) || values[at]]])),
    );
  }
  const step = fc.record({
    slot: fc.nat(2),
    operation: fc.constantFrom(
      'replace',
      'replace',
      'merge',
      'create',
      'delete',
      'remove',
      'commit',
      'commit',
      'commit',
    ),
    path: fc.constantFrom(...PATHS),
    value: fc.nat(2),
  });
  const outcomes = new Set();
  await fc.assert(
    fc.asyncProperty(fc.array(step, { maxLength: 60, size: 'max' }), async (steps) => {
      const { config, storage } = await open();
      let latest = new Map();
      const slots = [];
      for (const each of steps) {
        slots[each.slot] ??= { real: config.readWrite(), base: latest, view: new Map(latest), edits: [] };
        const { real, base, view, edits } = slots[each.slot];
        let [expected, actual] = [undefined, undefined];
        if (each.operation === 'commit') {
          const next = new Map(latest);
          expected = edits.some((one) => clashes(one, base, latest))
            ? 'in-use'
            : edits.map((one) => edit(next, one)).find(Boolean);
          actual = await failureOf(real.commit());
          if (!expected) latest = next;
        } else {
          expected = edit(view, each);
          edits.push(each);
          actual = await failureOf(
            (async () => real.apply([{ ...each, value: isEntry(each.path) ? {} : each.value }]))(),
          );
          if (!expected) expect(await observe(real)).toEqual(view);
        }
        expect(actual?.tag ?? actual).toBe(expected);
        outcomes.add(expected);
        if (expected || each.operation === 'commit') slots[each.slot] = undefined;
        expect(await observe(config)).toEqual(latest);
      }
      expect(await observe((await open(storage)).config)).toEqual(latest);
    }),
    { seed: 6, numRuns: 300 },
  );
  expect(outcomes).toEqual(new Set([undefined, 'in-use', 'data-exists', 'data-missing']));
});

describe('a value', () => {
  test('is copied, takes arrays for lists and its keys from the path, and can be written back as it was read', async () => {
    const { broker, config, json } = await open();
    const entry = broker.root.at('a:top').at('box').at('outer', 'k');
    const value = { v: 5, inner: [{ id: 2 }, { id: 1 }] };
    await config.update((draft) => draft.put(entry, value));
    value.inner.pop();
    const read = await config.read(entry);
    await config.update((draft) => draft.put(entry, { ...read, v: read.v + 1n }));
    expect(json()['a:top'].box.outer).toEqual([{ id: 'k', v: '6', inner: [{ id: 1 }, { id: 2 }] }]);
    expect((await config.read(entry)).inner).toBe(read.inner);
  });

  test.each([
    ['top', { x: 256 }, /"x": "256" is not valid/, '/a:top/x'],
    ['top', { itemz: [] }, /did you mean "items"/, '/a:top'],
    ['top', { x: { y: 1 } }, /must be a single value/, '/a:top/x'],
    ['top', { x: null }, /must be a single value, not null/, '/a:top/x'],
    ['top', { items: 3 }, /must be an array/, '/a:top/items'],
    ['top', undefined, /must be an object/, '/a:top'],
    ['top/box', { outer: [{ v: 1 }] }, /lacks its key/, '/a:top/box/outer'],
    ['top/box/outer=a/v', 2 ** 60, /use a bigint/, '/a:top/box/outer=a/v'],
    ['top/strict', {}, /"needed" is required/, '/a:top/strict/needed'],
  ])(
    'that does not fit %s is a validation error, and its transaction commits nothing',
    async (path, value, message, location) => {
      const { config, json } = await open();
      const transaction = config.writeOnly();
      transaction.put('a', 1);
      await failureOf((async () => transaction.put(path, value))());
      const failure = await failureOf(transaction.commit());
      expect(failure).toBeInstanceOf(ValidationError);
      expect([failure.message, failure.location, json()]).toEqual([expect.stringMatching(message), location, {}]);
    },
  );
});

test('an update refuses a plan that awaits, and a place with a wildcard', async () => {
  const { config, json } = await open();
  await expect(config.update(async (draft) => draft.put('a', 1))).rejects.toThrow('must be synchronous');
  await expect(config.update((draft) => draft.put('row/x', 1))).rejects.toThrow('needs its key');
  expect(json()).toEqual({});
});

describe('retry', () => {
  const increment = async (transaction) => transaction.put('a', ((await transaction.read('a')) ?? 0) + 1);

  test('loses no update, and gives up after its attempts', async () => {
    const { config } = await open();
    const failures = await Promise.all([1, 2, 3, 4].map(() => failureOf(config.retry(increment))));
    expect(failures).toEqual([undefined, undefined, undefined, expect.any(OptimisticLockError)]);
    expect(await config.read('a')).toBe(3);
  });

  test('does not repeat what validation has refused', async () => {
    const { config } = await open();
    let runs = 0;
    const failure = await failureOf(config.retry((transaction) => [runs++, transaction.put('top/strict', {})]));
    expect([failure, runs]).toEqual([expect.any(ValidationError), 1]);
  });
});

describe('a chain', () => {
  test('builds on what is submitted and not yet durable, without conflicts', async () => {
    const flush = deferred();
    const { config, json } = await open({ ...memoryStorage(), commit: () => flush.promise });
    const chain = config.createChain();
    const commits = [];
    for (let count = 0; count < 5; count++) {
      const transaction = chain.readWrite();
      expect(() => chain.writeOnly()).toThrow('commit or cancel the open transaction');
      transaction.put('top', { x: ((await transaction.read('top/x')) ?? 0) + 1 });
      commits.push(transaction.commit());
    }
    expect([await chain.readOnly().read('top/x'), json()]).toEqual([5, {}]);
    chain.close();
    flush.resolve();
    await Promise.all(commits);
    expect(json()).toEqual({ 'a:top': { x: 5 } });
    expect(() => chain.readOnly()).toThrow('is closed');
  });

  test('commits nothing after a failure, not even in the same flush', async () => {
    const { config, json } = await open();
    const chain = config.createChain();
    const failures = await Promise.all(
      [put('a', 1), put('top/strict', {}), put('row=1', {})].map((edit) => {
        const transaction = chain.writeOnly();
        edit(transaction);
        return failureOf(transaction.commit());
      }),
    );
    expect(failures).toEqual([undefined, expect.any(ValidationError), expect.any(ChainFailedError)]);
    expect([failures[2].cause, json()]).toEqual([failures[1], { 'a:a': 1 }]);
    expect(() => chain.readWrite()).toThrow(ChainFailedError);
  });

  test('sees the commits of others once its own have ended, and goes on after a cancel', async () => {
    const { config, put: write } = await open();
    const chain = config.createChain();
    await chain.writeOnly().commit();
    chain.writeOnly().cancel();
    await write('a', 9);
    expect(await chain.readWrite().read('a')).toBe(9);
  });
});
