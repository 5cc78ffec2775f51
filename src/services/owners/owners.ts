// An owner is a team or a tool that has written an entry under its name, which is stored as the entry's creator tag. An
// entry has at most one owner, and none if a service makes it. The tag is removed in the commit that removes its entry.

import type { Commit } from '../../broker/commit/commit.js';
import { applyEdits, type Edit } from '../../broker/commit/edit.js';
import { type OwnerTerms, ownerTermsOf } from '../../broker/commit/owner-terms.js';
import type { Derived, Deriver } from '../../broker/commit/request.js';
import type { Caller } from '../../broker/scope.js';
import type { Pausable } from '../../common/pausable.js';
import { listSome } from '../../common/text.js';
import { networkOf, switchLabel } from '../../fleet/network.js';
import { replacementsBetween } from '../../fleet/replacements.js';
import type { ForwardingManager } from '../../forwarding/manager/manager.js';
import type { RuleKey } from '../../forwarding/rules/key.js';
import { formatRule } from '../../forwarding/rules/rule.js';
import { entryChanges, type NodeChange, nodeChanges } from '../../forwarding/state/changes.js';
import type { Entry } from '../../forwarding/state/entry.js';
import { type EntryId, entryName, entryPath, nodePath, TABLE_MISS_ID } from '../../forwarding/state/entry-id.js';
import { CREATORS } from '../../model/creator-tags.js';
import { NODES } from '../../model/node-id.js';
import { counted } from '../../model/summaries.js';
import { type DataObject, sameData } from '../../yang/data/data.js';
import { type DataPath, parsePath } from '../../yang/data/path.js';
import { itemAt } from '../../yang/data/tree.js';
import { DataError } from '../../yang/errors.js';
import { runBounded } from '../../yang/heap.js';
import { publicSchema, type Schema } from '../../yang/schema.js';
import { type EntryRef, ownerEdits, Tags } from '../tags.js';
import { unstoredWritesOf } from '../unstored-writes.js';
import { editToKeepEntry, namedDeletions, settingChanges } from './others-config.js';
import { ownersTouched } from './touched.js';

const STEP = 256;

/** An entry that a write would change, but that does not belong to the write's owner. */
interface OwnerConflict extends EntryRef {
  readonly owner: string | undefined;
  /** The written entry that has the same priority and match under another id. */
  readonly rival?: EntryId;
}

const denied = ({ name, owners = [] }: Caller, what: string, path?: DataPath): DataError =>
  new DataError('access-denied', `${name} may write only the entries of ${listSome(owners)}, and ${what}`, path);

function checkOnlyEntries(schema: Schema, { before, after }: Commit, caller: Caller, isRestore: boolean): void {
  // An undo may also adjust the ledger.
  const members = [...(isRestore ? publicSchema(schema) : schema).root.children.keys()];
  const other = members.find((member) => member !== NODES && !sameData(before[member], after[member]));
  if (other === 'flowkeeper-ledger:unconfirmed')
    throw denied(caller, 'cannot change the deadline of a confirmation, which all owners share');
  if (other) throw denied(caller, `this write changes ${other}`);
  for (const node of nodeChanges(before, after)) {
    const changes = settingChanges(nodePath(schema, node.nodeId), node);
    const change = changes.find((each) => isRestore || each.after !== undefined);
    if (change) throw denied(caller, `this write changes other config of ${node.nodeId}`, change.path);
  }
}

/** Derives, for one commit with an owner, the edits that tag its entries and protect those of other owners. */
class OwnedWrite {
  private readonly schema: Schema;
  private readonly tags: Tags;
  private readonly edits: Edit[] = [];
  private readonly conflicts: OwnerConflict[] = [];
  private readonly isNamed: ReturnType<typeof namedDeletions>;

  constructor(
    private readonly manager: ForwardingManager,
    private readonly commit: Commit,
    private readonly terms: OwnerTerms,
    given: readonly Edit[],
  ) {
    this.schema = manager.broker.schema;
    this.tags = new Tags(commit.before);
    this.isNamed = namedDeletions(given);
  }

