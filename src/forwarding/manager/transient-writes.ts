// Checks the writes of transient flows. They have no revisions, so nothing that they replace could be restored.

import type { Commit } from '../../broker/commit/commit.js';
import type { Edit } from '../../broker/commit/edit.js';
import type { CommitNote } from '../../broker/commit/request.js';
import { listIn, type ModelData } from '../../model/data.js';
import { datapathIdOf, NODES } from '../../model/node-id.js';
import { type DataObject, sameData } from '../../yang/data/data.js';
import { KeyedList } from '../../yang/data/keyed-list.js';
import { type DataPath, formatKey } from '../../yang/data/path.js';
import { DataError } from '../../yang/errors.js';
import { publicSchema, type Schema } from '../../yang/schema.js';
import type { EntryChange, NodeChange } from '../state/changes.js';
import type { Entry } from '../state/entry.js';
import { type EntryId, entryIdAt, entryName, entryPath, nodePath } from '../state/entry-id.js';
import { TRANSIENT_FLOWS } from '../state/entry-lists.js';

const MAX_ID_BYTES = 1000;
const ONLY_FLOWS = 'a transient write takes only flows';

function otherChange(before: DataObject = {}, after: DataObject = {}, allowed: readonly string[]): string | undefined {
  return Object.keys({ ...before, ...after }).find(
    (member) => !allowed.includes(member) && !sameData(before[member], after[member]),
  );
}

/** Throws unless a transient commit stays within the inventory, and needs no revision. */
export function checkTransientCommit(schema: Schema, { before, after }: Commit, note: CommitNote): void {
  if (note.isUnconfirmed)
    throw new DataError('invalid-value', 'a transient write has no revision, so it cannot await a confirmation');
  for (const member of publicSchema(schema).root.children.keys())
    if (member !== NODES && before[member] !== after[member])
      throw new DataError('invalid-value', `${ONLY_FLOWS}, and this one changes ${member}`);
}

function checkOnlyFlows(schema: Schema, { nodeId, before, after }: NodeChange): void {
  let member = otherChange(before, after, ['id', 'table']);
  for (const [was, is] of KeyedList.diff(listIn(before, 'table'), listIn(after, 'table')))
    member ??= otherChange(was, is, ['id', 'flow']);
  if (datapathIdOf(nodeId) === undefined)
    throw new DataError('invalid-value', `${ONLY_FLOWS} of switches, such as openflow:1`, nodePath(schema, nodeId));
  if (member)
    throw new DataError('invalid-value', `${ONLY_FLOWS}, and this one changes "${member}"`, nodePath(schema, nodeId));
}

/**
 * Returns the edits that mark a switch's flows as transient, or clear that mark. `root` is config before the commit.
 */
export function transientEdits(
  schema: Schema,
  root: ModelData,
  node: NodeChange,
  writes: readonly (EntryChange & { readonly entry: Entry | undefined })[],
  isTransient: boolean,
): Edit[] {
  const { nodeId } = node;
  const marked = TRANSIENT_FLOWS.of(root, nodeId);
  if (!marked && !isTransient) return [];
  if (isTransient) checkOnlyFlows(schema, node);
  const refuse = (id: EntryId, cause: string): DataError =>
    new DataError('invalid-value', `${entryName(id)} ${cause}`, entryPath(nodePath(schema, nodeId), id));
  const marks = new Map<EntryId, ModelData | undefined>();
  for (const { id, before, entry } of writes) {
    const [was, is] = [marked?.item(id) !== undefined, isTransient && entry !== undefined];
    if (isTransient && before && !was)
      throw refuse(id, 'is not transient, so a transient write can neither replace nor delete it');
    if (is && !entry?.rules[0]?.timeouts)
      throw refuse(id, 'needs an idle or a hard timeout, since a transient flow leaves config when it expires');
    // A transient write is stored only after it has taken effect, when it would be too late to refuse an overlong key.
    if (is && formatKey(id).length > MAX_ID_BYTES)
      throw refuse(id, `has too long an id: a transient flow's may take ${MAX_ID_BYTES} bytes in a URL`);
    if (was !== is) marks.set(id, is ? {} : undefined);
  }
  return TRANSIENT_FLOWS.edits(schema, root, nodeId, marks);
}

/** Returns a test for whether the entry at a path is transient, or undefined if the switch has no transient flows. */
export function transientTest(root: ModelData, nodeId: string): ((path: DataPath) => boolean) | undefined {
  const marked = TRANSIENT_FLOWS.of(root, nodeId);
  return marked && ((path) => marked.item(entryIdAt(path) ?? '') !== undefined);
}
