import type { Broker } from '../../broker/api/broker.js';
import type { Draft } from '../../broker/commit/draft.js';
import type { Edit } from '../../broker/commit/edit.js';
import { FeatureLevel } from '../../cluster/feature-level.js';
import type { Clock } from '../../common/clock.js';
import { itemsIn, type ModelData, objectIn } from '../../model/data.js';
import { latestRevision } from '../../revisions/log.js';
import { addUnconfirmed, dropUnconfirmedSwitch, pendingConfirmationIn } from '../../revisions/unconfirmed.js';
import { type Data, sameData } from '../../yang/data/data.js';
import { type DataPath, descend, parsePath } from '../../yang/data/path.js';
import { valueAt } from '../../yang/data/tree.js';
import { DataError, type ErrorTag } from '../../yang/errors.js';
import { URGENT_WRITES } from '../state/entry-lists.js';
import { confirmedRevision, isManaged, LedgerEdits } from '../state/ledger.js';
import type { UpgradeEvent } from './events.js';
import { next, type TransitionRefusal } from './next.js';
import { editsForLeavingWindow, editsForUpgradeEnd, hasReplayState } from './replays.js';
import { isStaging, isUncommitted, syncModeIn, type UpgradeState } from './state.js';
import {
  isUpgradeUnderWay,
  ROLLBACK_DETAILS,
  ROLLBACKS,
  recordsFor,
  switchesMarked,
  upgradeStateOf,
  upgradesIn,
} from './stored.js';

export const IN_ROLLOUT =
  'is in a rollout; wait until "flowkeeper status" shows that it has ended, or undo the whole rollout with "flowkeeper upgrade rollback"';

function transitionError(nodeId: string, { phase }: UpgradeState, refusal: TransitionRefusal): DataError {
  const noRollback = phase === 'idle' ? 'no upgrade of it is on record' : 'its upgrade has been rolled back already';
  const answers: Record<TransitionRefusal, [ErrorTag, string]> = {
    'rolling-back': [
      'in-use',
      `is being rolled back; try again when that is done, or finish it with "flowkeeper upgrade rollback ${nodeId}"`,
    ],
    'no-rollback': ['invalid-value', `cannot be rolled back: ${noRollback}`],
    'no-window': ['in-use', 'has no upgrade window any more; open one with "flowkeeper upgrade begin"'],
    'upgrade-window': ['in-use', 'has an upgrade window; commit or discard it first'],
    rollout: ['in-use', IN_ROLLOUT],
    reverting: ['in-use', 'still has rules that an earlier revert or rollback must remove first; try again'],
  };
  const [tag, text] = answers[refusal];
  return new DataError(tag, `${nodeId} ${text}`, undefined, refusal);
}

const dropsRestorePoint = (before: UpgradeState, after: UpgradeState): boolean =>
  !after.restorePoint || (after.phase === 'open' && !isUncommitted(before.phase));

/**
 * Stores the transitions of every switch's upgrade. The manager owns the one instance, which keeps no state itself.
 *
 * It reads a switch's `UpgradeState` from a root, calls `next`, and turns the difference into edits of the ledger. The
 * edits join the commit that causes the transition, so state and config change atomically. No other code may write
 * those parts of the ledger.
 */
export class UpgradeStates {
  private readonly rollbacks: DataPath;
  private readonly details: DataPath;

  constructor(
    private readonly broker: Broker,
    private readonly clock: Clock,
    private readonly featureLevel: () => number,
  ) {
    this.rollbacks = parsePath(broker.schema, ROLLBACKS);
    this.details = parsePath(broker.schema, ROLLBACK_DETAILS);
  }

  of(nodeId: string): UpgradeState {
    return upgradeStateOf(this.broker.config.root, nodeId);
  }

  /** Makes a transition part of a commit. Throws if the switch's state refuses the event. */
  transition(draft: Draft, nodeId: string, event: UpgradeEvent): void {
    draft.apply(this.editsFor(draft.root, nodeId, event));
  }

  /** Throws if the switch's state refuses an event, and stores nothing. */
  check(root: ModelData, nodeId: string, event: UpgradeEvent): void {
    this.editsFor(root, nodeId, event);
  }

  /** Stores transitions in one commit of their own, unless none of them would change anything. */
  async store(nodeId: string, ...events: UpgradeEvent[]): Promise<void> {
    const { config } = this.broker;
    if (events.every((event) => this.editsFor(config.root, nodeId, event).length === 0)) return;
    await config.update((draft) => {
      for (const event of events) this.transition(draft, nodeId, event);
    });
  }

  /** Returns the edits for a commit that sets the upgrade flag, sets it again or clears it. */
  editsForFlag(root: ModelData, beginsUpgrade: boolean): Edit[] {
    if (beginsUpgrade) this.checkRevertible(root);
    return [
      ...(beginsUpgrade ? [this.numbering(upgradesIn(root) + 1)] : []),
      ...switchesMarked(root, 'done').flatMap((nodeId) => this.editsFor(root, nodeId, { type: 'flag' })),
      ...(hasReplayState(root) && !isUpgradeUnderWay(root) ? editsForUpgradeEnd(this.broker.schema, root) : []),
    ];
  }

