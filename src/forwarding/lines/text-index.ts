import type { Pausable } from '../../common/pausable.js';
import { textOf } from '../state/changes.js';
import type { Entry } from '../state/entry.js';

const STEP = 256;
/** How many entries are tried after the last hit, which allows for a few lines having been deleted. */
const LOOK_AHEAD = 4;
/** Indexing this many entries costs about as much as compiling one line. */
const ENTRIES_PER_MISS = 16;

/**
 * Finds the entry that has exactly a line's text.
 *
 * A file is usually applied again in the order in which its entries were made, so the next entries are tried first, and
 * all texts are hashed only after many misses. A miss only costs time: the line is then compiled, and finds its entry
 * by key.
 */
export class TextIndex {
  private next: number = 0;
  private misses: number = 0;
  private byText: Map<string, number> | undefined;

  constructor(private readonly entries: readonly Entry[]) {}

  get needsBuilding(): boolean {
    return !this.byText && this.misses * ENTRIES_PER_MISS >= this.entries.length;
  }

  *build(): Pausable<void> {
    this.byText = new Map();
    for (let position = 0; position < this.entries.length; position++) {
      const text = this.textAt(position);
      if (text !== undefined) this.byText.set(text, position);
      if (position % STEP === 0) yield;
    }
  }

  /** Returns the position of the entry with this text, or undefined. */
  find(text: string | undefined): number | undefined {
    if (text === undefined || this.byText?.size === 0) return undefined;
    const position = this.findAhead(text) ?? this.byText?.get(text);
    if (position === undefined) this.misses++;
    else this.next = position + 1;
    return position;
  }

  private findAhead(text: string): number | undefined {
    const end = Math.min(this.entries.length, this.next + (this.byText ? 1 : LOOK_AHEAD));
    for (let position = this.next; position < end; position++) if (this.textAt(position) === text) return position;
    return undefined;
  }

  private textAt(position: number): string | undefined {
    const { source, rules } = this.entries[position] as Entry;
    return rules.length === 1 ? textOf(source) : undefined;
  }
}
