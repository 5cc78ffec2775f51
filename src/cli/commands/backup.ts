import { createWriteStream, renameSync, rmSync } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { Command } from 'commander';
import { applyRecords } from '../../broker/commit/records.js';
import { systemClock } from '../../common/clock.js';
import { messageOf } from '../../common/text.js';
import { loadPlugin } from '../../plugins/load.js';
import { schemaOfPlugins } from '../../plugins/plugin.js';
import { SETTING_NAMES, type SettingName } from '../../settings/settings.js';
import { backupText, parseBackup, writesToRestore } from '../../storage/backup.js';
import { openStore, readStore } from '../../storage/open.js';
import { OvertakenError, StorageError, UnavailableError } from '../../storage/storage.js';
import { withExamples } from '../support/help.js';
import { readText } from '../support/input.js';
import { print } from '../support/output.js';
import { addSettings, type Setup } from '../support/settings.js';

const STORE: readonly SettingName[] = SETTING_NAMES.filter(
  (name) => name === 'data' || (name.startsWith('etcd') && name !== 'etcd-compaction'),
);

async function exportStore({ settings, log }: Setup, file: string): Promise<void> {
  const text = backupText(readStore(settings, systemClock, log));
  if (file === '-') {
    for await (const piece of text) await print(piece);
    return;
  }
  // An export that fails must not destroy the last one.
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
  // What does not fit would stop every member that runs on the store.
  const plugins = await Promise.all(settings.plugin.map(loadPlugin));
  await applyRecords(schemaOfPlugins(plugins), {}, [records]);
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

export function exportCommand(): Command {
  const command = new Command('export').argument('[FILE]', 'where to write it; - is standard output', '-');
  withExamples(command, 'export --data /var/lib/flowkeeper backup.jsonl');
  const setup = addSettings(command, STORE);
  return command.action(async (file: string) => exportStore(await setup(), file));
}

export function importCommand(): Command {
  const command = new Command('import')
    .argument('<FILE>', 'the export; - is standard input')
    .option('--replace', 'go ahead although the store holds other data');
  withExamples(command, 'export --data data | flowkeeper import --etcd http://127.0.0.1:2379 -');
  const setup = addSettings(command, [...STORE, 'plugin']);
  return command.action(async (file: string, { replace = false }: { replace?: boolean }) =>
    importStore(await setup(), file, replace),
  );
}
