import type { RuleKey } from '../rules/key.js';
import type { StoredSnapshot } from './state.js';

/** The events of a switch's upgrade. `next` maps a state and an event to the following state. */
export type UpgradeEvent =
  /** The upgrade flag is set, set again or cleared. This clears the mark `done`, which applies to one upgrade only. */
  | { readonly type: 'flag' }
  /** A window opens, or a write is withheld from the switch. A requested window opens even without the upgrade flag. */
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
  /**
   * The commit failed and the switch has its old tables. `wasWiped` means that the switch had lost all its flows, so
   * the commit may have taken effect before that.
   */
  | { readonly type: 'commit-failed'; readonly wasWiped: boolean }
  | { readonly type: 'confirm' }
  /** A connecting switch is about to get its config, which the guard has checked as of `checkedRevision`. */
  | { readonly type: 'reconcile'; readonly guardTripped: boolean; readonly checkedRevision: number }
  /** An operator asks for a reconciliation, which overrides a hold and the guard. */
  | { readonly type: 'release' }
  /** An audit or an adoption has changed what the guard holds back. */
  | { readonly type: 'guard'; readonly guardTripped: boolean }
  /** Unconfirmed writes are reverted. `snapshot` is the content of the stored snapshot without their rules. */
  | {
      readonly type: 'revert';
      readonly revisions: readonly number[];
      readonly snapshot: string | undefined;
    }
  /**
   * The old tables are corrected: any pending snapshot is restored, and the rules of these reverted revisions are gone.
   */
  | { readonly type: 'corrected'; readonly revisions: readonly number[] }
  | { readonly type: 'rollback-start' }
  /**
   * Config is restored, as of revision `through`. `keepsSnapshot` is set if a disconnected switch still needs its
   * snapshot.
   */
  | {
      readonly type: 'rollback-done';
      readonly through: number;
      readonly wasUntouched: boolean;
      readonly keepsSnapshot: boolean;
    }
  /** The window joins a rollout, and from now on stays open even if the upgrade flag is cleared. */
  | { readonly type: 'rollout-start' }
  /** The restore point is older than the setting `revisions.max-age`. */
  | { readonly type: 'expire' };

/** Facts about the commit that stores an event. They are passed in to keep the state machine pure. */
export interface EventContext {
  readonly now: number;
  readonly latestRevision: number;
  readonly upgrade: number;
  /** Whether the store has ever held config for the switch. */
  readonly isManaged: boolean;
}
