import type { Pausable } from '../common/pausable.js';
import { printable } from '../common/text.js';
import type { DataObject } from '../yang/data/data.js';
import { CompactEntry, KeyedList } from '../yang/data/keyed-list.js';

// The encoding between members: JSON with tagged bigints and lists. No YANG name begins with `$`. The entries of a long
// list follow on separate lines, so that neither side handles it in one piece.

const ENTRIES_PER_LINE = 64;
/** JSON does not escape these, but `readline` in Node 26 ends a line at each. */
const LINE_SEPARATORS = /[\u2028\u2029]/g;

type Tagged = {
  readonly $bigint?: string;
  readonly $keys?: string[];
  readonly isUserOrdered?: boolean;
  readonly entries?: DataObject[];
  readonly lines?: number[];
};

export function* pack(value: unknown): Pausable<string[]> {
  const values = [value];
  const replace = (_: string, item: unknown): unknown => {
    if (typeof item === 'bigint') return { $bigint: String(item) };
    if (item instanceof CompactEntry) return item.unpack();
    if (!(item instanceof KeyedList)) return item;
    const entries = [...item.items()];
    const list = { $keys: item.keyNames, isUserOrdered: item.order && true };
    if (entries.length <= ENTRIES_PER_LINE) return { ...list, entries };
    const lines: number[] = [];
    for (let at = 0; at < entries.length; at += ENTRIES_PER_LINE)
      lines.push(values.push(entries.slice(at, at + ENTRIES_PER_LINE)) - 1);
    return { ...list, lines };
  };
  const texts: string[] = [];
  for (const each of values) {
    texts.push(JSON.stringify([each], replace).replace(LINE_SEPARATORS, printable));
    yield;
  }
  return texts;
}

/** An `undefined` that was packed alone or in an array is returned as `null`. */
export function* unpack(texts: readonly string[]): Pausable<unknown> {
  const values: unknown[] = [];
  const revive = (_: string, item: Tagged | null): unknown => {
    if (item?.$bigint !== undefined) return BigInt(item.$bigint);
    if (!item?.$keys) return item;
    const entries = item.entries ?? item.lines?.flatMap((line) => values[line] as DataObject[]) ?? [];
    return KeyedList.of(item.$keys, entries, item.isUserOrdered);
  };
  // A line refers only to later lines.
  for (let line = texts.length - 1; line >= 0; line--) {
    values[line] = JSON.parse(texts[line] as string, revive)[0];
    yield;
  }
  return values[0];
}
