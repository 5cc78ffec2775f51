// Writes the types of the shipped modules, which the package exports. They are derived, and so are not committed.

import { writeFileSync } from 'node:fs';
import { loadSchema } from '../src/yang/load.js';
import { asParent, type DataNode, isParent, type Parent } from '../src/yang/schema.js';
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

function outlineOf(node: DataNode): string {
  if (!isParent(node)) return '{}';
  const members = [...node.children.values()].map((child) => `['${child.member}', ${outlineOf(child)}]`);
  return `{ ${node.kind === 'list' ? `key: '${node.keys[0]}', ` : ''}members: new Map<string, Outline>([${members.join(',\n')}]) }`;
}

const nodeAt = (parent: Parent, [member = '', ...rest]: string[]): DataNode => {
  const node = parent.children.get(member) as DataNode;
  return rest.length > 0 ? nodeAt(asParent(node), rest) : node;
};
const entry = (...path: string[]): string =>
  outlineOf(nodeAt(schema.root, ['opendaylight-inventory:nodes', 'node', ...path]));
write(
  'generated-outlines.ts',
  `import type { Outline } from './outline.js';

export const ENTRY_OUTLINES: Readonly<Record<'flow' | 'group' | 'meter', Outline>> = {
  flow: ${entry('table', 'flow')},
  group: ${entry('group')},
  meter: ${entry('meter')},
};
`,
);
