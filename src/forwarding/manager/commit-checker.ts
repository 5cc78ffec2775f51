import type { Commit } from '../../broker/commit/commit.js';
import type { Edit } from '../../broker/commit/edit.js';
import { applyEdit } from '../../broker/commit/edit.js';
import type { CommitNote } from '../../broker/commit/request.js';
import { type Pausable, runNow } from '../../common/pausable.js';
import { networkOf, switchLabel } from '../../fleet/network.js';
import type { ModelData } from '../../model/data.js';
import type { Settings } from '../../settings/settings.js';
import { sameData } from '../../yang/data/data.js';
import { BYTES_PER_ENTRY, checkRoom } from '../../yang/encoding/budget.js';
import { DataError } from '../../yang/errors.js';
import { outOfMemory } from '../../yang/heap.js';
import type { Schema } from '../../yang/schema.js';
import { MAX_FLOWS_PER_ENTRY } from '../mapping/compile/flow.js';
import type { SwitchPorts } from '../mapping/compile/switch-ports.js';
import { sameTarget, type Target, targetOf } from '../mapping/compile/target.js';
import { addRestored, undoRefusalReason } from '../restore/undo-cost.js';
import type { EntrySource } from '../state/changes.js';
import { dataOf, type EntryChange, entryChanges, type NodeChange, nodeChanges, textOf } from '../state/changes.js';
import type { DesiredRules } from '../state/desired.js';
import { compileEntry, type Entry, hasPortsOf, type SwitchFacts } from '../state/entry.js';
import { type EntryId, entryName, entryPath, nodePath } from '../state/entry-id.js';
import { hasExemptions, isExempt } from '../state/exempt.js';
import { isManaged, LedgerEdits } from '../state/ledger.js';
import { inPreparedOrder, takePrepared } from '../state/prepared.js';
import { involvementOf } from '../upgrade-state/rollout.js';
import { isUpgrading, syncModeOf } from '../upgrade-state/stored.js';
import { IN_ROLLOUT, type UpgradeStates } from '../upgrade-state/transition.js';
import { checkTransientCommit, transientEdits } from './transient-writes.js';

/** How many entries are compiled, or checked, between two chances to pause. */
const STEP = 32;
const CHECK_STEP = 256;

export interface EntryWrite extends EntryChange {
  /** Undefined for a deletion. */
  readonly entry: Entry | undefined;
}

/**
 * One switch's part of a commit. It is computed once, and shared by the checks, the writer, the waits and the report.
 */
export interface NodeWrites extends NodeChange {
  /** One write for each changed entry, followed by those that `withOptionUsers` adds. */
  readonly writes: readonly EntryWrite[];
}

interface CheckedCommit {
  /** The edits of the ledger that must be stored with the commit. */
  readonly edits: readonly Edit[];
  readonly written: ReadonlyMap<string, readonly EntryWrite[]>;
}

/**
 * If a tunnel option's length changes, adds the entries that use tunnel metadata, because their encoding depends on it.
 */
function withOptionUsers(node: NodeChange, changes: readonly EntryChange[]): readonly EntryChange[] {
  const isResized = ({ id, before, after }: EntryChange): boolean =>
    id.startsWith('tunnel-option/') && (before && dataOf(before).length) !== (after && dataOf(after).length);
  if (!node.before || !changes.some(isResized)) return changes;
  const written = new Set(changes.map(({ id }) => id));
  const users = entryChanges({ ...node, before: undefined }).filter(
    ({ id, after }) => !written.has(id) && /tun_metadata/i.test(textOf(after) ?? ''),
  );
  return [...changes, ...users.map((change) => ({ ...change, before: change.after }))];
}

const mayBeTimed = (data: ModelData): boolean =>
  Boolean(data['idle-timeout'] || data['hard-timeout']) || String(data.text).includes('_timeout');

/**
 * Refuses a write to a switch in a rollout, whose steps lead to one fixed revision. Only the rollout's own rollback and
 * urgent writes are allowed.
 */
function checkNoRollout(root: ModelData, nodeId: string, { isRestore, isUrgent }: CommitNote): void {
  const rollout = involvementOf(root, nodeId);
  if (rollout && !isUrgent && !(rollout === 'restoring' && isRestore))
    throw new DataError(
      'in-use',
      `nothing was stored: ${switchLabel(networkOf(root), nodeId)} ${IN_ROLLOUT}`,
      undefined,
      'rollout',
    );
}

