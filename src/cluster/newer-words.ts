// Every member compiles all config. A member that cannot parse an entry would treat its rule as foreign after a
// takeover.

import { listIn, type ModelData, objectIn } from '../model/data.js';
import { NODES } from '../model/node-id.js';
import { ALL_FIELDS } from '../openflow/fields.js';
import { KeyedList } from '../yang/data/keyed-list.js';
import { leafOfItem } from '../yang/data/packed.js';

const NEWER_FIELDS = ALL_FIELDS.filter(({ sinceOvs }) => sinceOvs).flatMap(({ names, headers }) => [
  ...names,
  ...headers.map(({ name }) => name),
]);
const NEWER_WORD = new RegExp(
  `\\b(?:${NEWER_FIELDS.join('|')})(?:_W)?\\b|obs_(?:domain|point)_id[=:(]\\s*[A-Za-z]\\w*`,
);

/** Yields the lists of flows and groups that may differ between two roots. */
function* changedLists(before: ModelData, after: ModelData): Generator<[KeyedList | undefined, KeyedList | undefined]> {
  const nodesOf = (root: ModelData): KeyedList | undefined => listIn(objectIn(root, NODES), 'node');
  for (const [was, is] of KeyedList.diff(nodesOf(before), nodesOf(after))) {
    yield [listIn(was, 'group'), listIn(is, 'group')];
    for (const [old, table] of KeyedList.diff(listIn(was, 'table'), listIn(is, 'table')))
      yield [listIn(old, 'flow'), listIn(table, 'flow')];
  }
}

/** Finds the first keyword that release 0.2.0 does not know in the text of the entries that a commit writes. */
export function newerWordIn(before: ModelData, after: ModelData): string | undefined {
  for (const [was, is] of changedLists(before, after))
    for (const [, entry] of KeyedList.changedItems(was, is)) {
      const word = entry && NEWER_WORD.exec(String(leafOfItem(entry, 'text')))?.[0];
      if (word) return word;
    }
  return undefined;
}
