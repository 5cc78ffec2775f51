import { type Deferred, deferred } from '../common/deferred.js';
import { listSome } from '../common/text.js';
import type { ForwardingManager } from '../forwarding/manager.js';
import { isHarmlessAdjustment } from '../forwarding/rules/adjustment.js';
import { isBundled, type Rule, type RuleTable, sameRule } from '../forwarding/rules/rule.js';
import { decodeSnapshot, hasFlows, withoutExempt } from '../forwarding/snapshot.js';
import type { DesiredRules } from '../forwarding/state/desired.js';
import { isExempt } from '../forwarding/state/exempt.js';
import type { Dump, InstalledRules } from '../forwarding/state/installed.js';
import type { RollbackRecord } from '../forwarding/state/rollback-record.js';
import { isUncommitted } from '../forwarding/state/rollback-record.js';
import type { WriterJob } from '../forwarding/sync/job.js';
import { releaseSwitch } from '../forwarding/sync/marks.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import type { FrameworkParticipant } from '../reconciliation/framework.js';
import type { Settings } from '../settings/settings.js';
import { DataError } from '../yang/errors.js';
import type { Rollbacks } from './rollback.js';
import { showsCommit } from './witnesses.js';

/** Meters and tunnel options are outside the bundle, exempt and learned flows are not ours, and a timed flow may have run out since. */
function holdsStaged(dump: Dump, staged: InstalledRules, desired: DesiredRules, settings: Settings): boolean {
  for (const [key, rule] of staged.rules) {
    const held = dump.rules.get(key);
    if (!isBundled(rule) || staged.foreign.has(key) || (rule.timeouts && !held)) continue;
    if (!sameRule(rule, held) && !(held && isHarmlessAdjustment(rule, held))) return false;
  }
  return [...dump.rules.values()].every(
    (rule) => !isBundled(rule) || staged.rules.has(rule.key) || isExempt(settings, rule) || desired.hasLearned(rule),
  );
}

type RecoveredOutcome = 'committed' | 'not-committed' | 'unknown';

/** A switch's flows and groups, with the meters and tunnel options that it had, and any other that those need. */
function withOldUnbundled(now: RuleTable, before: RuleTable): Rule[] {
  const bundled = [...now.values()].filter(isBundled);
  const needed = new Set(bundled.flatMap(({ needs }) => needs));
  const kept = [...now.values()].filter((rule) => !isBundled(rule) && needed.has(rule.key) && !before.has(rule.key));
  return [...bundled, ...kept, ...[...before.values()].filter((rule) => !isBundled(rule))];
}

/**
 * Picks up what the last connection of a switch in an upgrade left unfinished, on any member: learns whether its commit
 * happened, takes back what it had sent if not, gives an emptied switch its old tables, and finishes a rollback.
 */
export class CommitRecovery implements FrameworkParticipant {
  readonly name: string = 'commit-recovery';
  /** Before flow-node and the arbitrator, which both act on the outcome. */
  readonly priority: number = 3;
  private readonly doubts: Map<string, { staged: InstalledRules; outcome: Deferred<RecoveredOutcome> }> = new Map();

  constructor(
    private readonly manager: ForwardingManager,
    private readonly rollbacks: Rollbacks,
  ) {}

  /** Resolves once the switch is back. */
  outcomeOf(nodeId: string, staged: InstalledRules): Promise<RecoveredOutcome> {
    const outcome = deferred<RecoveredOutcome>();
    this.doubts.set(nodeId, { staged, outcome });
    return outcome.promise;
  }

  /** Another member has the switch, so it does not come back here, and what was staged here may go stale. */
  giveUp(nodeId: string): void {
    this.doubts.get(nodeId)?.outcome.resolve('unknown');
    this.doubts.delete(nodeId);
  }

  async reconcile(writer: SwitchWriter): Promise<void> {
    const { nodeId } = writer.session;
    const { state, snapshot, through = 0 } = this.rollbacks.recordOf(nodeId) ?? {};
    if (state !== 'committing') {
      // Another member has dealt with it.
      this.doubts.get(nodeId)?.outcome.resolve(state === 'closed' ? 'committed' : 'not-committed');
      this.doubts.delete(nodeId);
    }
    if (state === 'rolling-back') await writer.run((job) => this.finishRollback(writer, job));
    else if (snapshot && state === 'rolled-back')
      await writer.run((job) => this.rollbacks.restoreReturned(writer, job, snapshot.content, through));
    else if (snapshot && isUncommitted(this.rollbacks.recordOf(nodeId)))
      await writer.run((job) => this.recover(writer, job, snapshot.content, state === 'committing'));
  }

  /** If config refuses, the switch stays held with its old tables, and status has an alarm. */
  private async finishRollback(writer: SwitchWriter, job: WriterJob): Promise<void> {
    try {
      await this.rollbacks.rollBack(writer, job, undefined);
    } catch (error) {
      if (!(error instanceof DataError)) throw error;
      this.manager.history.note(writer.session.nodeId, 'error', `the rollback was not finished: ${error.message}`);
    }
  }

  private async recover(writer: SwitchWriter, job: WriterJob, content: string, wasCommitting: boolean): Promise<void> {
    const { history, settings } = this.manager;
    const { session, desired } = writer;
    const { nodeId } = session;
    const dump = await job.readDump();
    const isEmpty = !hasFlows(dump.rules, settings);
    if (!wasCommitting && !isEmpty) return;
    const { rules: before, ports } = await decodeSnapshot(content);
    const present = new Set(Array.from(session.ports.values(), ({ name }) => name));
    const isWiped = isEmpty && hasFlows(before, settings);
    const doubt = this.doubts.get(nodeId);
    const { witnesses, isOrdered } = this.rollbacks.recordOf(nodeId) as RollbackRecord;
    const committed = doubt
      ? holdsStaged(dump, doubt.staged, desired, settings)
      : wasCommitting && !isWiped && !isOrdered && showsCommit(witnesses, before, dump.rules);
    // Without the staged tables it is not certain enough to go live on, so such a switch gets a window again.
    if (committed && doubt) await releaseSwitch(this.manager, nodeId, { committed });
    if (!committed && isWiped) {
      const refused = await job.restore(before.values());
      const lacking = refused.length > 0 ? `, but not ${listSome(refused)}` : '';
      history.note(nodeId, 'restored', `it came back empty inside an upgrade, and got its old tables${lacking}`);
      const moved = ports.filter(({ port, name }) => session.ports.get(port)?.name !== name && present.has(name));
      const text = `its old tables have the old numbers of ${listSome(moved.map(({ name }) => name))}; commit or roll back`;
      if (moved.length > 0) history.note(nodeId, 'alarm', text);
    } else if (!committed && wasCommitting)
      await job.restore(isOrdered ? withoutExempt(before, desired, settings) : withOldUnbundled(dump.rules, before));
    if (!wasCommitting) return;
    if (!committed) await this.rollbacks.noteNotCommitted(nodeId, isWiped);
    history.note(
      nodeId,
      committed ? 'committed' : 'error',
      `the interrupted commit ${committed ? 'had taken effect' : isOrdered ? 'was undone' : 'had not taken effect'}`,
    );
    this.doubts.delete(nodeId);
    doubt?.outcome.resolve(committed ? 'committed' : 'not-committed');
  }
}
