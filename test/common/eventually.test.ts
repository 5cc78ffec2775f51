import { expect, test } from 'vitest';
import { eventually, eventuallyPasses } from '../support/eventually.js';

test.each([undefined, null, false, 0, ''])('a condition that stays %j has not held', async (value) => {
  await expect(eventually(() => value, 10)).rejects.toThrow('the condition stayed');
});

test('a condition is polled until it has a value', async () => {
  const values = [undefined, false, 'ready'];
  expect(await eventually(() => values.shift())).toBe('ready');
});

test('assertions are repeated until they pass, and their last error is the failure', async () => {
  let count = 0;
  await eventuallyPasses(() => expect(++count).toBe(3));
  expect(count).toBe(3);
  await expect(eventuallyPasses(() => expect('a').toBe('b'), 10)).rejects.toThrow("expected 'a' to be 'b'");
});

test('a condition is refused in place of assertions', async () => {
  await expect(eventuallyPasses(() => false)).rejects.toThrow('a condition goes in eventually');
});
