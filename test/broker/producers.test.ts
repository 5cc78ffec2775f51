import { describe, expect, test } from 'vitest';
import { ChainFailedError, ClaimError, DataError } from '../../src/index.js';
import { writeJson } from '../../src/yang/encoding/json-writer.js';
import { failureOf, open } from './support.js';

const write = (writer, path, value) => failureOf(writer.update((draft) => draft.put(path, value)));
const claimed = expect.any(ClaimError);

describe('a producer', () => {
  test('alone writes its subtree, and nothing else', async () => {
    const { config, json } = await open();
    const producer = config.createProducer('top/right', 'row');
    expect([await write(producer, 'top/right/v', 1), await write(producer, 'row=1', {})]).toEqual([
      undefined,
      undefined,
    ]);
    expect([
      await write(producer, 'top/x', 1),
      await write(config, 'top/right/v', 2),
      await write(config, 'row=2', {}),
      await write(config, 'top', {}),
      await write(config, 'top/left', 1),
    ]).toEqual(Array(5).fill(claimed));
    expect(await write(config, 'top', { x: 7, right: { v: 1 } })).toBeUndefined();
    expect(json()).toEqual({ 'a:top': { x: 7, right: { v: 1 } }, 'a:row': [{ id: 1 }] });
    for (const overlapping of ['top', 'top/right', 'row=5'])
      expect(() => config.createProducer(overlapping)).toThrow(ClaimError);
  });

  test('keeps its claim after a failure, until it is closed', async () => {
    const { config } = await open();
    const producer = config.createProducer('top');
    const transaction = producer.writeOnly();
    transaction.put('top/strict', {});
    await failureOf(transaction.commit());
    expect(() => producer.writeOnly()).toThrow(ChainFailedError);
    expect(await write(config, 'top/x', 1)).toEqual(claimed);
    producer.close();
    expect(await write(config, 'top/x', 1)).toBeUndefined();
  });

  test('gives part to a child until that is closed, and closes its children with it', async () => {
    const { config } = await open();
    const parent = config.createProducer('top');
    expect(() => parent.createProducer('a')).toThrow(ClaimError);
    const child = parent.createProducer('top/box');
    expect(() => parent.createProducer('top/box/outer=a')).toThrow(ClaimError);
    const tries = async (path, value) => Promise.all([parent, child].map((writer) => write(writer, path, value)));
    expect(await tries('top/box/outer=a/v', 1)).toEqual([claimed, undefined]);
    expect(await tries('top/x', 1)).toEqual([undefined, claimed]);
    child.close();
    expect(await write(parent, 'top/box', {})).toBeUndefined();
    parent.createProducer('top/box');
    parent.close();
    expect(await write(config, 'top/box/outer=b', {})).toBeUndefined();
  });

  test('binds only what is submitted after its claim', async () => {
    const { config } = await open();
    const earlier = write(config, 'a', 1);
    const first = config.createProducer('a');
    const pending = write(first, 'a', 2);
    first.close();
    const second = config.createProducer('a');
    expect(await Promise.all([earlier, pending, write(config, 'a', 3), write(second, 'a', 4)])).toEqual([
      undefined,
      undefined,
      claimed,
      undefined,
    ]);
  });
});

describe('a shard', () => {
  async function attach(datastore, path, data = undefined) {
    const held = [];
    const prepare = ({ path: { steps }, after }) => {
      if (after?.x === 99) throw new DataError('invalid-value', 'not here');
      return {
        commit: () => held.push(after && JSON.parse(String(writeJson(steps.at(-1).node, after, steps[0].node)))),
      };
    };
    const producer = datastore.createProducer(path);
    const registration = producer.attachShard(path, { data, prepare });
    producer.close();
    await registration.ready;
    return { held, registration };
  }

  test('takes what lies under its prefix and under no longer one, and the store takes the rest', async () => {
    const { config, storage, json } = await open();
    const outer = await attach(config, 'top', { y: 1 });
    const inner = await attach(config, 'top/box/outer=a', { v: 1 });
    outer.held.length = 0;
    await config.update((draft) => [
      draft.put('a', 1),
      draft.merge('top', { x: 2, box: { outer: [{ id: 'a', v: 3 }, { id: 'b' }] } }),
    ]);
    await write(config, 'top/box/outer=a/v', 4);
    expect(outer.held).toEqual([{ x: 2, y: 1, box: { outer: [{ id: 'b' }] } }]);
    expect(inner.held).toEqual([
      { id: 'a', v: '3' },
      { id: 'a', v: '4' },
    ]);
    expect([...storage.records.keys()]).toEqual(['/a:a']);

    outer.registration.close();
    await write(config, 'a', 2);
    expect(json()['a:top']).toEqual({ box: { outer: [{ id: 'a', v: '4' }] } });
    inner.registration.close();
    await write(config, 'top/x', 5);
    expect([json(), inner.held.length]).toEqual([{ 'a:a': 2, 'a:top': { x: 5, box: {} } }, 2]);
    expect((await open(storage)).json()).toEqual(json());
  });

  test('that refuses stops the whole transaction', async () => {
    const { config, json } = await open();
    const [first, second] = [await attach(config, 'top'), await attach(config, 'row=1')];
    const transaction = config.writeOnly();
    for (const [path, value] of [
      ['a', 1],
      ['top/x', 1],
      ['row=1/x', 99],
    ])
      transaction.put(path, value);
    await expect(transaction.commit()).rejects.toThrow('not here');
    expect([first.held, second.held, json()]).toEqual([[], [], {}]);
  });

  test('is attached only under a claim, once, and where it hides nothing', async () => {
    const { config, put, json } = await open();
    const shard = { prepare: () => undefined };
    const producer = config.createProducer('top');
    expect(() => producer.attachShard('a', shard)).toThrow(ClaimError);
    expect(() => producer.attachShard('top', {})).toThrow('needs "prepare"');
    producer.createProducer('top/box');
    expect(() => producer.attachShard('top', shard)).toThrow(ClaimError);
    producer.close();

    await put('row=1/x', 1);
    const refused = config.createProducer('row').attachShard('row=1', shard);
    await expect(refused.ready).rejects.toThrow('would hide the data');
    refused.close();
    await expect(attach(config, 'top/strict', {})).rejects.toThrow('"needed" is required');
    await attach(config, 'top/strict');
    await expect(attach(config, 'top/strict')).rejects.toThrow('attached here already');
    expect(json()).toEqual({ 'a:row': [{ id: 1, x: 1 }] });
  });

  test('shows to listeners as its data comes and goes, and as a failure when its source is lost', async () => {
    const { operational } = await open();
    const events = [];
    operational.listen(
      'row',
      (changes) => events.push(...changes.map(({ after }) => after)),
      (error) => events.push(error),
    );
    operational.listen(
      'top',
      () => undefined,
      () => events.push('unconcerned'),
    );
    const { registration } = await attach(operational, 'row=1', { x: 1 });
    registration.fail('link down');
    registration.close();
    await write(operational, 'a', 1);
    expect(events).toEqual([{ id: 1, x: 1 }, 'link down', undefined]);
  });
});
