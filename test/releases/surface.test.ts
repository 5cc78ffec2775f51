import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { surfaceOf } from './surface.js';

test('every export, flag, setting, RPC, route and metric of every release is still there', async () => {
  const released = ['0.1.0', '0.2.0'].flatMap((release) =>
    readFileSync(new URL(`${release}/surface.txt`, import.meta.url), 'utf8')
      .trim()
      .split('\n'),
  );
  const present = new Set(await surfaceOf(fileURLToPath(new URL('../..', import.meta.url))));
  expect(released.filter((line) => !present.has(line))).toEqual([]);
}, 300_000);
