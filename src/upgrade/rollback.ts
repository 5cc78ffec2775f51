import type { UpdateFn } from '../broker/commit/draft.js';
import type { Edit } from '../broker/commit/edit.js';
import type { CommitNote } from '../broker/commit/request.js';
import { OptimisticLockError } from '../broker/errors.js';
import type { Cleanup } from '../common/cleanup.js';
import { every } from '../common/clock.js';
import { runPaced } from '../common/pausable.js';
import { listSome } from '../common/text.js';
import type { ForwardingManager } from '../forwarding/manager.js';
import { editsToMatch } from '../forwarding/matching-config.js';
import { countFlows } from '../forwarding/plan/mass-removal.js';
import {
  decodeSnapshot,
  encodeSnapshot,
  hasFlows,
  type Snapshot,
  snapshotOf,
  withoutExempt,
} from '../forwarding/snapshot.js';
import { nodePath } from '../forwarding/state/entry-id.js';
import { LedgerEdits, LedgerRules } from '../forwarding/state/ledger.js';
import {
  allRollbacks,
  ROLLBACKS,
  RollbackEdits,
  type RollbackRecord,
  rollbackOf,
} from '../forwarding/state/rollback-record.js';
import type { WriterJob } from '../forwarding/sync/job.js';
import { releaseEdits } from '../forwarding/sync/marks.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import type { ModelData } from '../model/data.js';
import { lastDropped, latestRevision, OTHER_CONFIG, partsOf, recordsBefore, revisionsAfter } from '../revisions/log.js';
import { commitRestoration, type Restoration, restorationOf } from '../revisions/restore.js';
import { dropUnconfirmed, UNCONFIRMED, unconfirmedIn } from '../revisions/unconfirmed.js';
import type { DataObject } from '../yang/data/data.js';
import { valueAt } from '../yang/data/tree.js';
import { DataError } from '../yang/errors.js';
import { witnessesOf } from './witnesses.js';

/** A longer one is not worth decoding to learn that it has flows. */
const SMALL_SNAPSHOT = 64 * 1024;
const EXPIRY_MS = 10 * 60_000;

export interface RollbackOutcome {
  readonly outcome: 'rolled-back' | 'pending' | 'failed';
  readonly reason?: string;
}

/** The edits that put back the service instances that made entries on a switch, where all their switches are back. */
export type RestoreInstances = (
  past: DataObject,
  now: DataObject,
  nodeId: string,
  isBack: (nodeId: string) => boolean,
) => Edit[];

export const canRollBack = (record: RollbackRecord | undefined): record is RollbackRecord =>
  record !== undefined && record.state !== 'rolled-back';

/**
 * Keeps each switch's way back, and takes it. A rollback has three durable steps: the record says that it has begun and
 * holds the switch; the switch gets its snapshot in one bundle; config follows in one commit, which releases the switch.
 * Each can be done again, so after a crash the next connection does the last two.
 */
export class Rollbacks {
  readonly close: Cleanup;

  constructor(
    private readonly manager: ForwardingManager,
    private readonly restoreInstances: RestoreInstances,
  ) {
    this.close = every(manager.clock, EXPIRY_MS, () => this.expire());
    manager.broker.config.listen<ModelData>(`${ROLLBACKS}/switch`, (changes) => {
      for (const { before, after } of changes)
        if (after?.state === 'rolled-back' && before?.state !== 'rolled-back' && before?.state !== 'rolling-back')
          this.dropLateConnection(String(after.id));
    });
  }

  recordOf(nodeId: string): RollbackRecord | undefined {
    return rollbackOf(this.manager.broker.config.root, nodeId);
  }

