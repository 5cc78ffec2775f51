import { spawnSync } from 'node:child_process';
import { createWriteStream, renameSync, rmSync } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { Command, Option } from 'commander';
import { applyRecords } from '../../broker/commit/records.js';
import { OLDER_RELEASES, type OlderRelease, recordsForRelease } from '../../cluster/downgrade.js';
import { systemClock } from '../../common/clock.js';
import { messageOf } from '../../common/text.js';
import { loadPlugin } from '../../plugins/load.js';
import { schemaOfPlugins } from '../../plugins/plugin.js';
import { SETTING_NAMES, type SettingName, type Settings } from '../../settings/settings.js';
import { backupText, parseBackup, writesToRestore } from '../../storage/backup.js';
import { sharesOwnersPid } from '../../storage/lmdb/claim.js';
import { openStore, readStore } from '../../storage/open.js';
import {
  OvertakenError,
  type Pages,
  StorageError,
  type StoredRecord,
  UnavailableError,
} from '../../storage/storage.js';
import type { Schema } from '../../yang/schema.js';
import { Exit } from '../support/exit.js';
import { withExamples } from '../support/help.js';
import { readText } from '../support/input.js';
import { print } from '../support/output.js';
import { addSettings, type Setup } from '../support/settings.js';

const STORE: readonly SettingName[] = SETTING_NAMES.filter(
  (name) => name === 'data' || (name.startsWith('etcd') && name !== 'etcd-compaction'),
);

/**
 * Reads the store. If this process has the same id as the folder's controller, as it can in a second container, the
 * whole command runs again in a child process.
 */
async function storedRecords({ settings, log }: Setup): Promise<Pages<StoredRecord>> {
  if (settings.etcd.length === 0 && (await sharesOwnersPid(settings.data))) {
    const { status } = spawnSync(process.execPath, [...process.execArgv, ...process.argv.slice(1)], {
      stdio: 'inherit',
    });
    process.exit(status ?? Exit.FAILED);
  }
  return readStore(settings, systemClock, log);
}

async function schemaOf({ plugin }: Settings): Promise<Schema> {
  return schemaOfPlugins(await Promise.all(plugin.map(loadPlugin)));
}

async function exportStore(setup: Setup, file: string, release: OlderRelease | undefined): Promise<void> {
  const pages = await storedRecords(setup);
  const text = backupText(release ? recordsForRelease(release, pages, setup.log) : pages);
  if (file === '-') {
    for await (const piece of text) await print(piece);
    return;
  }
  // Write to a temporary file, so that a failed export does not destroy the previous one.
  const partial = `${file}.partial`;
  try {
    await pipeline(text, createWriteStream(partial, { mode: 0o600, flush: true }));
    renameSync(partial, file);
  } catch (error) {
    rmSync(partial, { force: true });
    throw error instanceof StorageError ? error : new StorageError(`cannot write ${file}: ${messageOf(error)}`);
  }
}

async function importStore({ settings, log }: Setup, file: string, replace: boolean): Promise<void> {
  const records = parseBackup(await readText(file), file);
  // Validate first: records that do not fit the schema would stop every member that uses the store.
  await applyRecords(await schemaOf(settings), {}, [records]);
  const { storage, close } = await openStore({ ...settings, 'etcd-compaction': 'off' }, systemClock, log);
  try {
    for (;;) {
      await storage.sharing?.awaitTurn();
      const { writes, dropsData } = await writesToRestore(storage, records);
      if (dropsData && !replace)
        throw new StorageError('the store holds other data; --replace drops that, also from the switches');
      try {
        await storage.commit(writes);
        return await print(
          `imported ${records.length} records, of which ${writes.filter(({ value }) => value).length} were new or different\n`,
        );
      } catch (error) {
        if (error instanceof UnavailableError) throw new StorageError(error.message);
        if (!(error instanceof OvertakenError)) throw error;
        storage.sharing?.yieldTurn();
      }
    }
  } finally {
    await close();
  }
}

async function verify(setup: Setup, file: string | undefined): Promise<void> {
  const { settings } = setup;
  const pages = file === undefined ? await storedRecords(setup) : [parseBackup(await readText(file), file)];
  const schema = await schemaOf(settings);
  let count = 0;
  for await (const page of pages) {
    await applyRecords(schema, {}, [page]);
    count += page.length;
  }
  const store =
    settings.etcd.length === 0 ? `data folder ${settings.data}` : `the store under ${settings['etcd-prefix']}`;
  await print(`no damage found in the ${count} records of ${file ?? store}\n`);
}

export function exportCommand(): Command {
  const command = new Command('export')
    .argument('[FILE]', 'where to write it; - is standard output', '-')
    .addOption(
      new Option('--for-release <VERSION>', 'leave out the records that this older release cannot read').choices(
        Object.keys(OLDER_RELEASES),
      ),
    );
  withExamples(command, 'export --data /var/lib/flowkeeper backup.jsonl');
  const setup = addSettings(command, STORE);
  return command.action(async (file: string, { forRelease }: { forRelease?: OlderRelease }) =>
    exportStore(await setup(), file, forRelease),
  );
}

export function importCommand(): Command {
  const command = new Command('import')
    .argument('<FILE>', 'the export; - is standard input')
    .option('--replace', 'go ahead even if the store has other data, and replace that data');
  withExamples(command, 'export --data data | flowkeeper import --etcd http://127.0.0.1:2379 -');
  const setup = addSettings(command, [...STORE, 'plugin']);
  return command.action(async (file: string, { replace = false }: { replace?: boolean }) =>
    importStore(await setup(), file, replace),
  );
}

export function verifyCommand(): Command {
  const command = new Command('verify').argument('[FILE]', 'an export to check instead; - is standard input');
  withExamples(command, 'verify --data /var/lib/flowkeeper', 'verify backup.jsonl');
  const setup = addSettings(command, [...STORE, 'plugin']);
  return command.action(async (file: string | undefined) => verify(await setup(), file));
}
