import { describe, expect, test } from 'vitest';
import { deferred } from '../../src/common/deferred.js';
import { DataError, ValidationError } from '../../src/index.js';
import { eventually } from '../support/eventually.js';
import { failureOf, memoryStorage, open } from './support.js';

const refuse = (message: string) => () => {
  throw new DataError('invalid-value', message);
};

describe('a listener', () => {
  test('gets what exists, then each change under its wildcard, until it is closed', async () => {
    const { broker, config, put } = await open();
    await put('top/box/outer=a/v', 1);
    const heard: string[] = [];
    const listening = config.listen(broker.root.at('a:top').at('box').each('outer').at('v'), (changes) =>
      heard.push(changes.map(({ path, before, after }) => `${path.keysOf('outer')} ${before} ${after}`).join()),
    );
    await Promise.all([put('top/box/outer=b/v', 2), put('top/x', 1), put('top/box', {})]);
    listening.close();
    await put('top/box/outer=c/v', 3);
    expect(heard).toEqual(['a undefined 1', 'b undefined 2', 'a 1 undefined,b 2 undefined']);
  });

  test('on several subtrees is called once for each commit, with the state of all, beginning with none', async () => {
    const { config, put } = await open();
    const heard = [];
    config.listenAll(['a', 'row/x'], (commit) =>
      heard.push([commit.get('a'), commit.get('row=1/x'), commit.changes('a').length]),
    );
    await config.update((draft) => [draft.put('a', 1), draft.put('row=1/x', 2)]);
    await put('row=1/y', 9);
    await put('row=1/x', 3);
    expect(heard).toEqual([
      [undefined, undefined, 0],
      [1, 2, 1],
      [1, 3, 0],
    ]);
  });

  test('that throws or rejects hears of that, goes on, and harms no one', async () => {
    const { config, put, logged } = await open();
    const [failures, heard] = [[], []];
    config.listen(
      'a',
      async (_, commit) => refuse(`no ${commit.get('a')}`)(),
      (error) => failures.push(error.message),
    );
    config.listen('a', refuse('unheeded'));
    config.listen('a', refuse('twice'), refuse('in the callback'));
    config.listen('a', (_, commit) => heard.push(commit.get('a')));
    await Promise.all([put('a', 1), put('a', 2)]);
    await eventually(() => failures.length === 3);
    expect([failures, heard]).toEqual([
      ['no undefined', 'no 1', 'no 2'],
      [undefined, 1, 2],
    ]);
    expect(new Set(logged)).toEqual(
      new Set(['a change listener of app failed: unheeded', 'a failure callback of app failed: in the callback']),
    );
  });

  test('that is slow holds up no commit, keeps the order, and has a bounded backlog that loses no state', async () => {
    const { config, put } = await open();
    const gate = deferred();
    const heard = [];
    config.listen('top/box/outer=k/v', (changes) => {
      heard.push(...changes.map(({ before, after }) => [before, after]));
      return gate.promise;
    });
    await Promise.all(Array.from({ length: 1500 }, (_, index) => put('top/box/outer=k/v', index + 1)));
    expect(heard).toEqual([]);
    gate.resolve();
    await eventually(() => heard.at(-1)?.[1] === 1500n);
    expect(heard).toHaveLength(1000);
    expect(heard.slice(1).map(([before]) => before)).toEqual(heard.slice(0, -1).map(([, after]) => after));
  });
});

