import { quote } from '../../common/text.js';
import { MalformedDocument } from '../errors.js';

export type Token = '{' | '}' | '[' | ']' | ',' | ':' | 'string' | 'word' | 'end';

const COMMENT = /(?:\/\/|#)[^\r\n]*|\/\*[\s\S]*?\*\//y;
const WORD = /[\w$.+-]+/y;
const ESCAPE = /\\(?:u([\da-fA-F]{4})|([\s\S]))/g;
const ESCAPES: ReadonlyMap<string, string> = new Map(
  Object.entries({ '"': '"', "'": "'", '\\': '\\', '/': '/', b: '\b', f: '\f', n: '\n', r: '\r', t: '\t' }),
);

const [TAB, NEWLINE, RETURN, SPACE, BACKSLASH] = [...'\t\n\r \\'].map((character) => character.charCodeAt(0));

const ENDLESS = 'a string that ends on its line';
const LONG_STRING = 1000;

function parsed(json: string): string | undefined {
  try {
    return JSON.parse(json);
  } catch {
    return undefined;
  }
}

/**
 * Tokenises JSON as OpenDaylight's clients write it, which includes comments, single quotes and bare words. A number is
 * a word, so its digits are never rounded.
 */
export class JsonScanner {
  /** A string's content, or a word. */
  value: string = '';
  /** Where the latest token starts and ends. */
  start: number = 0;
  end: number = 0;

  constructor(private readonly text: string) {}

  next(): Token {
    const { text } = this;
    this.start = this.end;
    for (
      let code = text.charCodeAt(this.start);
      code === SPACE || code === NEWLINE || code === RETURN || code === TAB;
    ) {
      code = text.charCodeAt(++this.start);
    }
    const character = text[this.start];
    this.end = this.start + 1;
    switch (character) {
      case undefined:
        return 'end';
      case '{':
      case '}':
      case '[':
      case ']':
      case ',':
      case ':':
        return character;
      case '"':
      case "'":
        return this.string();
      case '/':
      case '#':
        return this.afterComments();
      default:
        this.value = this.take(WORD, 'a value');
        return 'word';
    }
  }

  unexpected(expected: string): MalformedDocument {
    const before = this.text.slice(0, this.start);
    const place = `line ${before.split('\n').length}, column ${this.start - before.lastIndexOf('\n')}`;
    const found = this.start >= this.text.length ? 'the end' : quote(this.text.slice(this.start, this.end));
    const problem = `expected ${expected}, found ${found}`;
    return new MalformedDocument(`bad JSON at ${place}: ${problem}`, this.start, `bad JSON: ${problem}`);
  }

  private take(pattern: RegExp, expected: string): string {
    pattern.lastIndex = this.start;
    if (!pattern.test(this.text)) throw this.unexpected(expected);
    this.end = pattern.lastIndex;
    return this.text.slice(this.start, this.end);
  }

  private afterComments(): Token {
    const blanks = /\s*/y;
    do {
      this.take(COMMENT, 'a whole comment');
      this.start = this.end;
      this.take(blanks, 'a value');
      this.start = this.end;
    } while (this.text[this.start] === '/' || this.text[this.start] === '#');
    return this.next();
  }

  private string(): Token {
    const { text, start } = this;
    const mark = text.charCodeAt(start);
    let at = start + 1;
    for (let code = text.charCodeAt(at); code !== mark; code = text.charCodeAt(++at)) {
      if (at >= text.length || code === NEWLINE) throw this.unexpected(ENDLESS);
      if (code === BACKSLASH) return this.escapedString();
    }
    this.end = at + 1;
    this.value = text.slice(start + 1, at);
    return 'string';
  }

  /** A string may hold a whole file, so `JSON.parse` does the work if it is standard JSON. */
  private escapedString(): Token {
    const { text, start } = this;
    let [at, backslashes] = [start, 1];
    while (backslashes % 2 === 1) {
      at = text.indexOf(text[start] as string, at + 1);
      if (at < 0) throw this.unexpected(ENDLESS);
      for (backslashes = 0; text.charCodeAt(at - 1 - backslashes) === BACKSLASH; ) backslashes++;
    }
    const raw = text.slice(start + 1, at);
    const plain = text[start] === '"' && raw.length > LONG_STRING ? parsed(text.slice(start, at + 1)) : undefined;
    if (plain === undefined && raw.includes('\n')) throw this.unexpected(ENDLESS);
    this.end = at + 1;
    this.value = plain ?? raw.replace(ESCAPE, (_, hex?: string, letter?: string) => this.unescape(hex, letter));
    return 'string';
  }

  private unescape(hex: string | undefined, letter: string = ''): string {
    const character = hex === undefined ? ESCAPES.get(letter) : String.fromCharCode(Number.parseInt(hex, 16));
    if (character === undefined) throw this.unexpected(`a string without the escape \\${letter}`);
    return character;
  }
}
