import type { Broker } from '../broker/api/broker.js';
import type { Commit } from '../broker/commit/commit.js';
import type { Edit } from '../broker/commit/edit.js';
import type { StoredChange } from '../broker/commit/records.js';
import { encodeRecord, hasParts, recordChanges } from '../broker/commit/records.js';
import type { CommitNote } from '../broker/commit/request.js';
import type { Vote } from '../broker/commit/two-phase.js';
import type { Caller } from '../broker/scope.js';
import type { CleanupStack } from '../common/cleanup.js';
import { type Clock, every } from '../common/clock.js';
import type { Pausable } from '../common/pausable.js';
import { storable } from '../common/text.js';
import { CREATORS } from '../model/creator-tags.js';
import { bigintIn, listOf, type ModelData } from '../model/data.js';
import { NODES } from '../model/node-id.js';
import type { Settings } from '../settings/settings.js';
import { encodeBody } from '../storage/body.js';
import type { RecordWrite } from '../storage/storage.js';
import { sameData } from '../yang/data/data.js';
import { type DataPath, descend, type PathStep, parsePath } from '../yang/data/path.js';
import { bareNode } from '../yang/data/tree.js';
import { runBounded } from '../yang/heap.js';
import { type DataNode, publicSchema } from '../yang/schema.js';
import { lastDropped, latestRevision, OTHER_CONFIG, REVISIONS, revisionNumbered } from './log.js';
import { addUnconfirmed, oldestUncorrected, pendingConfirmationIn } from './unconfirmed.js';

const UPGRADE_FLAG = 'odl-serviceutils-upgrade:upgrade-config';
/** The size charged for a revision besides its records, so that the size limit also bounds many small revisions. */
const BASE_SIZE = 1024;
const STEP = 256;
const EXPIRY_MS = 10 * 60_000;

interface RevisionPart {
  readonly changes: StoredChange[];
  added: number;
  changed: number;
  removed: number;
}

/** A switch's part also holds the creator tags of its entries. */
function partOf([top, below]: DataPath): string {
  const isSwitch = top?.node.member === NODES || (top?.node.member === CREATORS && below?.node.name === 'switch');
  return isSwitch && below?.keys ? String(below.keys[0]) : OTHER_CONFIG;
}

/** Whether a change counts in the totals that users see. A node or table with only its key is just a container. */
export function isShown({ path, node, before, after }: Omit<StoredChange, 'key'>): boolean {
  if (path[0]?.node.member === CREATORS) return false;
  const isHolder = hasParts(node) && (path[0]?.node.member === NODES || node.kind === 'container');
  const saysMore = (own: StoredChange['before']): boolean =>
    own !== undefined && !sameData(own, bareNode(path.at(-1) as PathStep));
  return !isHolder || saysMore(before) || saysMore(after);
}

/** What the recorder needs to know from the parts of the ledger that other modules maintain. */
export interface RevisionFacts {
  ownersIn(commit: Commit): Promise<readonly string[]>;
  isUrgentOn(commit: Commit, nodeId: string): boolean;
  /** Returns undefined for a switch without transient flows. */
  transientTest(root: ModelData, nodeId: string): ((path: DataPath) => boolean) | undefined;
}

/** A transient flow is recorded as absent, so that no undo brings it back. */
function* partsFor(
  changes: Iterable<readonly StoredChange[]>,
  transientTest: (nodeId: string) => ReturnType<RevisionFacts['transientTest']>,
): Pausable<Map<string, RevisionPart>> {
  const parts = new Map<string, RevisionPart>();
  for (const siblings of changes) {
    const [first] = siblings;
    if (!first) continue;
    // Both values are the same for all entries of a list.
    const [id, areShown] = [partOf(first.path), isShown(first)];
    const part = parts.get(id) ?? { changes: [], added: 0, changed: 0, removed: 0 };
    let count = 0;
    const isTransient = transientTest(id);
    for (const given of siblings) {
      const { key, node, after } = given;
      const change = isTransient?.(given.path) ? { key, node, path: given.path, before: undefined, after } : given;
      const { before } = change;
      if (++count % STEP === 0) yield;
      if (sameData(before, after)) continue;
      part.changes.push(change);
      if (areShown) part[before === undefined ? 'added' : after === undefined ? 'removed' : 'changed']++;
    }
    if (part.changes.length > 0) parts.set(id, part);
  }
  return parts;
}

/** Yields pages, so that the text of all records is never in memory at once. */
function* previousRecords(changes: readonly StoredChange[]): Generator<RecordWrite[]> {
  for (let from = 0; from < changes.length; from += STEP)
    yield changes.slice(from, from + STEP).map(({ key, node, before }) => ({ key, value: encodeRecord(node, before) }));
}

