import { EventEmitter } from 'eventemitter3';
import type { Logger } from 'pino';
import type { Broker } from '../../broker/api/broker.js';
import type { Commit } from '../../broker/commit/commit.js';
import type { CommitRequest } from '../../broker/commit/request.js';
import type { Vote } from '../../broker/commit/two-phase.js';
import type { CleanupStack } from '../../common/cleanup.js';
import { type Clock, every } from '../../common/clock.js';
import type { Pausable } from '../../common/pausable.js';
import { runNow, runPaced } from '../../common/pausable.js';
import { messageOf } from '../../common/text.js';
import type { ModelData } from '../../model/data.js';
import { versionNamed } from '../../openflow/constants.js';
import { latestRevision, revisionNumbered } from '../../revisions/log.js';
import type { Settings } from '../../settings/settings.js';
import type { Session } from '../../switch/session.js';
import { KeyedList } from '../../yang/data/keyed-list.js';
import { runBounded } from '../../yang/heap.js';
import { SwitchPorts } from '../mapping/compile/switch-ports.js';
import { targetOf } from '../mapping/compile/target.js';
import type { StatusInput } from '../plan/entry-status.js';
import { keepDisplaced } from '../restore/displaced.js';
import { entryListsIn, nodeChanges } from '../state/changes.js';
import { DesiredRules } from '../state/desired.js';
import { type Entry, entryFor, type SwitchFacts, setLifetime, tableMissEntry } from '../state/entry.js';
import { compiledEntries } from '../state/entry-compiler.js';
import { type EntryId, TABLE_MISS_ID } from '../state/entry-id.js';
import { TRANSIENT_FLOWS } from '../state/entry-lists.js';
import { InstalledRules } from '../state/installed.js';
import { changedLifetimes, isManaged, ledgerRecords } from '../state/ledger.js';
import { Refusals } from '../state/refusals.js';
import { Adjustments } from '../sync/adjustments.js';
import { DirtyKeys } from '../sync/context.js';
import { RemovalGuard } from '../sync/guard.js';
import { History } from '../sync/history.js';
import { LedgerUpdater } from '../sync/ledger-updater.js';
import { MIN_PREFILLED_FLOWS } from '../sync/prefilled-bundle.js';
import { Repairs } from '../sync/repairs.js';
import { SwitchWriter } from '../sync/writer.js';
import { syncModeOf } from '../upgrade-state/stored.js';
import { UpgradeStates } from '../upgrade-state/transition.js';
import { CommitChecker, type NodeWrites } from './commit-checker.js';
import { type RecompiledEntry, retireFormerKeys } from './former-keys.js';
import { type ManagedNode, ManagedNodes } from './nodes.js';

/** How long a disconnected switch without config is remembered, so that status can say why it is gone. */
export const FORGET_AFTER_MS = 10 * 60_000;

/** How many entries are recompiled between two chances to pause. */
const RECOMPILE_STEP = 64;

/** The lower ids are left to clients' own bundles. */
export const FIRST_OWN_BUNDLE_ID = 1_000_000_000;
const OWN_BUNDLE_IDS = 1_000_000_000;

/** Returns why nothing is being sent to a switch, or undefined if it is connected and not held. */
export function idleReason({ writer, lastDisconnect }: ManagedNode): string | undefined {
  if (writer) return writer.holdReason;
  return lastDisconnect ? `the switch is disconnected: ${lastDisconnect.reason}` : 'the switch has not connected';
}

/** Returns a switch's ports, but only while it is connected to this member. */
export const portsOf = (node: ManagedNode | undefined): SwitchPorts | undefined => node?.writer && node.ports;

export function statusInputOf(node: ManagedNode): StatusInput {
  return (
    node.writer?.statusInput() ?? {
      desired: node.desired,
      installed: new InstalledRules(),
      refusals: new Map(),
      keepsPrevious: false,
      reached: 'installed',
      pendingReason: idleReason(node) ?? 'the switch is being reconciled',
      isInFlight: () => false,
    }
  );
}