/**
 * The forwarding side of a config commit. It compiles the changed entries, refuses those that no switch could accept,
 * and returns the edits of the ledger that belong in the same commit.
 *
 * It runs before the commit is durable, so it never changes the desired rules. The manager does that afterwards, with
 * the compiled entries that it gets from `take`.
 */
export class CommitChecker {
  /**
   * The writes that were compiled during a check, until `take` collects them. The key is the switch's new config, so
   * the writes of a commit that fails are garbage collected with it.
   */
  private readonly compiled: WeakMap<ModelData, NodeWrites> = new WeakMap();

  constructor(
    private readonly schema: Schema,
    private readonly settings: Settings,
    private readonly upgrades: UpgradeStates,
    private readonly desiredOf: (nodeId: string) => DesiredRules | undefined,
    private readonly load: (nodeId: string) => Pausable<void>,
    private readonly factsOf: (nodeId: string) => SwitchFacts,
  ) {}

  /**
   * Returns a compiler for a switch's entries. It reuses a prepared entry, or a desired entry that has the same data.
   */
  compilerFor(
    nodeId: string,
    target: Target,
    ports: SwitchPorts | undefined,
  ): (id: EntryId, source: EntrySource, isNew?: boolean) => Entry {
    const known = this.desiredOf(nodeId)?.entries;
    // An entry with a problem is not reused, because `entryFor` may have reworded the problem for a port that has gone.
    const fits = (entry: Entry): boolean =>
      !entry.problem && sameTarget(entry.target, target) && hasPortsOf(entry, ports);
    return (id, source, isNew = false) => {
      const prepared = takePrepared(source);
      if (prepared?.id === id && fits(prepared)) return prepared;
      const entry = isNew ? undefined : known?.get(id);
      const isSame = entry && sameData(entry.source, source) && fits(entry);
      return isSame ? { ...entry, source, lifetimes: undefined } : compileEntry(nodeId, id, source, target, ports);
    };
  }

  /**
   * Compiles the entries that a commit changes on one switch. The result is cached, because service checks and the
   * manager need the same entries.
   */
  *writesOf(node: NodeChange, given?: readonly EntryChange[]): Pausable<NodeWrites> {
    const ready = node.after && this.compiled.get(node.after);
    if (ready && ready.before === node.before) return ready;
    yield* this.load(node.nodeId);
    const changes = given ?? entryChanges(node);
    const writes: EntryWrite[] = [];
    const { version, ports } = this.factsOf(node.nodeId);
    const compile = this.compilerFor(node.nodeId, targetOf(node.after, version), ports);
    for (const { id, before, after } of withOptionUsers(node, inPreparedOrder(changes))) {
      const entry = after && compile(id, after, !before);
      if (writes.push({ id: entry?.id ?? id, before, after, entry }) % STEP === 0) yield;
    }
    const compiled = { ...node, writes };
    if (node.after) this.compiled.set(node.after, compiled);
    return compiled;
  }

  take(node: NodeChange): NodeWrites {
    const writes = runNow(this.writesOf(node));
    if (node.after) this.compiled.delete(node.after);
    return writes;
  }

  /**
   * Compiles a commit that another member has checked, with pauses, so that the manager need not do it all in one turn.
   */
  *compileAhead({ before, after }: Commit): Pausable<void> {
    for (const node of nodeChanges(before, after)) yield* node.after ? this.writesOf(node) : this.load(node.nodeId);
  }