  /** For a window that has opened. One that had a snapshot on an earlier connection keeps it. */
  async noteOpened({ session }: SwitchWriter, job: WriterJob, wasInSync: boolean): Promise<void> {
    const { config } = this.manager.broker;
    const edits = this.editsOf(session.nodeId);
    const record = this.recordOf(session.nodeId);
    const isUnconfirmed = record?.state === 'closed' && unconfirmedIn(config.root)?.nodeIds.includes(session.nodeId);
    const keeps =
      record?.snapshot !== undefined && (record.state === 'open' || record.state === 'committing' || isUnconfirmed);
    const content = keeps ? undefined : encodeSnapshot(snapshotOf(session, (await job.readDump()).rules));
    if (keeps && edits.open(config.root).length === 0) return;
    await config.update((draft) =>
      draft.apply([...edits.open(draft.root), ...(content ? [edits.keepSnapshot(content, wasInSync)] : [])]),
    );
  }

  /** Whether a switch that had config before its upgrade had lost its flows by the time that its window opened. */
  async isLeftEmpty({ session, desired }: SwitchWriter): Promise<boolean> {
    const { wasManaged, snapshot } = this.recordOf(session.nodeId) ?? {};
    if (!wasManaged || !snapshot || snapshot.wasInSync || snapshot.content.length > SMALL_SNAPSHOT) return false;
    return (
      countFlows(desired.keys()) > 0 && !hasFlows((await decodeSnapshot(snapshot.content)).rules, this.manager.settings)
    );
  }

  /** Just before a swap. `more` is committed with it. Resolves to what takes it back if the swap does not happen. */
  async noteCommitting(writer: SwitchWriter, job: WriterJob, more: UpdateFn): Promise<UpdateFn> {
    const { nodeId } = writer.session;
    const edits = this.editsOf(nodeId);
    const wasInDoubt = this.recordOf(nodeId)?.state === 'committing';
    const fresh = await this.freshSnapshot(writer, job);
    const { before } = await this.manager.broker.config.update((draft) => {
      draft.apply([
        ...edits.open(draft.root),
        ...fresh,
        edits.enter('committing', { ordered: !writer.window?.isAtomic }),
      ]);
      more(draft);
    });
    return (draft) => {
      if (!wasInDoubt && rollbackOf(draft.root, nodeId)?.state === 'committing') draft.apply([edits.enter('open')]);
      if (wasInDoubt) draft.apply([edits.enter('committing', { ordered: false })]);
      if (!wasInDoubt) dropUnconfirmed(draft, nodeId);
      const [earlier, pending] = [unconfirmedIn(before), unconfirmedIn(draft.root)];
      if (earlier && pending)
        draft.put(`${UNCONFIRMED}/deadline`, BigInt(Math.min(earlier.deadline, pending.deadline)));
    };
  }

  /** The record says that the switch has its old tables again. If it was wiped, its commit may have happened, so a deadline stands. */
  async noteNotCommitted(nodeId: string, wasWiped: boolean): Promise<void> {
    await this.manager.broker.config.update((draft) => {
      draft.apply([this.editsOf(nodeId).enter('open')]);
      if (!wasWiped) dropUnconfirmed(draft, nodeId);
    });
  }

  /** `by` is absent when nobody asked. */
  async rollBack(writer: SwitchWriter, job: WriterJob, by: string | undefined): Promise<RollbackOutcome> {
    const { broker, history } = this.manager;
    const { nodeId } = writer.session;
    if (this.required(nodeId).state !== 'rolling-back') {
      const fresh = this.required(nodeId).state === 'open' ? await this.freshSnapshot(writer, job) : [];
      const begin = [
        ...fresh,
        this.editsOf(nodeId).enter('rolling-back'),
        new LedgerEdits(broker.schema, nodeId).mark('held'),
      ];
      await broker.config.update((draft) => draft.apply(begin));
    }
    await job.hold();
    const stored = this.required(nodeId).snapshot;
    const snapshot = stored && (await decodeSnapshot(stored.content));
    const reason = snapshot && (await this.restoreSwitch(writer, job, snapshot));
    await this.restoreConfig(nodeId, snapshot, true, by);
    await job.reconcile('routine');
    history.note(nodeId, 'rolled-back', reason ?? 'the upgrade was rolled back', { by });
    return { outcome: reason ? 'failed' : 'rolled-back', reason };
  }

