// Adds ledger records to the commit of an urgent write: one per entry, for each switch that is forwarding with old
// tables.

import type { Commit } from '../broker/commit/commit.js';
import { applyEdits, type Edit } from '../broker/commit/edit.js';
import { encodeRecord } from '../broker/commit/records.js';
import type { CommitNote, Derived, Deriver } from '../broker/commit/request.js';
import { groupBy } from '../common/collections.js';
import type { Pausable } from '../common/pausable.js';
import type { ForwardingManager } from '../forwarding/manager/manager.js';
import { targetOf } from '../forwarding/mapping/compile/target.js';
import { recordKeyOf, sourceInRecord } from '../forwarding/restore/urgent-rules.js';
import { entryChanges, nodeChanges } from '../forwarding/state/changes.js';
import { compileEntry, type Entry } from '../forwarding/state/entry.js';
import { type EntryId, entryIdAt, entryPath, idOfKey, nodePath, TABLE_MISS_ID } from '../forwarding/state/entry-id.js';
import { TRANSIENT_FLOWS, URGENT_WRITES } from '../forwarding/state/entry-lists.js';
import { type RestorePoint, windowStartOf } from '../forwarding/upgrade-state/state.js';
import { upgradeStateOf } from '../forwarding/upgrade-state/stored.js';
import {
  hasOldTables,
  lastUrgentWrite,
  type UrgentEntry,
  urgentEntryData,
  urgentEntryIn,
} from '../forwarding/upgrade-state/urgent.js';
import type { ModelData } from '../model/data.js';
import { type PastRecords, recordsBefore, revisionsAfter } from '../revisions/log.js';
import type { DataObject } from '../yang/data/data.js';
import { type DataPath, descend, type PathStep } from '../yang/data/path.js';
import { itemAt, valueAt } from '../yang/data/tree.js';
import { DataError } from '../yang/errors.js';
import { runBounded } from '../yang/heap.js';

/**
 * Returns the written entries by switch. An entry that is removed by its path counts even if config no longer has it,
 * because its earlier removal may only be staged.
 */
function writtenBy({ before, after }: Commit, edits: readonly Edit[]): Map<string, EntryId[]> {
  const changed = nodeChanges(before, after).flatMap((node) =>
    entryChanges(node).map(({ id }) => ({ nodeId: node.nodeId, id })),
  );
  const removed = edits.flatMap(({ operation, path }) => {
    const id = operation === 'remove' && !itemAt(after, path) ? entryIdAt(path) : undefined;
    return id ? { nodeId: String(path[1]?.keys?.[0]), id } : [];
  });
  const bySwitch = groupBy([...changed, ...removed], ({ nodeId }) => nodeId);
  return new Map(Array.from(bySwitch, ([nodeId, own]) => [nodeId, own.map(({ id }) => id)]));
}

/** Builds one switch's records for one urgent write. It lives only while that commit is being prepared. */
class UrgentShare {
  readonly records: Map<EntryId, UrgentEntry> = new Map();
  private readonly path: DataPath;

  constructor(
    private readonly manager: ForwardingManager,
    private readonly nodeId: string,
    private readonly before: DataObject,
    private readonly after: DataObject,
    /** For each restore point, latest first, the earlier values of the records that have changed since. */
    private readonly past: readonly PastRecords[],
    private readonly stamp: Pick<UrgentEntry, 'time' | 'base' | 'isTransient'>,
  ) {
    this.path = nodePath(manager.broker.schema, nodeId);
  }

  *take(ids: readonly EntryId[]): Pausable<void> {
    const written = new Set(ids);
    // The loop also visits the entries that share a key with these, because one of them may become the active entry.
    for (const id of written) {
      const record = this.recordOf(id);
      if (record.content !== undefined || record.formers.length > 0) this.records.set(id, record);
      for (const rival of this.rivalsOf(record)) written.add(rival);
      yield;
    }
    for (const { id, content } of this.records.values()) {
      const rules = content === undefined ? [] : this.compile(id, content).rules;
      for (const needed of rules.flatMap(({ needs }) => needs.map(idOfKey))) this.addNeeded(needed);
      yield;
    }
  }

  private recordOf(id: EntryId): UrgentEntry {
    const { schema } = this.manager.broker;
    const earlier = this.storedRecord(id);
    const content = this.contentIn(this.after, id);
    const versions = [
      ...(earlier?.formers ?? []),
      earlier?.content,
      this.contentIn(this.before, id),
      ...this.past.map((records) => records.get(recordKeyOf(schema, this.nodeId, id))),
    ];
    // Keep one former version per match, so that the record does not grow when an entry is rewritten many times.
    const formers = new Map(versions.flatMap((each) => (each === undefined ? [] : [[this.keysOf(id, each), each]])));
    if (content !== undefined) formers.delete(this.keysOf(id, content));
    const isTransient =
      this.stamp.isTransient && (!itemAt(this.before, entryPath(this.path, id)) || this.wasTransient(id));
    return {
      ...this.stamp,
      id,
      content,
      formers: [...formers.values()],
      isTransient,
      isNeeded: false,
      refusal: undefined,
    };
  }

