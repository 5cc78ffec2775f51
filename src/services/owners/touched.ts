// Finds the owners whose entries a commit has changed, for its revision and for the answer to its client.

import type { WriteEffects } from '../../broker/api/effects.js';
import type { Commit } from '../../broker/commit/commit.js';
import type { Pausable } from '../../common/pausable.js';
import { entryChanges, type NodeChange, nodeChanges } from '../../forwarding/state/changes.js';
import { entryPath, nodePath } from '../../forwarding/state/entry-id.js';
import { CREATORS } from '../../model/creator-tags.js';
import { itemsIn, listOf, type ModelData } from '../../model/data.js';
import { type DataObject, sameData } from '../../yang/data/data.js';
import { itemAt } from '../../yang/data/tree.js';
import { runBounded } from '../../yang/heap.js';
import type { Schema } from '../../yang/schema.js';
import { Tags } from '../tags.js';

const STEP = 256;

/** Returns the old and new owners of every entry whose content or owner has changed. Undefined stands for no owner. */
export function* ownersTouched(
  schema: Schema,
  before: DataObject,
  after: DataObject,
): Pausable<Set<string | undefined>> {
  const [was, is] = [new Tags(before), new Tags(after)];
  const owners = new Set<string | undefined>();
  for (const node of nodeChanges(before, after))
    for (const [index, change] of entryChanges(node).entries()) {
      if (index % STEP === 0) yield;
      if (sameData(change.before, change.after)) continue;
      if (change.before) owners.add(was.ownerOf({ nodeId: node.nodeId, id: change.id }));
      if (change.after) owners.add(is.ownerOf({ nodeId: node.nodeId, id: change.id }));
    }
  for (const [nodeId, ids] of is.changedSince(was)) {
    const path = nodePath(schema, nodeId);
    for (const [index, id] of ids.entries()) {
      if (index % STEP === 0) yield;
      if (itemAt(before, entryPath(path, id))) owners.add(was.ownerOf({ nodeId, id }));
      if (itemAt(after, entryPath(path, id))) owners.add(is.ownerOf({ nodeId, id }));
    }
  }
  return owners;
}

export async function ownersInRevision(schema: Schema, { before, after }: Commit): Promise<string[]> {
  if (after[CREATORS] === undefined && before[CREATORS] === undefined) return [];
  return [...(await runBounded(ownersTouched(schema, before, after)))].filter((owner) => owner !== undefined).sort();
}

/** Returns the items of list `owner` in a report or a plan. */
function* affectedOwners(was: Tags, is: Tags, node: NodeChange): Pausable<ModelData[]> {
  const counts = new Map<string, { name: string; changed: number; removed: number }>();
  for (const [index, { id, before, after }] of entryChanges(node).entries()) {
    if (index % STEP === 0) yield;
    const entry = { nodeId: node.nodeId, id };
    const name = before && was.ownerOf(entry);
    if (name === undefined || (sameData(before, after) && is.ownerOf(entry) === name)) continue;
    const count = counts.get(name) ?? { name, changed: 0, removed: 0 };
    count[after ? 'changed' : 'removed']++;
    counts.set(name, count);
  }
  return [...counts.values()];
}

async function withOwners({ before, after }: Commit, answer: DataObject): Promise<DataObject> {
  const [was, is] = [new Tags(before), new Tags(after)];
  const tagged = before[CREATORS] ? nodeChanges(before, after).filter(({ nodeId }) => was.hasAnyOn(nodeId)) : [];
  if (tagged.length === 0) return answer;
  const owners = new Map<unknown, ModelData[]>();
  for (const node of tagged) owners.set(node.nodeId, await runBounded(affectedOwners(was, is, node)));
  const [[member, content]] = Object.entries(answer) as [[string, ModelData]];
  const parts = itemsIn(content, 'node').map((part) => ({ ...part, owner: listOf('name', owners.get(part.id) ?? []) }));
  return { [member]: { ...content, node: listOf('id', parts) } };
}

/** Adds to plans and reports the owners whose entries the write changes or removes. */
export function withOwnerReports(effects: WriteEffects): WriteEffects {
  return {
    ...effects,
    plan: async (commit) => withOwners(commit, await effects.plan(commit)),
    report: async (commit, hasWaited) => withOwners(commit, await effects.report(commit, hasWaited)),
  };
}
