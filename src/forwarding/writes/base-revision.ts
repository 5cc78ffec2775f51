// A write with a base revision was computed from that config, and is refused if what it touches has changed since.

import type { Broker } from '../../broker/api/broker.js';
import type { Commit } from '../../broker/commit/commit.js';
import { listSome } from '../../common/text.js';
import { NETWORK, networkOf, switchLabel } from '../../fleet/network.js';
import type { ModelData } from '../../model/data.js';
import { NODES } from '../../model/node-id.js';
import {
  hasChangedSince,
  lastDropped,
  latestRevision,
  OTHER_CONFIG,
  partsOf,
  replacedBy,
  revisionsAfter,
} from '../../revisions/log.js';
import { DataError } from '../../yang/errors.js';
import { publicSchema, type Schema } from '../../yang/schema.js';
import { nodeChanges } from '../state/changes.js';

export const changedSince = (message: string): DataError =>
  new DataError('in-use', message, undefined, 'changed-since');

/** Returns those of the top-level `members` that a revision has changed. */
async function membersIn(revision: ModelData, members: readonly string[]): Promise<string[]> {
  const found = new Set<string>();
  for await (const page of replacedBy(revision, [OTHER_CONFIG]))
    for (const { key } of page) found.add(key.split(/[/=]/)[1] ?? '');
  return members.filter((member) => found.has(member));
}

async function checkUnchanged(schema: Schema, { before, after }: Commit, base: number): Promise<undefined> {
  if (base > latestRevision(before)) throw changedSince(`config has no revision ${base}, which this write is based on`);
  if (base < lastDropped(before))
    throw changedSince(`this write is based on revision ${base}, and what has changed since is no longer kept`);
  const nodeIds = new Set(nodeChanges(before, after).map(({ nodeId }) => nodeId));
  // The network defines names, labels and variables, so a change to it conflicts with every write.
  const members = [...publicSchema(schema).root.children.keys()].filter(
    (member) => member === NETWORK || (member !== NODES && before[member] !== after[member]),
  );
  const network = networkOf(before);
  const causes: string[] = [];
  for (const revision of revisionsAfter(before, base)) {
    const switches = partsOf(revision).flatMap((id) => (nodeIds.has(id) ? switchLabel(network, id) : []));
    const changed = [...switches, ...(await membersIn(revision, members))];
    if (changed.length > 0)
      causes.push(`revision ${revision.number} by ${revision.author} has changed ${listSome(changed, 3)}`);
  }
  if (causes.length > 0)
    throw changedSince(`this write is based on revision ${base}, and since then ${listSome(causes)}`);
}

/** Throws if one of the switches has changed since `revision`, which an RPC's caller gives as the state it reviewed. */
export function checkUnchangedSince(
  root: ModelData,
  nodeIds: readonly string[],
  revision: ModelData['revision'],
): void {
  const changed = revision === undefined ? [] : nodeIds.filter((id) => hasChangedSince(root, id, Number(revision)));
  if (changed.length === 0) return;
  const labels = changed.map((id) => switchLabel(networkOf(root), id));
  throw changedSince(`the config of ${listSome(labels)} has changed since revision ${revision}`);
}

export function enforceBaseRevisions({ core, scope, schema }: Broker): void {
  core.config.handlers.add((commit, _, { note: { baseRevision } = {} }) =>
    baseRevision === undefined
      ? undefined
      : { scope, what: 'the base revision', ask: () => checkUnchanged(schema, commit, baseRevision) },
  );
}