  /**
   * Returns the entries that claim the same keys. Staged ones are left out, because they have no rule in the old
   * tables.
   */
  private rivalsOf({ id, content, formers }: UrgentEntry): EntryId[] {
    const { broker, nodes } = this.manager;
    const desired = nodes.get(this.nodeId)?.desired;
    const isStaged = (rival: EntryId): boolean =>
      this.wasTransient(rival) || Boolean(this.past[0]?.has(recordKeyOf(broker.schema, this.nodeId, rival)));
    return [content ?? [], formers]
      .flat()
      .flatMap((version) => this.compile(id, version).rules)
      .flatMap(({ key }) => Array.from(desired?.claimants(key) ?? [], (entry) => entry.id))
      .filter((rival) => rival !== TABLE_MISS_ID && !isStaged(rival));
  }

  private addNeeded(id: EntryId): void {
    const content = this.contentIn(this.after, id);
    if (content === undefined || this.records.has(id) || this.storedRecord(id)?.isNeeded === false) return;
    this.records.set(id, {
      ...this.stamp,
      id,
      content,
      formers: [],
      isTransient: false,
      isNeeded: true,
      refusal: undefined,
    });
  }

  private wasTransient(id: EntryId): boolean {
    return TRANSIENT_FLOWS.has(this.before, this.nodeId, id);
  }

  private storedRecord(id: EntryId): UrgentEntry | undefined {
    const record = URGENT_WRITES.of(this.after, this.nodeId)?.get(id);
    return record && urgentEntryIn(record);
  }

  private contentIn(root: DataObject, id: EntryId): string | undefined {
    const path = entryPath(this.path, id);
    return encodeRecord((path.at(-1) as PathStep).node, itemAt(root, path));
  }

  private compile(id: EntryId, content: string): Entry {
    const { nodeId, manager } = this;
    const { version, ports } = manager.factsOf(nodeId);
    const target = targetOf(valueAt(this.after, this.path) as ModelData | undefined, version);
    return compileEntry(nodeId, id, sourceInRecord(manager.broker.schema, nodeId, id, content), target, ports);
  }

  /** Identifies a version's match. Port names are included, because a named port may get another number. */
  private keysOf(id: EntryId, content: string): string {
    const { rules, notes } = this.compile(id, content);
    return JSON.stringify([rules.map(({ key }) => key), notes.namedPorts.map(({ name }) => name)]);
  }
}

type MadeByService = (root: ModelData, nodeId: string, id: EntryId) => boolean;

async function derive(
  manager: ForwardingManager,
  commit: Commit,
  { isUnconfirmed, isTransient = false }: CommitNote,
  given: readonly Edit[],
  isMadeByService: MadeByService,
): Promise<Derived> {
  const { broker, clock, nodes, upgrades } = manager;
  const { schema } = broker;
  let [after, edits]: [DataObject, Edit[]] = [commit.after, []];
  const add = async (more: readonly Edit[]): Promise<void> => {
    edits = edits.concat(more);
    after = await runBounded(applyEdits(schema, after, more));
  };
  for (const [nodeId, ids] of writtenBy(commit, given)) {
    if (!hasOldTables(after, nodeId)) continue;
    const refusal = (cause: string): DataError =>
      new DataError('invalid-value', `${nodeId} is in an upgrade, where an urgent write cannot ${cause}`);
    if (isUnconfirmed)
      throw refusal('await a confirmation; make it either urgent or subject to confirmation, not both');
    if (ids.some((id) => isMadeByService(commit.before, nodeId, id) || isMadeByService(after, nodeId, id)))
      throw refusal(
        'change what a service makes, because a rollback restores each instance as a whole; make an ordinary write instead',
      );
    await nodes.loaded(nodeId);
    // Open a window that is due before adding records, because opening it drops the previous window's urgent writes.
    await add(upgrades.editsFor(after, nodeId, { type: 'open', isRequested: false }));
    const state = upgradeStateOf(after, nodeId);
    const start = windowStartOf(state) as RestorePoint;
    const past: PastRecords[] = [];
    for (const { base } of new Set([start, state.restorePoint as RestorePoint]))
      past.push(await recordsBefore(revisionsAfter(after, base), [nodeId]));
    const time = Math.max(Math.floor(clock.now()), lastUrgentWrite(after, nodeId) + 1);
    const share = new UrgentShare(manager, nodeId, commit.before, after, past, { time, base: start.base, isTransient });
    await runBounded(share.take(ids));
    if (share.records.size === 0) continue;
    const records = new Map(Array.from(share.records, ([id, record]) => [id, urgentEntryData(record)]));
    const latest = descend(URGENT_WRITES.pathOf(schema, nodeId), 'latest');
    await add([
      { operation: 'replace', path: latest, value: BigInt(time) },
      ...URGENT_WRITES.edits(schema, after, nodeId, records),
    ]);
  }
  return { edits, after };
}

/** Returns the deriver that records urgent writes. It must be registered after the derivers that write entries. */
export function urgentRecorder(manager: ForwardingManager, isMadeByService: MadeByService): Deriver {
  return (commit, { note }, edits) =>
    note?.isUrgent ? derive(manager, commit, note, edits, isMadeByService) : undefined;
}
