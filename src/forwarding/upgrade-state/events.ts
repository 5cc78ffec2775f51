import type { RuleKey } from '../rules/key.js';
import type { StoredSnapshot } from './state.js';

/** All that can happen to a switch's upgrade. */
export type UpgradeEvent =
  /** The upgrade flag is set, set again or cleared. Having left a window counts for one upgrade only. */
  | { readonly type: 'flag' }
  /** A window opens, or a write is kept from the switch. A requested window opens whatever the flag says. */
  | { readonly type: 'open'; readonly isRequested: boolean }
  /** The switch has been read inside its window. */
  | { readonly type: 'snapshot'; readonly snapshot: StoredSnapshot }
  | { readonly type: 'discard' }
  | {
      readonly type: 'commit-start';
      readonly witnesses: readonly RuleKey[];
      readonly isOrdered: boolean;
      readonly needsConfirmation: boolean;
    }
  | { readonly type: 'commit-done' }
  /** The switch has its old tables. If it had lost all its flows, nobody can tell whether the commit had happened. */
  | { readonly type: 'commit-failed'; readonly wasWiped: boolean }
  | { readonly type: 'confirm' }
  /** A switch that has connected is about to get its config, which the guard has checked as of a revision. */
  | { readonly type: 'reconcile'; readonly guardTripped: boolean; readonly checkedRevision: number }
  /** An operator asks for a reconciliation, which overrides a hold and the guard. */
  | { readonly type: 'release' }
  /** An audit or an adoption has changed what the guard holds back. */
  | { readonly type: 'guard'; readonly guardTripped: boolean }
  /** Writes that were not confirmed leave config. `snapshot` is the content of the stored one without them. */
  | {
      readonly type: 'revert';
      readonly revisions: readonly number[];
      readonly snapshot: string | undefined;
    }
  /** The switch has had any snapshot that it was owed, and has lost the rules of some reverted revisions. */
  | { readonly type: 'corrected'; readonly revisions: readonly number[] }
  | { readonly type: 'rollback-start' }
  /** Config is restored, by the revision `through`. A switch that is away may still need its snapshot. */
  | {
      readonly type: 'rollback-done';
      readonly through: number;
      readonly wasUntouched: boolean;
      readonly keepsSnapshot: boolean;
    }
  /** The window joins a rollout, and stays open whatever becomes of the flag. */
  | { readonly type: 'rollout-start' }
  /** The restore point is older than revisions are kept for. */
  | { readonly type: 'expire' };

/** What an event needs to know of the commit that stores it. */
export interface EventContext {
  readonly now: number;
  readonly latestRevision: number;
  /** The number of the present upgrade. */
  readonly upgrade: number;
  /** The store has held config for the switch. */
  readonly isManaged: boolean;
}
