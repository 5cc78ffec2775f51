import { expect, test } from 'vitest';
import { CleanupStack } from '../../src/common/cleanup.js';

test('steps run once, from the newest, and go on after one throws or rejects', async () => {
  const ran: string[] = [];
  const cleanups = new CleanupStack();
  cleanups.add(() => ran.push('oldest'));
  cleanups.add(() => Promise.reject(new Error('second failure')));
  const early = cleanups.add(() => ran.push('early'));
  cleanups.add(async () => ran.push(await 'slow'));
  cleanups.add(() => {
    throw new Error('first failure');
  });
  early.close();
  early.close();
  await expect(cleanups.close()).rejects.toThrow('first failure');
  await cleanups.close();
  expect(ran).toEqual(['early', 'slow', 'oldest']);
});

test('steps that return no promise have all run when close returns', () => {
  const ran: number[] = [];
  const cleanups = new CleanupStack();
  for (const step of [1, 2]) cleanups.add(() => ran.push(step));
  void cleanups.close();
  expect(ran).toEqual([2, 1]);
});
