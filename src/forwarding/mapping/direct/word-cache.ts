import { CodecError } from '../../../openflow/codec/bytes.js';
import type { Scanner } from '../../../openflow/text/scanner.js';
import { Span, TextError } from '../../../openflow/text/span.js';
import { CompileContext } from '../compile/context.js';
import { OptionTooShort } from '../compile/invalid.js';

const GOLDEN_RATIO = 0x9e3779b1;

interface Slot<T> {
  readonly word: string;
  readonly variant: number;
  readonly value: T;
}

/**
 * Caches what words compile to, by their exact text. The cache is two-way set associative: a word hashes to a pair of
 * slots and evicts the older one. Its size is therefore fixed, and a lookup allocates no string.
 */
export class WordCache<T> {
  private readonly slots: (Slot<T> | undefined)[];

  constructor(private readonly slotBits: number) {
    this.slots = new Array<Slot<T> | undefined>(2 ** slotBits).fill(undefined);
  }

  /** Looks up the word that the scanner has just passed. `variant` distinguishes several values for one word. */
  get(scanner: Scanner, start: number, variant: number = 0): T | undefined {
    const first = this.pairOf(scanner, variant);
    for (let index = first; index < first + 2; index++) {
      const slot = this.slots[index];
      if (slot?.variant === variant && scanner.hasPassed(slot.word, start)) return slot.value;
    }
    return undefined;
  }

  /** Compiles the word that the scanner has just passed, and caches the result if there is one. */
  add(scanner: Scanner, start: number, compile: (word: string) => T | undefined, variant: number = 0): T | undefined {
    const word = scanner.textSince(start);
    const value = compile(word);
    if (value === undefined) return undefined;
    const first = this.pairOf(scanner, variant);
    this.slots[first + 1] = this.slots[first];
    this.slots[first] = { word, variant, value };
    return value;
  }

  private pairOf({ hash }: Scanner, variant: number): number {
    return (Math.imul(hash ^ Math.imul(variant, GOLDEN_RATIO), GOLDEN_RATIO) >>> (32 - this.slotBits)) & ~1;
  }
}

/**
 * Runs the general parser on one word. Returns undefined if that gives an error or a warning, or meets a port's name.
 */
export function parseIfPlain<T>(word: string, read: (span: Span, context: CompileContext) => T): T | undefined {
  const context = new CompileContext();
  try {
    const result = read(Span.of(word, context), context);
    return context.isQuiet ? result : undefined;
  } catch (error) {
    if (error instanceof TextError || error instanceof CodecError || error instanceof OptionTooShort) return undefined;
    throw error;
  }
}
