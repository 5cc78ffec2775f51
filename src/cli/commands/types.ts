import { writeFileSync } from 'node:fs';
import { Command } from 'commander';
import { messageOf } from '../../common/text.js';
import { SettingsError } from '../../settings/settings.js';
import { loadMountedSchema, loadSchema } from '../../yang/load.js';
import { typeScriptOf } from '../../yang/typescript.js';
import { withExamples } from '../support/help.js';
import { print } from '../support/output.js';

async function types(paths: string[], { out, mounted }: { out?: string; mounted?: boolean }): Promise<void> {
  const text = typeScriptOf((mounted ? loadMountedSchema : loadSchema)(paths), 'flowkeeper');
  if (out === undefined) return print(text);
  try {
    writeFileSync(out, text);
  } catch (error) {
    throw new SettingsError(`cannot write ${out}: ${messageOf(error)}`);
  }
}

export function typesCommand(): Command {
  return withExamples(new Command('types'), 'types yang/ --out src/model.ts')
    .argument('[YANG...]', 'YANG files, or folders of them')
    .option('-o, --out <FILE>', 'where to write it (default: standard output)')
    .option('--mounted', "leave out flowkeeper's modules, as for a mounted subsystem")
    .action(types);
}
