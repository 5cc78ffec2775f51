// Loads each module of a folder by itself, with flowkeeper and with yanglint, and names every refusal.
// Usage: npm run modules -- FOLDER [FOLDER WITH MORE IMPORTS...]

import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { compareFiles, parseFile } from '../src/yang/compiler/files.js';
import type { ParsedFile } from '../src/yang/compiler/parsed-file.js';
import { YangError } from '../src/yang/compiler/statements.js';
import { loadSchema } from '../src/yang/load.js';

const folders = process.argv.slice(2);

/** The file of each module's newest revision. One that cannot be parsed stands for itself. */
function modulesIn(folder: string): Map<string, string> {
  const modules = new Map<string, string>();
  const parsed: ParsedFile[] = [];
  for (const name of readdirSync(folder, { recursive: true, encoding: 'utf8' }).sort()) {
    const file = join(folder, name);
    try {
      if (name.endsWith('.yang')) parsed.push(parseFile({ file, text: readFileSync(file, 'utf8') }));
    } catch {
      modules.set(basename(name), file);
    }
  }
  for (const { name, statement } of parsed.sort(compareFiles))
    if (statement.keyword === 'module' && !modules.has(name)) modules.set(name, statement.file);
  return modules;
}

function refusalOfYanglint(file: string, ...flags: string[]): string | undefined {
  const { status, stderr, error } = spawnSync(
    'yanglint',
    [...flags, ...folders.flatMap((each) => ['-p', each]), file],
    {
      encoding: 'utf8',
    },
  );
  if (error) throw error;
  return status === 0 ? undefined : (stderr.split('\n').find((line) => line.includes('err')) ?? `status ${status}`);
}

function refusalOfFlowkeeper(file: string): string | undefined {
  try {
    loadSchema([file], folders);
    return undefined;
  } catch (error) {
    if (error instanceof YangError) return error.message;
    throw error;
  }
}

if (!folders[0]) {
  console.error('usage: npm run modules -- FOLDER [FOLDER WITH MORE IMPORTS...]');
  process.exit(2);
}
const modules = modulesIn(folders[0]);
let [accepted, loaded] = [0, 0];
for (const [name, file] of modules) {
  // yanglint accepts an identity as a default only from an implemented module, so the second try implements all
  // modules.
  const theirs = refusalOfYanglint(file) && refusalOfYanglint(file, '-ii');
  const ours = refusalOfFlowkeeper(file);
  if (ours) console.log(`${name}: refused by ${theirs ? 'both' : 'flowkeeper'}: ${ours}`);
  else if (theirs) console.log(`${name}: refused by yanglint: ${theirs}`);
  if (!theirs) accepted++;
  if (!theirs && !ours) loaded++;
}
console.log(`${modules.size} modules; yanglint accepts ${accepted}, and flowkeeper loads ${loaded} of those`);
