import { type Edit, EntryEdit } from '../../broker/commit/edit.js';
import { NETWORK } from '../../fleet/network.js';
import { NODES } from '../../model/node-id.js';
import type { DataObject } from '../../yang/data/data.js';
import { type KeyedList, unpacked } from '../../yang/data/keyed-list.js';
import { type DataPath, entryStep } from '../../yang/data/path.js';
import { DataError } from '../../yang/errors.js';
import { type DataNode, isParent, type Parent } from '../../yang/schema.js';

/**
 * Yields the edits for a tree. Flows, groups, meters and other list entries are replaced whole; the nodes above them
 * are only traversed.
 */
export function* editsBelow(parent: Parent, above: DataPath, object: DataObject, prunes: boolean): Generator<Edit> {
  for (const [member, value] of Object.entries(object)) {
    const node = parent.children.get(member) as DataNode;
    const owner = above.at(-1)?.node;
    if (value === undefined || (owner?.kind === 'list' && owner.keys.includes(member))) continue;
    const path = [...above, { node }];
    if (!node.config) throw new DataError('invalid-value', `"${node.name}" is state, and not config`, path);
    if (node.kind === 'leaf') yield { operation: 'replace', path, value };
    else if (!isParent(node))
      for (const item of value as readonly (string | number)[])
        yield { operation: 'replace', path: [...above, { node, keys: [item] }], value: item };
    else if (prunes && above.length === 0 && member === NETWORK) yield { operation: 'replace', path, value };
    else if (node.kind === 'container') {
      if (node.presence) yield { operation: 'merge', path, value: {} };
      yield* editsBelow(node, path, value as DataObject, prunes);
    } else {
      const leadsOn = !prunes && above[0]?.node.member === NODES && node.module.shipped && !node.storedWhole;
      for (const entry of (value as KeyedList).items()) {
        const entryPath = [...above, entryStep(node, entry)];
        if (leadsOn) yield* editsBelow(node, entryPath, unpacked(entry), prunes);
        else yield new EntryEdit('replace', entryPath, entry);
      }
    }
  }
}
