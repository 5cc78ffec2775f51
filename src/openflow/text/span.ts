import { quote, suggestion } from '../../common/text.js';

/** A syntax error in a rule's text. */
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

/** What the parser needs from the rule's switch, and what it reports about the rule. */
export interface TextContext {
  hasPort(name: string): boolean;
  portNamed(name: string): number;
  notePort(port: number): void;
  warn(warning: string): void;
}

/** Several times the text of the largest message. */
const MAX_TEXT_LENGTH = 512 * 1024;
const isSeparator = (character: string | undefined): boolean =>
  character === ',' || character === ' ' || character === '\t' || character === '\r' || character === '\n';
const endsKey = (character: string | undefined): boolean =>
  character === ':' || character === '=' || character === '(' || isSeparator(character);

/** Replaces quoted text by a plain word of the same length, so that no search matches inside a port's name. */
export function withQuotesHidden(text: string): string {
  return text.includes('"') ? text.replace(/"(?:[^"\\]|\\.)*"?/gs, ({ length }) => '_'.repeat(length)) : text;
}

/** A part of a rule's text with its position, so that every error can point to it. */
export class Span {
  private constructor(
    private readonly source: string,
    readonly start: number,
    readonly end: number,
    /** Without a context, port names cannot be resolved. */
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

  /** Returns the parts before and after the first separator. The second is undefined if there is none. */
  cut(separator: string): [Span, Span | undefined] {
    const at = withQuotesHidden(this.text).indexOf(separator);
    return at < 0 ? [this, undefined] : [this.slice(0, at), this.slice(at + separator.length)];
  }

  /** Returns the two sides of `->`. */
  arrow(form: string): [Span, Span] {
    const [before, after] = this.cut('->');
    return after ? [before.trim(), after.trim()] : this.expected(form);
  }

  /** Returns every match of a global pattern, ignoring quoted text. */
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
      // The value of `check_pkt_larger(1500)->reg0[0]` continues after the parenthesis.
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

  /** Returns the text's index among the names, ignoring case. */
  oneOf(names: readonly string[]): number {
    const index = names.indexOf(this.text.toLowerCase());
    return index >= 0 ? index : this.expected(`one of ${names.join(', ')}`, names);
  }

  /** Looks the text up in a table of names, ignoring case. */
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

/**
 * Reads each known pair with its reader, and passes other pairs to `other`. If a name occurs twice, the later one wins.
 */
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

/** Joins the parts that are truthy. */
export function joined(parts: readonly unknown[], separator: string = ','): string {
  return parts.filter(Boolean).join(separator);
}

/** Returns the names of the bits that are set. The names start at the lowest bit. */
export function flagNames(names: readonly string[], bits: number): string[] {
  return names.filter((_, bit) => (bits >> bit) & 1);
}

/** The reverse of `flagNames`, for the names that are keys of `given`. */
export function flagBits(names: readonly string[], given: object): number {
  return names.reduce((bits, name, bit) => bits | (Number(name in given) << bit), 0);
}
