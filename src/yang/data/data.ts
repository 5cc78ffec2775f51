import type { Data, DataObject, ListItem } from './keyed-list.js';
import { CompactEntry, KeyedList } from './keyed-list.js';

// Trees contain lists and lists contain trees, so these types are defined together.
export type { Data, DataObject } from './keyed-list.js';
export type { LeafValue } from './leaf-value.js';

/** The member of an output document that lists which leaves are present only by default. */
export const DEFAULTED = '@defaults';

export const defaultedIn = (object: DataObject): readonly string[] => (object[DEFAULTED] ?? []) as string[];

export function isDataObject(value: Data | undefined): value is DataObject {
  return typeof value === 'object' && !Array.isArray(value) && !(value instanceof KeyedList);
}

export function sameData(a: Data | ListItem | undefined, b: Data | ListItem | undefined): boolean {
  if (a === b) return true;
  if (a === undefined || b === undefined) return false;
  if (a instanceof CompactEntry)
    return (b instanceof CompactEntry ? a.equals(b) : undefined) ?? sameData(a.unpack(), b);
  if (b instanceof CompactEntry) return sameData(a, b.unpack());
  if (a instanceof KeyedList && b instanceof KeyedList) {
    return (
      a.size === b.size &&
      KeyedList.moved(a, b).length === 0 &&
      KeyedList.changedItems(a, b).every(([before, after]) => sameData(before, after))
    );
  }
  if (Array.isArray(a) && Array.isArray(b)) return a.length === b.length && a.every((item, index) => item === b[index]);
  if (!isDataObject(a) || !isDataObject(b)) return false;
  return (
    Object.keys(a).every((member) => sameData(a[member], b[member])) &&
    Object.keys(b).every((member) => member in a || b[member] === undefined)
  );
}
