import { type MemberName, type ModelData, numberIn } from '../../../model/data.js';
import type { DataObject } from '../../../yang/data/data.js';

/** Config that fits the schema, but that no switch could accept. The message gives the fix. */
export class InvalidRule extends Error {}

export function required<T>(value: T | undefined, leaf: string): T {
  if (value === undefined) throw new InvalidRule(`"${leaf}" is missing`);
  return value;
}

export function requiredNumber(parent: ModelData, leaf: MemberName): number {
  return required(numberIn(parent, leaf), leaf);
}

/** Runs `compile`, and prefixes any `InvalidRule` with its place in the entry. */
export function withErrorContext<T>(place: string, index: unknown, compile: () => T): T {
  try {
    return compile();
  } catch (error) {
    throw error instanceof InvalidRule ? new InvalidRule(`${place} ${index}: ${error.message}`) : error;
  }
}

/** Returns the name and the body of the case that a list entry has chosen. */
export function chosenCase(item: DataObject): readonly [string, ModelData] {
  for (const member in item)
    if (member !== 'order' && item[member] !== undefined) return [member, item[member] as ModelData];
  throw new InvalidRule('it has nothing but its order; add its content, or remove it');
}

/** A value does not fit in its tunnel option. The entry is valid, and can be sent once the option is longer. */
export class OptionTooShort extends Error {}
