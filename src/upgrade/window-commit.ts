import { within } from '../common/clock.js';
import { messageOf } from '../common/text.js';
import type { ForwardingManager } from '../forwarding/manager/manager.js';
import { removalLimitReason } from '../forwarding/plan/mass-removal.js';
import { rollbackCostOf, undoRefusalReason } from '../forwarding/restore/undo-cost.js';
import type { InstalledRules } from '../forwarding/state/installed.js';
import type { WriterJob } from '../forwarding/sync/job.js';
import { LOST_MASTERSHIP } from '../forwarding/sync/state-machine.js';
import { CommitRefused } from '../forwarding/sync/window.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import { NOT_ATOMIC } from '../model/summaries.js';
import { hasChangedSince, latestRevision } from '../revisions/log.js';
import { extendDeadline, joinDeadline } from '../revisions/unconfirmed.js';
import { DataError } from '../yang/errors.js';
import type { CommitRecovery } from './commit-recovery.js';
import type { OldTables } from './old-tables.js';
import { missingReplayReason } from './replays.js';
import { witnessesOf } from './witnesses.js';

export interface WindowCommitRequest {
  readonly by: string;
  readonly confirmWithinMs?: number;
  /**
   * The commit is refused if the switch's config has changed since this revision. With `check`, the default is the
   * revision that the check saw.
   */
  readonly revision?: number;
  /** Commits even if awaited applications have not reported their replay. */
  readonly skipsReplays?: boolean;
  /** Runs in the writer's job, and resolves to a reason if the window must not be committed. */
  readonly check?: (writer: SwitchWriter, job: WriterJob) => Promise<string | undefined>;
}

export const changedSinceReason = (revision: number): string =>
  `its config has changed since revision ${revision}, which is the one that was checked`;

/**
 * Commits one switch's window in three steps: it stores `commit-start` with a fresh snapshot, swaps the tables, and
 * stores `commit-done`. A crash or a disconnect in between leaves the phase `committing`, which `CommitRecovery`
 * settles on the next connection.
 */
export class WindowCommitter {
  constructor(
    private readonly manager: ForwardingManager,
    private readonly oldTables: OldTables,
    private readonly recovery: CommitRecovery,
  ) {}

  /**
   * Throws unless the tables end up swapped or there is no window. The job queues behind the staging of every
   * acknowledged write, so all of those are in the commit.
   */
  async commit(writer: SwitchWriter, request: WindowCommitRequest): Promise<'committed' | 'no-window'> {
    const { broker, history, upgrades } = this.manager;
    const { nodeId, channel } = writer.session;
    const { by } = request;
    const attempt: { reached: 'queue' | 'switch' | 'swap' } = { reached: 'queue' };
    try {
      const result = await writer.run(async (job) => {
        if (writer.hasLostMastership) throw new CommitRefused(nodeId, LOST_MASTERSHIP);
        // Another member may have discarded the window while the switch was changing hands.
        if (writer.syncMode === 'held') await job.hold();
        if (!job.window) return 'no-window';
        const wasInDoubt = upgrades.of(nodeId).phase === 'committing';
        const revision = request.revision ?? (request.check && latestRevision(broker.config.root));
        const refusalReason = (): string | undefined =>
          revision !== undefined && hasChangedSince(broker.config.root, nodeId, revision)
            ? changedSinceReason(revision)
            : undefined;
        await this.storeStart(writer, job, request);
        attempt.reached = 'switch';
        const onSwap = (): Promise<void> => {
          attempt.reached = 'swap';
          return this.storeDone(nodeId, request);
        };
        return job.commitWindow(refusalReason, onSwap).catch(async (error) => {
          if (attempt.reached === 'switch' && !writer.window?.inDoubt && !wasInDoubt) await this.storeFailure(writer);
          throw error;
        });
      });
      if (result === 'no-window') return result;
    } catch (error) {
      // The tables were swapped, so the commit succeeded despite the later error. Reconnect to start from stored state.
      if (attempt.reached === 'swap') channel.close(messageOf(error));
      else {
        const doubt = attempt.reached === 'switch' ? writer.window?.inDoubt : undefined;
        await this.learnOutcome(nodeId, doubt, error).catch((cause) => {
          history.note(nodeId, 'error', messageOf(cause), { by });
          throw cause;
        });
      }
    }
    const caveat = upgrades.of(nodeId).isOrdered ? `, ${NOT_ATOMIC}` : '';
    history.note(nodeId, 'committed', `the upgrade window was committed${caveat}`, { by });
    return 'committed';
  }

