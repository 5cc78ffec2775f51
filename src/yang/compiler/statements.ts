import { UserError } from '../../common/errors.js';
import { quote } from '../../common/text.js';

/** A module that cannot be loaded. The message starts with its file and line. */
export class YangError extends UserError {}

export interface Statement {
  readonly keyword: string;
  readonly argument: string;
  readonly children: readonly Statement[];
  readonly parent: Statement | undefined;
  readonly file: string;
  readonly line: number;
}

export function errorAt({ file, line }: Pick<Statement, 'file' | 'line'>, message: string): YangError {
  return new YangError(`${file}:${line}: ${message}`);
}

export function allOf(statement: Statement, keyword: string): Statement[] {
  return statement.children.filter((child) => child.keyword === keyword);
}

export function argumentOf(statement: Statement, keyword: string): string | undefined {
  return allOf(statement, keyword)[0]?.argument;
}

export const stepsOf = ({ argument }: Statement): string[] => argument.split('/').map((step) => step.trim());

export function required(statement: Statement, keyword: string): Statement {
  const [found] = allOf(statement, keyword);
  if (!found) throw errorAt(statement, `${statement.keyword} "${statement.argument}" needs a "${keyword}" statement`);
  return found;
}

export function flag(statement: Statement, keyword: string): boolean | undefined {
  const [found] = allOf(statement, keyword);
  if (!found) return undefined;
  if (found.argument !== 'true' && found.argument !== 'false')
    throw errorAt(found, `"${keyword}" must be true or false`);
  return found.argument === 'true';
}

/** Reports a `SyntaxError` in a statement's argument with its file and line. */
export function parsedAt<T>(statement: Statement, parse: (argument: string) => T): T {
  try {
    return parse(statement.argument);
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    throw errorAt(statement, `${statement.keyword} ${quote(statement.argument)}: ${error.message}`);
  }
}

const MAX_DEPTH = 100;
const BLANK = /\s+|\/\/[^\n]*|\/\*[\s\S]*?\*\//y;
const UNQUOTED = /(?:(?!\/\/|\/\*)[^\s;{}"'])+/y;
const QUOTED = /'[^']*'|"[^"\\]*(?:\\[\s\S][^"\\]*)*"/y;
const ESCAPES: Readonly<Record<string, string>> = { n: '\n', t: '\t', '"': '"', '\\': '\\' };

const expandTabs = (text: string): string => text.replaceAll('\t', ' '.repeat(8));

/**
 * Removes the blanks before a line break, and after it the blanks up to the column where the text began (RFC 7950
 * 6.1.3).
 */
function trimLayout(text: string, column: number): string {
  return text.replace(/[ \t]*\n([ \t]*)/g, (_, indent: string) => `\n${expandTabs(indent).slice(column)}`);
}

class StatementParser {
  private offset: number = 0;
  line: number = 1;
  /** YANG 1.0 keeps an unknown escape unchanged, so this error is thrown only once the version is known. */
  badEscape: YangError | undefined;

  constructor(
    private readonly text: string,
    readonly file: string,
  ) {}

  private take(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.offset;
    const found = pattern.exec(this.text)?.[0];
    if (found === undefined) return undefined;
    this.offset += found.length;
    for (let at = found.indexOf('\n'); at >= 0; at = found.indexOf('\n', at + 1)) this.line++;
    return found;
  }

  /** Returns the next character that is neither blank nor in a comment. */
  peek(): string | undefined {
    while (this.take(BLANK) !== undefined);
    return this.text[this.offset];
  }

  private accept(character: string): boolean {
    const found = this.peek() === character;
    if (found) this.offset++;
    return found;
  }

  private quoted(): string {
    this.peek();
    const lead = this.text.slice(this.text.lastIndexOf('\n', this.offset) + 1, this.offset + 1);
    const token = this.take(QUOTED);
    if (token === undefined) throw errorAt(this, 'expected a quoted string with its closing quote');
    if (token.startsWith("'")) return token.slice(1, -1);
    return trimLayout(token.slice(1, -1), expandTabs(lead).length).replace(
      /\\([\s\S])/g,
      (whole, character: string) => {
        const replacement = ESCAPES[character];
        if (replacement === undefined)
          this.badEscape ??= errorAt(this, `"${whole}" is not an escape; use single quotes`);
        return replacement ?? whole;
      },
    );
  }

  private argument(): string {
    const first = this.peek();
    if (first !== '"' && first !== "'") return this.take(UNQUOTED) ?? '';
    let value = this.quoted();
    while (this.accept('+')) value += this.quoted();
    return value;
  }

  statement(parent: Statement | undefined, depth: number): Statement {
    this.peek();
    if (depth > MAX_DEPTH) throw errorAt(this, `statements nest deeper than ${MAX_DEPTH}`);
    const { file, line } = this;
    const keyword = this.take(UNQUOTED);
    if (keyword === undefined) throw errorAt(this, this.peek() ? 'expected a keyword' : 'unexpected end of file');
    const children: Statement[] = [];
    const statement: Statement = { keyword, argument: this.argument(), children, parent, file, line };
    if (this.accept(';')) return statement;
    if (!this.accept('{')) throw errorAt(this, `expected ";" or "{" after "${keyword}"`);
    while (!this.accept('}')) children.push(this.statement(statement, depth + 1));
    return statement;
  }
}

export function parseStatements(text: string, file: string): Statement {
  const parser = new StatementParser(text.replaceAll('\r\n', '\n'), file);
  const top = parser.statement(undefined, 0);
  if (parser.peek() !== undefined) throw errorAt(parser, 'text after the end of the module');
  if (parser.badEscape && argumentOf(top, 'yang-version') === '1.1') throw parser.badEscape;
  return top;
}
