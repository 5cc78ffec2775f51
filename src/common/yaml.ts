import { type ErrorCode, parse, YAMLError } from 'yaml';
import { messageOf } from './text.js';

/** Enough for every flow of a large table to use an anchor, but too few for nested anchors that multiply. */
export const MAX_ALIASES = 1_000_000;

/** Every scalar except null stays a string, so that 64-bit numbers are never rounded. */
export const YAML_OPTIONS = {
  schema: 'failsafe',
  customTags: ['null'] as ['null'],
  logLevel: 'error',
  prettyErrors: false,
} as const;

const QUOTE_IT = 'put the value in quotes if it has ": " or " #" in it';

/** The library's own messages for these errors refer to its grammar or its functions. */
const PROBLEMS: Partial<Record<ErrorCode, string>> = {
  BAD_INDENT: 'this line is not indented like its neighbours, or a bracket before it is not closed',
  BAD_SCALAR_START: 'a value that begins with this character must be in quotes',
  BLOCK_AS_IMPLICIT_KEY: `this line is indented further than its neighbours, or has two names; ${QUOTE_IT}`,
  BLOCK_IN_FLOW: 'a bracket before this is not closed, or a comma is missing',
  DUPLICATE_KEY: 'this name is given twice',
  MULTILINE_IMPLICIT_KEY: 'a name needs ": " after it, with the space',
  MULTIPLE_DOCS: 'it has a second document here, and may have only one',
  TAB_AS_INDENT: 'indent with spaces, not with tabs',
  UNEXPECTED_TOKEN: 'this does not belong here; check the indentation, and the brackets and quotes before it',
};

export function yamlProblem({ code, message }: YAMLError): string {
  if (message.startsWith('Implicit map keys')) return PROBLEMS.MULTILINE_IMPLICIT_KEY as string;
  if (message.startsWith('Missing closing')) return 'a quote is not closed';
  return PROBLEMS[code] ?? message.charAt(0).toLowerCase() + message.slice(1);
}

/** Parses one document, with every mapping as a `Map`. Errors never quote the text, which may hold secrets. */
export function parseYaml(given: string): unknown {
  // The parser does not treat a lone CR as a line end, so a first comment would hide the whole file.
  const text = given.replace(/\r\n?/g, '\n');
  try {
    return parse(text, { ...YAML_OPTIONS, merge: true, mapAsMap: true, maxAliasCount: MAX_ALIASES });
  } catch (error) {
    if (!(error instanceof YAMLError)) throw new Error(messageOf(error).split('\n')[0]);
    const before = text.slice(0, error.pos[0]).split('\n');
    throw new Error(`${yamlProblem(error)} at line ${before.length}, column ${(before.at(-1)?.length ?? 0) + 1}`);
  }
}