/**
 * Copies into the entries the lifetimes that an earlier run, or another member, has stored in the switch's ledger
 * record.
 */
function followLifetimes(desired: DesiredRules, before: ModelData | undefined, after: ModelData | undefined): void {
  for (const { entryId, part, lifetime } of changedLifetimes(before, after)) {
    const entry = desired.entries.get(entryId);
    if (entry) setLifetime(entry, part, lifetime);
  }
}

/**
 * The forwarding rules manager, which connects config to the switches. There is one per controller.
 *
 * Before a commit is stored, the manager has it checked and compiled. Once the commit is durable, and in the same turn,
 * it updates each switch's `DesiredRules` and marks the changed keys dirty in the switch's writer. It never sends a
 * rule itself. Every member keeps the desired rules of every switch, so a takeover only has to read the switch.
 */
export class ForwardingManager extends EventEmitter<{ progress: [nodeId: string] }> {
  readonly nodes: ManagedNodes;
  readonly commitChecker: CommitChecker;
  readonly upgrades: UpgradeStates;
  readonly history: History;
  /** Counts the config commits since this member started. Waits compare it with what a writer has confirmed. */
  version: number = 0;
  /** The wire version to assume of a switch that has not connected. */
  private readonly preferredVersion: number;
  private failure: Error | undefined;
  private bundleCount: number = 0;
  private readonly followed: WeakMap<Commit, readonly NodeWrites[]> = new WeakMap();

  constructor(
    readonly broker: Broker,
    readonly settings: Settings,
    readonly clock: Clock,
    readonly log: Logger,
    cleanups: CleanupStack,
    featureLevel: () => number,
  ) {
    super();
    this.preferredVersion = versionNamed(settings['openflow-version']);
    this.nodes = new ManagedNodes(broker.core.config.failed.resolve);
    this.upgrades = new UpgradeStates(broker, clock, featureLevel);
    this.commitChecker = new CommitChecker(
      broker.schema,
      settings,
      this.upgrades,
      (nodeId) => this.nodes.get(nodeId)?.desired,
      (nodeId) => this.nodes.load(nodeId),
      (nodeId) => this.factsOf(nodeId),
    );
    this.history = new History(clock, log);
    // The handler, the listener and the previewer need no clean-up, because they end with the broker.
    broker.core.config.handlers.add((commit, _, request) => ({
      scope: broker.scope,
      what: 'a commit handler',
      ask: () => this.check(commit, request),
    }));
    let isInitial = true;
    broker.config.listen([], (_, commit) => {
      try {
        if (isInitial) this.takeStored(commit.after);
        else this.follow(commit);
      } catch (error) {
        this.fail(error);
      }
    });
    isInitial = false;
    cleanups.add(this.nodes.loadInBackground(clock));
    broker.core.config.previewers.add((commit) => this.commitChecker.compileAhead(commit));
    cleanups.add(every(clock, FORGET_AFTER_MS, () => this.forgetAbsentNodes()));
  }

