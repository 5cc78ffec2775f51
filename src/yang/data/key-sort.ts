import type { LeafValue } from './leaf-value.js';

export function compareKeys(a: LeafValue, b: LeafValue): number {
  if (typeof a !== typeof b) return typeof a < typeof b ? -1 : 1;
  return a === b ? 0 : a < b ? -1 : 1;
}

const MANY_KEYS = 2000;
/** Four characters of seven bits and an index fit in the 53 bits of a number. */
const [CHARACTERS, CHARACTER_VALUES, INDEX_VALUES] = [4, 128, 2 ** 25];

function sharedLength(keys: readonly string[]): number {
  const first = keys[0] as string;
  let shared = first.length;
  for (const key of keys) {
    let at = 0;
    while (at < shared && key.charCodeAt(at) === first.charCodeAt(at)) at++;
    shared = at;
  }
  return shared;
}

/**
 * Presorts by the first differing characters, stably. Numbers sort several times faster than strings that are scattered
 * in memory.
 */
function byFirstCharacters(keys: readonly string[]): number[] {
  const start = sharedLength(keys);
  const ranks = Float64Array.from(keys, (key, index) => {
    let rank = 0;
    for (let at = start; at < start + CHARACTERS; at++)
      rank = rank * CHARACTER_VALUES + Math.min(key.charCodeAt(at) || 0, CHARACTER_VALUES - 1);
    return rank * INDEX_VALUES + index;
  });
  return Array.from(ranks.sort(), (rank) => rank % INDEX_VALUES);
}

/** The sort is stable. */
export function sortedIndexes(keys: readonly LeafValue[]): number[] {
  const order = (a: number, b: number): number => compareKeys(keys[a] as LeafValue, keys[b] as LeafValue);
  if (keys.every((_, index) => index === 0 || order(index - 1, index) <= 0)) return keys.map((_, index) => index);
  const areManyStrings =
    keys.length >= MANY_KEYS && keys.length <= INDEX_VALUES && keys.every((key) => typeof key === 'string');
  return (areManyStrings ? byFirstCharacters(keys as string[]) : keys.map((_, index) => index)).sort(order);
}