  *derive(caller: Caller): Pausable<Derived> {
    const { schema, commit, edits, terms } = this;
    const written = new Map<string, Set<EntryId>>();
    for (const node of nodeChanges(commit.before, commit.after)) written.set(node.nodeId, yield* this.tagWrites(node));
    const root = yield* applyEdits(schema, commit.after, edits);
    const count = edits.length;
    for (const node of nodeChanges(commit.before, root)) {
      const own = written.get(node.nodeId);
      if (own?.size) yield* this.findRivals(node, own);
    }
    const [first] = this.conflicts;
    if (first) throw terms.isBound ? this.denial(caller, first) : this.refusal(first);
    return { edits, after: yield* applyEdits(schema, root, edits.slice(count)) };
  }

  /**
   * Tags the written entries, and puts back those that the write may not remove. Returns the ids of the written
   * entries.
   */
  private *tagWrites(node: NodeChange): Pausable<Set<EntryId>> {
    const { tags, terms, edits } = this;
    const { nodeId } = node;
    const path = nodePath(this.schema, nodeId);
    const [written, owners] = [new Set<EntryId>(), new Map<EntryId, string | undefined>()];
    for (const [index, { id, before, after }] of entryChanges(node).entries()) {
      if (index % STEP === 0) yield;
      const entry = { nodeId, id };
      const owner = tags.ownerOf(entry);
      const isOwn = !before || (owner !== undefined && terms.own.includes(owner));
      if (before && !after && !isOwn && !this.isNamed(nodeId, id)) edits.push(editToKeepEntry(path, id, before));
      else if (tags.instancesOf(entry).length > 0 && !terms.isBound) continue;
      else if (!isOwn && !(terms.mayTake(owner) && (after || terms.takesOver)))
        this.conflicts.push({ ...entry, owner });
      else if (!after) owners.set(id, undefined);
      else {
        written.add(id);
        if (!before || !isOwn) owners.set(id, terms.owner);
      }
    }
    for (const { path: at, before, after } of settingChanges(path, node))
      if (before !== undefined && after === undefined) edits.push({ operation: 'replace', path: at, value: before });
    for (const edit of ownerEdits(parsePath(this.schema, CREATORS), tags, nodeId, owners)) edits.push(edit);
    return written;
  }

  /**
   * Finds other owners' entries with the same table, priority and match as a written one. Only one could reach the
   * switch.
   */
  private *findRivals(node: NodeChange, written: ReadonlySet<EntryId>): Pausable<void> {
    const { manager, tags, terms, schema } = this;
    const { nodeId } = node;
    const path = nodePath(schema, nodeId);
    const { writes } = yield* unstoredWritesOf(manager, node);
    const changed = new Set(writes.map(({ id }) => id));
    const writers = new Map<RuleKey, EntryId>();
    for (const [index, { id, entry }] of writes.entries()) {
      if (written.has(id)) for (const { key } of entry?.rules ?? []) writers.set(key, id);
      if (index % STEP === 0) yield;
    }
    const rivals = new Map<EntryId, EntryId>();
    for (const { id, entry } of writes)
      for (const { key } of written.has(id) ? [] : (entry?.rules ?? []))
        if (writers.has(key)) rivals.set(id, writers.get(key) as EntryId);
    const desired = manager.nodes.get(nodeId)?.desired;
    let count = 0;
    for (const [key, writer] of writers) {
      for (const { id } of desired?.claimants(key) ?? []) if (!changed.has(id)) rivals.set(id, writer);
      if (++count % STEP === 0) yield;
    }
    const taken = new Map<EntryId, undefined>();
    for (const [id, rival] of rivals) {
      const owner = tags.ownerOf({ nodeId, id });
      // A clash with a service's entry is refused by the service checks instead.
      const isPassedOver = id === TABLE_MISS_ID || tags.instancesOf({ nodeId, id }).length > 0;
      if (isPassedOver || (owner !== undefined && terms.own.includes(owner))) continue;
      if (!terms.takesOver || !terms.mayTake(owner)) this.conflicts.push({ nodeId, id, owner, rival });
      this.edits.push({ operation: 'remove', path: entryPath(path, id) });
      taken.set(id, undefined);
    }
    for (const edit of ownerEdits(parsePath(schema, CREATORS), tags, nodeId, taken)) this.edits.push(edit);
  }

