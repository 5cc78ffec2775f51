import { readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { decodeText } from '../common/encoding.js';
import { messageOf } from '../common/text.js';
import { compileSchema } from './compiler/compile.js';
import type { SearchPath, YangSource } from './compiler/files.js';
import { PROTOCOL_MODULES } from './compiler/protocol-modules.js';
import { YangError } from './compiler/statements.js';
import type { Schema } from './schema.js';

const DIRECTORY = fileURLToPath(new URL('../../yang/', import.meta.url));
const EXTENSION_FILES = ['flowkeeper-extensions.yang', 'yang-ext.yang'].map((name) => join(DIRECTORY, name));

let shipped: Schema | undefined;

function reading<T>(path: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    const isAbsent = (error as NodeJS.ErrnoException).code === 'ENOENT';
    throw new YangError(
      `${path}: cannot read YANG from here: ${isAbsent ? 'no such file or folder' : messageOf(error)}`,
    );
  }
}

type Paths = readonly (string | URL)[];

const fileOf = (path: string | URL): string => (path instanceof URL ? fileURLToPath(path) : path);
const textOf = (file: string): string => reading(file, () => decodeText(readFileSync(file)));

function filesAt(path: string): string[] {
  if (!reading(path, () => statSync(path)).isDirectory()) return [path];
  // Editors and archivers leave hidden files with a module's name.
  const names = reading(path, () => readdirSync(path)).filter(
    (name) => name.endsWith('.yang') && !name.startsWith('.'),
  );
  if (names.length === 0) throw new YangError(`${path}: this folder holds no .yang file`);
  return names.sort().map((name) => join(path, name));
}

function sourcesOf(own: readonly string[], paths: Paths): YangSource[] {
  const sources = new Map<string, YangSource>();
  for (const file of [...own, ...paths.flatMap((path) => filesAt(fileOf(path)))]) {
    const identity = reading(file, () => realpathSync(file));
    if (sources.has(identity)) continue;
    const text = textOf(file);
    sources.set(identity, own.includes(file) ? { file: basename(file), text, shipped: true } : { file, text });
  }
  return [...PROTOCOL_MODULES, ...sources.values()];
}

/** Searches beside the loaded files, and at any depth of `yangPath`, for the file names of RFC 7950 5.2. */
function searchPath(paths: Paths, yangPath: Paths): SearchPath {
  const filesIn = (folder: string, recursive: boolean): string[] =>
    reading(folder, () => readdirSync(folder, { recursive, encoding: 'utf8' }))
      .sort()
      .map((name) => join(folder, name));
  const below = yangPath.flatMap((folder) => filesIn(fileOf(folder), true));
  return (name) => {
    const beside = new Set(paths.flatMap((path) => filesAt(fileOf(path))).map((file) => dirname(file)));
    return [...[...beside].flatMap((folder) => filesIn(folder, false)), ...below]
      .filter((file) => basename(file).replace(/@[\d-]+(?=\.yang$)/, '') === `${name}.yang`)
      .map((file) => ({ file, text: textOf(file) }));
  };
}

/** Compiles the shipped modules and those in `paths`, which are .yang files or folders. */
export function loadSchema(paths: Paths = [], yangPath: Paths = []): Schema {
  if (paths.length > 0) return compileSchema(sourcesOf(filesAt(DIRECTORY), paths), searchPath(paths, yangPath));
  shipped ??= compileSchema(sourcesOf(filesAt(DIRECTORY), []));
  return shipped;
}

/** Compiles the shipped modules and some that are given as text. */
export function schemaWith(texts: readonly YangSource[], search: SearchPath): Schema {
  return compileSchema([...sourcesOf(filesAt(DIRECTORY), []), ...texts], search);
}

/** Compiles the modules in `paths`, plus only what RESTCONF and flowkeeper's extensions need. */
export function loadMountedSchema(paths: Paths): Schema {
  return compileSchema(sourcesOf(EXTENSION_FILES, paths), searchPath(paths, []));
}