  /** For a switch that is not ours to write. One that is away and has changed keeps its snapshot until it returns. */
  async rollBackConfig(nodeId: string, by: string | undefined): Promise<RollbackOutcome> {
    const stored = this.required(nodeId).snapshot;
    await this.restoreConfig(nodeId, stored && (await decodeSnapshot(stored.content)), false, by);
    const reason = 'its config is back, and the switch follows when it connects';
    this.manager.history.note(nodeId, 'rolled-back', reason, { by });
    return { outcome: 'pending', reason };
  }

  /**
   * For a switch whose config went back while it was away. Config alone would leave the upgrade's version of any entry
   * that the switch refuses. If its config has been written since, the old tables would only be a detour.
   */
  async restoreReturned(writer: SwitchWriter, job: WriterJob, content: string, through: number): Promise<void> {
    const { broker, history } = this.manager;
    const { nodeId } = writer.session;
    const { root } = broker.config;
    const isCurrent =
      through >= lastDropped(root) && !revisionsAfter(root, through).some((each) => partsOf(each).includes(nodeId));
    if (isCurrent && writer.syncMode === 'live') {
      const reason = await this.restoreSwitch(writer, job, await decodeSnapshot(content));
      if (reason) history.note(nodeId, 'error', reason);
    }
    broker.config.post((draft) => {
      if (rollbackOf(draft.root, nodeId)?.state === 'rolled-back') draft.apply([this.editsOf(nodeId).dropSnapshot()]);
    });
  }

  /** Resolves to what it refused, if anything. */
  private async restoreSwitch(writer: SwitchWriter, job: WriterJob, { rules }: Snapshot): Promise<string | undefined> {
    const { settings } = this.manager;
    const refused = hasFlows(rules, settings) ? await job.restore(withoutExempt(rules, writer.desired, settings)) : [];
    return refused.length > 0 ? `the rest is back, but not ${listSome(refused)}` : undefined;
  }

  /**
   * A switch may have connected, to any member, while its config went back without it. As an ordinary write that would not
   * be atomic, so it is left to the next connection. One that has another master would be taken from it by connecting again.
   */
  private dropLateConnection(nodeId: string): void {
    const writer = this.manager.nodes.peek(nodeId)?.writer;
    if (writer && !writer.hasLostMastership) writer.session.channel.close('its config was rolled back as it connected');
  }

  /** An earlier one stays if the switch has lost its flows since, or may have the new ones already. */
  private async freshSnapshot({ session, desired }: SwitchWriter, job: WriterJob): Promise<Edit[]> {
    const { settings } = this.manager;
    const { state, snapshot } = this.recordOf(session.nodeId) ?? {};
    if (snapshot && state === 'committing') return [];
    const earlier = state === 'open' ? snapshot : undefined;
    const { rules } = await job.readDump();
    const edits = this.editsOf(session.nodeId);
    const witnesses = edits.keepWitnesses(witnessesOf(rules, desired, settings));
    if (earlier && !hasFlows(rules, settings)) return [witnesses];
    const content = encodeSnapshot(snapshotOf(session, rules));
    return [
      witnesses,
      ...(content === earlier?.content ? [] : [edits.keepSnapshot(content, earlier?.wasInSync ?? false)]),
    ];
  }

