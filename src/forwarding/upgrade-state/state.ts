// All that is stored about one switch's upgrade, as one value. `next.ts` is the only code that changes it, and
// `stored.ts` maps it to the ledger's records.

import type { RuleKey } from '../rules/key.js';
import type { RolloutInvolvement } from './rollout.js';

export const UPGRADE_PHASES = [
  /** No upgrade of the switch is on record. */
  'idle',
  /** Writes are staged, and the switch forwards with its old tables. */
  'open',
  /** As `open`, but those tables come from a commit that still awaits its confirmation. */
  'reopened',
  /** The switch may have the old tables or the new ones, and its meters may be the new ones. */
  'committing',
  /** The switch was reconciled without a commit, and the guard holds the removals back. */
  'abandoned',
  /** The switch has taken the new config. */
  'closed',
  /** The switch is held until its owner has finished the rollback. */
  'rolling-back',
  'rolled-back',
] as const;

export type UpgradePhase = (typeof UPGRADE_PHASES)[number];

/**
 * Overrides the upgrade flag for one switch. `opened` asks for a window without the flag, `held` leaves the switch
 * untouched, and `done` lets it be live while the flag is still set for the others.
 */
export type UpgradeMark = 'opened' | 'held' | 'done';

export interface StoredSnapshot {
  readonly content: string;
  /** The switch was live and equal to config when its window opened. */
  readonly wasInSync: boolean;
}

/** A switch and its config as they were when a window opened. */
export interface RestorePoint {
  /** The last revision before config stopped going to the switch. */
  readonly base: number;
  /** Revisions up to the base that were not confirmed in time. Going back to the base undoes them too. */
  readonly reverted: readonly number[];
  /** The store had held config for the switch at the base. */
  readonly wasManaged: boolean;
  /** Absent until the switch has been connected in the window. */
  readonly snapshot: StoredSnapshot | undefined;
}

/** What a switch's old tables have missed, because it came while writes were staged or the switch was away. */
export interface Correction {
  /** The switch was away for a rollback, and must still be given its snapshot. */
  readonly needsSnapshot: boolean;
  /** Reverted revisions whose rules the switch still has. */
  readonly revisions: readonly number[];
}

export interface UpgradeState {
  readonly phase: UpgradePhase;
  /** The upgrade flag, which all switches share. */
  readonly isUpgrading: boolean;
  readonly mark: UpgradeMark | undefined;
  /** The guard holds back a removal, until an operator decides on it. */
  readonly isGuarded: boolean;
  /** A commit of the switch is rolled back unless it is confirmed in time. */
  readonly isUnconfirmed: boolean;
  /** Absent unless it is in a rollout that is under way. */
  readonly rollout: RolloutInvolvement | undefined;
  /** The number of the upgrade in which the switch last took part. */
  readonly upgrade: number;
  /** When the window opened, or in the phases without one, when the phase began. */
  readonly since: number;
  /** Where a rollback goes. Only `idle` has none. */
  readonly restorePoint: RestorePoint | undefined;
  /** Where the latest window opened, if that was on an unconfirmed commit. A confirmation makes it the restore point. */
  readonly reopenedAt: RestorePoint | undefined;
  readonly correction: Correction | undefined;
  /** The keys of some rules that the latest commit changes, by which any member can tell whether it happened. */
  readonly witnesses: readonly RuleKey[];
  /** The latest commit changes the rules one by one, so it may have got part of the way. */
  readonly isOrdered: boolean;
  /** In `rolled-back`: the revision that restored config, and whether nothing after the base had reached the switch. */
  readonly rolledBack: { readonly through: number; readonly wasUntouched: boolean } | undefined;
}

/**
 * What happens to writes for a switch. They are sent (`live`), staged (`window`) or neither (`held`). `uncommitted`
 * is a window whose flag has been cleared: nothing is sent until a commit, or a reconciliation that the guard checks.
 */
export type SyncMode = 'live' | 'window' | 'held' | 'uncommitted';

/** Whether config may have changes that have not been sent to the switch. */
export const isStaging = (phase: UpgradePhase): boolean =>
  phase === 'open' || phase === 'reopened' || phase === 'committing';

/** Whether config has changes that no commit has given the switch. */
export const isUncommitted = (phase: UpgradePhase): boolean => isStaging(phase) || phase === 'abandoned';

export const canRollBack = ({ phase }: UpgradeState): boolean => phase !== 'idle' && phase !== 'rolled-back';

/** Whether a rollout's steps decide what the switch holds, in place of its old tables or its config. */
export function followsSteps({ rollout, phase }: UpgradeState): boolean {
  if (rollout === 'backward' || rollout === 'restoring') return phase !== 'rolling-back' && phase !== 'rolled-back';
  return rollout !== undefined && isStaging(phase);
}

export function syncModeIn({
  phase,
  mark,
  isUpgrading,
}: Pick<UpgradeState, 'phase' | 'mark' | 'isUpgrading'>): SyncMode {
  if (mark === 'held' || phase === 'rolling-back') return 'held';
  if (mark === 'opened' || (mark === undefined && isUpgrading)) return 'window';
  return isStaging(phase) ? 'uncommitted' : 'live';
}

/** Where the latest window opened. */
export const windowStartOf = (state: UpgradeState): RestorePoint | undefined => state.reopenedAt ?? state.restorePoint;

/** Whether the switch's latest rollback has undone a revision. */
export const hasRolledBack = ({ restorePoint, rolledBack }: UpgradeState, revision: number): boolean =>
  restorePoint !== undefined &&
  rolledBack !== undefined &&
  revision > restorePoint.base &&
  revision <= rolledBack.through;
