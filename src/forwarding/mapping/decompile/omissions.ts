import { listOf, type MemberName, type ModelData } from '../../../model/data.js';
import type { KeyedList } from '../../../yang/data/keyed-list.js';

/** Records whether some part of a rule could not be expressed in the model, so that the reader can be told. */
export class Omissions {
  any: boolean = false;

  omit(): undefined {
    this.any = true;
    return undefined;
  }
}

/** Builds a list whose key counts from 0. An undefined item is left out, but still uses up its number. */
export function numberedList(key: MemberName, items: readonly (ModelData | undefined)[]): KeyedList | undefined {
  return listOf(
    key,
    items.flatMap((item, index): ModelData[] => (item ? [{ [key]: index, ...item }] : [])),
  );
}