  /**
   * Creates a connection's writer, which sends nothing until it is told to reconcile or to open a window. The switch's
   * config must be loaded before that.
   */
  attach(session: Session): SwitchWriter {
    const { broker, settings, history, clock, log } = this;
    const node = this.nodes.peek(session.nodeId) ?? this.nodeFor(session.nodeId);
    const { id, desired } = node;
    const { version } = session.channel;
    node.version = version;
    node.ports = new SwitchPorts(session.ports.values());
    session.on('port', ({ reason, description: { port, name } }) => {
      if (node.writer?.session !== session || (reason !== 'delete' && node.ports?.has(port, name))) return;
      node.ports = new SwitchPorts(session.ports.values());
      void this.recompile(node, node.writer, desired.withNamedPorts);
    });
    if (settings['table-miss']) desired.set(TABLE_MISS_ID, tableMissEntry(id, version));
    const refusals = new Refusals();
    node.writer = new SwitchWriter({
      session,
      desired,
      dirty: new DirtyKeys(this.version),
      refusals,
      adjustments: new Adjustments(broker, id),
      repairs: new Repairs({ session, desired, refusals, history, clock }),
      flowIds: new Map(),
      untagged: new Set(),
      deleteLearnedCookies: new Set(),
      ledgerUpdater: new LedgerUpdater(broker, id, desired),
      guard: new RemovalGuard(broker, id, desired, node, this),
      settings,
      history,
      clock,
      log,
      nextBundleId: () => FIRST_OWN_BUNDLE_ID + (this.bundleCount++ % OWN_BUNDLE_IDS),
      syncMode: () => syncModeOf(broker.config.root, id),
      isRollingBack: () => this.upgrades.of(id).phase === 'rolling-back',
      isManaged: () => isManaged(broker.config.root, id),
    });
    node.writer.on('progress', () => this.emit('progress', id));
    const { writer } = node;
    const retiring = this.recompile(node, writer, desired.entries.values())
      .then((changed) => retireFormerKeys(broker, settings, id, changed))
      .catch((error) =>
        history.note(id, 'error', `flows that match on old port numbers may stay on the switch: ${messageOf(error)}`),
      );
    writer.holdJobsUntil(retiring);
    if (this.failure) session.channel.close(this.failure.message);
    return writer;
  }

  detach(session: Session): void {
    const node = this.nodes.peek(session.nodeId) ?? this.nodeFor(session.nodeId);
    node.writer = undefined;
    node.desired.set(TABLE_MISS_ID, undefined);
    node.lastDisconnect = { at: this.clock.now(), reason: session.channel.closeReason ?? '' };
  }

  factsOf(nodeId: string): SwitchFacts {
    return this.nodes.peek(nodeId) ?? { version: this.preferredVersion };
  }

  /**
   * Checks a commit. For a large write, it also starts to prefill bundles on the switches while the commit is stored.
   */
  private async check(commit: Commit, { note, mode }: CommitRequest): Promise<Vote> {
    const { edits, written } = await runBounded(this.commitChecker.check(commit, note));
    const discards = [...written].flatMap(([nodeId, writes]) => {
      const writer =
        mode === undefined && writes.length >= MIN_PREFILLED_FLOWS ? this.nodes.peek(nodeId)?.writer : undefined;
      return writer?.prefill(writes.map(({ entry }) => entry)) ?? [];
    });
    if (discards.length === 0) return { edits };
    // After a commit, the job that sends its flows is already queued, so it can use a bundle before this discards it.
    const discardUnused = (): void => {
      for (const discard of discards) discard();
    };
    return { edits, commit: discardUnused, rollback: discardUnused };
  }

  /**
   * Handles a failure to update the desired rules. They may be half updated, and sending them could remove rules that
   * config still has. So every connection is closed before any job runs, and the controller stops with the cause.
   */
  private fail(cause: unknown): void {
    const error = new Error(`the switches' rules could not be updated from config: ${messageOf(cause)}`, { cause });
    this.failure ??= error;
    this.log.fatal({ err: cause }, error.message);
    for (const { writer } of this.nodes.values()) writer?.session.channel.close(error.message);
    this.broker.core.config.failed.resolve(error);
  }

  /**
   * Recompiles entries after a switch's version or ports have changed. The first slice runs at once, and is enough for
   * most switches. A longer run pauses so that echoes are answered, and the writer's later jobs wait until it ends.
   */
  private recompile(node: ManagedNode, writer: SwitchWriter, entries: Iterable<Entry>): Promise<RecompiledEntry[]> {
    const ids = Array.from(entries, ({ id }) => id);
    const changed: RecompiledEntry[] = [];
    const recompiling = runPaced(this.recompiled(node, writer, ids, changed)).catch((error) => this.fail(error));
    writer.holdJobsUntil(recompiling);
    return recompiling.then(() => changed);
  }

