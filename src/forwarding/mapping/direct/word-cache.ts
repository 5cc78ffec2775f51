import { CodecError } from '../../../openflow/codec/bytes.js';
import type { Scanner } from '../../../openflow/text/scanner.js';
import { Span, TextError } from '../../../openflow/text/span.js';
import { CompileContext } from '../compile/context.js';
import { OptionTooShort } from '../compile/invalid.js';

const GOLDEN_RATIO = 0x9e3779b1;

/**
 * What words have compiled to, by their exact text. A word has one slot, and a newer word drives it out, so the size is
 * fixed and a lookup makes no string.
 */
export class WordCache<T> {
  private readonly words: string[];
  private readonly values: (T | undefined)[];

  constructor(private readonly slotBits: number) {
    this.words = new Array<string>(2 ** slotBits).fill('');
    this.values = new Array<T | undefined>(2 ** slotBits).fill(undefined);
  }

  /** For the word that the scanner has just passed. `salt` spreads the values of one word over several slots. */
  get(scanner: Scanner, start: number, salt: number = 0): T | undefined {
    const slot = this.slotOf(scanner, salt);
    return scanner.hasPassed(this.words[slot] as string, start) ? this.values[slot] : undefined;
  }

  /** Compiles that word, and keeps the result if there is one. */
  add(scanner: Scanner, start: number, compile: (word: string) => T | undefined, salt: number = 0): T | undefined {
    const word = scanner.textSince(start);
    const value = compile(word);
    if (value === undefined) return undefined;
    const slot = this.slotOf(scanner, salt);
    this.words[slot] = word;
    this.values[slot] = value;
    return value;
  }

  private slotOf({ hash }: Scanner, salt: number): number {
    return Math.imul(hash ^ Math.imul(salt, GOLDEN_RATIO), GOLDEN_RATIO) >>> (32 - this.slotBits);
  }
}

/** Has the general parser read one word. Undefined if that brings an error, a warning, or a port's name. */
export function ifUnremarkable<T>(word: string, read: (span: Span, context: CompileContext) => T): T | undefined {
  const context = new CompileContext();
  try {
    const result = read(Span.of(word, context), context);
    return context.isQuiet ? result : undefined;
  } catch (error) {
    if (error instanceof TextError || error instanceof CodecError || error instanceof OptionTooShort) return undefined;
    throw error;
  }
}