  *check(commit: Commit, note: CommitNote = {}): Pausable<CheckedCommit> {
    const { upgrades } = this;
    const { before, after } = commit;
    const { spares, isRestore, isUnconfirmed, isTransient = false, isExpiry } = note;
    if (isTransient) checkTransientCommit(this.schema, commit, note);
    const edits = isUpgrading(before) === isUpgrading(after) ? [] : upgrades.editsForFlag(after, isUpgrading(after));
    const flagged = edits.reduce((root, edit) => applyEdit(this.schema, root, edit), after);
    const written = new Map<string, readonly EntryWrite[]>();
    for (const node of nodeChanges(before, after)) {
      const { nodeId } = node;
      yield* this.load(nodeId);
      const changes = entryChanges(node);
      const changesRules = changes.length > 0 && !isExpiry;
      if (changesRules) checkNoRollout(before, nodeId, note);
      const added = changes.filter((change) => !change.before).length;
      // A restore only brings back entries that fitted before, so it may use the heap's reserve.
      if (added > 0 && !isRestore) checkRoom(added * BYTES_PER_ENTRY, true);
      const { writes } = yield* this.writesOf(node, changes);
      written.set(nodeId, writes);
      const ledger = new LedgerEdits(this.schema, nodeId);
      if (!isManaged(after, nodeId) && changes.some((change) => change.after)) edits.push(ledger.managed());
      if (changesRules && syncModeOf(flagged, nodeId) !== 'live')
        edits.push(...upgrades.editsFor(flagged, nodeId, { type: 'open', isRequested: false }));
      let count = 0;
      for (const write of writes) {
        const { entry } = write;
        if (++count % CHECK_STEP === 0) yield;
        // An entry that was once stored must be restorable, whatever the setting `validation` has become since.
        if (entry && !isRestore) this.checkValid(nodeId, entry);
        if (write.before) edits.push(...this.retirements(node, ledger, write, spares));
      }
      for (const edit of transientEdits(this.schema, before, node, writes, isTransient)) edits.push(edit);
    }
    if (isUnconfirmed) this.checkRevertible(written);
    return { edits, written };
  }

  /**
   * Refuses an unconfirmed write whose revert would not fit in memory. At the deadline it would be too late to refuse.
   */
  private checkRevertible(written: CheckedCommit['written']): void {
    const undoCost = { compared: 0, restored: 0, restoredBytes: 0, dropped: 0 };
    for (const [nodeId, writes] of written) {
      const entries = this.desiredOf(nodeId)?.entries;
      for (const { id, before } of writes) {
        if (before) for (const rule of entries?.get(id)?.rules ?? []) addRestored(undoCost, rule);
        else undoCost.dropped++;
      }
    }
    const cause = undoRefusalReason(undoCost);
    if (cause) throw outOfMemory(`nothing was stored, since ${cause}`);
  }

  private checkValid(nodeId: string, { id, problem }: Entry): void {
    if (problem?.kind !== 'invalid' || this.settings.validation !== 'strict') return;
    const path = entryPath(nodePath(this.schema, nodeId), id);
    throw new DataError('invalid-value', `${entryName(id)}: ${problem.reason}`, path);
  }

  /**
   * Returns the ledger edits for an entry's previous version: its lifetimes are cleared, and some of its rules are
   * retired. A dropped rule is retired if a reconnect could not otherwise tell what to do with it. That is when it must
   * stay until its edit is installed, or when it would be spared as foreign or learned.
   */
  private retirements(
    { nodeId, before: node }: NodeChange,
    ledger: LedgerEdits,
    { id, before, entry }: EntryWrite,
    spares: CommitNote['spares'],
  ): Edit[] {
    const { settings } = this;
    const source = before as EntrySource;
    const desired = this.desiredOf(nodeId);
    const current = desired?.entries.get(id);
    const known = current?.source === source ? current : undefined;
    const wasTimed = known?.rules.length ? known.rules.some(({ timeouts }) => timeouts) : mayBeTimed(dataOf(source));
    const edits: Edit[] = [];
    for (let part = 0; wasTimed && part < MAX_FLOWS_PER_ENTRY; part++) edits.push(ledger.lifetime(id, part, undefined));
    const isOption = id.startsWith('tunnel-option/');
    if (!entry && !isOption && settings.foreign === 'remove' && !hasExemptions(settings) && !desired?.hasLearners)
      return edits;
    const { version, ports } = this.factsOf(nodeId);
    const { rules } = known ?? compileEntry(nodeId, id, source, targetOf(node, version), ports);
    for (const rule of rules) {
      if (spares?.has(rule.key) || entry?.rules.some(({ key }) => key === rule.key)) continue;
      if (entry || isOption || settings.foreign === 'keep' || isExempt(settings, rule) || desired?.hasLearned(rule))
        edits.push(ledger.retire(rule.key, entry?.id));
    }
    return edits;
  }
}