/** Adds a revision to each commit that changes client-visible config, and drops revisions beyond the limits. */
export class RevisionRecorder {
  private readonly path: DataPath;
  private readonly tracked: readonly DataNode[];

  constructor(
    private readonly broker: Broker,
    private readonly settings: Settings,
    private readonly clock: Clock,
    cleanups: CleanupStack,
    private readonly facts: RevisionFacts,
  ) {
    const { schema, scope, core, config } = broker;
    this.path = parsePath(schema, REVISIONS);
    this.tracked = [...publicSchema(schema).root.children.values(), schema.root.children.get(CREATORS) as DataNode];
    core.config.handlers.add((commit, caller, request) => {
      const touched = this.tracked.filter(({ member }) => commit.before[member] !== commit.after[member]);
      if (touched.length === 0 || request.mode === 'dry-run' || request.note?.isTransient) return undefined;
      const ask = async (): Promise<Vote> => ({ edits: await this.editsFor(commit, touched, caller, request.note) });
      return { scope, what: 'the revisions', ask };
    });
    const expire = (): void => {
      if (this.drops(config.root).length > 0) config.post((draft) => draft.apply(this.drops(draft.root)));
    };
    cleanups.add(every(clock, EXPIRY_MS, expire));
  }

  private async editsFor(
    commit: Commit,
    touched: readonly DataNode[],
    caller: Caller,
    { author, message, isAdoption, isUnconfirmed }: CommitNote = {},
  ): Promise<Edit[]> {
    const { before, after } = commit;
    const { shards } = this.broker.core.config;
    const changed = recordChanges(touched, shards.without(before), shards.without(after));
    const parts = await runBounded(partsFor(changed, (nodeId) => this.facts.transientTest(before, nodeId)));
    if (parts.size === 0) return [];
    const part: ModelData[] = [];
    for (const [id, { changes, ...counts }] of parts) {
      const previous = (await encodeBody(previousRecords(changes))).bytes.toString('base64');
      part.push({ id, ...counts, previous, urgent: this.facts.isUrgentOn(commit, id) || undefined });
    }
    const number = BigInt(latestRevision(before) + 1);
    const size = BigInt(
      part.reduce((sum, { previous }) => sum + String(previous).length, BASE_SIZE + (message?.length ?? 0)),
    );
    const total = (bigintIn(revisionNumbered(before, latestRevision(before)), 'total') ?? 0n) + size;
    const isOwn = author === undefined && caller === this.broker.scope.caller;
    const isFlagOnly = touched.every(({ member }) => member === UPGRADE_FLAG);
    const owners = await this.facts.ownersIn(commit);
    const value = {
      number,
      time: BigInt(Math.floor(this.clock.now())),
      author: storable(author ?? caller.name),
      message: message && storable(message),
      kind: isAdoption ? 'adoption' : isOwn ? 'controller' : isFlagOnly ? 'upgrade-flag' : 'client',
      owner: owners.length > 0 ? owners : undefined,
      size,
      total,
      part: listOf('id', part),
    };
    return [
      ...this.drops(after, total),
      { operation: 'replace', path: descend(this.path, 'revision', number), value },
      ...(isUnconfirmed ? [addUnconfirmed(this.broker.schema, 'revision', number)] : []),
    ];
  }

  /**
   * Returns the edits that drop old revisions. `total` is the log's size with the revision that is being added.
   * Revisions that await confirmation always stay, and those that a pending revert needs are dropped only by age.
   */
  private drops(root: ModelData, total?: bigint): Edit[] {
    const { 'revisions.max-age': maxAge, 'revisions.max-size': maxSize } = this.settings;
    const pinned = pendingConfirmationIn(root)?.revisions[0];
    const needed = oldestUncorrected(root) ?? Number.POSITIVE_INFINITY;
    const edits: Edit[] = [];
    let dropped = lastDropped(root);
    for (; dropped + 1 !== pinned; dropped++) {
      const oldest = revisionNumbered(root, dropped + 1);
      if (!oldest) break;
      const size = Number(total ?? 0) - Number(oldest.total) + Number(oldest.size);
      if ((size <= maxSize || dropped + 1 >= needed) && this.clock.now() - Number(oldest.time) <= maxAge) break;
      edits.push({ operation: 'remove', path: descend(this.path, 'revision', BigInt(dropped + 1)) });
    }
    return edits.length > 0
      ? [...edits, { operation: 'replace', path: descend(this.path, 'dropped'), value: BigInt(dropped) }]
      : [];
  }
}