  private async restoreConfig(
    nodeId: string,
    snapshot: Snapshot | undefined,
    isConnected: boolean,
    by: string | undefined,
  ): Promise<void> {
    const { broker, settings } = this.manager;
    const { schema } = broker;
    const planOn = async (root: DataObject): Promise<{ plan: UpdateFn; note: CommitNote }> => {
      const { base, state, wasManaged, snapshot: stored } = this.required(nodeId);
      const isKept = base >= lastDropped(root);
      if (!isKept && !snapshot)
        throw new DataError(
          'operation-failed',
          `the revisions of ${nodeId} since ${base} are no longer kept, and it has no snapshot`,
        );
      const since = isKept ? revisionsAfter(root, base) : [];
      const restore = async (part: string, from: DataObject): Promise<Restoration> =>
        runPaced(restorationOf(schema, from, await recordsBefore(since, [part])));
      const { edits, after: past } = await restore(nodeId, root);
      const trust = !isKept ? 'none' : stored?.wasInSync ? 'in-sync' : 'unsure';
      const adoptsAll = !isConnected || trust !== 'in-sync';
      const matching = snapshot
        ? await runPaced(editsToMatch(schema, { nodeId, past, snapshot, trust, adoptsAll }, settings))
        : [];
      const ledger = new LedgerEdits(schema, nodeId);
      const spared = new LedgerRules('retired', root, nodeId).keys().filter((key) => snapshot?.rules.has(key));
      const forgotten = [
        ...spared.map((key) => ledger.forget('retired', key)),
        ...(snapshot || wasManaged ? [] : [ledger.unmanaged()]),
      ];
      const isBack = (id: string): boolean => id === nodeId || rollbackOf(root, id)?.state === 'rolled-back';
      const instances = this.restoreInstances((await restore(OTHER_CONFIG, past)).after, root, nodeId, isBack);
      const record = this.editsOf(nodeId);
      const plan: UpdateFn = (draft) => {
        // A write for the switch that came meanwhile would outlive the rollback.
        const path = nodePath(schema, nodeId);
        const hasMoved =
          valueAt(draft.root, path) !== valueAt(root, path) || !canRollBack(rollbackOf(draft.root, nodeId));
        if (hasMoved) throw new OptimisticLockError(path);
        const latest = latestRevision(draft.root);
        dropUnconfirmed(draft, nodeId);
        draft.apply(releaseEdits(schema, draft.root, nodeId));
        draft.apply([...edits, ...matching, ...instances, ...forgotten]);
        const hasRevision = edits.length + matching.length > 0;
        const through = BigInt(latest + Number(hasRevision));
        draft.apply([record.enter('rolled-back', { through, untouched: state === 'open' })]);
        const hasOtherMaster = this.manager.nodes.peek(nodeId)?.writer?.hasLostMastership;
        if (isConnected || state === 'open' || hasOtherMaster) draft.apply([record.dropSnapshot()]);
      };
      const isAdoption = matching.some(({ operation }) => operation === 'create');
      return { plan, note: { author: by, message: `Rollback of ${nodeId}`, isAdoption, spares: snapshot?.rules } };
    };
    await commitRestoration(broker.config, planOn);
  }

  private required(nodeId: string): RollbackRecord {
    const record = this.recordOf(nodeId);
    if (canRollBack(record)) return record;
    const cause = record ? 'its upgrade has been rolled back already' : 'no upgrade of it is on record';
    throw new DataError('invalid-value', `${nodeId} cannot be rolled back: ${cause}`, undefined, 'no-rollback');
  }

  private editsOf(nodeId: string): RollbackEdits {
    return new RollbackEdits(this.manager.broker.schema, nodeId, this.manager.clock);
  }

  private expire(): void {
    const { broker, clock, settings } = this.manager;
    const isOld = ({ nodeId, state, time }: RollbackRecord, root: ModelData): boolean =>
      (state === 'closed' || state === 'rolled-back') &&
      clock.now() - time > settings['revisions.max-age'] &&
      !unconfirmedIn(root)?.nodeIds.includes(nodeId);
    const drops = (root: ModelData): Edit[] =>
      allRollbacks(root).flatMap((record) => (isOld(record, root) ? this.editsOf(record.nodeId).drop() : []));
    if (drops(broker.config.root).length > 0) broker.config.post((draft) => draft.apply(drops(draft.root)));
  }
}
