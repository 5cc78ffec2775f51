import type { Data, LeafValue } from '../yang/data/data.js';
import { KeyedList } from '../yang/data/keyed-list.js';
import { POSITION } from '../yang/schema.js';
import type { MemberName } from './generated-names.js';

export type { MemberName };

/** A `DataObject` of the shipped modules. Using a member name that none of them has is a type error. */
export type ModelData = { readonly [Member in MemberName | typeof POSITION]?: Data };

function leafReader<T extends LeafValue>(
  kind: string,
): (parent: ModelData | undefined, member: MemberName) => T | undefined {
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

export function objectIn(parent: ModelData | undefined, member: MemberName): ModelData | undefined {
  return parent?.[member] as ModelData | undefined;
}

export function listIn(parent: ModelData | undefined, member: MemberName): KeyedList | undefined {
  return parent?.[member] as KeyedList | undefined;
}

export function leafListIn(parent: ModelData | undefined, member: MemberName): readonly LeafValue[] {
  return (parent?.[member] ?? []) as readonly LeafValue[];
}

/** Builds a list, or returns undefined if there are no entries, since an empty YANG list does not exist. */
export function listOf(keyName: MemberName | typeof POSITION, entries: readonly ModelData[]): KeyedList | undefined {
  return entries.length > 0 ? KeyedList.of([keyName], entries) : undefined;
}

/** Builds a list without keys, in the given order. */
export function sequenceOf(entries: readonly ModelData[]): KeyedList | undefined {
  return listOf(
    POSITION,
    entries.map((entry, index) => ({ ...entry, [POSITION]: index })),
  );
}

export function itemsIn(parent: ModelData | undefined, member: MemberName): ModelData[] {
  return listIn(parent, member)?.toArray() ?? [];
}
