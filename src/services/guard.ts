import type { Commit } from '../broker/commit/commit.js';
import type { Pausable } from '../common/pausable.js';
import { listSome } from '../common/text.js';
import { cannotMove, type SwitchReplacement } from '../fleet/replacements.js';
import type { ForwardingManager } from '../forwarding/manager/manager.js';
import type { RuleKey } from '../forwarding/rules/key.js';
import { entryChanges, nodeChanges } from '../forwarding/state/changes.js';
import { type EntryId, entryName, TABLE_MISS_ID } from '../forwarding/state/entry-id.js';
import { type DataObject, sameData } from '../yang/data/data.js';
import { DataError } from '../yang/errors.js';
import type { Schema } from '../yang/schema.js';
import { clash, describeEntry } from './outcome.js';
import { Tags } from './tags.js';
import { unstoredWritesOf } from './unstored-writes.js';

// Checks that keep services' entries and other clients' entries from overwriting each other.

/**
 * Refuses a client's own change to an entry that a service made. Deleting it is allowed if its instances are
 * regenerated too.
 */
export function* checkUntouched(
  schema: Schema,
  { before, after }: Commit,
  isRegenerated: (tag: string) => boolean,
): Pausable<void> {
  const tags = new Tags(before);
  for (const node of nodeChanges(before, after).filter(({ nodeId }) => tags.hasAnyOn(nodeId))) {
    for (const change of entryChanges(node)) {
      const entry = { nodeId: node.nodeId, id: change.id };
      const creators = tags.instancesOf(entry).filter((tag) => change.after || !isRegenerated(tag));
      if (creators.length > 0 && !sameData(change.before, change.after))
        throw clash(
          schema,
          entry,
          `${describeEntry(entry)} is made by ${listSome(creators)}; change the service instance instead`,
        );
      yield;
    }
  }
}

/** Refuses two ids for one table, priority and match if a service made either, because one would shadow the other. */
export function* checkUnshadowed(manager: ForwardingManager, before: DataObject, after: DataObject): Pausable<void> {
  const tags = new Tags(after);
  for (const node of nodeChanges(before, after).filter(({ nodeId }) => tags.hasAnyOn(nodeId))) {
    const { nodeId } = node;
    const { writes } = yield* unstoredWritesOf(manager, node);
    const written = new Set(writes.map(({ id }) => id));
    const desired = manager.nodes.get(nodeId)?.desired;
    const seen = new Map<RuleKey, EntryId>();
    const stored = new Map<RuleKey, EntryId>();
    const isMade = (id: EntryId): boolean => tags.instancesOf({ nodeId, id }).length > 0;
    const describe = (id: EntryId): string =>
      `${entryName(id)} (made by ${listSome(tags.instancesOf({ nodeId, id })) || 'no service'})`;
    for (const { id, entry } of writes) {
      for (const { key } of entry?.rules ?? []) {
        const persisted = seen.has(key)
          ? []
          : Array.from(desired?.claimants(key) ?? [], (other) => other.id).filter(
              (other) => !written.has(other) && other !== TABLE_MISS_ID,
            );
        // The stored claimants are checked once for each key. After that, one of them can stand for all.
        if (persisted[0] !== undefined) stored.set(key, persisted[0]);
        const rival = [seen.get(key), stored.get(key), ...persisted].find(
          (other) => other !== undefined && (isMade(id) || isMade(other)),
        );
        if (rival !== undefined)
          throw clash(
            manager.broker.schema,
            { nodeId, id },
            `on ${nodeId}, ${describe(id)} has the same priority and match as ${describe(rival)}`,
          );
        seen.set(key, id);
      }
      yield;
    }
  }
}

/**
 * Refuses to replace a switch while an instance still makes entries for the old one, because the new switch would lack
 * them. If the old switch has taken another name, an instance that the commit changes may refer to it on purpose.
 */
export function checkFollowed(
  replacements: readonly SwitchReplacement[],
  before: DataObject,
  after: DataObject,
  isChanged: (tag: string) => boolean,
): void {
  for (const move of replacements) {
    const isReused = replacements.some(({ to }) => to === move.from);
    const former = new Tags(before).creatorsOn(move.from);
    const left = new Tags(after)
      .creatorsOn(move.from)
      .filter((tag) => former.includes(tag) && !(isReused && isChanged(tag)));
    if (left.length === 0) continue;
    const reason = `entries on ${move.from} are made by ${listSome(left)}; change that instance to use the new switch, first or in the same commit`;
    throw new DataError('in-use', `${cannotMove(move)}: ${reason}`, undefined, 'move-refused');
  }
}
