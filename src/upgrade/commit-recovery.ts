import { type Deferred, deferred } from '../common/deferred.js';
import { listSome } from '../common/text.js';
import type { ForwardingManager } from '../forwarding/manager/manager.js';
import { decodeSnapshot, hasFlows, withoutExempt } from '../forwarding/restore/snapshot.js';
import { isHarmlessAdjustment } from '../forwarding/rules/adjustment.js';
import { learnedAmong } from '../forwarding/rules/learned.js';
import { isBundled, type Rule, type RuleTable, sameRule } from '../forwarding/rules/rule.js';
import type { DesiredRules } from '../forwarding/state/desired.js';
import { isExempt } from '../forwarding/state/exempt.js';
import type { Dump, InstalledRules } from '../forwarding/state/installed.js';
import type { WriterJob } from '../forwarding/sync/job.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import { followsSteps, isUncommitted, type RestorePoint, windowStartOf } from '../forwarding/upgrade-state/state.js';
import type { FrameworkParticipant } from '../reconciliation/framework.js';
import type { Settings } from '../settings/settings.js';
import { DataError } from '../yang/errors.js';
import { isSetAsideOrOutOfMemory, type WorkAttempts } from './attempts.js';
import type { OldTables } from './old-tables.js';
import type { Rollbacks } from './rollback.js';
import { hasSnapshot, type PointWithSnapshot } from './window-snapshots.js';
import { witnessesShowCommit } from './witnesses.js';

/**
 * Whether a dump shows the staged tables, which means that the commit took effect. Meters and tunnel options are
 * ignored because they are outside the bundle, exempt and learned flows because they are not ours, and absent timed
 * flows because they may have expired.
 */
function holdsStagedTables(dump: Dump, staged: InstalledRules, desired: DesiredRules, settings: Settings): boolean {
  for (const [key, rule] of staged.rules) {
    const held = dump.rules.get(key);
    if (!isBundled(rule) || staged.foreign.has(key) || (rule.timeouts && !held)) continue;
    if (!sameRule(rule, held) && !(held && isHarmlessAdjustment(rule, held))) return false;
  }
  const isLearned = learnedAmong(dump.rules.values());
  return [...dump.rules.values()].every(
    (rule) =>
      !isBundled(rule) ||
      staged.rules.has(rule.key) ||
      isExempt(settings, rule) ||
      desired.hasLearned(rule) ||
      isLearned(rule),
  );
}

const REFILLED = 'the switch reconnected without flows during an upgrade, and was given its old tables';

type RecoveredOutcome = 'committed' | 'not-committed' | 'unknown';

/**
 * Returns the switch's present flows and groups with its meters and tunnel options from before the commit. A new meter
 * or option is kept only if a present flow or group needs it.
 */
function withOldUnbundled(now: RuleTable, before: RuleTable): Rule[] {
  const bundled = [...now.values()].filter(isBundled);
  const needed = new Set(bundled.flatMap(({ needs }) => needs));
  const kept = [...now.values()].filter((rule) => !isBundled(rule) && needed.has(rule.key) && !before.has(rule.key));
  return [...bundled, ...kept, ...[...before.values()].filter((rule) => !isBundled(rule))];
}

/**
 * Finishes what a switch's previous connection left undone during an upgrade, whichever member had that connection.
 *
 * It runs first on every connect. It finds out whether an interrupted commit took effect and undoes the partial changes
 * if not, gives a switch that rebooted its old tables, and completes an interrupted rollback. It works from stored
 * state and a fresh dump, so it can be interrupted and run again.
 */
export class CommitRecovery implements FrameworkParticipant {
  readonly name: string = 'commit-recovery';
  /** Recovery runs before the flow-node participant and the arbitrator, because both act on its outcome. */
  readonly priority: number = 3;
  /** By node id, the commits whose connection closed before the switch answered. They are kept only in memory. */
  private readonly inDoubtCommits: Map<string, { staged: InstalledRules; outcome: Deferred<RecoveredOutcome> }> =
    new Map();

  constructor(
    private readonly manager: ForwardingManager,
    private readonly oldTables: OldTables,
    private readonly rollbacks: Rollbacks,
    private readonly attempts: WorkAttempts,
  ) {}

  /** Registers a commit as in doubt. The promise resolves when the switch has reconnected and been read. */
  outcomeOf(nodeId: string, staged: InstalledRules): Promise<RecoveredOutcome> {
    const outcome = deferred<RecoveredOutcome>();
    this.inDoubtCommits.set(nodeId, { staged, outcome });
    return outcome.promise;
  }

  /**
   * Resolves an in-doubt commit as unknown. Another member owns the switch now, so it will not reconnect here and the
   * staged tables may become stale.
   */
  resolveAsUnknown(nodeId: string): void {
    this.inDoubtCommits.get(nodeId)?.outcome.resolve('unknown');
    this.inDoubtCommits.delete(nodeId);
  }

  async reconcile(writer: SwitchWriter): Promise<void> {
    const { nodeId } = writer.session;
    const state = this.manager.upgrades.of(nodeId);
    const { phase } = state;
    if (phase !== 'committing') {
      // Another member has already settled the commit.
      this.inDoubtCommits.get(nodeId)?.outcome.resolve(phase === 'closed' ? 'committed' : 'not-committed');
      this.inDoubtCommits.delete(nodeId);
    }
    const start = windowStartOf(state);
    if (followsSteps(state)) await writer.run((job) => this.resumeSteps(writer, job));
    else if (phase === 'rolling-back') await writer.run((job) => this.finishRollback(writer, job));
    else if (hasSnapshot(start) && phase === 'rolled-back')
      await writer.run((job) => this.rollbacks.restoreReturned(writer, job));
    else if (hasSnapshot(start) && isUncommitted(phase)) await writer.run((job) => this.recover(writer, job, start));
    else if (start && state.isUnconfirmed) await writer.run((job) => this.refillFromConfig(writer, job));
  }

