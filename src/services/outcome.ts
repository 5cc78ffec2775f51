import type { Commit } from '../broker/commit/commit.js';
import type { Edit } from '../broker/commit/edit.js';
import type { Pausable } from '../common/pausable.js';
import { quote } from '../common/text.js';
import type { EntrySource } from '../forwarding/state/changes.js';
import { dataOf, entryChanges, nodeChanges } from '../forwarding/state/changes.js';
import { entryName, entryPath, nodePath } from '../forwarding/state/entry-id.js';
import { CREATORS } from '../model/creator-tags.js';
import { itemsIn, objectIn } from '../model/data.js';
import { NODES } from '../model/node-id.js';
import { type Data, type DataObject, sameData } from '../yang/data/data.js';
import { type DataPath, parsePath } from '../yang/data/path.js';
import { valueAt } from '../yang/data/tree.js';
import { DataError } from '../yang/errors.js';
import type { Schema } from '../yang/schema.js';
import { creatorsEdit, type EntryRef, madeEdit, Tags } from './tags.js';

// Pure functions that turn what service instances make into edits of config and of the creator tags.

/** By tag, a root that holds only what that instance makes. A deleted instance makes nothing. */
export type Products = ReadonlyMap<string, DataObject>;

/** A switch's key, and the members of its config that hold entries. */
export const NODE_MEMBERS: readonly string[] = ['id', 'table', 'group', 'meter', 'tunnel-option'];

interface MadeEntry extends EntryRef {
  readonly value: DataObject;
}

export const describeEntry = ({ nodeId, id }: EntryRef): string => `${entryName(id)} of ${nodeId}`;

export function entryPathOf(schema: Schema, { nodeId, id }: EntryRef): DataPath {
  return entryPath(nodePath(schema, nodeId), id);
}

export function clash(schema: Schema, entry: EntryRef, message: string): DataError {
  return new DataError('in-use', message, entryPathOf(schema, entry), 'service-clash');
}

export function entriesIn(root: DataObject): MadeEntry[] {
  return nodeChanges({}, root).flatMap((node) =>
    entryChanges(node).map(({ id, after }) => ({ nodeId: node.nodeId, id, value: dataOf(after as EntrySource) })),
  );
}

function checkProduct(tag: string, root: DataObject): void {
  const unknown = [
    ...Object.keys(root).filter((member) => member !== NODES),
    ...itemsIn(objectIn(root, NODES), 'node').flatMap((node) =>
      Object.keys(node).filter((member) => !NODE_MEMBERS.includes(member)),
    ),
  ];
  if (unknown.length > 0)
    throw new DataError(
      'invalid-value',
      `${tag} makes ${quote(unknown[0] as string)}, but a service makes only flows, groups and meters, and their tunnel options`,
    );
}

/**
 * The instances that make one entry, after the tags of the regenerated instances have been removed and assigned again.
 */
interface CreatorClaim {
  readonly entry: EntryRef;
  readonly path: DataPath;
  readonly creators: string[];
  value: Data | undefined;
}

/** Returns the edits that give each regenerated instance what it makes now. Unchanged entries are not written. */
export function* editsFor(schema: Schema, { before, after }: Commit, products: Products): Pausable<Edit[]> {
  const tags = new Tags(before);
  const tagsPath = parsePath(schema, CREATORS);
  const edits: Edit[] = [];
  const claims = new Map<string, CreatorClaim>();
  function claimOn(entry: EntryRef): CreatorClaim {
    const key = `${entry.nodeId}\0${entry.id}`;
    let claim = claims.get(key);
    if (!claim) {
      const path = entryPathOf(schema, entry);
      const creators = tags.instancesOf(entry).filter((tag) => !products.has(tag));
      claim = { entry, path, creators, value: creators.length > 0 ? valueAt(before, path) : undefined };
      claims.set(key, claim);
    }
    return claim;
  }

  for (const [tag, root] of products) {
    checkProduct(tag, root);
    const made = entriesIn(root);
    for (const entry of tags.madeBy(tag)) {
      claimOn(entry);
      yield;
    }
    for (const entry of made) {
      const claim = claimOn(entry);
      const [rival] = claim.creators;
      if (rival !== undefined && !sameData(claim.value, entry.value))
        throw clash(schema, entry, `${tag} and ${rival} both make ${describeEntry(entry)}, with different content`);
      if (tags.instancesOf(entry).length === 0 && valueAt(after, claim.path))
        throw clash(
          schema,
          entry,
          `${tag} makes ${describeEntry(entry)}, but config has that entry, and no service made it`,
        );
      claim.creators.push(tag);
      claim.value = entry.value;
      yield;
    }
    edits.push(madeEdit(tagsPath, tag, made));
  }

  for (const { entry, path, creators, value } of claims.values()) {
    if (!sameData(value, valueAt(after, path)))
      edits.push(value === undefined ? { operation: 'remove', path } : { operation: 'replace', path, value });
    edits.push(creatorsEdit(tagsPath, entry, creators.sort()));
    yield;
  }
  return edits.filter((edit) => !('value' in edit && sameData(edit.value, valueAt(after, edit.path))));
}
