import { readdirSync, readFileSync } from 'node:fs';
import { compileSchema } from './compile.js';
import { PROTOCOL_MODULES } from './protocol-modules.js';
import type { Schema } from './schema.js';

const DIRECTORY = new URL('../../yang/', import.meta.url);

let shipped: Schema | undefined;

/** The modules that ship in the package. */
export const loadMountedSchema = (_: readonly (string | URL)[]): Schema => loadSchema();
export function loadSchema(_: readonly (string | URL)[] = []): Schema {
  shipped ??= compileShipped();
  return shipped;
}

function compileShipped(): Schema {
  const files = readdirSync(DIRECTORY)
    .filter((file) => file.endsWith('.yang'))
    .sort();
  return compileSchema([
    ...PROTOCOL_MODULES,
    ...files.map((file) => ({ file, text: readFileSync(new URL(file, DIRECTORY), 'utf8') })),
  ]);
}
