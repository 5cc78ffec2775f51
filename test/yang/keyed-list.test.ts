import fc from 'fast-check';
import { expect, test } from 'vitest';
import { KeyedList } from '../../src/yang/data/keyed-list.js';

const key = fc.nat(300);
const changes = fc.array(fc.tuple(key, fc.boolean()), { maxLength: 400, size: 'max' });

test('any number of changes to a list leaves what a map would have, and its difference is just those changes', () => {
  fc.assert(
    fc.property(fc.uniqueArray(key, { maxLength: 300, size: 'max' }), changes, (keys, edits) => {
      const model = new Map(keys.map((id) => [id, { id }]));
      const before = KeyedList.of(['id'], [...model.values()]);
      const wanted = new Map(edits.map(([id, isKept]) => [id, isKept ? { id } : undefined]));
      const pairs = [...wanted].map(([id, item]) => [model.get(id), item]).filter(([was, is]) => was !== is);
      const after = before.withAll(wanted);
      for (const [id, item] of wanted) item ? model.set(id, item) : model.delete(id);

      const byKey = ([a, b], [c, d]) => (a ?? b).id - (c ?? d).id;
      expect([...after].map(({ id }) => id)).toEqual([...model.keys()].sort((a, b) => a - b));
      expect([...after].every((item) => item === model.get(item.id))).toBe(true);
      expect([before.size, after.with({ id: 301 }).size]).toEqual([keys.length, model.size + 1]);
      expect(KeyedList.diff(before, after).toSorted(byKey)).toEqual(pairs.toSorted(byKey));
      expect(KeyedList.diff(undefined, after)).toHaveLength(model.size);
      expect(KeyedList.diff(after, undefined).map(([, is]) => is)).toEqual(Array(model.size).fill(undefined));
    }),
    { seed: 1, numRuns: 200 },
  );
});
