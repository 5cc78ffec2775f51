// Writes the types of the shipped modules, which the package exports. They are derived, and so are not committed.

import { writeFileSync } from 'node:fs';
import { loadSchema } from '../src/yang/load.js';
import { isParent, type Parent } from '../src/yang/schema.js';
import { typeScriptOf } from '../src/yang/typescript.js';

const schema = loadSchema();
const write = (name: string, text: string): void =>
  writeFileSync(new URL(`../src/model/${name}`, import.meta.url), text);

function namesIn({ children }: Parent): string[] {
  return [...children.values()].flatMap((node) => [node.member, ...(isParent(node) ? namesIn(node) : [])]);
}

const names = new Set([schema.root, ...schema.rpcs.values(), ...schema.notifications.values()].flatMap(namesIn));
write('generated.ts', typeScriptOf(schema, '../yang/data/typed-path.js'));
write('generated-names.ts', `export type MemberName =\n${Array.from(names, (name) => `  | '${name}'`).join('\n')};\n`);
