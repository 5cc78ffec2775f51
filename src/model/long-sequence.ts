import type { KeyedList } from '../yang/data/keyed-list.js';
import { checkHeap } from '../yang/heap.js';
import { type ModelData, sequenceOf } from './data.js';

/** For an item's copy with its position, and its place in the list. */
const BYTES_PER_ITEM = 200;
const MANY_ITEMS = 1000;

/** `sequenceOf` for an answer that can have an item for each flow. It throws if the heap has no room for that. */
export function longSequenceOf(items: readonly ModelData[]): KeyedList | undefined {
  if (items.length >= MANY_ITEMS) checkHeap(items.length * BYTES_PER_ITEM);
  return sequenceOf(items);
}