describe('two-phase commit', () => {
  const voter = (events: string[], name: string) => (_, commit) => {
    const note = (phase) => events.push(`${name} ${phase} ${commit.get('a')}`);
    note('prepares');
    return { commit: async () => note('commits'), rollback: async () => note('rolls back') };
  };

  test('asks only those concerned, and finishes each commit before the next is prepared or it is acknowledged', async () => {
    const { config, put, storage } = await open();
    const events = [];
    config.addCommitHandler('a', voter(events, 'one'));
    config.addCommitHandler('top', voter(events, 'other'));
    config.listen('a', (changes) => changes[0] && events.push(`stored ${storage.commits.length}`));
    await Promise.all([put('a', 1), put('a', 2).then(() => events.push('acknowledged'))]);
    expect(events).toEqual([
      'one prepares 1',
      'stored 1',
      'one commits 1',
      'one prepares 2',
      'stored 2',
      'one commits 2',
      'acknowledged',
    ]);
  });

  test('merges every refusal, and rolls back those that agreed', async () => {
    const { config, register, put, json } = await open();
    const events = [];
    config.addCommitHandler('a', voter(events, 'one'));
    config.addValidator('a', refuse('too small'));
    config.addCommitHandler('a', async () => refuse('too odd')());
    register('buggy').config.addValidator('a', () => undefined.length);
    const failure = await failureOf(put('a', 1));
    expect(failure).toBeInstanceOf(ValidationError);
    expect(failure.errors.map(({ message }) => message)).toEqual([
      'too small',
      'too odd',
      expect.stringMatching(/^a validator of buggy failed/),
    ]);
    expect([events, json()]).toEqual([['one prepares 1', 'one rolls back 1'], {}]);
  });

  test('times out, lets the next commit through, and rolls back a late vote', async () => {
    const { config, put, clock, json } = await open();
    const [events, gate] = [[], deferred()];
    config.addCommitHandler('a', voter(events, 'prompt'));
    config.addCommitHandler('a', (...given) => gate.promise.then(() => voter(events, 'late')(...given)));
    const [failure, next] = [failureOf(put('a', 1)), put('top/x', 1)];
    await eventually(() => events.length > 0);
    clock.advance(1000);
    expect(await failure).toMatchObject({
      appTag: 'timeout',
      message: 'a commit handler of app gave no answer within 1 s',
    });
    await next;
    gate.resolve();
    await eventually(() => events.length === 4);
    expect([events, json()]).toEqual([
      ['prompt prepares 1', 'prompt rolls back 1', 'late prepares 1', 'late rolls back 1'],
      { 'a:top': { x: 1 } },
    ]);
  });

  test('rolls back when the store fails, and after a rehearsal', async () => {
    const { config, put, json } = await open({
      ...memoryStorage(),
      commit: () => Promise.reject(new Error('disk full')),
    });
    const events = [];
    config.addCommitHandler('a', voter(events, 'one'));
    await expect(put('a', 1)).rejects.toThrow('nothing was stored: disk full');
    expect((await config.rehearse((draft) => draft.put('a', 2))).get('a')).toBe(2);
    expect([events, json()]).toEqual([
      ['one prepares 1', 'one rolls back 1', 'one prepares 2', 'one rolls back 2'],
      {},
    ]);
  });

  test('a failure in the second phase is logged, and the commit stands', async () => {
    const { config, put, logged } = await open();
    config.addCommitHandler('a', () => ({ commit: refuse('too late') }));
    await put('a', 1);
    expect([await config.read('a'), logged]).toEqual([1, ['the commit by a commit handler of app failed: too late']]);
  });
});

describe('a refresher', () => {
  test('runs for the reads that overlap it, commits nothing, and is repeatable within a transaction', async () => {
    const { operational, json } = await open();
    const asked = [];
    operational.addRefresher('top/box', async (view, requested) =>
      view.put('top/box/outer=n/v', asked.push(String(requested))),
    );
    await operational.read('top/x');
    const transaction = operational.readWrite();
    expect([await transaction.read('top/box/outer=n/v'), await transaction.read('top/box/outer=n/v')]).toEqual([
      1n,
      1n,
    ]);
    transaction.put('top/x', 4);
    const top = await transaction.read('top');
    expect([top.x, top.box.outer.get('n').v, asked]).toEqual([4, 1n, ['/a:top/box/outer=n/v', '/a:top']]);
    await transaction.commit();
    expect([json(operational), await operational.read('top/box/outer=n/v')]).toEqual([{ 'a:top': { x: 4 } }, 3n]);
  });

  test('that fails or hangs fails its own readers only', async () => {
    const { operational, clock } = await open();
    const called = deferred();
    operational.addRefresher('a', refuse('no source'));
    operational.addRefresher('tags', () => new Promise(() => called.resolve()));
    await expect(operational.read('a')).rejects.toThrow('a refresher of app failed: no source');
    const hung = failureOf(operational.read('tags'));
    await called.promise;
    clock.advance(1000);
    expect([(await hung).message, await operational.read('top')]).toEqual([
      expect.stringContaining('gave no answer'),
      undefined,
    ]);
  });
});