  private describe({ nodeId, id, owner, rival }: OwnerConflict): string {
    const entry: Entry | undefined = this.manager.nodes.get(nodeId)?.desired.entries.get(id);
    const name = entry?.rules[0] ? `${entryName(id)} (${formatRule(entry.rules[0])})` : entryName(id);
    const whose = owner === undefined ? 'has no owner' : `belongs to ${owner}`;
    const subject = rival ? `${entryName(rival)} has the priority and match of ${name}, which` : name;
    const others = this.conflicts.length - 1;
    const more = others > 0 ? `, and ${counted(others, 'more entry is', 'more entries are')} in the way` : '';
    return `on ${switchLabel(networkOf(this.commit.before), nodeId)}, ${subject} ${whose}${more}`;
  }

  private pathOf({ nodeId, id, rival = id }: OwnerConflict): DataPath {
    return entryPath(nodePath(this.schema, nodeId), rival);
  }

  private denial(caller: Caller, first: OwnerConflict): DataError {
    return denied(caller, this.describe(first), this.pathOf(first));
  }

  private refusal(first: OwnerConflict): DataError {
    const message = `${this.describe(first)}; use --take-over to let ${this.terms.owner} write it anyway`;
    return new DataError('in-use', message, this.pathOf(first), 'owner-clash');
  }
}

/** For a write without an owner: each entry keeps its tag, which is removed or moved along with the entry. */
function* followEntries(schema: Schema, { before, after }: Commit, isRestore: boolean): Pausable<Derived> {
  const [was, is] = [new Tags(before), new Tags(after)];
  // A restore brings its own tags, so none have to move.
  const moves = isRestore ? [] : replacementsBetween(networkOf(before), networkOf(after));
  const edits: Edit[] = [];
  for (const node of nodeChanges(before, after)) {
    const { nodeId } = node;
    const source = moves.find(({ to }) => to === nodeId)?.from;
    if (!is.hasAnyOn(nodeId) && !(source && was.hasAnyOn(source))) continue;
    const owners = new Map<EntryId, string | undefined>();
    const sourcePath = source === undefined ? undefined : nodePath(schema, source);
    for (const [index, { id, before: former, after: entry }] of entryChanges(node).entries()) {
      // A new entry starts without an owner, even if a revert has restored a tag for its id.
      if (!entry || (!former && !isRestore)) owners.set(id, undefined);
      if (entry && source && sourcePath && itemAt(before, entryPath(sourcePath, id)))
        owners.set(id, was.ownerOf({ nodeId: source, id }));
      if (index % STEP === 0) yield;
    }
    for (const edit of ownerEdits(parsePath(schema, CREATORS), is, nodeId, owners)) edits.push(edit);
  }
  return { edits, after: yield* applyEdits(schema, after, edits) };
}

function* checkOwnRestoration(schema: Schema, { before, after }: Commit, caller: Caller): Pausable<void> {
  const others = [...(yield* ownersTouched(schema, before, after))].filter(
    (owner) => owner === undefined || !caller.owners?.includes(owner),
  );
  if (others.length > 0)
    throw denied(caller, `this changes entries ${others[0] === undefined ? 'without an owner' : `of ${others[0]}`}`);
}

const hasTags = (root: DataObject): boolean => root[CREATORS] !== undefined;

/**
 * Returns the deriver for owners. `olderMember` returns a cluster member that would misread an owner's tag, if there is
 * one.
 */
export function ownerDeriver(manager: ForwardingManager, olderMember: () => string | undefined): Deriver {
  const { schema } = manager.broker;
  return (commit, { scope, caller = scope.caller, note = {} }, edits) => {
    const { isRestore = false } = note;
    const terms = ownerTermsOf(caller, note);
    if (!terms && (!hasTags(commit.after) || commit.before[NODES] === commit.after[NODES])) return undefined;
    return runBounded(
      (function* (): Pausable<Derived> {
        if (terms?.isBound) checkOnlyEntries(schema, commit, caller, isRestore);
        if (terms?.isBound && isRestore) yield* checkOwnRestoration(schema, commit, caller);
        if (!terms || isRestore) return yield* followEntries(schema, commit, isRestore);
        const older = olderMember();
        if (older)
          throw new DataError(
            'operation-not-supported',
            `member ${older} runs a release without owners; upgrade it first`,
          );
        if (replacementsBetween(networkOf(commit.before), networkOf(commit.after)).length > 0)
          throw new DataError(
            'invalid-value',
            "replacing a switch moves every owner's entries, so do it without an owner",
          );
        return yield* new OwnedWrite(manager, commit, terms, edits).derive(caller);
      })(),
    );
  };
}
