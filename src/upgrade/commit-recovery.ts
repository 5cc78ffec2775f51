import { type Deferred, deferred } from '../common/deferred.js';
import type { ForwardingManager } from '../forwarding/manager.js';
import { isBundled, sameRule } from '../forwarding/rules/rule.js';
import type { DesiredRules } from '../forwarding/state/desired.js';
import { isExempt } from '../forwarding/state/exempt.js';
import type { Dump, InstalledRules } from '../forwarding/state/installed.js';
import { releaseSwitch } from '../forwarding/sync/marks.js';
import { readSwitch } from '../forwarding/sync/read-switch.js';
import type { CommitInDoubt } from '../forwarding/sync/window.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import type { FrameworkParticipant } from '../reconciliation/framework.js';
import type { Settings } from '../settings/settings.js';

/** Meters and tunnel options are outside the bundle, exempt and learned flows are not ours, and a timed flow may have run out since. */
function holdsStaged(dump: Dump, staged: InstalledRules, desired: DesiredRules, settings: Settings): boolean {
  for (const [key, rule] of staged.rules) {
    const held = dump.rules.get(key);
    if (!isBundled(rule) || staged.foreign.has(key) || (rule.timeouts && !held)) continue;
    if (!sameRule(rule, held)) return false;
  }
  return [...dump.rules.values()].every(
    (rule) => !isBundled(rule) || staged.rules.has(rule.key) || isExempt(settings, rule) || desired.hasLearned(rule),
  );
}

type RecoveredOutcome = 'committed' | 'not-committed';

/** When the connection dropped during a commit, reads the returning switch to learn whether it happened. */
export class CommitRecovery implements FrameworkParticipant {
  readonly name: string = 'commit-recovery';
  /** Before flow-node and the arbitrator, which both act on the outcome. */
  readonly priority: number = 3;
  private readonly doubts: Map<string, CommitInDoubt & { outcome: Deferred<RecoveredOutcome> }> = new Map();

  constructor(private readonly manager: ForwardingManager) {}

  /** Resolves once the switch is back. */
  outcomeOf(nodeId: string, doubt: CommitInDoubt): Promise<RecoveredOutcome> {
    const outcome = deferred<RecoveredOutcome>();
    this.doubts.set(nodeId, { ...doubt, outcome });
    return outcome.promise;
  }

  async reconcile(writer: SwitchWriter): Promise<void> {
    const { broker, clock, history, settings } = this.manager;
    const { session, desired } = writer;
    const doubt = this.doubts.get(session.nodeId);
    if (!doubt) return;
    await writer.run(async (job) => {
      const dump = await readSwitch(session, clock, (key) => doubt.staged.rules.get(key));
      const committed = holdsStaged(dump, doubt.staged, desired, settings);
      if (committed) await releaseSwitch(broker, session.nodeId, { committed });
      else await job.undo(doubt.undo);
      history.note(
        session.nodeId,
        committed ? 'committed' : 'error',
        `the interrupted commit ${committed ? 'had' : 'had not'} taken effect`,
      );
      this.doubts.delete(session.nodeId);
      doubt.outcome.resolve(committed ? 'committed' : 'not-committed');
    });
  }
}
