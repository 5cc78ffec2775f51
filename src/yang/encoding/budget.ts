import { noRoomReason } from '../../common/memory.js';
import { DataError } from '../errors.js';
import { outOfMemory } from '../heap.js';

/** A commit's peak memory per entry: its rule, its record, its revision and their indexes. */
export const BYTES_PER_ENTRY = 1200;
const VALUES_PER_CHECK = 1024;

export function checkRoom(bytes: number, isKept?: boolean): void {
  const cause = noRoomReason(bytes, isKept);
  if (cause) throw outOfMemory(`nothing was stored, since ${cause}`);
}

/** Counts the content of one request while it is read, so that an oversized request is refused early. */
export class RequestBudget {
  private entries: number = 0;
  private values: number = 0;
  private characters: number = 0;

  constructor(private readonly maxEntries: number) {}

  /** The text will be held twice more, in rules and in records. */
  countText({ length }: string): void {
    this.characters += length;
  }

  /** Counts a list entry. The parts of a flow, group or meter are not entries. */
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
