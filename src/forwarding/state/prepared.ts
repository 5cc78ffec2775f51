// Entries that were compiled to make a commit's edits reach that commit on their own sources, so none is compiled twice.
// Only a packed source can carry one.

import { PackedEntry } from '../../yang/data/packed.js';
import type { EntryChange, EntrySource } from './changes.js';
import type { Entry } from './entry.js';

interface PreparedEntry {
  readonly entry: Entry;
  /** Among the entries of its switch, in the order in which they were made. */
  readonly position: number;
}

const preparedFor = (source: EntrySource | undefined): PreparedEntry | undefined =>
  source instanceof PackedEntry ? (source.prepared as PreparedEntry | undefined) : undefined;

export function prepare(entry: Entry, position: number): void {
  if (entry.source instanceof PackedEntry) entry.source.prepared = { entry, position } satisfies PreparedEntry;
}

export function takePrepared(source: EntrySource): Entry | undefined {
  const prepared = preparedFor(source);
  if (prepared) (source as PackedEntry).prepared = undefined;
  return prepared?.entry;
}

/**
 * Puts the changes with a prepared entry behind the others, in the order in which those were made. That is their order
 * in memory too, and a pass over many entries takes a third of the time that it takes in the order of their ids.
 */
export function inPreparedOrder(changes: readonly EntryChange[]): readonly EntryChange[] {
  const others: EntryChange[] = [];
  const placed: (EntryChange | undefined)[] = new Array(changes.length);
  for (const change of changes) {
    const position = preparedFor(change.after)?.position ?? changes.length;
    if (position < changes.length && !placed[position]) placed[position] = change;
    else others.push(change);
  }
  return others.length === changes.length ? changes : others.concat(placed.filter((change) => change !== undefined));
}
