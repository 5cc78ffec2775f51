import { readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { decodeText } from '../common/encoding.js';
import { messageOf } from '../common/text.js';
import { compileSchema } from './compiler/compile.js';
import type { YangSource } from './compiler/modules.js';
import { PROTOCOL_MODULES } from './compiler/protocol-modules.js';
import { YangError } from './errors.js';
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

function filesAt(path: string): string[] {
  if (!reading(path, () => statSync(path)).isDirectory()) return [path];
  // Editors and archivers leave hidden files that bear a module's name.
  const names = reading(path, () => readdirSync(path)).filter(
    (name) => name.endsWith('.yang') && !name.startsWith('.'),
  );
  if (names.length === 0) throw new YangError(`${path}: this folder holds no .yang file`);
  return names.sort().map((name) => join(path, name));
}

function sourcesOf(own: readonly string[], paths: readonly (string | URL)[]): YangSource[] {
  const sources = new Map<string, YangSource>();
  for (const file of [...own, ...paths.flatMap((path) => filesAt(path instanceof URL ? fileURLToPath(path) : path))]) {
    const identity = reading(file, () => realpathSync(file));
    if (sources.has(identity)) continue;
    const text = reading(file, () => decodeText(readFileSync(file)));
    sources.set(identity, own.includes(file) ? { file: basename(file), text, shipped: true } : { file, text });
  }
  return [...PROTOCOL_MODULES, ...sources.values()];
}

/** The modules that ship in the package, and those in `paths`: .yang files, or folders of them. */
export function loadSchema(paths: readonly (string | URL)[] = []): Schema {
  if (paths.length > 0) return compileSchema(sourcesOf(filesAt(DIRECTORY), paths));
  shipped ??= compileSchema(sourcesOf(filesAt(DIRECTORY), []));
  return shipped;
}

/** The modules that ship in the package and some that come as text, without RPCs and notifications, which take most of the time. */
export function dataSchema(texts: readonly YangSource[] = []): Schema {
  return compileSchema([...sourcesOf(filesAt(DIRECTORY), []), ...texts], 'data');
}

/** The modules in `paths`, with only what RESTCONF and flowkeeper's extensions need. */
export function loadMountedSchema(paths: readonly (string | URL)[]): Schema {
  return compileSchema(sourcesOf(EXTENSION_FILES, paths));
}
