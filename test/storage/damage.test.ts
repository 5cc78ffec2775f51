import { copyFileSync, existsSync, readFileSync, renameSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { open } from 'lmdb';
import { describe, expect, onTestFinished, test } from 'vitest';
import { StorageError } from '../../src/storage/storage.js';
import { commandLine, fileWith } from '../support/cli.js';
import { flow, manyFlows } from '../support/entries.js';
import { Lab, temporaryFolder } from '../support/lab.js';
import { Server } from '../support/server.js';
import { exported, folderOfFormat1, openFolder, type Records, recordsIn, sortedText } from '../support/store.js';

const PAGE = 4096;
const flowkeeper = commandLine('');
const fileIn = (data: string) => join(data, 'config.mdb');

/** These records are enough for LMDB to use branch pages and overflow pages. */
const RECORDS: Records = Object.fromEntries(
  Array.from({ length: 1500 }, (_, index) => [`/l=${Math.min(index, 150)}/m=${index}`, `{"n":${index ** 4}}`]),
);

async function folderOfFormat2(records: Records): Promise<string> {
  const data = temporaryFolder();
  const storage = await openFolder(data);
  const writes = Object.entries(records).map(([key, value]) => ({ key, value }));
  for (const some of [writes.slice(0, 100), writes.slice(100)]) await storage.commit(some);
  await storage.close();
  return data;
}

/** Checks that each file either reads as it was written or is refused. Resolves to the number of refusals. */
async function refusalsOf(files: Iterable<Buffer>, read: (data: string) => Promise<Records>): Promise<number> {
  const expected = sortedText(RECORDS);
  let refusals = 0;
  for (const bytes of files) {
    const data = temporaryFolder();
    writeFileSync(fileIn(data), bytes);
    const outcome = await read(data).then(sortedText, (error) => error);
    if (outcome === expected) continue;
    expect(outcome).toBeInstanceOf(StorageError);
    expect(outcome.message).toMatch(/^data folder .* is damaged: .*"flowkeeper import"/);
    expect(readFileSync(fileIn(data)).equals(bytes)).toBe(true);
    refusals++;
  }
  return refusals;
}

async function started(data: string): Promise<Records> {
  const storage = await openFolder(data);
  return recordsIn(storage.load()).finally(() => storage.close());
}

describe.each([
  ['a start', started],
  ['an export', exported],
])('%s', (_, read) => {
  test.each([
    [1, folderOfFormat1],
    [2, folderOfFormat2],
  ])('refuses a file of format %i that is cut short anywhere, or has lost a page', async (_, folderOf) => {
    const bytes = readFileSync(fileIn(await folderOf(RECORDS)));
    const starts = Array.from({ length: bytes.length / PAGE }, (_, page) => page * PAGE);
    const cut = [100, ...starts].map((length) => bytes.subarray(0, length));
    expect(await refusalsOf(cut, read)).toBe(cut.length);
    const zeroed = starts.map((at) => Buffer.from(bytes).fill(0, at, at + PAGE));
    expect(await refusalsOf(zeroed, read)).toBeGreaterThan(starts.length / 2);
  });
});

test('a flipped bit anywhere in the file is found, or harms no record', async () => {
  const bytes = readFileSync(fileIn(await folderOfFormat2(RECORDS)));
  function* flipped() {
    // The damage covers each page's header, and a sample of the rest.
    for (let at = 2 * PAGE; at < bytes.length; at += at % PAGE < 30 ? 9 : Math.min(997, PAGE - (at % PAGE))) {
      const copy = Buffer.from(bytes);
      copy[at] ^= 1 << (at % 7);
      yield copy;
    }
  }
  expect(await refusalsOf(flipped(), exported)).toBeGreaterThan(30);
});

test("a copy that LMDB's own tools have compacted is not taken for damaged", async () => {
  const [database, copy] = [open({ path: fileIn(await folderOfFormat2(RECORDS)) }), temporaryFolder()];
  await database.backup(fileIn(copy), true);
  await database.close();
  for (let start = 0; start < 3; start++) {
    const storage = await openFolder(copy);
    await storage.commit([{ key: '/absent' }]);
    await storage.close();
  }
  expect(await started(copy)).toEqual(RECORDS);
});

test('the file that only marks the owner is made anew if it is damaged', async () => {
  const data = await folderOfFormat2(RECORDS);
  truncateSync(join(data, 'owner.mdb'), PAGE);
  expect(await started(data)).toEqual(RECORDS);
});

test('serve, export and verify say in one line what is damaged and how to restore it', async () => {
  const server = new Server();
  onTestFinished(() => server.dispose());
  writeFileSync(fileIn(server.dir), readFileSync(fileIn(await folderOfFormat2(RECORDS))).subarray(0, 3 * PAGE));
  const line = `flowkeeper: data folder ${server.dir} is damaged: config.mdb is cut short at 12288 bytes; move it aside, and put back a copy or "flowkeeper import" an export\n`;
  await expect(server.start()).rejects.toThrow('exited with 1');
  expect(server.log).toBe(line);
  for (const command of ['export', 'verify'])
    expect(await flowkeeper(command, '--data', server.dir)).toMatchObject({ code: 1, out: '', err: line });
});

test('verify passes a running store and its export, and finds a changed character in either', async () => {
  const data = temporaryFolder();
  const lab = await Lab.start({ data });
  (await lab.client.putNode(manyFlows(1200))).ok();
  await lab.client.store(flow('marked', 5000));
  const { out } = await flowkeeper('export', '--data', data);
  const passed = {
    code: 0,
    out: expect.stringContaining(`no damage found in the ${out.split('\n').length - 3} records`),
  };
  expect(await flowkeeper('verify', '--data', data)).toMatchObject(passed);
  expect(await flowkeeper('verify', fileWith('backup', out.replaceAll('\n', '\r\n')))).toMatchObject(passed);

  await lab.stop();
  const altered = (text: string) => text.replaceAll('marked', 'masked');
  const failed = { code: 1, err: expect.stringMatching(/is damaged: .* do not match their checksum/) };
  writeFileSync(fileIn(data), altered(readFileSync(fileIn(data), 'latin1')), 'latin1');
  expect(await flowkeeper('verify', '--data', data)).toMatchObject(failed);
  const file = fileWith('backup', altered(out));
  expect(await flowkeeper('verify', file)).toMatchObject(failed);
  expect(await flowkeeper('import', '--data', temporaryFolder(), file)).toMatchObject(failed);
  const unfit = fileWith('backup', '{"flowkeeper-backup":1}\n["/other:top","{}"]\n{"records":1}\n');
  expect(await flowkeeper('verify', unfit)).toMatchObject({ code: 1, err: expect.stringContaining('does not fit') });
});

describe('under a running controller', () => {
  test('a folder that has been moved takes no write until it is back', async () => {
    const [data, aside] = [temporaryFolder(), join(temporaryFolder(), 'aside')];
    const lab = await Lab.start({ data });
    const { client } = lab;
    await client.store(flow('before', 1));
    renameSync(data, aside);
    const refused = await client.putNode([flow('refused', 2)]);
    expect([refused.status, refused.error['error-message']]).toEqual([
      500,
      expect.stringContaining('moved or removed'),
    ]);
    expect(await client.get('/readyz')).toMatchObject({
      status: 503,
      text: 'not ready\nconfig.mdb has been moved or removed\n',
    });
    expect(existsSync(data)).toBe(false);

    renameSync(aside, data);
    expect((await client.get('/readyz')).status).toBe(200);
    await client.store(flow('after', 3));
    await lab.restart({ data });
    expect(Object.keys(await lab.client.entryStatuses())).toEqual(['flow=after', 'flow=before']);
  });

  test.each([
    ['moved or removed', (file: string) => rmSync(file)],
    ['replaced', (file: string, older: string) => renameSync(older, file)],
    ['overwritten', (file: string, older: string) => writeFileSync(file, readFileSync(older), { flag: 'r+' })],
    ['cut short', (file: string) => truncateSync(file, 0)],
  ])('a data file that has been %s takes no write', async (what, disturb) => {
    const data = await folderOfFormat2(RECORDS);
    const older = join(data, 'older');
    copyFileSync(fileIn(data), older);
    const storage = await openFolder(data);
    onTestFinished(() => storage.close());
    await storage.commit([{ key: '/a', value: '1' }]);
    disturb(fileIn(data), older);
    await expect(storage.commit([{ key: '/a', value: '2' }])).rejects.toThrow(`config.mdb has been ${what}`);
    expect(storage.writeFailure).toBe(`config.mdb has been ${what}`);
  });

  test('a list that has not been read yet is refused once the file is cut short', async () => {
    const data = await folderOfFormat2(RECORDS);
    const storage = await openFolder(data);
    onTestFinished(() => storage.close());
    truncateSync(fileIn(data), 2 * PAGE);
    expect(() => [...storage.index.recordsOf('/l=150/m=')]).toThrow('is damaged: config.mdb has been cut short');
  });
});
