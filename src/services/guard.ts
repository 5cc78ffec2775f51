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

// Keeps what services made and what others wrote out of each other's way.

/** Refuses a client's own change to an entry that a service made. A deletion may go with that of its instances. */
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

/** Refuses two ids for one table, priority and match where a service made either: one would take the other's place. */
export function* checkUnshadowed(manager: ForwardingManager, before: DataObject, after: DataObject): Pausable<void> {
  const tags = new Tags(after);
  for (const node of nodeChanges(before, after).filter(({ nodeId }) => tags.hasAnyOn(nodeId))) {
    const { nodeId } = node;
    const { writes } = yield* manager.commitChecker.writesOf(node);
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
        // They are gone through once for each key, and after that one can stand for them all.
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
 * Refuses to replace a switch while an instance goes on making entries for the old one, since the new one would lack
 * them. Where the old one has taken another name, an instance that the commit changes may mean it.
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
    const reason = `entries on ${move.from} are made by ${listSome(left)}; give that the new switch, first or in the same commit`;
    throw new DataError('in-use', `${cannotMove(move)}: ${reason}`, undefined, 'move-refused');
  }
}
