import fc from 'fast-check';
import { expect, test } from 'vitest';
import { hasPerfectMatching } from '../../src/common/matching.js';

const byTryingAll = ([first, ...rest]: number[][], free: number[]): boolean =>
  first
    ? free.some(
        (each) =>
          first.includes(each) &&
          byTryingAll(
            rest,
            free.filter((other) => other !== each),
          ),
      )
    : free.length === 0;

test('a matching is found exactly when some order pairs everything', () => {
  const right = [0, 1, 2, 3, 4];
  fc.assert(
    fc.property(fc.array(fc.subarray(right), { minLength: 4, maxLength: 6 }), (left) => {
      expect(hasPerfectMatching(left, right, (a, b) => a.includes(b))).toBe(byTryingAll(left, right));
    }),
    { seed: 1, numRuns: 2000 },
  );
});
