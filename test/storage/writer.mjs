// Opens a folder with the built store and makes the commits in a file. It prints a line when each is acknowledged.
import { readFileSync, writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { openLmdbStorage } from '../../dist/storage/lmdb/open.js';

const [data, file] = process.argv.slice(2);
// Whenever the compactor looks, commits have paused, so it runs beside them.
let time = 0;
const clock = { now: () => (time += 60_000), after: () => () => undefined };
const storage = await openLmdbStorage(data, clock, { info: () => undefined, error: console.error });
for (const writes of JSON.parse(readFileSync(file, 'utf8'))) {
  await storage.commit(writes);
  writeSync(1, 'acknowledged\n');
}
while (storage.index.blocksOf('/gone=').length > 0) await sleep(5);
await storage.close();
