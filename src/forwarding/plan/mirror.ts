// Makes config equal to what a switch holds. A guest controller does this, because there the switch is the source of
// truth.

import type { Edit } from '../../broker/commit/edit.js';
import type { Pausable } from '../../common/pausable.js';
import type { Settings } from '../../settings/settings.js';
import type { Schema } from '../../yang/schema.js';
import { sameRule } from '../rules/rule.js';
import { DesiredRules } from '../state/desired.js';
import { type Entry, rulesToSend } from '../state/entry.js';
import { entryPath, nodePath } from '../state/entry-id.js';
import { LedgerEdits } from '../state/ledger.js';
import { type AdoptionInput, adoptionOf } from './adoption.js';

function isHeld(entry: Entry, { dump, desired }: AdoptionInput): boolean {
  const rules = entry.problem ? [] : rulesToSend(entry);
  const isActive = entry.rules.every(({ key }) => desired.activeEntry(key) === entry);
  return isActive && rules.length > 0 && rules.every((rule) => sameRule(rule, dump.rules.get(rule.key)));
}

/**
 * Returns the edits after which a plan is empty. An entry that the switch already holds keeps its text and port names.
 */
export function* editsToMirror(schema: Schema, input: AdoptionInput, settings: Settings): Pausable<Edit[]> {
  const { nodeId, desired } = input;
  const [node, ledger] = [nodePath(schema, nodeId), new LedgerEdits(schema, nodeId)];
  const held = new DesiredRules();
  const removals: Edit[] = [];
  for (const entry of desired.entries.values()) {
    if (isHeld(entry, input)) held.set(entry.id, entry);
    else removals.push({ operation: 'remove', path: entryPath(node, entry.id) });
    yield;
  }
  // Use the same ids as lines get, so that an undo can tell when someone has since written the flow that it would
  // restore.
  const { taken, left } = yield* adoptionOf(schema, { ...input, desired: held, idPrefix: 'flow' }, settings);
  const leftOut = new Map(left.flatMap(({ rule, reason, atRisk }) => (atRisk ? [[rule.key, reason] as const] : [])));
  return [
    ...removals,
    ...taken.map(({ edit }) => edit),
    // A removal that an earlier run did not finish is no longer wanted.
    ...desired.retired.keys().flatMap((key) => ledger.forget('retired', key)),
    ...desired.leftOut.keys().flatMap((key) => (leftOut.has(key) ? [] : ledger.forget('left-out', key))),
    ...[...leftOut].flatMap(([key, reason]) => (desired.leftOut.get(key) ? [] : ledger.leaveOut(key, reason))),
  ];
}
