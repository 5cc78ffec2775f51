import type { Cleanup } from '../../common/cleanup.js';
import type { Clock } from '../../common/clock.js';
import { type Data, type DataObject, sameData } from '../../yang/data/data.js';
import { entryKey, KeyedList } from '../../yang/data/keyed-list.js';

const MIN_PAUSE_MS = 1000;
/** The pause between polls is at least this many times as long as the last read took. */
const PAUSE_FACTOR = 9;

const isObject = (value: Data | undefined): value is DataObject =>
  typeof value === 'object' && !Array.isArray(value) && !(value instanceof KeyedList);

/**
 * Returns `next`, reusing the objects of `previous` wherever they are equal. Listeners take any new object for a write.
 */
function sharing(previous: Data | undefined, next: Data | undefined): Data | undefined {
  if (sameData(previous, next)) return previous;
  if (previous instanceof KeyedList && next instanceof KeyedList) {
    const changes = KeyedList.diff(previous, next).flatMap(([was, is]) => {
      const shared = sharing(was, is) as DataObject | undefined;
      return shared === was ? [] : [[entryKey(next.keyNames, (is ?? was) as DataObject), shared] as const];
    });
    return previous.withAll(new Map(changes));
  }
  if (!isObject(previous) || !isObject(next)) return next;
  return Object.fromEntries(Object.entries(next).map(([member, value]) => [member, sharing(previous[member], value)]));
}

/**
 * Reads a root repeatedly, and reports each one that differs from the last. The first is compared with an empty root.
 */
export function pollChanges(
  clock: Clock,
  read: () => Promise<DataObject>,
  onChange: (before: DataObject, after: DataObject) => void,
  onFailure: (error: unknown) => void,
): Cleanup {
  let last: DataObject = {};
  let isStopped = false;
  let cancel: Cleanup | undefined;
  const poll = async (): Promise<void> => {
    const start = clock.now();
    try {
      const [before, after] = [last, sharing(last, await read()) as DataObject];
      last = after;
      if (after !== before && !isStopped) onChange(before, after);
    } catch (error) {
      if (!isStopped) onFailure(error);
    }
    if (!isStopped) cancel = clock.after(Math.max(MIN_PAUSE_MS, PAUSE_FACTOR * (clock.now() - start)), poll);
  };
  void poll();
  return () => {
    isStopped = true;
    cancel?.();
  };
}
