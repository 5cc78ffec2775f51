// Compares the sets of packets of two matches. Both matches must be normalised.

import { FIELDS } from './fields.js';
import type { Match } from './match.js';

export interface FieldBits {
  readonly value: bigint;
  readonly mask: bigint;
}

/** Returns the bits by field. An unknown field is compared whole, by its bytes. */
export function bitsOf(match: Match): Map<string, FieldBits> {
  return new Map(
    match.map((each): [string, FieldBits] =>
      each.field === 'unknown'
        ? [`${each.oxmClass}:${each.code}:${each.data.toString('hex')}`, { value: 1n, mask: 1n }]
        : [each.field, { value: each.value, mask: each.mask ?? FIELDS[each.field].allOnes }],
    ),
  );
}

/** Whether every packet that matches `narrow` also matches `wide`. */
export function covers(wide: Match, narrow: Match): boolean {
  const own = bitsOf(narrow);
  return [...bitsOf(wide)].every(([field, { value, mask }]) => {
    const other = own.get(field);
    return other !== undefined && (other.mask & mask) === mask && (other.value & mask) === value;
  });
}
