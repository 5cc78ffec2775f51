import { errorAt, type Statement } from './statements.js';

const DOCUMENTATION = 'description reference status';
const DATA = 'container list leaf leaf-list anydata choice uses';
const SCOPE = `typedef grouping ${DATA}`;

/** What each statement may hold. Anything else would go unenforced, so it is refused. */
const ALLOWED: ReadonlyMap<string, readonly string[]> = new Map(
  Object.entries({
    module: `yang-version namespace prefix import organization contact revision extension identity augment rpc notification ${SCOPE}`,
    import: 'prefix revision-date',
    extension: 'argument',
    identity: 'base',
    typedef: 'type default units',
    type: 'range length pattern enum bit base type require-instance',
    enum: 'value',
    bit: 'position',
    pattern: 'error-message',
    grouping: SCOPE,
    container: `presence config ${SCOPE}`,
    list: `key config ${SCOPE}`,
    leaf: 'type default mandatory config units',
    'leaf-list': 'type config units',
    choice: 'case container list leaf leaf-list',
    case: DATA,
    augment: `case ${DATA}`,
    notification: SCOPE,
    rpc: 'input output typedef grouping',
    input: SCOPE,
    output: SCOPE,
  }).map(([keyword, children]) => [keyword, children.split(' ')]),
);

export function checkGrammar(statement: Statement): void {
  const allowed = [...DOCUMENTATION.split(' '), ...(ALLOWED.get(statement.keyword) ?? [])];
  for (const child of statement.children) {
    // An extension statement means what its own module says.
    if (child.keyword.includes(':')) continue;
    if (!allowed.includes(child.keyword)) {
      throw errorAt(child, `"${child.keyword}" is not supported in "${statement.keyword}"`);
    }
    checkGrammar(child);
  }
}

export function isDataStatement(statement: Statement): boolean {
  return statement.keyword === 'case' || DATA.split(' ').includes(statement.keyword);
}
