// Reads a line byte by byte, without creating strings or bigints. Each reader accepts only the plainest spelling of its
// value, and returns false for any other, valid or not.

/** Longer than nearly every real flow, but short enough that no single word can overflow a message. */
const MAX_LINE_LENGTH = 16 * 1024;
const MAX_UTF8_BYTES = 3;
/** A double holds this many decimal digits exactly. */
const MAX_DECIMAL_DIGITS = 15;
const NOT_A_DIGIT = 16;
/** In the usual spelling of an IPv6 address, `::` stands for at least two groups. */
const MAX_BYTES_BESIDE_GAP = 12;

const codeOf = (character: string): number => character.charCodeAt(0);
const SPACE = codeOf(' ');
const QUOTE = codeOf('"');
const OPENING = codeOf('(');
const CLOSING = codeOf(')');
const DOT = codeOf('.');
const COLON = codeOf(':');

const tableOf = (entry: (character: string) => number | boolean): Uint8Array =>
  Uint8Array.from({ length: 256 }, (_, code) => Number(entry(String.fromCharCode(code))));
const IS_SEPARATOR = tableOf((character) => ', \t\r\n'.includes(character));
const IS_IN_NAME = tableOf((character) => /\w/.test(character));
const DIGITS = tableOf((character) => (/[\da-f]/i.test(character) ? Number.parseInt(character, 16) : NOT_A_DIGIT));

export class Scanner {
  /** A space is appended to the line, so that every word ends with a separator. */
  private readonly bytes: Buffer = Buffer.alloc(MAX_UTF8_BYTES * MAX_LINE_LENGTH + 1);
  private end: number = 0;
  at: number = 0;
  /** The hash of what `skipName` or `skipWord` passed last. */
  hash: number = 0;

  /** Returns false for a line that is too long or not all ASCII. */
  load(line: string): boolean {
    if (line.length > MAX_LINE_LENGTH) return false;
    this.at = 0;
    this.end = this.bytes.write(line);
    this.bytes[this.end] = SPACE;
    return this.end === line.length;
  }

  get isAtWordEnd(): boolean {
    return IS_SEPARATOR[this.code(this.at)] === 1;
  }

  /** Moves to the next word, if there is one. */
  findWord(): boolean {
    while (this.at < this.end && this.isAtWordEnd) this.at++;
    return this.at < this.end;
  }

  /** Moves past `text`, which has no spaces, if it comes next. */
  take(text: string): boolean {
    if (!this.has(text, this.at)) return false;
    this.at += text.length;
    return true;
  }

  /** Moves past the next occurrence of `text` within the current word. */
  takeThrough(text: string): boolean {
    const first = text.charCodeAt(0);
    for (let at = this.at; IS_SEPARATOR[this.code(at)] === 0; at++) {
      if (this.code(at) !== first || !this.has(text, at)) continue;
      this.at = at + text.length;
      return true;
    }
    return false;
  }

  skipName(): void {
    let { at } = this;
    let hash = 0;
    for (let code = this.code(at); IS_IN_NAME[code] === 1; code = this.code(++at))
      hash = (Math.imul(hash, 31) + code) | 0;
    this.at = at;
    this.hash = hash;
  }

  /** Moves to the next separator outside parentheses. Returns false at a quote or at unbalanced parentheses. */
  skipWord(): boolean {
    let { at } = this;
    let hash = 0;
    let depth = 0;
    for (; at < this.end; at++) {
      const code = this.code(at);
      if (code === OPENING) depth++;
      else if (code === QUOTE || (code === CLOSING && --depth < 0)) return false;
      else if (depth === 0 && IS_SEPARATOR[code] === 1) break;
      hash = (Math.imul(hash, 31) + code) | 0;
    }
    this.at = at;
    this.hash = hash;
    return depth === 0;
  }

  /** Whether exactly `text` lies between `start` and the current position. */
  hasPassed(text: string, start: number): boolean {
    return text.length === this.at - start && this.has(text, start);
  }

  /** Returns a copy, which does not keep the line in memory. */
  textSince(start: number): string {
    return this.bytes.toString('latin1', start, this.at);
  }

  /**
   * Returns -1 unless there is a number up to `most` without a leading zero, which would make it octal in some places.
   */
  decimal(most: number = Number.MAX_SAFE_INTEGER): number {
    const start = this.at;
    const value = this.digits(10, MAX_DECIMAL_DIGITS);
    return value > most || (this.at - start > 1 && this.digit(start) === 0) ? -1 : value;
  }

  /** Reads a decimal or hexadecimal number into `size` bytes, most significant first. */
  number(into: Uint8Array, size: number): boolean {
    if (!this.take('0x')) {
      let value = this.decimal();
      if (value < 0) return false;
      for (let byte = size - 1; byte >= 0; byte--) {
        into[byte] = value;
        value = Math.floor(value / 256);
      }
      return value === 0;
    }
    const start = this.at;
    let at = start;
    while (this.digit(at) !== NOT_A_DIGIT) at++;
    this.at = at;
    for (let byte = size - 1; byte >= 0; byte--) {
      const low = at > start ? this.digit(--at) : 0;
      into[byte] = at > start ? low | (this.digit(--at) << 4) : low;
    }
    return at === start && this.at > start;
  }

  mac(into: Uint8Array): boolean {
    return this.octets(into, 6, COLON, 16, 2);
  }

  ipv4(into: Uint8Array): boolean {
    return this.octets(into, 4, DOT, 10, 3);
  }

  ipv6(into: Uint8Array): boolean {
    let length = 0;
    let gap = this.take('::') ? 0 : -1;
    while (length < 16) {
      const group = this.digits(16, 4);
      if (group < 0 && gap === length && this.digit(this.at) === NOT_A_DIGIT) break;
      if (group < 0) return false;
      into[length++] = group >> 8;
      into[length++] = group;
      if (gap < 0 && this.take('::')) gap = length;
      else if (length === 16 || !this.take(':')) break;
    }
    if (gap < 0) return length === 16;
    if (length > MAX_BYTES_BESIDE_GAP) return false;
    for (let byte = 15; byte >= gap; byte--) into[byte] = length > gap ? (into[--length] as number) : 0;
    return true;
  }

  private octets(into: Uint8Array, count: number, separator: number, base: number, most: number): boolean {
    for (let byte = 0; byte < count; byte++) {
      if (byte > 0 && this.code(this.at++) !== separator) return false;
      const octet = this.digits(base, most);
      if (octet < 0 || octet > 255) return false;
      into[byte] = octet;
    }
    return true;
  }

  /** Returns -1 without moving, unless there are between one and `most` digits. */
  private digits(base: number, most: number): number {
    let { at } = this;
    let value = 0;
    for (let digit = this.digit(at); digit < base; digit = this.digit(++at)) value = value * base + digit;
    if (at === this.at || at - this.at > most) return -1;
    this.at = at;
    return value;
  }

  private has(text: string, start: number): boolean {
    for (let at = 0; at < text.length; at++) if (this.bytes[start + at] !== text.charCodeAt(at)) return false;
    return true;
  }

  private code(at: number): number {
    return this.bytes[at] as number;
  }

  private digit(at: number): number {
    return DIGITS[this.code(at)] as number;
  }
}
