import { whyNoRoom } from '../../common/memory.js';
import { DataError } from '../errors.js';
import { outOfMemory } from '../heap.js';

/** What a commit needs for an entry at its peak: its rule, its record, its revision and their indexes. */
export const BYTES_PER_ENTRY = 1200;
const VALUES_PER_CHECK = 1024;

export function checkRoom(bytes: number, isKept?: boolean): void {
  const cause = whyNoRoom(bytes, isKept);
  if (cause) throw outOfMemory(`nothing was stored, since ${cause}`);
}

/** Counts what one request holds while it is read, so that one which is too large is refused early. */
export class RequestBudget {
  private entries: number = 0;
  private values: number = 0;
  private characters: number = 0;

  constructor(private readonly maxEntries: number) {}

  /** Text that is read will be there twice more: in rules and in records. */
  countText({ length }: string): void {
    this.characters += length;
  }

  /** For an entry of a list, but not for the parts of a flow, a group or a meter. */
  countEntry(): void {
    if (++this.entries > this.maxEntries) {
      const message = `a request is limited to ${this.maxEntries} entries, by the setting limit.entries; nothing was stored`;
      throw new DataError('too-big', message, undefined, 'too-many-entries');
    }
    this.countValue();
  }

  countValue(): void {
    if (++this.values % VALUES_PER_CHECK === 0) checkRoom(this.entries * BYTES_PER_ENTRY + 2 * this.characters);
  }
}