  private *recompiled(
    node: ManagedNode,
    writer: SwitchWriter,
    ids: readonly EntryId[],
    changed: RecompiledEntry[],
  ): Pausable<void> {
    for (const [index, id] of ids.entries()) {
      const entry = node.desired.entries.get(id);
      const next = entry && entryFor(node.id, entry, node);
      if (entry && next && next !== entry) {
        node.desired.set(id, next);
        writer.noteWrite(entry, next, this.version);
        changed.push([entry, next]);
      }
      if (index % RECOMPILE_STEP === 0) yield;
    }
    if (changed.length > 0) writer.wake();
  }

  private nodeFor(id: string): ManagedNode {
    return this.nodes.get(id) ?? this.addNode(id);
  }

  private addNode(id: string, stored?: ModelData): ManagedNode {
    const node = { id, desired: new DesiredRules(), version: this.preferredVersion };
    node.desired.readLedger(this.broker.config.root, id);
    this.nodes.add(node, stored && this.loading(node, stored));
    return node;
  }

  private takeStored(root: ModelData): void {
    for (const { nodeId, after } of nodeChanges({}, root)) {
      const lists = entryListsIn(after);
      if (lists.length > 0) this.addNode(nodeId, after);
      if (!lists.some(({ isUnread }) => isUnread)) runNow(this.nodes.load(nodeId));
    }
  }

  /** Reads and compiles a switch's stored config. A commit to that switch waits until this is done. */
  private *loading(node: ManagedNode, stored: ModelData): Pausable<void> {
    const { id, desired } = node;
    for (const list of entryListsIn(stored)) yield* list.read();
    for (const entry of compiledEntries(id, stored, targetOf(stored, node.version), node.ports)) {
      desired.set(entry.id, entryFor(id, entry, node));
      yield;
    }
    followLifetimes(desired, undefined, ledgerRecords(this.broker.config.root)?.get(id));
  }

  /** Returns what a commit has written on each switch. */
  writesIn(commit: Commit): readonly NodeWrites[] {
    return (
      this.followed.get(commit) ?? nodeChanges(commit.before, commit.after).map((node) => this.commitChecker.take(node))
    );
  }

  private follow(commit: Commit): void {
    const { before, after } = commit;
    const followed: NodeWrites[] = [];
    this.followed.set(commit, followed);
    this.version++;
    const records = KeyedList.diff(ledgerRecords(before), ledgerRecords(after));
    for (const [was, is] of records) {
      const node = this.nodes.peek(String((is ?? was)?.id));
      node?.desired.readLedger(after, node.id);
    }
    for (const node of nodeChanges(before, after)) {
      const share = this.commitChecker.take(node);
      const { writes } = share;
      followed.push(share);
      if (writes.length === 0) continue;
      const managed = this.nodeFor(node.nodeId);
      const { desired, writer } = managed;
      const revision = latestRevision(after);
      const displaced = writer?.displacedBy(writes) ?? [];
      if (writer && displaced.length > 0 && revisionNumbered(after, revision)?.kind === 'client')
        keepDisplaced(this.broker, writer.session, revision, displaced);
      for (const { id, entry: compiled } of writes) {
        // The switch may have connected since the commit was checked.
        const entry = compiled && entryFor(node.nodeId, compiled, managed);
        const previous = desired.set(id, entry);
        writer?.noteWrite(previous, entry, this.version);
        if (previous && entry && TRANSIENT_FLOWS.has(after, node.nodeId, id)) writer?.noteMayHaveExpired(previous);
      }
      writer?.wake();
    }
    for (const [was, is] of records) {
      const node = this.nodes.peek(String((is ?? was)?.id));
      // A writer knows the lifetimes before the ledger does, so the ledger is followed only if there is no writer.
      if (node && !node.writer) followLifetimes(node.desired, was, is);
    }
  }

  private forgetAbsentNodes(): void {
    for (const { id, writer, lastDisconnect } of this.nodes.values()) {
      const isRecent = lastDisconnect !== undefined && this.clock.now() - lastDisconnect.at < FORGET_AFTER_MS;
      if (writer || isRecent || this.nodes.hasConfig(id)) continue;
      this.nodes.delete(id);
      this.history.byNode.delete(id);
    }
  }
}