  /**
   * Runs the checks and stores `commit-start`, with the snapshot and any confirmation deadline. The tables are never
   * swapped unless these are durable.
   */
  private async storeStart(writer: SwitchWriter, job: WriterJob, request: WindowCommitRequest): Promise<void> {
    const { broker, clock, settings, upgrades } = this.manager;
    const { by, confirmWithinMs: withinMs, check } = request;
    const { nodeId } = writer.session;
    const missingReplay = request.skipsReplays ? undefined : missingReplayReason(this.manager, nodeId);
    const reason = missingReplay ?? (await check?.(writer, job));
    if (reason) throw new CommitRefused(nodeId, reason);
    const limit = settings['arbitrator.max-removed-percent'];
    const excess = limit < 100 ? removalLimitReason(await job.preview(), limit) : undefined;
    if (excess) throw new CommitRefused(nodeId, `${excess}, the limit in the setting arbitrator.max-removed-percent`);
    const { rules } = await job.readDump();
    const undoRefusal = undoRefusalReason(rollbackCostOf(rules, writer.desired));
    if (undoRefusal) throw new CommitRefused(nodeId, undoRefusal);
    const events = [
      ...(await this.oldTables.refreshed(writer, rules)),
      {
        type: 'commit-start',
        witnesses: witnessesOf(rules, writer.desired, settings),
        isOrdered: !writer.window?.isAtomic,
        needsConfirmation: withinMs !== undefined,
      } as const,
    ];
    try {
      await broker.config.update((draft) => {
        if (withinMs !== undefined) joinDeadline(draft, clock.now(), { withinMs, author: by });
        // Storing the window's opening may have failed earlier, and the flag may have been cleared since.
        upgrades.transition(draft, nodeId, { type: 'open', isRequested: writer.syncMode === 'live' });
        for (const event of events) upgrades.transition(draft, nodeId, event);
      });
    } catch (error) {
      throw error instanceof DataError ? new CommitRefused(nodeId, error.message) : error;
    }
  }

  /** Stores `commit-done`. An existing deadline is extended only now, so that a failed commit does not extend it. */
  private async storeDone(nodeId: string, { by, confirmWithinMs: withinMs }: WindowCommitRequest): Promise<void> {
    const { broker, clock, upgrades } = this.manager;
    await broker.config.update((draft) => {
      upgrades.transition(draft, nodeId, { type: 'commit-done' });
      if (withinMs !== undefined) extendDeadline(draft, clock.now(), nodeId, { withinMs, author: by });
    });
  }

  /**
   * Stores `commit-failed`. If that fails, the connection is closed, and the next one finds the commit in doubt and
   * settles it.
   */
  private async storeFailure({ session: { nodeId, channel } }: SwitchWriter): Promise<void> {
    await this.manager.upgrades
      .store(nodeId, { type: 'commit-failed', wasWiped: false })
      .catch((error) => channel.close(`the failure of its commit could not be stored: ${messageOf(error)}`));
  }

  /**
   * Finds out what became of a commit that ended in an error. Returns if it took effect after all, and throws
   * otherwise.
   */
  private async learnOutcome(nodeId: string, doubt: InstalledRules | undefined, error: unknown): Promise<void> {
    if (error instanceof DataError) throw error;
    const { clock, settings } = this.manager;
    const cause = `the connection ended (${messageOf(error)})`;
    const outcome = doubt
      ? await within(clock, settings['switch.reply-timeout'], this.recovery.outcomeOf(nodeId, doubt))
      : 'not-committed';
    if (outcome === 'not-committed') throw new CommitRefused(nodeId, cause);
    if (outcome === 'committed') return;
    const advice =
      outcome === 'unknown'
        ? 'another member has taken it over; commit again'
        : 'when it returns, its phase is "live" if the commit happened, and "staging" if not';
    const message = `the commit's outcome on ${nodeId} is unknown: ${cause}; ${advice}`;
    throw new DataError('operation-failed', message, undefined, 'outcome-unknown');
  }
}
