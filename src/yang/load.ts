import { readdirSync, readFileSync } from 'node:fs';
import { compileSchema } from './compile.js';
import type { Schema } from './schema.js';

const DIRECTORY = new URL('../../yang/', import.meta.url);

/** Compiles the modules that ship in the package. */
export function loadSchema(): Schema {
  const files = readdirSync(DIRECTORY)
    .filter((file) => file.endsWith('.yang'))
    .sort();
  return compileSchema(files.map((file) => ({ file, text: readFileSync(new URL(file, DIRECTORY), 'utf8') })));
}
