import { suggestion } from '../../common/text.js';
import { errorAt, type Statement } from './statements.js';

const DOCUMENTATION = ['description', 'reference', 'status'];
const NODES = 'container list leaf leaf-list anydata anyxml choice';
const DATA = `${NODES} uses`;
const SCOPE = `typedef grouping ${DATA}`;
const NESTED = 'action notification';
const BODY = `yang-version import include organization contact revision extension feature identity augment deviation rpc notification ${SCOPE}`;
const CONDITIONS = 'when if-feature';
const NODE = `${CONDITIONS} must config`;
const COUNTS = 'min-elements max-elements';
const ERRORS = 'error-message error-app-tag';

/** The substatements that each statement may have. Any other would not be enforced, so it is refused. */
const ALLOWED: ReadonlyMap<string, readonly string[]> = new Map(
  Object.entries({
    module: `namespace prefix ${BODY}`,
    submodule: `belongs-to ${BODY}`,
    'belongs-to': 'prefix',
    import: 'prefix revision-date',
    include: 'revision-date',
    extension: 'argument',
    argument: 'yin-element',
    feature: 'if-feature',
    identity: 'base if-feature',
    typedef: 'type default units',
    type: 'range length pattern enum bit base type path require-instance fraction-digits',
    enum: 'value if-feature',
    bit: 'position if-feature',
    range: ERRORS,
    length: ERRORS,
    pattern: `modifier ${ERRORS}`,
    must: ERRORS,
    grouping: `${SCOPE} ${NESTED}`,
    uses: `${CONDITIONS} refine augment`,
    refine: `if-feature must presence default config mandatory ${COUNTS}`,
    container: `${NODE} presence ${SCOPE} ${NESTED}`,
    list: `${NODE} ${COUNTS} ordered-by key unique ${SCOPE} ${NESTED}`,
    leaf: `${NODE} type default mandatory units`,
    'leaf-list': `${NODE} ${COUNTS} ordered-by type default units`,
    anydata: `${NODE} mandatory`,
    anyxml: `${NODE} mandatory`,
    choice: `${CONDITIONS} config default mandatory case ${NODES}`,
    case: `${CONDITIONS} ${DATA}`,
    augment: `${CONDITIONS} case ${DATA} ${NESTED}`,
    deviation: 'deviate',
    deviate: `type units default must unique config mandatory ${COUNTS}`,
    notification: `if-feature must ${SCOPE}`,
    rpc: 'if-feature input output typedef grouping',
    action: 'if-feature input output typedef grouping',
    input: `must ${SCOPE}`,
    output: `must ${SCOPE}`,
  }).map(([keyword, children]) => [keyword, [...DOCUMENTATION, ...children.split(' ')]]),
);

const SINGLE =
  `when config mandatory presence key path range length namespace prefix belongs-to input output value position modifier ordered-by require-instance fraction-digits ${COUNTS} ${ERRORS}`.split(
    ' ',
  );

const ARGUMENTS: ReadonlyMap<string, RegExp> = new Map([
  ['yang-version', /^1(?:\.1)?$/],
  ['deviate', /^(?:not-supported|add|replace|delete)$/],
  ['modifier', /^invert-match$/],
  ['ordered-by', /^(?:system|user)$/],
  ['min-elements', /^(?:0|[1-9]\d*)$/],
  ['max-elements', /^(?:unbounded|[1-9]\d*)$/],
  ...`module submodule rpc ${NESTED} case identity feature bit ${NODES}`
    .split(' ')
    .map((keyword): [string, RegExp] => [keyword, /^[A-Za-z_][\w.-]*$/]),
]);

export function allows(keyword: string, child: string): boolean {
  // An extension statement is defined by its own module.
  return child.includes(':') || (ALLOWED.get(keyword) ?? DOCUMENTATION).includes(child);
}

export function isSingle({ keyword }: Statement, parent: Statement): boolean {
  if (keyword === 'default') return !['leaf-list', 'refine', 'deviate'].includes(parent.keyword);
  return keyword === 'type' ? parent.keyword !== 'type' : SINGLE.includes(keyword);
}

export function checkGrammar(statement: Statement): void {
  const { keyword, argument, children } = statement;
  if (ARGUMENTS.get(keyword)?.test(argument) === false)
    throw errorAt(statement, `"${argument}" is not a valid name or value for "${keyword}"`);
  for (const child of children) {
    if (child.keyword.includes(':')) continue;
    if (!allows(keyword, child.keyword)) {
      const hint = suggestion(child.keyword, ALLOWED.get(keyword) ?? []);
      throw errorAt(child, `"${child.keyword}" is not supported in "${keyword}"${hint}`);
    }
    if (isSingle(child, statement) && children.find((other) => other.keyword === child.keyword) !== child)
      throw errorAt(child, `"${child.keyword}" is given twice`);
    checkGrammar(child);
  }
}

const MESSAGES = `rpc ${NESTED}`.split(' ');
const SCHEMA_NODES = [...`case ${DATA}`.split(' '), ...MESSAGES];

export const isMessageStatement = ({ keyword }: Statement): boolean => MESSAGES.includes(keyword);

/** Whether a statement adds to the schema tree. */
export const isNodeStatement = ({ keyword }: Statement): boolean => SCHEMA_NODES.includes(keyword);
