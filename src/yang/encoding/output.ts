import type { KeyedList, ListItem } from '../data/keyed-list.js';

type WriteEntry = (output: TextOutput, entry: ListItem) => void;

const LONG_LIST = 64;
const CHUNK_LENGTH = 32 * 1024;

/** Collects output text. Long lists are rendered only as the chunks are read, so that a large document streams. */
export class TextOutput {
  private readonly earlier: (string | Iterable<string>)[] = [];
  /** Joined at the end, because appending to a string builds a tree of pieces, which is costly to keep. */
  private pieces: string[] = [];
  private length: number = 0;

  add(text: string): void {
    this.pieces.push(text);
    this.length += text.length;
  }

  addEntries(list: KeyedList, separator: string, write: WriteEntry): void {
    if (list.size > LONG_LIST) {
      this.earlier.push(this.pieces.join(''), entryChunks(list, separator, write));
      this.pieces = [];
      return;
    }
    let lead = '';
    for (const entry of list.items()) {
      this.add(lead);
      write(this, entry);
      lead = separator;
    }
  }

  /** The whole text, or undefined if part of it is deferred. */
  get whole(): string | undefined {
    return this.earlier.length === 0 ? this.pieces.join('') : undefined;
  }

  get fillsChunk(): boolean {
    return this.earlier.length > 0 || this.length >= CHUNK_LENGTH;
  }

  *chunks(): Generator<string> {
    for (const part of [...this.earlier, this.pieces.join('')]) {
      if (typeof part === 'string') yield part;
      else yield* part;
    }
  }

  toString(): string {
    return this.whole ?? [...this.chunks()].join('');
  }
}

function* entryChunks(list: KeyedList, separator: string, write: WriteEntry): Generator<string> {
  let output = new TextOutput();
  let lead = '';
  for (const entry of list.items()) {
    output.add(lead);
    write(output, entry);
    lead = separator;
    if (output.fillsChunk) {
      yield* output.chunks();
      output = new TextOutput();
    }
  }
  yield* output.chunks();
}

export function* enclosed(opening: string, pieces: Iterable<string>, closing: string): Generator<string> {
  yield opening;
  yield* pieces;
  yield closing;
}