  /** Returns the edits that an event makes to `root`, which are none if it has no effect. Throws if it is refused. */
  editsFor(root: ModelData, nodeId: string, event: UpgradeEvent): Edit[] {
    const state = upgradeStateOf(root, nodeId);
    // A requested window begins a new upgrade if the flag is clear and no other requested window is open.
    const begins =
      event.type === 'open' &&
      event.isRequested &&
      syncModeIn(state) !== 'window' &&
      !state.isUpgrading &&
      switchesMarked(root, 'opened').length === 0;
    const upgrade = upgradesIn(root) + Number(begins);
    const context = { now: this.clock.now(), latestRevision: latestRevision(root), isManaged: isManaged(root, nodeId) };
    const after = next(state, { ...event, ...context, upgrade });
    if (typeof after === 'string') throw transitionError(nodeId, state, after);
    if (after === state) return [];
    if (event.type === 'open' && event.isRequested && syncModeIn(state) === 'live') this.checkRevertible(root);
    return [
      ...(begins ? [this.numbering(upgrade)] : []),
      ...this.recordEdits(root, nodeId, after),
      ...this.listEdits(root, nodeId, state, after),
      ...this.commitEdits(root, nodeId, event, after),
      ...(dropsRestorePoint(state, after) ? URGENT_WRITES.clearing(this.broker.schema, root, nodeId) : []),
      ...(isStaging(state.phase) && !isStaging(after.phase) ? this.replayEdits(root, nodeId) : []),
    ];
  }

  /**
   * Refuses to begin an upgrade over an unconfirmed write while corrections cannot be stored. The write's revert would
   * only be staged, and its rules would go on forwarding.
   */
  private checkRevertible(root: ModelData): void {
    if (!pendingConfirmationIn(root)?.revisions.length || this.featureLevel() >= FeatureLevel.ROLLBACK_DETAILS) return;
    const cause =
      'a write awaits its confirmation, and while a member runs release 0.2.0 it could not be reverted inside an upgrade; confirm or cancel it first';
    throw new DataError('in-use', cause, undefined, 'unconfirmed');
  }

  /** Clears the replay reports for a switch that leaves its window. */
  private replayEdits(root: ModelData, nodeId: string): Edit[] {
    const { schema } = this.broker;
    if (!hasReplayState(root)) return [];
    return isUpgradeUnderWay(root, nodeId)
      ? editsForLeavingWindow(schema, root, nodeId)
      : editsForUpgradeEnd(schema, root);
  }

  private numbering(upgrade: number): Edit {
    return { operation: 'replace', path: descend(this.rollbacks, 'upgrades'), value: upgrade };
  }

  private recordEdits(root: ModelData, nodeId: string, state: UpgradeState): Edit[] {
    const hasDetails = this.featureLevel() >= FeatureLevel.ROLLBACK_DETAILS;
    const { record, snapshot, details } = recordsFor(nodeId, state, hasDetails);
    const put = (path: DataPath, value: Data | undefined): Edit[] => {
      if (sameData(valueAt(root, path), value)) return [];
      return [value === undefined ? { operation: 'remove', path } : { operation: 'replace', path, value }];
    };
    // An empty container is removed, so that release 0.2.0 can read the store again.
    const others = itemsIn(objectIn(root, ROLLBACK_DETAILS), 'switch').some(({ id }) => id !== nodeId);
    return [
      ...put(descend(this.rollbacks, 'switch', nodeId), record),
      ...put(descend(this.rollbacks, 'snapshot', nodeId), snapshot),
      ...put(details || others ? descend(this.details, 'switch', nodeId) : this.details, details),
    ];
  }

  /**
   * Edits the parts of the state that lie in shared records: the mark, the guard's list and the pending confirmation.
   */
  private listEdits(root: ModelData, nodeId: string, before: UpgradeState, after: UpgradeState): Edit[] {
    const { schema } = this.broker;
    const ledger = new LedgerEdits(schema, nodeId);
    const edits: Edit[] = [];
    if (after.mark !== before.mark) edits.push(ledger.mark(after.mark));
    if (after.isGuarded !== before.isGuarded) edits.push(ledger.guarded(after.isGuarded));
    if (after.isUnconfirmed && !before.isUnconfirmed) edits.push(addUnconfirmed(schema, 'committed', nodeId));
    if (before.isUnconfirmed && !after.isUnconfirmed) edits.push(dropUnconfirmedSwitch(schema, root, nodeId));
    return edits;
  }

  /**
   * Maintains the guard's confirmed revision, up to which all removals have been carried out. A completed commit
   * advances it. Until then it must not exceed the base, because `withReopenedWindow` would take that for a reopened
   * window.
   */
  private commitEdits(root: ModelData, nodeId: string, { type }: UpgradeEvent, after: UpgradeState): Edit[] {
    const ledger = new LedgerEdits(this.broker.schema, nodeId);
    if (type === 'commit-done') return [ledger.managed(), ledger.confirmed(latestRevision(root))];
    const base = after.phase === 'committing' && !after.reopenedAt ? after.restorePoint?.base : undefined;
    return base !== undefined && confirmedRevision(root, nodeId) > base ? [ledger.confirmed(base)] : [];
  }
}
