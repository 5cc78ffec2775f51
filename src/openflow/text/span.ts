import { quote, suggestion } from '../../common/text.js';

/** Text that is not a rule. */
export class TextError extends Error {
  constructor(
    /** Counted from 0. */
    readonly position: number,
    readonly problem: string,
  ) {
    super(`at character ${position + 1}: ${problem}`);
  }
}

/** `key`, `key=value`, `key:value` or `key(value)`. */
export interface Pair {
  readonly key: Span;
  readonly value: Span;
}

/** What reading a rule asks of the switch that it is for, and tells of the rule. */
export interface TextContext {
  hasPort(name: string): boolean;
  portNamed(name: string): number;
  notePort(port: number): void;
  warn(warning: string): void;
}

/** Several times what the largest message takes to write. */
const MAX_TEXT_LENGTH = 512 * 1024;
const isSeparator = (character: string | undefined): boolean =>
  character === ',' || character === ' ' || character === '\t' || character === '\r' || character === '\n';
const endsKey = (character: string | undefined): boolean =>
  character === ':' || character === '=' || character === '(' || isSeparator(character);

/** The text at its own length, with what is in quotes made one plain word, so that no search finds a port's name. */
export function withQuotesHidden(text: string): string {
  return text.includes('"') ? text.replace(/"(?:[^"\\]|\\.)*"?/gs, ({ length }) => '_'.repeat(length)) : text;
}

/** A part of a rule's text that knows where it stands, so that any complaint has a position. */
export class Span {
  private constructor(
    private readonly source: string,
    readonly start: number,
    readonly end: number,
    /** Without it no port has a name. */
    readonly context: TextContext | undefined,
  ) {}

  static of(text: string, context?: TextContext): Span {
    if (text.length > MAX_TEXT_LENGTH)
      throw new TextError(MAX_TEXT_LENGTH, `the text is limited to ${MAX_TEXT_LENGTH} characters`);
    return new Span(text, 0, text.length, context);
  }

  get text(): string {
    return this.source.slice(this.start, this.end);
  }

  get isEmpty(): boolean {
    return this.start === this.end;
  }

  slice(from: number, to: number = this.end - this.start): Span {
    return this.between(this.start + from, this.start + to);
  }

  trim(): Span {
    const { text } = this;
    if (text.trim().length === text.length) return this;
    const from = text.length - text.trimStart().length;
    return this.slice(from, Math.max(from, text.trimEnd().length));
  }

  /** What stands before the first separator, and what after it if there is one. */
  cut(separator: string): [Span, Span | undefined] {
    const at = withQuotesHidden(this.text).indexOf(separator);
    return at < 0 ? [this, undefined] : [this.slice(0, at), this.slice(at + separator.length)];
  }

  /** The two sides of `->`. */
  arrow(form: string): [Span, Span] {
    const [before, after] = this.cut('->');
    return after ? [before.trim(), after.trim()] : this.expected(form);
  }

  /** Every match of a global pattern, which sees nothing of what is in quotes. */
  words(pattern: RegExp = /[^\s,]+/g): Span[] {
    const found = withQuotesHidden(this.text).matchAll(pattern);
    return Array.from(found, ({ index, 0: word }) => this.slice(index, index + word.length));
  }

  /** Splits as `ovs-ofctl` does: at commas and white space, but not inside parentheses or quotes. */
  pairs(): Pair[] {
    const pairs: Pair[] = [];
    for (let at = this.start; at < this.end; at++) {
      if (isSeparator(this.source[at])) continue;
      const keyStart = at;
      if (this.source[at] === '"') at = this.closingQuote(at);
      while (at < this.end && !endsKey(this.source[at])) at++;
      const key = this.between(keyStart, at);
      const delimiter = at < this.end ? this.source.charAt(at) : ' ';
      const valueStart = isSeparator(delimiter) ? at : at + 1;
      if (delimiter === '(') at = this.closing(at);
      // The value of `check_pkt_larger(1500)->reg0[0]` goes on behind the parenthesis.
      if (delimiter !== '(' || this.source.startsWith(')->', at)) at = this.endOfValue(at);
      pairs.push({ key, value: this.between(valueStart, Math.max(valueStart, at)) });
    }
    return pairs;
  }

  fail(problem: string): never {
    throw new TextError(this.start, problem);
  }

  expected(what: string, names: readonly string[] = []): never {
    const { text } = this;
    const hint = /\w/.test(text)
      ? suggestion(names.includes(text.toLowerCase()) ? text.toLowerCase() : text, names)
      : '';
    return this.fail(`expected ${what}, but found ${text ? quote(text) + hint : 'nothing'}`);
  }

  /** Its place among the names, in any letter case. */
  oneOf(names: readonly string[]): number {
    const index = names.indexOf(this.text.toLowerCase());
    return index >= 0 ? index : this.expected(`one of ${names.join(', ')}`, names);
  }

  /** Its value in a table of names, in any letter case. */
  lookUp<T>(table: Readonly<Record<string, T>>): T {
    return Object.values(table)[this.oneOf(Object.keys(table))] as T;
  }

  private between(start: number, end: number): Span {
    return new Span(this.source, start, end, this.context);
  }

  private closing(opening: number): number {
    let depth = 0;
    for (let at = opening; at < this.end; at++) {
      if (this.source[at] === '"') at = this.closingQuote(at);
      else if (this.source[at] === '(') depth++;
      else if (this.source[at] === ')' && --depth === 0) return at;
    }
    throw new TextError(opening, 'expected a ")" for this "("');
  }

  private closingQuote(opening: number): number {
    for (let at = opening + 1; at < this.end; at += this.source[at] === '\\' ? 2 : 1)
      if (this.source[at] === '"') return at;
    throw new TextError(opening, 'expected the end of these quotes');
  }

  private endOfValue(from: number): number {
    let at = from;
    for (; at < this.end && !isSeparator(this.source[at]); at++)
      if (this.source[at] === '(') at = this.closing(at);
      else if (this.source[at] === '"') at = this.closingQuote(at);
    return at;
  }
}

type Readers = Readonly<Record<string, (value: Span, key: Span) => unknown>>;
type Arguments<R extends Readers> = { [Name in keyof R]?: ReturnType<R[Name]> };

/** Reads each named pair by its reader, and hands any other to `other`. Of two with one name the later counts. */
export function readArguments<R extends Readers>(span: Span, readers: R, other?: (pair: Pair) => void): Arguments<R> {
  const values: Record<string, unknown> = {};
  for (const pair of span.pairs()) {
    const name = pair.key.text;
    if (Object.hasOwn(readers, name)) values[name] = readers[name]?.(pair.value, pair.key);
    else if (other) other(pair);
    else pair.key.expected(`one of ${Object.keys(readers).join(', ')}`, Object.keys(readers));
  }
  return values as Arguments<R>;
}

/** The reader of a word that takes no value. */
export function flag(value: Span): true {
  return value.isEmpty || value.expected('no value here');
}

/** Joins the parts that are there. */
export function joined(parts: readonly unknown[], separator: string = ','): string {
  return parts.filter(Boolean).join(separator);
}

/** The names of the bits that are set. The names start at the lowest bit. */
export function flagNames(names: readonly string[], bits: number): string[] {
  return names.filter((_, bit) => (bits >> bit) & 1);
}

/** The reverse, for the names that are among some arguments. */
export function flagBits(names: readonly string[], given: object): number {
  return names.reduce((bits, name, bit) => bits | (Number(name in given) << bit), 0);
}
