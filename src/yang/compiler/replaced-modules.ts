// Release 0.1.0 lacked some of OpenDaylight's modules, so a plugin may bring its own copy, which then replaces the
// shipped one.

import type { Schema } from '../schema.js';
import type { ParsedFile } from './parsed-file.js';
import { allOf, argumentOf, type Statement } from './statements.js';

export const REPLACEABLE: readonly string[] = [
  'lldp-speaker',
  'opendaylight-table-types',
  'openflowplugin-extension-eric-match',
  'sal-async-config',
  'sal-experimenter-message',
  'sal-experimenter-mp-message',
  'sal-table',
  'statistics-manager-control',
];

const clash = (a: ParsedFile, b: ParsedFile): boolean =>
  a.name === b.name || argumentOf(a.statement, 'namespace') === argumentOf(b.statement, 'namespace');

const importsOf = ({ statement }: ParsedFile, names: readonly string[]): Statement[] =>
  allOf(statement, 'import').filter(({ argument }) => names.includes(argument));

/** Removes a file's imports of the named modules, its augments of them, and the nodes that use their groupings. */
function withoutUsesOf(names: readonly string[], file: ParsedFile): ParsedFile {
  const imports = importsOf(file, names);
  if (imports.length === 0) return file;
  const prefixes = imports.map((link) => argumentOf(link, 'prefix'));
  const refers = ({ argument }: Statement): boolean => prefixes.includes(/^\/?([\w.-]+):/.exec(argument)?.[1]);
  const goes = (each: Statement): boolean =>
    imports.includes(each) || (each.keyword === 'augment' && refers(each)) || allOf(each, 'uses').some(refers);
  const copy = (original: Statement, parent: Statement | undefined): Statement => {
    const children: Statement[] = [];
    const statement = { ...original, parent, children };
    for (const child of original.children) if (!goes(child)) children.push(copy(child, statement));
    return statement;
  };
  return { ...file, statement: copy(file.statement, undefined) };
}

/** Returns the shipped files that remain beside a user's files. */
export function notReplaced(shipped: readonly ParsedFile[], added: readonly ParsedFile[]): ParsedFile[] {
  const replaceable = shipped.filter(({ name }) => REPLACEABLE.includes(name));
  const replaced = replaceable.filter((file) => added.some((other) => clash(file, other))).map(({ name }) => name);
  const dependents = replaceable.filter((file) => importsOf(file, replaced).length > 0).map(({ name }) => name);
  const gone = [...replaced, ...dependents];
  return shipped.filter(({ name }) => !gone.includes(name)).map((file) => withoutUsesOf(gone, file));
}

/** Whether a shipped RPC or notification, given as `module:name`, is gone because its module was replaced. */
export function isReplaced(schema: Schema, member: string): boolean {
  const [module = ''] = member.split(':');
  return REPLACEABLE.includes(module) && !schema.modules.get(module)?.shipped;
}
