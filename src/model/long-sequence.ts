import type { KeyedList } from '../yang/data/keyed-list.js';
import { checkHeap } from '../yang/heap.js';
import { type ModelData, sequenceOf } from './data.js';

/** The memory for an item's copy with its position, and for its slot in the list. */
const BYTES_PER_ITEM = 200;
const MANY_ITEMS = 1000;

/** Like `sequenceOf`, for an answer that can have an item for every flow. Throws if the heap has no room for it. */
export function longSequenceOf(items: readonly ModelData[]): KeyedList | undefined {
  if (items.length >= MANY_ITEMS) checkHeap(items.length * BYTES_PER_ITEM);
  return sequenceOf(items);
}
