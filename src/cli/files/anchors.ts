import { type Alias, isAlias, isCollection, isPair, isScalar, type Node } from 'yaml';
import { MAX_NESTING } from '../../yang/encoding/builder.js';

/**
 * How many times its own length a file may grow. Ten thousand switches that share one pipeline stay below this, while
 * nested anchors soon exceed it.
 */
const MAX_GROWTH = 2000;
const MAX_LENGTH = 400 * 1024 * 1024;
/** The characters that JSON adds to a value: quotes and a comma, or brackets. */
const PUNCTUATION = 3;

/**
 * Measures a YAML file with its aliases expanded. Each anchor is measured once, so this costs no more than reading the
 * file.
 */
export class Expansion {
  private readonly lengths: Map<Node, number> = new Map();
  private room: number;

  constructor(
    fileLength: number,
    private readonly targets: ReadonlyMap<Alias, Node | undefined>,
  ) {
    this.room = Math.min(MAX_LENGTH, MAX_GROWTH * fileLength);
  }

  /** Reserves space for a part of the file. Returns the first alias that exceeds the limit, if any. */
  reserve(part: unknown): Alias | undefined {
    if (this.targets.size === 0) return undefined;
    if (isAlias(part)) {
      this.room -= this.lengthOf(part, 0);
      return this.room < 0 ? part : undefined;
    }
    for (const child of childrenOf(part)) {
      const alias = this.reserve(child);
      if (alias) return alias;
    }
    return undefined;
  }

  /** Too deep or cyclic nesting is ignored here, because the expansion itself refuses it. */
  private lengthOf(part: unknown, depth: number): number {
    if (depth > 4 * MAX_NESTING) return 0;
    if (isScalar(part)) return PUNCTUATION + String(part.value).length;
    const target = isAlias(part) ? this.targets.get(part) : undefined;
    if (!target) return childrenOf(part).reduce<number>((sum, child) => sum + this.lengthOf(child, depth + 1), 1);
    if (!this.lengths.has(target)) this.lengths.set(target, 0).set(target, this.lengthOf(target, depth + 1));
    return this.lengths.get(target) as number;
  }
}

const childrenOf = (part: unknown): readonly unknown[] =>
  isPair(part) ? [part.key, part.value] : isCollection(part) ? part.items : [];