  /**
   * Gives a switch in a rollout the tables of the current step, whatever an interrupted commit left on it. The rollout
   * then commits the switch again.
   */
  private async resumeSteps(writer: SwitchWriter, job: WriterJob): Promise<void> {
    const { nodeId } = writer.session;
    await this.manager.upgrades.store(nodeId, { type: 'commit-failed', wasWiped: false });
    await this.oldTables.steps.follow(writer, job);
    this.inDoubtCommits.get(nodeId)?.outcome.resolve('not-committed');
    this.inDoubtCommits.delete(nodeId);
  }

  /**
   * Refills an empty switch from config when its last commit is unconfirmed. The stored snapshot predates that commit,
   * so it does not have the tables that were forwarding.
   */
  private async refillFromConfig(writer: SwitchWriter, job: WriterJob): Promise<void> {
    const { settings, upgrades } = this.manager;
    const { nodeId } = writer.session;
    if (writer.syncMode === 'live') return;
    const { rules: held } = await job.readDump();
    if (hasFlows(held, settings)) return;
    await upgrades.store(nodeId, { type: 'open', isRequested: false });
    const rules = await this.oldTables.rebuild(writer, held, windowStartOf(upgrades.of(nodeId)) as RestorePoint);
    if (rules) this.noteRestored(writer, REFILLED, await job.restore(rules.values()));
  }

  private noteRestored(writer: SwitchWriter, text: string, refused: readonly string[]): void {
    if (refused.length > 0)
      this.oldTables.ports.raisePartialRestoreAlarm(writer, `${text}, except ${listSome(refused)}`);
    else this.manager.history.note(writer.session.nodeId, 'restored', text);
  }

  /**
   * Completes an interrupted rollback. If config cannot be restored, the switch stays held with its old tables and
   * status shows an alarm.
   */
  private async finishRollback(writer: SwitchWriter, job: WriterJob): Promise<void> {
    try {
      await this.rollbacks.rollBack(writer, job, undefined);
    } catch (error) {
      if (!(error instanceof DataError)) throw error;
      this.manager.history.note(writer.session.nodeId, 'error', `the rollback was not finished: ${error.message}`);
    }
  }

  private async recover(writer: SwitchWriter, job: WriterJob, start: PointWithSnapshot): Promise<void> {
    const { settings, upgrades } = this.manager;
    const { nodeId } = writer.session;
    try {
      const dump = await job.readDump();
      if (upgrades.of(nodeId).phase === 'committing' || !hasFlows(dump.rules, settings))
        await this.attempts.run({ kind: 'recovery', nodeId }, false, () => this.recoverFrom(dump, writer, job, start));
    } catch (error) {
      if (!isSetAsideOrOutOfMemory(error)) throw error;
      this.oldTables.ports.raisePartialRestoreAlarm(
        writer,
        `its old tables could not be checked or restored: ${error.message}`,
      );
    }
  }

  private async recoverFrom(dump: Dump, writer: SwitchWriter, job: WriterJob, start: PointWithSnapshot): Promise<void> {
    const { history, settings, upgrades } = this.manager;
    const { session, desired } = writer;
    const { nodeId } = session;
    const { phase, witnesses, isOrdered } = upgrades.of(nodeId);
    const wasCommitting = phase === 'committing';
    const isEmpty = !hasFlows(dump.rules, settings);
    const { rules: before } = await decodeSnapshot(start.snapshot.content);
    const isWiped = isEmpty && hasFlows(before, settings);
    const doubt = this.inDoubtCommits.get(nodeId);
    // Restore the whole snapshot if the commit was ordered, and so may be partial, or if it has no witnesses, and so
    // may have changed timed flows that cannot be checked.
    const isUndone = isOrdered || (!doubt && witnesses.length === 0);
    const committed = doubt
      ? holdsStagedTables(dump, doubt.staged, desired, settings)
      : wasCommitting && !isWiped && !isOrdered && witnessesShowCommit(witnesses, before, dump.rules);
    // Witnesses alone are not enough evidence to go live, so without the staged tables the switch gets a window again.
    if (committed && doubt) await upgrades.store(nodeId, { type: 'commit-done' });
    if (!committed && (isWiped || (wasCommitting && isUndone))) {
      const old = await this.oldTables.toRestore(writer, start);
      const refused = await job.restore(isWiped ? old.rules.values() : withoutExempt(old, desired, settings));
      this.oldTables.noteRestored(writer, start, old);
      if (isWiped || refused.length > 0)
        this.noteRestored(writer, isWiped ? REFILLED : 'its old tables are back', refused);
    } else if (!committed && wasCommitting) await job.restore(withOldUnbundled(dump.rules, before));
    if (!wasCommitting) return;
    if (!committed) await upgrades.store(nodeId, { type: 'commit-failed', wasWiped: isWiped });
    history.note(
      nodeId,
      committed ? 'committed' : 'error',
      `the interrupted commit ${committed ? 'had taken effect' : isUndone ? 'was undone' : 'had not taken effect'}`,
    );
    this.inDoubtCommits.delete(nodeId);
    doubt?.outcome.resolve(committed ? 'committed' : 'not-committed');
  }
}
