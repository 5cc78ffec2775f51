// Code that compiles entries to build a commit's edits can attach each entry to its source. The commit checker takes it
// from there, so that nothing is compiled twice. Only a packed source can carry an entry.

import { PackedEntry } from '../../yang/data/packed.js';
import type { EntryChange, EntrySource } from './changes.js';
import type { Entry } from './entry.js';

interface PreparedEntry {
  readonly entry: Entry;
  /** The order in which the entry was compiled, among those of its switch. */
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
 * Moves the changes that have a prepared entry to the end, in the order in which they were compiled. That is also their
 * order in memory, so a pass over many entries takes a third of the time that it takes in id order.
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
