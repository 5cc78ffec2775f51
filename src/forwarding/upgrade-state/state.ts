// Everything that is stored about one switch's upgrade, as one value. Only `next.ts` changes it, and `stored.ts` maps
// it to the ledger's records.

import type { RuleKey } from '../rules/key.js';
import type { RolloutInvolvement } from './rollout.js';

export const UPGRADE_PHASES = [
  /** No upgrade of the switch is on record. */
  'idle',
  /** Writes are staged, and the switch forwards with its old tables. */
  'open',
  /** Like `open`, but the old tables come from a commit that still awaits its confirmation. */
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
  /** Whether the switch was live and equal to config when its window opened. */
  readonly wasInSync: boolean;
}

/**
 * A switch's config and tables at the moment a window opened, which is where a rollback returns to.
 *
 * Config is not copied: it is reconstructed by undoing the revisions after `base`. The tables are the snapshot. A
 * restore point lasts until the switch's next upgrade replaces it or it expires.
 */
export interface RestorePoint {
  /** The last revision before config stopped going to the switch. */
  readonly base: number;
  /** The revisions up to the base that were not confirmed in time. A rollback must not bring them back. */
  readonly reverted: readonly number[];
  /** Whether the store had ever held config for the switch at the base. */
  readonly wasManaged: boolean;
  /** Undefined until the switch has been connected during the window. */
  readonly snapshot: StoredSnapshot | undefined;
}

/**
 * A change that the old tables still need, because it happened while writes were staged or the switch was disconnected.
 */
export interface Correction {
  /** Whether the switch was disconnected during a rollback, and must still be given its snapshot. */
  readonly needsSnapshot: boolean;
  /** Reverted revisions whose rules the switch still has. */
  readonly revisions: readonly number[];
}

/**
 * One switch's upgrade, read from the ledger by `upgradeStateOf`.
 *
 * It is an immutable value that belongs to one version of config, so read it again after an `await`. Every member reads
 * the same state. The writer's state and the window's timer follow it. Every phase but `idle` has a
 * `restorePoint`.
 */
export interface UpgradeState {
  readonly phase: UpgradePhase;
  /** The upgrade flag, which all switches share. */
  readonly isUpgrading: boolean;
  readonly mark: UpgradeMark | undefined;
  /** Whether the guard is holding back a removal until an operator decides. */
  readonly isGuarded: boolean;
  /** Whether a commit of the switch will be rolled back unless it is confirmed in time. */
  readonly isUnconfirmed: boolean;
  /** Undefined unless the switch is in a rollout that is under way. */
  readonly rollout: RolloutInvolvement | undefined;
  /** The number of the upgrade in which the switch last took part. */
  readonly upgrade: number;
  /** When the window opened. In a phase without a window, when that phase began. */
  readonly since: number;
  /** The target of a rollback. Undefined only in `idle`. */
  readonly restorePoint: RestorePoint | undefined;
  /**
   * The restore point of a window that opened on top of an unconfirmed commit. On confirmation it becomes
   * `restorePoint`.
   */
  readonly reopenedAt: RestorePoint | undefined;
  readonly correction: Correction | undefined;
  /** The keys of a few rules that the latest commit changes, from which any member can tell whether it took effect. */
  readonly witnesses: readonly RuleKey[];
  /** Whether the latest commit sends its rules without a bundle, and so may have been applied only in part. */
  readonly isOrdered: boolean;
  /**
   * Set in `rolled-back`: the revision that restored config, and whether no write after the base had reached the
   * switch.
   */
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

/** Whether a rollout's steps, rather than the old tables or config, decide what the switch holds. */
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

/** Returns the restore point at which the latest window opened. */
export const windowStartOf = (state: UpgradeState): RestorePoint | undefined => state.reopenedAt ?? state.restorePoint;

/** Whether the switch's latest rollback has undone a revision. */
export const hasRolledBack = ({ restorePoint, rolledBack }: UpgradeState, revision: number): boolean =>
  restorePoint !== undefined &&
  rolledBack !== undefined &&
  revision > restorePoint.base &&
  revision <= rolledBack.through;
