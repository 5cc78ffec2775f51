import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { runNow } from '../../src/common/pausable.js';
import { compileSchema } from '../../src/yang/compiler/compile.js';
import { validateConfig } from '../../src/yang/constraints/validate.js';
import { readJson } from '../../src/yang/encoding/json-reader.js';
import { DataError } from '../../src/yang/errors.js';

/** Wraps bodies in modules named a, b, and so on. Each may refer to those before it. */
function sourcesOf(...bodies: string[]) {
  const names = bodies.map((_, index) => String.fromCharCode(97 + index));
  return bodies.map((body, index) => {
    const name = names[index];
    const imports = names.slice(0, index).map((other) => `import ${other} { prefix ${other}; }`);
    return {
      file: `${name}.yang`,
      text: `module ${name} { yang-version 1.1; namespace "urn:${name}"; prefix ${name}; ${imports.join(' ')}\n${body}\n}`,
    };
  });
}

export const schemaOf = (...bodies: string[]) => compileSchema(sourcesOf(...bodies));

export function folderWith(files: Record<string, string | Buffer>): string {
  const folder = mkdtempSync(join(tmpdir(), 'yang-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  return folder;
}

/** Whether yanglint accepts the modules, and a config document if one is given. */
export function yanglintAccepts(bodies: string[], document?: object | string): boolean {
  const files = Object.fromEntries(sourcesOf(...bodies).map(({ file, text }) => [file, text]));
  if (typeof document === 'string') files['data.xml'] = document;
  else if (document) files['data.json'] = JSON.stringify(document);
  const { status, error } = spawnSync('yanglint', ['-t', 'config', ...Object.keys(files)], { cwd: folderWith(files) });
  if (error) throw error;
  return status === 0;
}

/** Writes such modules into a folder, for a plugin. */
export const modulesWith = (...bodies: string[]): string =>
  folderWith(Object.fromEntries(sourcesOf(...bodies).map(({ file, text }) => [file, text])));

export function faultOf(action: () => unknown): DataError | undefined {
  try {
    action();
    return undefined;
  } catch (error) {
    if (error instanceof DataError) return error;
    throw error;
  }
}

export const configFault = (schema, before, after) => faultOf(() => runNow(validateConfig(schema, before, after)));

export const parse = (schema, document: object | string) =>
  runNow(readJson(schema, schema.root, [], typeof document === 'string' ? document : JSON.stringify(document)));
