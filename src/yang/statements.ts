import { YangError } from './errors.js';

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

export function required(statement: Statement, keyword: string): Statement {
  const [found] = allOf(statement, keyword);
  if (!found) throw errorAt(statement, `${statement.keyword} "${statement.argument}" needs a "${keyword}" statement`);
  return found;
}

const MAX_DEPTH = 100;
const BLANK = /\s+|\/\/[^\n]*|\/\*[\s\S]*?\*\//y;
const UNQUOTED = /(?:(?!\/\/|\/\*)[^\s;{}"'])+/y;
const QUOTED = /'[^']*'|"[^"\\]*(?:\\[\s\S][^"\\]*)*"/y;
const ESCAPES: Readonly<Record<string, string>> = { n: '\n', t: '\t', '"': '"', '\\': '\\' };

class StatementParser {
  private offset: number = 0;
  line: number = 1;

  constructor(
    private readonly text: string,
    readonly file: string,
  ) {}

  private take(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.offset;
    const found = pattern.exec(this.text)?.[0];
    if (found === undefined) return undefined;
    this.offset += found.length;
    this.line += found.split('\n').length - 1;
    return found;
  }

  /** The next character that is neither blank nor in a comment. */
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
    const token = this.take(QUOTED);
    if (token === undefined) throw errorAt(this, 'expected a quoted string with its closing quote');
    if (token.startsWith("'")) return token.slice(1, -1);
    return token.slice(1, -1).replace(/\\([\s\S])/g, (_, character: string) => {
      const replacement = ESCAPES[character];
      if (replacement === undefined) throw errorAt(this, `"\\${character}" is not an escape; use single quotes`);
      return replacement;
    });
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
  const parser = new StatementParser(text, file);
  const top = parser.statement(undefined, 0);
  if (parser.peek() !== undefined) throw errorAt(parser, 'text after the end of the module');
  return top;
}
