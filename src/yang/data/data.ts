import { POSITION } from '../schema.js';
import { KeyedList } from './keyed-list.js';

export type LeafValue = string | number | bigint | boolean;
export type Data = LeafValue | readonly LeafValue[] | DataObject | KeyedList;

/** A container, a list entry or a datastore's root. Never changed once built. */
export interface DataObject {
  readonly [member: string]: Data | undefined;
}

/** In a document being written, the member that lists which leaves are there only by default. */
export const DEFAULTED = '@defaults';

function isDataObject(value: Data | undefined): value is DataObject {
  return typeof value === 'object' && !Array.isArray(value) && !(value instanceof KeyedList);
}

function leafReader<T extends LeafValue>(
  kind: string,
): (parent: DataObject | undefined, member: string) => T | undefined {
  return (parent, member) => {
    const value = parent?.[member];
    if (value !== undefined && typeof value !== kind) throw new TypeError(`"${member}" is not a ${kind}`);
    return value as T | undefined;
  };
}

export const stringIn = leafReader<string>('string');
export const numberIn = leafReader<number>('number');
export const bigintIn = leafReader<bigint>('bigint');
export const booleanIn = leafReader<boolean>('boolean');

export function objectIn(parent: DataObject | undefined, member: string): DataObject | undefined {
  return parent?.[member] as DataObject | undefined;
}

export function listIn(parent: DataObject | undefined, member: string): KeyedList | undefined {
  return parent?.[member] as KeyedList | undefined;
}

export function leafListIn(parent: DataObject | undefined, member: string): readonly LeafValue[] {
  return (parent?.[member] ?? []) as readonly LeafValue[];
}

/** A list for a parent to hold: a list without entries does not exist. */
export function listOf(keyName: string, entries: readonly DataObject[]): KeyedList | undefined {
  return entries.length > 0 ? KeyedList.of([keyName], entries) : undefined;
}

/** A list that has no keys of its own, in the given order. */
export function sequenceOf(entries: readonly DataObject[]): KeyedList | undefined {
  return listOf(
    POSITION,
    entries.map((entry, index) => ({ ...entry, [POSITION]: index })),
  );
}

export function itemsIn(parent: DataObject | undefined, member: string): DataObject[] {
  return [...(listIn(parent, member) ?? [])];
}

export function sameData(a: Data | undefined, b: Data | undefined): boolean {
  if (a === b) return true;
  if (a instanceof KeyedList && b instanceof KeyedList) {
    return a.size === b.size && KeyedList.diff(a, b).every(([before, after]) => sameData(before, after));
  }
  if (Array.isArray(a) && Array.isArray(b)) return a.length === b.length && a.every((item, index) => item === b[index]);
  if (!isDataObject(a) || !isDataObject(b)) return false;
  return (
    Object.keys(a).every((member) => sameData(a[member], b[member])) &&
    Object.keys(b).every((member) => member in a || b[member] === undefined)
  );
}
