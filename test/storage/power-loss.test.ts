import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readFileSync, realpathSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { fileWith } from '../support/cli.js';
import { temporaryFolder } from '../support/lab.js';
import {
  exported,
  folderOfFormat1,
  openFolder,
  type Records,
  recordsIn,
  sortedText,
  withWrites,
} from '../support/store.js';
import { callsIn, Disk, STRACE_FLAGS } from './disk.js';

const WRITER = fileURLToPath(new URL('writer.mjs', import.meta.url));
const run = promisify(execFile);

/** Noise hardly compresses, so the compactor needs several transactions for one list. */
const noise = (seed: string, bytes: number) =>
  createHash('shake256', { outputLength: bytes }).update(seed).digest('base64');
const puts = (lead: string, count: number, seed: string, bytes: number) =>
  Array.from({ length: count }, (_, index) => ({ key: lead + index, value: noise(seed + index, bytes) }));

const COMMITS = [
  puts('/gone=', 20, 'a', 100),
  puts('/l=', 10, 'b', 60_000),
  [{ key: '/l=3' }, ...puts('/gone=', 20, '', 0).map(({ key }) => ({ key }))],
  [...puts('/l=', 12, 'c', 60_000), { key: '/l=5' }],
  ...[1, 2, 3, 4].map((count) => [...puts('/l=', count, `d${count}`, 100), { key: '/top', value: String(count) }]),
];

const OLD: Records = withWrites({}, puts('/old=', 300, 'e', 100));

/** Cuts a recorded run after each call, and restarts on what is left. Resolves to the number of different outcomes. */
async function replay(root: string, data: string, initial: Records, commits: typeof COMMITS): Promise<number> {
  const [file, trace] = [join(data, 'config.mdb'), join(temporaryFolder(), 'trace')];
  const disk = new Disk(root, data === root ? { [file]: readFileSync(file) } : {});
  await run('strace', [...STRACE_FLAGS, '-o', trace, process.execPath, WRITER, data, fileWith('commits', commits)]);
  const states = [initial];
  for (const writes of commits) states.push(withWrites(states.at(-1), writes));
  const texts = states.map(sortedText);
  const outcomes = new Map<string, number>();
  let toss = 0;
  for (const call of callsIn(readFileSync(trace, 'latin1'))) {
    if (!disk.apply(call)) continue;
    // A crash loses all unflushed data, none of it (as after kill -9), or a random part.
    for (const survives of [() => false, () => true, () => noise(String(toss++), 1) < 'a']) {
      const left = ['config.mdb', 'config.mdb.partial', 'owner.mdb'].flatMap((name) => {
        const bytes = disk.afterCrash(join(data, name), survives);
        return bytes ? [{ name, bytes }] : [];
      });
      const hash = left.reduce((sum, { name, bytes }) => sum.update(name).update(bytes), createHash('sha1'));
      const outcome = hash.digest('hex');
      if (!outcomes.has(outcome)) {
        const folder = temporaryFolder();
        for (const { name, bytes } of left) writeFileSync(join(folder, name), bytes);
        const storage = await openFolder(folder);
        outcomes.set(outcome, texts.indexOf(sortedText(await recordsIn(storage.load()))));
        await storage.commit([{ key: '/next', value: '1' }]);
        await storage.close();
      }
      // The commit in progress may have survived too, but only as a whole.
      expect([disk.acknowledged, disk.acknowledged + 1], `after ${call.name}`).toContain(outcomes.get(outcome));
    }
  }
  expect(disk.acknowledged).toBe(commits.length);
  // The model has missed no write.
  expect(disk.afterCrash(file, () => true).equals(readFileSync(file))).toBe(true);
  return outcomes.size;
}

test('a loss of power at any point of a first start, of commits and of compaction loses nothing acknowledged', async () => {
  const root = realpathSync(temporaryFolder());
  expect(await replay(root, join(root, 'new', 'data'), {}, COMMITS)).toBeGreaterThan(30);
});

test('a migration survives kill -9 and a loss of power at any point', async () => {
  const data = realpathSync(await folderOfFormat1(OLD));
  expect(await replay(data, data, OLD, COMMITS.slice(-2))).toBeGreaterThan(10);
});

test('a migration that is killed just before its rename leaves format 1, which an export does not change', async () => {
  const data = await folderOfFormat1(OLD);
  const file = join(data, 'config.mdb');
  const [bytes, { mode }] = [readFileSync(file), statSync(file)];
  const kill = ['--follow-forks', '--trace=/^rename', '--inject=/^rename:error=EIO:signal=KILL', '-o', '/dev/null'];
  await expect(run('strace', [...kill, process.execPath, WRITER, data, fileWith('commits', [])])).rejects.toMatchObject(
    {
      signal: 'SIGKILL',
    },
  );
  expect(await exported(data)).toEqual(OLD);
  expect(readFileSync(file).equals(bytes)).toBe(true);
  await (await openFolder(data)).close();
  expect([await exported(data), readFileSync(file).equals(bytes), statSync(file).mode]).toEqual([OLD, false, mode]);
});
